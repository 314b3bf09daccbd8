//! `ecall-sim judge`, on captures that tshark takes of SIPp as a right UE and as a wrong one.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Command;

use ecall_msd::{Delta, Direction, Energy, Msd, Position, VehicleType};
use ecall_sim::capture::{self, Reader};
use ecall_sim::findings::Packet;
use ecall_tests::{Capture, Namespace, Process, Protocol, Sipp, has_tools, sim, skip, wait_until};
use tempfile::TempDir;

/// The `handling` of the MSD in the INVITE (TS 34.229-1 A.2.1).
const RIGHT: &str = "optional";
const WRONG: &str = "required";

/// An MSD as SIPp's escapes.
fn msd(message_identifier: u8) -> String {
    let propulsion = [Energy::Gasoline].into_iter().collect();
    let mut msd = Msd::new("WVWZZZ1JZXW386752".parse().unwrap(), VehicleType::M1, propulsion);
    (msd.message_identifier, msd.automatic_activation) = (message_identifier, true);
    (msd.timestamp, msd.occupants) = (1_579_992_331, Some(3));
    msd.position = Position::from_degrees(52.22123, 5.2387).unwrap();
    msd.direction = Direction::from_degrees(90.0);
    (msd.recent_location_n1, msd.recent_location_n2) = (Delta::new(17, 35), Delta::new(-99, 77));
    let bytes = msd.encode().unwrap();
    assert!(!bytes.contains(&0), "SIPp cannot send a zero byte: {bytes:02x?}");
    bytes.iter().map(|byte| format!("\\x{byte:02x}")).collect()
}

fn packets(file: &Path) -> Vec<Packet> {
    Reader::new(File::open(file).unwrap(), None).collect()
}

/// Has tshark capture one call in a namespace of its own, with these options.
fn record(protocol: Protocol, handling: &str, options: &str) -> Option<(TempDir, PathBuf)> {
    if !has_tools("judge", &["sipp", "tshark", "editcap", "mergecap"]) {
        return None;
    }
    let Some(namespace) = Namespace::create() else {
        skip("judge", "no network namespace to capture in");
        return None;
    };
    let directory = TempDir::new().unwrap();
    let file = directory.path().join("call");
    let [ue, pcscf] = [5070, 5999].map(|port| SocketAddr::from(([127, 0, 0, 1], port)));
    // This may build our programs, which can take longer than tshark runs.
    let mut serve = sim();
    let mut command = Command::new("tshark");
    command.args(["-n", "-a", "duration:60", "-w"]).arg(&file).args(options.split(' '));
    let mut tshark = Process::spawn(&mut namespace.enter(&command));
    serve.args(["serve", "--no-ipsec", "--scenario", "msd-update", "--listen", &pcscf.to_string()]);
    let mut network = Process::spawn(&mut namespace.enter(&serve));
    network.wait_for_port(protocol, pcscf.port());
    wait_until("tshark captures", || tshark.stderr().contains("Capture started"));

    let values = [("handling", handling), ("msd1", &msd(1)), ("msd2", &msd(2))];
    let scenario = Sipp::scenario(&["ue"], &values);
    Sipp::call_in(&scenario, (protocol, ue), pcscf, &namespace).verdict().unwrap();
    let is_last = |packet: &Packet| {
        packet.from == ue && String::from_utf8_lossy(&packet.bytes).contains(" BYE\r\n")
    };
    wait_until("tshark has written the call", || packets(&file).iter().any(is_last));
    tshark.interrupt();
    assert_eq!(tshark.wait(), Some(0));
    Some((directory, file))
}

/// The exit status, and all that was printed.
fn judge(file: &Path, options: &[&str]) -> (i32, String) {
    let mut judge = Process::spawn(sim().arg("judge").arg(file).args(options));
    let text = judge.stdout();
    (judge.wait().unwrap(), text + &judge.stderr())
}

/// The output of a Wireshark tool, whose arguments name `IN` and `OUT`.
fn converted(file: &Path, line: &str) -> PathBuf {
    let out = file.with_extension("out");
    let mut words = line.split(' ').map(|word| match word {
        "IN" => file.as_os_str(),
        "OUT" => out.as_os_str(),
        _ => word.as_ref(),
    });
    assert_eq!(Process::spawn(Command::new(words.next().unwrap()).args(words)).wait(), Some(0));
    out
}

fn tells_right_from_wrong(protocol: Protocol, options: &str) {
    let Some((_directory, file)) = record(protocol, RIGHT, options) else { return };
    let (status, text) = judge(&file, &[]);
    assert_eq!(status, 0, "{text}");
    let Some((_directory, file)) = record(protocol, WRONG, options) else { return };
    let (status, text) = judge(&file, &[]);
    assert!(status == 1 && text.contains("handling=required"), "{text}");
}

#[test]
fn a_right_ue_is_told_from_a_wrong_one_over_udp() {
    tells_right_from_wrong(Protocol::Udp, "-i lo");
}

#[test]
fn a_right_ue_is_told_from_a_wrong_one_over_tcp_in_a_cooked_capture() {
    tells_right_from_wrong(Protocol::Tcp, "-i any -y LINUX_SLL");
}

#[test]
fn other_forms_of_a_capture_give_the_same_messages() {
    let Some((_directory, file)) = record(Protocol::Tcp, RIGHT, "-i any -y LINUX_SLL2") else {
        return;
    };
    let summary = |file: &Path| -> Vec<_> {
        let fields =
            |packet: Packet| (packet.time.as_micros(), packet.from, packet.to, packet.bytes);
        packets(file).into_iter().map(fields).collect()
    };
    let original = summary(&file);
    assert_eq!(original.len(), 9);
    for line in [
        "editcap -F pcap IN OUT",
        "editcap -F nsecpcap IN OUT",
        "editcap -F modpcap IN OUT",
        "editcap -L -C 20 -T rawip IN OUT",
        "mergecap -I none -w OUT IN IN",
    ] {
        assert_eq!(summary(&converted(&file, line)), original, "{line}");
    }

    let written = file.with_extension("ours");
    capture::write(&written, packets(&file).iter()).unwrap();
    assert_eq!(summary(&written), original);
    let frames = Capture::read(&written, 5999).packets;
    assert_eq!(frames.iter().filter_map(|frame| frame.field("sip.CSeq")).count(), 9);
    assert_eq!(frames.iter().flat_map(|frame| frame.faults()).collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn a_damaged_capture_is_judged_as_far_as_it_goes() {
    let Some((directory, file)) = record(Protocol::Udp, WRONG, "-i lo -F pcap") else { return };
    for (line, note) in [
        ("editcap -s 96 IN OUT", "cut short by the snapshot length"),
        ("editcap -T ieee-802-11 IN OUT", "unknown link type (105)"),
    ] {
        let (status, text) = judge(&converted(&file, line), &[]);
        assert!(status == 2 && text.contains("no eCall") && text.contains(note), "{text}");
    }

    let bytes = fs::read(&file).unwrap();
    fs::write(&file, &bytes[..bytes.len() - 1]).unwrap();
    let report = directory.path().join("report");
    let mut command = sim();
    command.args(["judge", "-", "--json", "--report"]).arg(&report);
    let output = command.stdin(File::open(&file).unwrap()).output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    assert_eq!(output.status.code(), Some(1), "{text}");
    assert!(
        text.contains("handling=required") && text.contains("reading stopped at byte"),
        "{text}"
    );
    assert!(text.lines().all(|line| serde_json::from_str::<serde_json::Value>(line).is_ok()));
    assert_ne!(fs::read_dir(report).unwrap().count(), 0);
}

#[test]
fn bad_input_is_named_and_a_key_is_not_repeated() {
    let key = "00112233445566778899aabbccddeeff";
    let text_file = Path::new(env!("CARGO_MANIFEST_PATH"));
    for (file, options, complaint) in [
        (text_file, &[][..], "neither pcap nor pcapng"),
        (Path::new("/dev/null"), &["--ck", key, "--ik", key], "the capture is empty"),
        (Path::new("absent.pcap"), &[], "cannot open absent.pcap"),
        (text_file, &["--ck", key], "--ik"),
        (text_file, &["--ck", key, "--ik", &key[..31]], "'--ik': give 32 hex digits"),
    ] {
        let (status, text) = judge(file, options);
        assert!(status == 2 && text.contains(complaint) && !text.contains(&key[..31]), "{text}");
    }
}

#[test]
fn a_segment_that_the_capture_lost_makes_the_call_inconclusive() {
    let Some((directory, file)) = record(Protocol::Tcp, RIGHT, "-i lo") else { return };
    let ack = packets(&file).into_iter().find(|packet| packet.bytes.starts_with(b"ACK ")).unwrap();
    let lossy = directory.path().join("lossy");
    let mut editcap = Command::new("editcap");
    editcap.arg(&file).arg(&lossy).arg(ack.frame.unwrap().to_string());
    assert_eq!(Process::spawn(&mut editcap).wait(), Some(0));
    let mut judge = Process::spawn(sim().arg("judge").arg(lossy));
    assert!(judge.stdout().contains("the capture lost something"));
    assert_eq!(judge.wait(), Some(3));
}
