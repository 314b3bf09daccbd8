//! Holds the verdicts of live runs against those of `ecall-sim judge` on the runs' own captures.

use std::fs::File;
use std::path::Path;
use std::process::Command;

use ecall_sim::capture::{self, Reader};
use ecall_sim::findings::Packet;
use serde_json::Value;

use crate::serve::BINARY;

/// The exit status, and the `case` events of a command that is given `--json`.
pub(crate) fn cases(arguments: &[&str]) -> (Option<i32>, Vec<Value>) {
    let output = Command::new(BINARY).args(arguments).arg("--json").output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    let events = text.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    (output.status.code(), events.filter(|event| event["event"] == "case").collect())
}

/// All of a verdict but what only a capture has, and the times, which a capture rounds.
fn verdict(case: &Value) -> Value {
    let list = |key: &str| -> Value {
        let place = |it: &Value| Value::from_iter(["check", "message"].map(|key| it[key].clone()));
        case[key].as_array().unwrap().iter().map(place).collect()
    };
    let lists = ["failures", "departures", "warnings", "waived"].map(list);
    ["outcome", "variant", "checks"].map(|key| case[key].clone()).into_iter().chain(lists).collect()
}

/// `live` has the runs of the report in `folder`. Each is judged from the capture, with its log and
/// then as a lab's own capture would have it, without.
pub(crate) fn assert_agrees(folder: &Path, live: &[Value]) {
    let whole = folder.join("calls.pcap");
    let (_, judged) = cases(&["judge", whole.to_str().unwrap()]);
    assert_eq!(
        Vec::from_iter(judged.iter().map(verdict)),
        Vec::from_iter(live.iter().map(verdict))
    );

    let packets: Vec<_> = Reader::new(File::open(&whole).unwrap(), None).collect();
    let is_record = |packet: &Packet| packet.from.ip().is_unspecified();
    let ends = |it: &Packet| is_record(it) && it.bytes.starts_with(b"<134>1 - - ecall-sim - end ");
    let mut runs: Vec<_> = packets.split_inclusive(ends).zip(live).collect();
    runs.dedup_by_key(|(_, case)| (case["name"].clone(), case["failures"].clone()));
    let scratch = tempfile::NamedTempFile::new().unwrap();
    let path = scratch.path().to_str().unwrap();
    for (run, case) in runs {
        let name = case["name"].as_str().unwrap();
        capture::write(path, run.iter()).unwrap();
        let (status, judged) = cases(&["judge", path, "--case", name]);
        assert_eq!(Vec::from_iter(judged.iter().map(verdict)), [verdict(case)]);
        assert_eq!(status, Some(i32::from(case["outcome"] == "fail")));

        capture::write(path, run.iter().filter(|packet| !is_record(packet))).unwrap();
        let (actual, judged) = cases(&["judge", path, "--case", name]);
        let left_sip =
            |it: &Packet| is_record(it) && String::from_utf8_lossy(&it.bytes).contains("-msd - ");
        let wanted = if status == Some(0) && run.iter().any(left_sip) { Some(3) } else { status };
        assert_eq!((actual, judged.len()), (wanted, 1), "{case}\n{judged:?}");
    }

    if live.iter().all(|case| case["outcome"] == "pass") {
        capture::write(path, packets.iter().filter(|packet| !is_record(packet))).unwrap();
        assert_eq!(cases(&["judge", path]).1.len(), live.len());
    }
}
