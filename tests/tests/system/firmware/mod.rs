//! The files in `firmware-config/`, against the agent and against systemd's own tools.

mod links;
mod qmi_hook;

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, SystemTime};

use ecall_ivs::{Config, ConfigError};
use ecall_tests::*;
use tempfile::TempDir;

fn shipped(name: &str) -> PathBuf {
    workspace().join("firmware-config").join(name)
}

fn read(name: &str) -> String {
    fs::read_to_string(shipped(name)).unwrap()
}

#[test]
fn the_vehicle_configurations_load_only_when_every_blank_is_filled_in() {
    ["ivs.toml", "ivs-qmi.toml"].into_iter().for_each(assert_needs_every_blank);
}

fn assert_needs_every_blank(name: &str) {
    let blanks = [
        ("vehicle.vin", "# vin = \"\"", "vin = 'ECALLEXAMPLE02020'"),
        ("modem.live", "# live = false", "live = false"),
        ("audio.microphone", "microphone = \"\"", "microphone = 'none'"),
        ("audio.speaker", "speaker = \"\"", "speaker = 'none'"),
    ];
    let text = read(name);
    assert_eq!(text.matches(" # FILL IN").count(), blanks.len());
    let folder = TempDir::new().unwrap();
    let load_without = |left: &str| {
        let filled = blanks.iter().filter(|(key, ..)| *key != left);
        let text = filled.fold(text.clone(), |text, (_, blank, line)| text.replace(blank, line));
        let path = folder.path().join("ivs.toml");
        fs::write(&path, text).unwrap();
        let outcome = |loaded: Result<Config, ConfigError>| {
            loaded.map(drop).map_err(|error| error.to_string())
        };
        let strict = outcome(Config::load(&path, &[]));
        assert_eq!(outcome(Config::load_degraded(&path, &[])), strict);
        strict
    };
    for (key, ..) in blanks {
        let error = load_without(key).unwrap_err();
        assert!(error.starts_with(key), "{error}");
    }
    assert_eq!(load_without(""), Ok(()));
    let error = Config::load(shipped(name), &[]).unwrap_err().to_string();
    assert!(blanks.iter().all(|(key, ..)| error.contains(key)), "{error}");
}

#[test]
fn the_desk_configuration_loads() {
    Config::load(shipped("desk.toml"), &[] as &[String]).unwrap();
}

#[test]
fn the_files_for_qmi_agree_on_their_names() {
    let (config, rules) = (read("ivs-qmi.toml"), read("udev/78-ecall-ivs-qmi.rules"));
    let value = |key: &str| {
        let line = config.lines().find_map(|line| line.strip_prefix(&format!("{key} = \"")));
        line.unwrap().split('"').next().unwrap()
    };
    for device in ["qmi", "port"].map(value) {
        let symlink = format!("SYMLINK+=\"{}\"", device.strip_prefix("/dev/").unwrap());
        let rule = rules.lines().find(|rule| rule.contains(&symlink)).unwrap();
        assert!(rule.contains(r#"GROUP="ecall", MODE="0660""#), "{rule}");
    }
    for link in ["interface", "normal_interface"].map(value) {
        assert!(read("qmi/links.sh").contains(&format!("{link}:")) && link.starts_with("ecall-"));
    }
    assert!(read("systemd/ecall-ivs-links.service").contains(value("qmi")));
    assert!(rules.contains("start ecall-ivs-links.service"));
    // Only the AT port is kept from ModemManager.
    let hidden: Vec<_> = rules.lines().filter(|rule| rule.contains("ID_MM_")).collect();
    assert!(matches!(hidden[..], [rule] if rule.contains("ecall-at")), "{hidden:?}");
}

#[test]
fn systemd_accepts_the_units() {
    if !has_tools("verifying the units", &["systemd-analyze", "qmicli"]) {
        return;
    }
    let (folder, program) = (TempDir::new().unwrap(), ivs().get_program().to_owned());
    let mut command = Command::new("systemd-analyze");
    command.args(["verify", "--man=no", "--recursive-errors=no"]);
    let drop_ins = folder.path().join("ecall-ivs.service.d");
    fs::create_dir(&drop_ins).unwrap();
    fs::copy(shipped("qmi/share-module.conf"), drop_ins.join("share-module.conf")).unwrap();
    for unit in [".service", "-erase.service", "-erase.timer", "-links.service", "-proxy.service"] {
        let path = folder.path().join(format!("ecall-ivs{unit}"));
        let unit = read(&format!("systemd/ecall-ivs{unit}"))
            .replace("/usr/bin/ecall-ivs", &format!("{program:?}"))
            .replace("/usr/lib/ecall-ivs/links.sh", &format!("{:?}", shipped("qmi/links.sh")));
        fs::write(&path, unit).unwrap();
        command.arg(path);
    }
    let mut verify = Process::spawn(&mut command);
    assert_eq!(verify.wait(), Some(0));
    // An unknown key or value draws only a warning.
    assert!(!verify.stderr().contains("ecall-ivs"));
}

#[test]
fn tmpfiles_erases_a_record_before_it_is_13_hours_old() {
    if !has_tools("erasure by tmpfiles", &["systemd-tmpfiles"]) {
        return;
    }
    let root = TempDir::new().unwrap();
    let record = root.path().join("var/lib/ecall-ivs/incident.state");
    fs::create_dir_all(record.parent().unwrap()).unwrap();
    let survives = |minutes| {
        let written = SystemTime::now() - Duration::from_mins(minutes);
        File::create(&record).unwrap().set_modified(written).unwrap();
        let mut command = Command::new("systemd-tmpfiles");
        command.args(["--clean", "--root"]).arg(root.path()).arg(shipped("systemd/tmpfiles.conf"));
        assert_eq!(Process::spawn(&mut command).wait(), Some(0));
        record.exists()
    };
    assert!(survives(11 * 60 + 50));
    // The timer's next round could be too late for this one.
    assert!(!survives(12 * 60 + 25));
}
