//! Files and arguments beyond their limits: exit status 2, and a short message with the cause.

use std::fs::{self, File};
use std::process::Command;

use ecall_tests::{Process, ivs, sim};
use tempfile::TempDir;

use super::unit::CONFIG;
use super::{MEMORY_MIB, capped};

enum Content {
    Text(String),
    /// So many zeros, which take no room on the disk.
    Zeros(u64),
    Endless,
}
use Content::{Endless, Text, Zeros};

/// `arguments` name the content `big.wav`, and may name a sound configuration, `ivs.toml`.
#[track_caller]
fn refuses(program: &Command, mib: usize, arguments: &str, content: &Content, cause: &str) {
    let (folder, Some(mut command)) = (TempDir::new().unwrap(), capped(program, mib)) else {
        return;
    };
    let path = folder.path().join("big.wav");
    match content {
        Text(text) => fs::write(path, text),
        Zeros(length) => File::create(path).and_then(|file| file.set_len(*length)),
        Endless => std::os::unix::fs::symlink("/dev/zero", path),
    }
    .unwrap();
    let config = CONFIG.replace("ims = {", "ims = { pcscf = '127.0.0.1',");
    fs::write(folder.path().join("ivs.toml"), config).unwrap();
    let mut process = Process::spawn(command.current_dir(&folder).args(arguments.split(' ')));
    assert_eq!(process.wait(), Some(2), "{cause}");
    let error = process.stderr();
    assert!(error.contains(cause) && error.len() < 600, "no {cause:?} in {} bytes", error.len());
}

const CHECK: &str = "check --config ivs.toml --set";
const PROFILE: &str = "modem={port='absent',live=false,profile='big.wav'}";

#[test]
fn a_text_file_that_is_too_long() {
    for arguments in [
        "check --config big.wav",
        &format!("{CHECK} {PROFILE}"),
        &format!("{CHECK} inband.tables=big.wav"),
        "msd encode big.wav",
        "msd decode big.wav",
    ] {
        for content in [Zeros(10 << 20), Endless] {
            refuses(&ivs(), MEMORY_MIB, arguments, &content, "over the limit of 256 KiB");
        }
    }
}

/// A parsed file takes many times its length, so these have a higher cap.
#[test]
fn a_configuration_that_is_too_deep_or_too_wide() {
    let with = |old, new: String| CONFIG.replace(old, &new);
    let list = |item: &str, count| format!("ims = {{ pcscf = [{}],", item.repeat(count));
    for (text, cause) in [
        (format!("a = {}", "[".repeat(100_000)), "recurs"),
        (format!("a = {}", "{a=".repeat(80_000)), "recurs"),
        (format!("{}a = 1", "a.".repeat(100_000)), "recurs"),
        (format!("{} = 1", "a".repeat(250_000)), "is an unknown key"),
        (with("M1", "M".repeat(250_000)), "it must be one of"),
        (with("ims = {", list("'::1',", 80)), "lists 80 addresses; it must list 1 to 8"),
        (with("ims = {", list("'é',", 50_000)), "ims.pcscf is \"é\""),
    ] {
        refuses(&ivs(), 4 * MEMORY_MIB, "check --config big.wav", &Text(text), cause);
    }
}

#[test]
fn an_override_or_a_profile_with_too_much_in_it() {
    let profile = |line: String| format!("name = 'big'\n{line}\n");
    let hex = "00".repeat(1400);
    for (setting, text, cause) in [
        (&*format!("{}a=1", "a.".repeat(80)), String::new(), "--set takes KEY=VALUE"),
        (&format!("msd.additional_data={{oid='8.2',hex='{hex}'}}"), String::new(), "limit is 140"),
        (PROFILE, profile("#".repeat(250_000)), "is longer than 65536 bytes"),
        (PROFILE, profile(format!("set_up = ['AT{}']", "E".repeat(5120))), "1 to 512 characters"),
        (PROFILE, profile(format!("call.test = [{}]", "'AT',".repeat(40))), "1 to 4 entries"),
        (PROFILE, profile("call.cause_delay_ms = 50_000".into()), "must be at most 5000"),
    ] {
        refuses(&ivs(), MEMORY_MIB, &format!("{CHECK} {setting}"), &Text(text), cause);
    }
}

#[test]
fn an_msd_that_is_too_long_or_too_deep() {
    // Version 3, and a length of 1400 bytes.
    let long = Text(format!("038578{}", "00".repeat(1400)));
    refuses(&ivs(), MEMORY_MIB, "msd decode big.wav", &long, "140");
    let deep = Text(format!("{{\"propulsion\":{}", "[".repeat(100_000)));
    refuses(&ivs(), MEMORY_MIB, "msd encode big.wav", &deep, "propulsion");
    let wide = Text(format!("{{\"version\":\"{}\"}}", "3".repeat(250_000)));
    refuses(&ivs(), MEMORY_MIB, "msd encode big.wav", &wide, "version is");
}

#[test]
fn a_recording_of_640_mib() {
    let (content, microphone) = (Zeros(640 << 20), format!("{CHECK} audio.microphone=big.wav"));
    refuses(&ivs(), MEMORY_MIB, &microphone, &content, "over the limit of 64 MiB");
    // The simulator reads up to its limit before it refuses.
    refuses(&sim(), 160, "inband decode big.wav", &content, "64 MiB");
}

#[test]
fn the_simulators_tables_and_msd() {
    let encode = "inband encode 03 out.wav --tables big.wav";
    refuses(&sim(), MEMORY_MIB, encode, &Zeros(10 << 20), "limit of 256 KiB");
    let long = format!("inband encode {} big.wav", "03".repeat(1400));
    refuses(&sim(), MEMORY_MIB, &long, &Zeros(0), "the MSD has 1400 bytes; give 1 to 140");
}
