//! The files in `firmware-config/`, against the agent and against systemd's own tools.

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

#[test]
fn the_vehicle_configuration_loads_only_when_every_blank_is_filled_in() {
    let blanks = [
        ("vehicle.vin", "# vin = \"\"", "vin = 'ECALLEXAMPLE02020'"),
        ("modem.live", "# live = false", "live = false"),
        ("audio.microphone", "microphone = \"\"", "microphone = 'none'"),
        ("audio.speaker", "speaker = \"\"", "speaker = 'none'"),
    ];
    let text = fs::read_to_string(shipped("ivs.toml")).unwrap();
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
    let error = Config::load(shipped("ivs.toml"), &[]).unwrap_err().to_string();
    assert!(blanks.iter().all(|(key, ..)| error.contains(key)), "{error}");
}

#[test]
fn the_desk_configuration_loads() {
    Config::load(shipped("desk.toml"), &[] as &[String]).unwrap();
}

#[test]
fn systemd_accepts_the_units() {
    if !has_tools("verifying the units", &["systemd-analyze"]) {
        return;
    }
    let (folder, program) = (TempDir::new().unwrap(), ivs().get_program().to_owned());
    let mut command = Command::new("systemd-analyze");
    command.args(["verify", "--man=no", "--recursive-errors=no"]);
    for name in ["ecall-ivs.service", "ecall-ivs-erase.service", "ecall-ivs-erase.timer"] {
        let unit = fs::read_to_string(shipped("systemd").join(name)).unwrap();
        let path = folder.path().join(name);
        fs::write(&path, unit.replace("/usr/bin/ecall-ivs", &format!("{program:?}"))).unwrap();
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
