//! `ecall-sim inband`, run as a user would run it.

mod channels;
mod import;
mod verify;

use std::fs;
use std::process::Command;

use ecall_media::wav;
use tempfile::TempDir;

/// A folder of its own, in which commands run.
struct Desk(TempDir);

struct Run {
    status: i32,
    stdout: String,
    stderr: String,
}

impl Desk {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn run(&self, program: &str, line: &str) -> Run {
        let mut command = Command::new(program);
        let output = command.args(line.split_whitespace()).current_dir(&self.0).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        let status = output.status.code().unwrap();
        Run { status, stdout: text(output.stdout), stderr: text(output.stderr) }
    }

    #[track_caller]
    fn inband(&self, line: &str, status: i32) -> Run {
        let run = self.run(env!("CARGO_BIN_EXE_ecall-sim"), &format!("inband {line}"));
        assert_eq!(run.status, status, "{line}: {}{}", run.stdout, run.stderr);
        run
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.path().join(name)).unwrap()
    }

    fn samples(&self, name: &str) -> Vec<i16> {
        wav::read(&self.read(name), 8000).unwrap()
    }

    fn write_samples(&self, name: &str, samples: &[i16]) {
        self.write(name, wav::write(samples, 8000));
    }
}

struct Random(u64);

impl Random {
    fn below(&mut self, bound: u16) -> u16 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.0 >> 48) as u16 % bound
    }

    fn msd(&mut self) -> String {
        (0..140).map(|_| format!("{:02x}", self.below(256))).collect()
    }
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in: {text}");
}

#[test]
fn every_msd_of_a_recording_is_printed_with_its_padding() {
    let desk = Desk::new();
    assert_has(&desk.inband("encode 01AB a.wav", 0).stderr, "lab tables");
    desk.inband("encode 02 b.wav --robust", 0);
    let (fast, robust) = (desk.samples("a.wav"), desk.samples("b.wav"));
    assert_eq!((fast.len(), robust.len()), (2080 + 8 * 10560, 2080 + 8 * 18560));

    desk.write_samples("both.wav", &[vec![0; 200_001], fast, robust].concat());
    let run = desk.inband("decode both.wav", 0);
    assert_eq!(run.stdout, format!("{:0<280}\n{:0<280}\n", "01ab", "02"));
    assert_has(&run.stderr, "lab tables");
    let json = desk.inband("decode a.wav --json", 0).stdout;
    let json: serde_json::Value = serde_json::from_str(&json).unwrap();
    assert_eq!(
        json,
        serde_json::json!({"event": "msd", "t_ms": 1560, "hex": format!("{:0<280}", "01ab")})
    );
}

#[test]
fn bad_input_is_named() {
    let desk = Desk::new();
    desk.write("notes.txt", "some words");
    desk.write_samples("quiet.wav", &[0; 8000]);
    for (line, status, cause) in [
        ("encode 0g a.wav", 2, "not hex"),
        (&format!("encode {} a.wav", "00".repeat(141)), 2, "141 bytes"),
        ("encode 00 absent/a.wav", 2, "cannot write absent/a.wav"),
        ("encode 00 a.wav --tables notes.txt", 2, "notes.txt: line 1: this is not a tables file"),
        ("decode absent.wav", 2, "cannot read absent.wav"),
        ("decode notes.txt", 2, "notes.txt is not a WAV file"),
        ("decode quiet.wav", 1, "no MSD found in quiet.wav"),
        ("verify quiet.wav absent.bin", 2, "cannot read absent.bin"),
        ("verify quiet.wav 00", 1, "no uplink sync frame"),
    ] {
        assert_has(&desk.inband(line, status).stderr, cause);
    }
}
