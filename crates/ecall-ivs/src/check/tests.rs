//! The verdicts on a given observation, and the probes on real files.

use std::fs;
use std::path::Path;

use ecall_modem::{Registration, SimState, Status};
use nix::sys::stat::Mode;
use nix::unistd::mkfifo;
use tempfile::{TempDir, tempdir};

use super::{Finding, Health, Observation, Verdict, judge, probe_audio, probe_state_dir};
use crate::config::Config;
use crate::evs;
use crate::modem::PortState;

const UNIT: &str = "vehicle = { vin = 'ECALLEXAMPLE02020', type = 'M1', propulsion = 'diesel' }
    modem = { port = '/dev/at', live = true, profile = 'telit' }
    position = { source = 'modem' }
    audio = { microphone = 'pipe:in', speaker = 'pipe:out' }";

/// A folder with the unit's configuration and its two FIFOs.
fn unit() -> TempDir {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("ivs.toml"), UNIT).unwrap();
    for name in ["in", "out"] {
        mkfifo(&folder.path().join(name), Mode::S_IRWXU).unwrap();
    }
    folder
}

fn load(unit: &TempDir, overrides: &[&str]) -> Config {
    let overrides: Vec<_> = overrides.iter().map(ToString::to_string).collect();
    Config::load_degraded(unit.path().join("ivs.toml"), &overrides).unwrap()
}

fn on_lte() -> Status {
    let mut status = Status::default();
    status.sim = SimState::Ready;
    status.eps = Registration::Home;
    status
}

fn finding(config: &Config, status: Status, topic: &str) -> Option<Finding> {
    let seen = Observation {
        module: Some(Ok(status)),
        ports: PortState::default(),
        fix: None,
        gnss: Health::Receiving,
        audio: probe_audio(&config.audio),
        evs: evs::Source::None,
        esp: Ok(1),
    };
    judge(config, &seen).into_iter().find(|finding| finding.topic == topic)
}

#[test]
fn what_robs_an_ecall_is_a_fix_in_a_vehicle_and_a_note_on_a_bench() {
    let unit = unit();
    let verdict = |overrides: &[&str], topic| {
        finding(&load(&unit, overrides), on_lte(), topic).map(|finding| finding.verdict)
    };
    let file = format!("audio.speaker=pipe:{}/ivs.toml", unit.path().display());
    for (loss, topic) in [
        ("modem.profile=generic", "profile"),
        ("modem.ecall_over_ims=no", "ecall_flag"),
        ("audio.microphone=none", "audio"),
        ("audio.speaker=none", "audio"),
        (&file, "audio"),
        ("audio.codecs=pcma", "audio"),
        ("vehicle.propulsion=[]", "vehicle"),
        ("timers.t9=0", "timers"),
    ] {
        assert_ne!(verdict(&[], topic), Some(Verdict::Fix), "{loss}");
        assert_eq!(verdict(&[loss], topic), Some(Verdict::Fix), "{loss}");
        assert_eq!(verdict(&[loss, "modem.live=false"], topic), Some(Verdict::Note), "{loss}");
    }
    for topic in ["store", "inband"] {
        assert_eq!(verdict(&[], topic), Some(Verdict::Fix), "{topic}");
        assert_eq!(verdict(&["modem.live=false"], topic), Some(Verdict::Note), "{topic}");
    }
}

#[test]
fn check_says_whether_the_agent_cancels_echo() {
    let unit = unit();
    let says = |setting: &[&str], verdict, words: &str| {
        let config = load(&unit, setting);
        let echo = finding(&config, on_lte(), "echo").unwrap();
        assert!(echo.verdict == verdict && echo.detail.contains(words), "{echo:?}");
        assert!(config.faults().is_empty());
        assert_eq!(config.warnings().contains(&echo.detail), verdict == Verdict::Fix);
    };
    says(&["audio.cancel_echo=false"], Verdict::Ok, "the audio hardware must cancel echo");
    if cfg!(feature = "echo-canceller") {
        says(&[], Verdict::Ok, "the agent cancels echo");
        says(&["audio.cancel_echo=true"], Verdict::Ok, "the agent cancels echo");
    } else {
        says(&[], Verdict::Note, "this build has no echo canceller");
        says(&["audio.cancel_echo=true"], Verdict::Fix, "--features echo-canceller");
    }
    assert!(finding(&load(&unit, &["audio.speaker=none"]), on_lte(), "echo").is_none());
}

#[test]
fn a_degraded_part_is_a_fix_and_the_rest_is_still_judged() {
    let unit = unit();
    let config = load(&unit, &["inband.tables=/no/such/file"]);
    let fault = finding(&config, on_lte(), "config").unwrap();
    assert_eq!(fault.verdict, Verdict::Fix);
    assert!(fault.detail.starts_with("inband.tables names") && !fault.detail.contains('\n'));
    assert_eq!(finding(&config, on_lte(), "audio").unwrap().verdict, Verdict::Ok);
}

#[test]
fn a_radio_that_is_off_is_not_blamed_on_the_antenna_or_the_card() {
    let unit = unit();
    let config = load(&unit, &[]);
    let mut status = Status::default();
    status.radio_off = true;
    for topic in ["network", "sim"] {
        let detail = finding(&config, status.clone(), topic).unwrap().detail;
        assert!(detail.contains("radio is off") && !detail.contains("antenna"), "{detail}");
    }
}

#[test]
fn a_fifo_that_has_gone_is_a_fault_until_it_is_back() {
    let unit = unit();
    let config = load(&unit, &[]);
    let sound = || probe_audio(&config.audio).map(|outcome| outcome.is_ok());
    for (name, expected) in [("in", [false, true]), ("out", [true, false])] {
        let path = unit.path().join(name);
        fs::remove_file(&path).unwrap();
        assert_eq!(sound(), expected);
        mkfifo(&path, Mode::S_IRWXU).unwrap();
        assert_eq!(sound(), [true, true]);
    }
}

#[test]
fn a_state_dir_must_be_a_folder_or_able_to_become_one() {
    let unit = unit();
    let inside = |name| unit.path().join(name);
    std::os::unix::fs::symlink("nowhere", inside("dangling")).unwrap();
    assert_eq!(probe_state_dir(unit.path()), Ok(()));
    assert_eq!(probe_state_dir(&inside("new/deeper")), Ok(()));
    assert!(!inside("new").exists());
    let impossible = ["ivs.toml", "ivs.toml/state", "dangling", "dangling/state"].map(inside);
    for path in impossible.iter().map(AsRef::as_ref).chain([Path::new("/proc/ecall")]) {
        assert!(probe_state_dir(path).unwrap_err().contains("agent.state_dir"), "{path:?}");
    }
}
