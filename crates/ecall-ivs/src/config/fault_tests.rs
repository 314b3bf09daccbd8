//! Several faults at once, a degraded start, and reading a file again.

use std::fs;
use std::time::Duration;

use ecall_msd::{Propulsion, Version};
use sha2::{Digest, Sha256};
use tempfile::tempdir;

use super::{Config, ConfigError, Drivers};

const VEHICLE: &str = "vehicle.vin = 'ECALLEXAMPLE02020'
vehicle.type = 'M1'
vehicle.propulsion = ['diesel']
modem.port = '/dev/at'
modem.live = false
";
const DESK: &str = "vehicle = { vin = 'ECALLEXAMPLE02020', type = 'M1', propulsion = [] }
[sim]
imsi = '001010123456789'
imei = '352099001761481'
[ims]
pcscf = '127.0.0.1'
security = 'giba'
";

/// The key that each fault names.
fn keys(error: &ConfigError) -> Vec<String> {
    let text = error.to_string();
    let messages = text.lines().filter(|line| !line.starts_with("  -->"));
    messages.map(|it| it.trim_start_matches("also: ").split(' ').next().unwrap().into()).collect()
}

fn degraded(lines: &str) -> Config {
    Config::parse_degraded(&format!("{VEHICLE}{lines}"), &[]).unwrap()
}

#[test]
fn all_faults_come_in_the_order_of_the_file() {
    let text = "timers.t2 = -1
        ims.pcscf = ['a', '::1', 'b']
        modem = { baud = 1, prot = 'x', live = 'perhaps' }
        vehicle = { vin = 'X', type = 'M9', propulsion = [] }
        position = { source = 'fixed', latitude = 91, longitude = 181 }";
    let error = Config::parse(text, &["audio.rate=1".into()]).unwrap_err();
    let expected = "timers.t2 ims.pcscf ims.pcscf modem.baud modem.prot modem.live vehicle.vin \
                    vehicle.type position.latitude position.longitude audio.rate";
    assert_eq!(keys(&error).join(" "), expected);
}

#[test]
fn faults_beyond_twenty_are_not_listed_but_still_count() {
    let lines: String = (0..30).map(|index| format!("timers.x{index} = 1\n")).collect();
    assert_eq!(degraded(&lines).faults().len(), 20);
    let error = Config::parse_degraded(&format!("{VEHICLE}{lines}"), &["timers.t2=x".into()]);
    let error = error.unwrap_err().to_string();
    assert!(error.contains("timers.x19 ") && !error.contains("timers.x20 "), "{error}");
    assert!(error.ends_with("there are more faults than these 20"), "{error}");
}

#[test]
fn what_has_no_safe_default_is_fatal_and_is_reported_once() {
    for (text, right, wrong, key) in [
        (VEHICLE, "false", "'no'", "modem.live"),
        (VEHICLE, "modem.live", "modem.lve", "modem.lve"),
        (VEHICLE, "modem.", "modme.", "modme"),
        (VEHICLE, "modem.port", "# ", "modem.port"),
        (VEHICLE, "port = '/dev/at'", "backend = 'costum'", "modem.backend"),
        (VEHICLE, "port = '/dev/at'", "qmi = ''", "modem.qmi"),
        (VEHICLE, "port = '/dev/at'", "qmii = '/dev/qmi'", "modem.qmii"),
        (VEHICLE, "port = '/dev/at'\nmodem.live = false", "qmi = '/dev/qmi'", "modem.live"),
        (VEHICLE, "02020", "", "vehicle.vin"),
        (VEHICLE, "vehicle.", "vehicel.", "vehicel"),
        (VEHICLE, "M1", "car", "vehicle.type"),
        (VEHICLE, "false", "false\naudio.speaker = ''", "audio.speaker"),
        (DESK, "127.0.0.1", "pcscf.example", "ims.pcscf"),
        (DESK, "giba", "gbia", "ims.security"),
        (DESK, "security", "securty", "ims.securty"),
        (DESK, "0010101", "x", "sim.imsi"),
        (DESK, "3520", "x", "sim.imei"),
    ] {
        let error = Config::parse_degraded(&text.replace(right, wrong), &[]).unwrap_err();
        assert_eq!(keys(&error), [key], "{error}");
    }
}

#[test]
fn a_lost_modem_table_does_not_lift_the_guard() {
    for lines in ["[modme]\nport = 'x'", "[cellular]\nlive = false", "[timers]\nlive = false"] {
        assert!(Config::parse_degraded(&format!("{DESK}{lines}"), &[]).is_err(), "{lines}");
    }
}

#[test]
fn a_broken_optional_key_gets_its_default() {
    let meaning = |it: Config| {
        let parts = (it.msd, it.position, it.modem, it.sim, it.ims, it.audio, it.inband);
        format!("{parts:?} {:?}", (it.call, it.state_dir, it.dormant, it.timers))
    };
    let long_block =
        format!("msd.additional_data = {{ oid = '8.2', hex = '{}' }}", "00".repeat(140));
    for line in [
        "inband.tables = '/no/such/file'",
        "inband.tables = '/dev/null'",
        "inband.t3 = 0",
        "modem.profile = '/no/such/file'",
        "modem.profile = 'quectl'",
        "modem.backend = 'ta'",
        "modem.control_port = '/dev/at'",
        "modem.qmi = '/dev/at'",
        "modem.qmi = []",
        "modem.qmi_access = 'proxy'",
        "modem.interface = 'a b'",
        "modem.hok = 'x'",
        "audio.microphone = '/no/such.wav'",
        "audio.codecs = ['amr', 'opus']",
        "position.source = 'gps'",
        "position.source = 'nmea'",
        "position = 5",
        "postion.source = 'modem'",
        "call.test_uri = 'tel:112'",
        "agent.dormant = 'perhaps'",
        "agent.state_dir = []",
        "timers.redail = 1",
        "ims.pcscf = 'pcscf.example'",
        "ims.security = 'ipsek'",
        "sim.k = 'short'",
        "sim.imei = 1",
        "msd.version = 4",
        "vehicle.occupants = 300",
        &long_block,
    ] {
        let config = degraded(line);
        assert_eq!(config.faults().len(), 1, "{line}: {:?}", config.faults());
        assert_eq!(meaning(config), meaning(degraded("")), "{line}");
        assert!(Config::parse(&format!("{VEHICLE}{line}"), &[]).is_err(), "{line}");
    }
}

#[test]
fn a_qmi_device_needs_no_at_port_and_outlasts_a_wrong_one() {
    let text = VEHICLE.replace("port = '/dev/at'", "qmi = '/dev/qmi'");
    let alone = Config::parse(&text, &["position.source=modem".into()]).unwrap();
    assert!(!alone.needs_custom_backend() && matches!(alone.drivers(), Some(Drivers::Qmi(_))));
    for (line, advice) in [
        ("modem.port = ''", "must be a path"),
        ("modem.prot = '/dev/at'", "did you mean modem.port"),
        ("modem.control_port = '/dev/at'", "set modem.port"),
        ("modem.baud = 9600", "set modem.port"),
        ("modem.command_gap = 0.1", "set modem.port"),
        ("modem.profile = 'telit'", "set modem.port"),
        ("modem.qmi_access = 'proxi'", "did you mean \"proxy\""),
        ("modem.backend = 'QMI'", "name the device in modem.qmi"),
    ] {
        let config = Config::parse_degraded(&format!("{text}{line}"), &[]).unwrap();
        let [fault] = config.faults() else { panic!("{line}: {:?}", config.faults()) };
        assert!(fault.to_string().contains(advice), "{fault}");
        assert_eq!(config.modem, alone.modem, "{line}");
    }
}

#[test]
fn a_bad_key_keeps_its_good_neighbours() {
    let config = degraded(
        "timers = { t2 = 'long', t9 = 7, t11 = 1 }
        position = { source = 'nmea', port = '/dev/gnss', baud = 1 }
        ims.pcscf = ['pcscf.example', '192.0.2.1']
        agent = { state_dir = '/state', dormant = true, dormat = 1 }",
    );
    assert_eq!(config.faults().len(), 5);
    assert_eq!(config.timers.t9, Duration::from_secs(7));
    assert_eq!(config.ims.pcscf, ["192.0.2.1:5060".parse().unwrap()]);
    assert!(config.position.is_some() && config.state_dir.is_some() && config.dormant);
}

#[test]
fn a_degraded_msd_says_nothing_untrue() {
    let text = VEHICLE.replace("M1", "SC").replace("'diesel'", "'diesel', 'eletric'");
    let msd = Config::parse_degraded(&format!("{text}msd.version = 2"), &[]).unwrap().msd;
    assert_eq!((msd.propulsion, msd.version), (Propulsion::default(), Version::V3));
}

#[test]
fn a_wrong_override_is_fatal_but_a_broken_file_that_it_names_is_not() {
    let with = |argument: &str| Config::parse_degraded(VEHICLE, &[argument.into()]);
    for wrong in ["timers.t2=x", "timers.t22=1", "timer.t2=1", "timers.t2"] {
        assert!(with(wrong).is_err(), "{wrong}");
    }
    for key in ["inband.tables", "modem.profile", "audio.microphone", "modem.reset_hook"] {
        assert_eq!(keys(&with(&format!("{key}=/no/such.wav")).unwrap().faults()[0]), [key]);
    }
}

#[test]
fn a_missing_hook_is_listed_and_kept() {
    let config = Config::parse(VEHICLE, &["modem.hook=/no/such/hook".into()]).unwrap();
    assert_eq!(keys(&config.faults()[0]), ["modem.hook"]);
    assert_eq!(config.modem.unwrap().hook, Some("/no/such/hook".into()));
}

#[test]
fn rereading_is_strict_and_the_digests_follow_what_was_read() {
    let folder = tempdir().unwrap();
    let (path, profile) = (folder.path().join("ivs.toml"), folder.path().join("mine.toml"));
    let text = format!("\u{FEFF}{VEHICLE}modem.profile = 'mine.toml'\r\n");
    fs::write(&path, &text).unwrap();
    let broken = Config::load_degraded(&path, &["timers.t9=7".into()]).unwrap();
    assert_eq!(broken.digest[..], Sha256::digest(&text)[..]);
    assert_eq!(keys(&broken.reread().unwrap_err()), ["modem.profile"]);

    fs::write(&profile, "name = 'mine'").unwrap();
    let mended = broken.reread().unwrap();
    assert!(mended.faults().is_empty());
    assert_eq!((mended.digest, mended.timers.t9.as_secs()), (broken.digest, 7));
    assert_eq!(mended.reread().unwrap().effective_digest, mended.effective_digest);
    assert_ne!(Config::load(&path, &[]).unwrap().effective_digest, mended.effective_digest);
    fs::write(&profile, "name = 'thine'").unwrap();
    assert_ne!(mended.reread().unwrap().effective_digest, mended.effective_digest);

    assert!(!format!("{mended:?}").contains("t9=7"));
    assert!(degraded("").reread().unwrap_err().to_string().contains("no file to read again"));
}

#[test]
fn bearers_on_one_device_draw_a_warning() {
    for (lines, count) in [
        ("", 0),
        ("modem.interface = 'wwan0'", 1),
        ("modem.interface = 'wwan0'\nmodem.normal_interface = 'wwan0'", 1),
        ("modem.interface = 'wwan0'\nmodem.normal_interface = 'wwan1'", 0),
    ] {
        assert_eq!(degraded(lines).warnings().len(), count, "{lines}");
    }
}
