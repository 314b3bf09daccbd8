//! `ecall-sim ue` against `ecall-sim serve`, and against a scripted test system.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, UdpSocket};
use std::os::unix::fs::OpenOptionsExt;
use std::process::Command;
use std::time::{Duration, Instant};

use ecall_sim::network::{Event, Network};
use ecall_sim::scenario::Scenario;
use ecall_sip::{Flow, Transport};

use crate::conformance::sim;
use crate::serve::{Serve, skip};

pub(crate) const BENCH: &str =
    concat!(env!("CARGO_MANIFEST_DIR"), "/../../firmware-config/bench-modem.toml");
pub(crate) const DESK: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/sim/desk.toml");

/// One run of the UE with GIBA: its exit status and its output.
pub(crate) fn call(pcscf: SocketAddr, more: &[&str]) -> (Option<i32>, String) {
    sim(&[&["ue", "--config", DESK, "--set", &format!("ims.pcscf={pcscf}")], more].concat())
}

/// Plays test case 21.5 on UDP, with one text of the network's messages replaced by another of the
/// same length. Returns the UE's exit status and output, and the network's events.
fn call_altered_network(old: &str, new: &str, more: &[&str]) -> (Option<i32>, String, Vec<Event>) {
    assert_eq!(old.len(), new.len());
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(Duration::from_millis(20))).unwrap();
    let (local, mut network) =
        (socket.local_addr().unwrap(), Network::new(Scenario::DEFAULT, [1; 32]));
    let more = [&["--set", "ims.transport=udp"], more].concat();
    std::thread::scope(|scope| {
        let (ue, mut events) = (scope.spawn(|| call(local, &more)), Vec::new());
        while !ue.is_finished() {
            let mut buffer = [0; 8192];
            if let Ok((length, remote)) = socket.recv_from(&mut buffer) {
                let flow = Flow { transport: Transport::Udp, local, remote };
                network.receive(Instant::now(), flow, &buffer[..length]);
            }
            network.handle_timeout(Instant::now());
            while let Some(transmit) = network.poll_transmit() {
                let text = String::from_utf8(transmit.bytes).unwrap().replace(old, new);
                socket.send_to(text.as_bytes(), transmit.flow.remote).unwrap();
            }
            events.extend(std::iter::from_fn(|| network.poll_event()));
        }
        let (status, text) = ue.join().unwrap();
        (status, text, events)
    })
}

#[test]
fn a_deviation_that_never_happened_is_an_error() {
    let serve = Serve::start("127.0.0.1:0", "ack");
    // GIBA has no digest, and this PSAP asks for no update. The last is undone by its companion.
    for (names, absent) in [
        (&["wrong-digest"][..], "wrong-digest"),
        (&["stale-msd", "no-recv-info"], "stale-msd"),
        (&["dangling-cid", "no-call-info"], "dangling-cid"),
    ] {
        let arguments: Vec<_> = names.iter().flat_map(|name| ["--deviate", name]).collect();
        let (status, text) = call(serve.address, &arguments);
        assert_eq!(status, Some(2), "{text}");
        assert!(text.contains(&format!("{absent} never happened")), "{text}");
        assert_eq!(text.matches("never happened").count(), 1, "{text}");
    }
    let twice = ["--deviate", "no-recv-info", "--deviate", "no-recv-info"];
    assert_eq!(call(serve.address, &twice).0, Some(0));
}

#[test]
fn the_signalling_goes_on_when_the_answer_chooses_evs() {
    let old = "RTP/AVP 8 101\r\nb=AS:80\r\nb=RS:600\r\nb=RR:2000\r\na=rtpmap:8 PCMA/8000\r\n";
    let new = "RTP/AVP 110\r\nb=AS:30\r\nb=RS:600\r\nb=RR:2000\r\na=rtpmap:110 EVS/16000\r\n";
    let (status, text, events) = call_altered_network(old, new, &["--offer-evs"]);
    assert!(status == Some(0) && text.contains("signalling only"), "{text}");
    let sent = |wanted: &str| {
        events.iter().any(|event| {
            matches!(event, Event::Message(it) if String::from_utf8_lossy(&it.bytes).contains(wanted))
        })
    };
    assert!(sent(old), "the answer was not altered");
    assert!(sent("RTP/AVP 110 8 101 111\r\n"));
    assert!(sent("a=rtpmap:110 EVS/16000\r\na=fmtp:110 br=5.9-13.2; bw=nb-swb; max-red=220\r\n"));
    assert_eq!(events.iter().filter(|it| matches!(it, Event::Msd { msd: Ok(_), .. })).count(), 2);
    let released = ecall_sim::network::Ending::Released;
    assert!(
        events.iter().any(|it| matches!(it, Event::Ended { ending, .. } if *ending == released))
    );
}

#[test]
fn evs_is_refused_on_a_live_modem() {
    let live = ["--offer-evs", "--set", "modem.live=true", "--set", "modem.port=/no/such/port"];
    let (status, text) = call(([127, 0, 0, 1], 9).into(), &live);
    assert!(status == Some(2) && text.contains("set modem.live = false"), "{text}");
}

#[test]
fn serve_records_calls_on_udp_and_tcp_that_tshark_and_the_judge_can_read() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("serve.pcap").display().to_string();
    let mut serve = Serve::start_with("127.0.0.1:0", "msd-update", &["--pcap", &path]);
    for transport in ["ims.transport=udp", "ims.transport=tcp"] {
        assert_eq!(call(serve.address, &["--set", transport, "--offer-evs"]).0, Some(0));
    }
    serve.stop();
    let (status, text) = sim(&["judge", &path]);
    assert!(status == Some(0) && text.contains("2 passed"), "{text}");

    let filter = "sip.Method == INVITE && sdp.mime.type == EVS";
    let Ok(tshark) = Command::new("tshark").args(["-r", &path, "-Y", filter]).output() else {
        return skip("tshark is not installed");
    };
    assert!(String::from_utf8_lossy(&tshark.stdout).lines().count() >= 2, "{tshark:?}");
}

#[test]
fn a_capture_that_no_one_reads_holds_up_no_call() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("pipe");
    nix::unistd::mkfifo(&path, nix::sys::stat::Mode::S_IRWXU).unwrap();
    let _idle_reader = File::options().read(true).write(true).open(&path).unwrap();
    let serve = Serve::start_with("127.0.0.1:0", "ack", &["--pcap", path.to_str().unwrap()]);
    // Three of these are more than a pipe holds.
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    for _ in 0..3 {
        socket.send_to(&[b'x'; 30_000], serve.address).unwrap();
    }
    assert_eq!(call(serve.address, &[]).0, Some(0));
}

#[test]
fn the_at_port_triggers_and_power_cycles_the_ue() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("at");
    let serve = Serve::start("127.0.0.1:0", "operator");
    let pcscf = format!("ims.pcscf={}", serve.address);
    let at_port = path.to_str().unwrap();
    let mut ue = Serve::spawn(&["ue", "--config", DESK, "--set", &pcscf, "--at-port", at_port]);
    ue.expect("the AT port is at");
    let mut options = File::options();
    let port =
        options.read(true).write(true).custom_flags(nix::libc::O_NOCTTY).open(&path).unwrap();
    let mut lines = BufReader::new(&port).lines().map(Result::unwrap).filter(|it| !it.is_empty());
    let mut expect = |command: &str, reply: &[&str]| {
        write!(&port, "{command}\r").unwrap();
        assert_eq!(lines.by_ref().take(reply.len()).collect::<Vec<_>>(), reply, "{command}");
    };

    expect("AT+CECALL=?", &["+CECALL: (0,2,3)", "OK"]);
    for wrong in ["AT+CECALL=1", "AT+CECALL=4", "AT+CECALL", &format!("AT{:600}", "")] {
        expect(wrong, &["ERROR"]);
    }
    expect("at+cecall=2", &["OK"]);
    serve.expect("call 1: urn:service:sos.ecall.manual");
    ue.expect("delivered");
    expect("AT+CECALL?", &["+CECALL: 2", "OK"]);
    expect("AT+CECALL=3", &["ERROR"]);

    expect("AT+CFUN=0", &["OK"]);
    serve.expect("call 1: released by the vehicle");
    expect("AT+CFUN?", &["+CFUN: 0", "OK"]);
    expect("AT+CECALL=3", &["ERROR"]);
    expect("AT+CFUN=1", &["OK"]);
    expect("AT+CECALL=3", &["OK"]);
    serve.expect("call 2: urn:service:sos.ecall.automatic");
    ue.expect("delivered");
    expect("AT+CHUP", &["OK"]);
    serve.expect("call 2: released by the vehicle");

    // A script that never reads its replies does not block the port.
    write!(&port, "{}AT+CFUN=1,1\r", "AT+CFUN=?\r".repeat(1000)).unwrap();
    ue.expect("AT+CFUN=1,1");
    ue.stop();
    assert!(!path.is_symlink());
}

#[test]
fn the_ue_judges_the_network_and_fails_on_its_departures_only_when_asked() {
    let (right, wrong) = ("Info-Package: Emergency", "Info-Package: emergency");
    let (status, text, _) = call_altered_network(right, wrong, &["--strict-network"]);
    assert!(status == Some(0) && text.contains("1 passed"), "{text}");

    let (right, wrong) = ("Content-Disposition: Info-Package", "X-Ontent-Disposition: Info-Packag");
    for (option, expected) in [("--judge", 0), ("--strict-network", 1)] {
        let (status, text, _) = call_altered_network(right, wrong, &[option]);
        assert!(status == Some(expected) && text.contains("A.2.20/"), "{text}");
    }

    // The UE's own fault is not the network's.
    let serve = Serve::start("127.0.0.1:0", "msd-update");
    let (status, text) = call(serve.address, &["--strict-network", "--deviate", "no-info-package"]);
    assert_eq!(status, Some(0), "{text}");
}

#[test]
fn conformance_does_not_pass_a_deviation_that_never_happened() {
    for more in [&[][..], &["--deviate", "no-call-info"]] {
        let arguments = ["conformance", "21.1", "--only", "giba", "--deviate", "wrong-digest"];
        let (status, text) = sim(&[&arguments, more].concat());
        assert!(status == Some(2) && text.contains("0 passed"), "{text}");
        assert!(text.contains("error: the deviation wrong-digest never happened"), "{text}");
    }
}

#[test]
fn the_reference_ue_passes_11_1_on_the_modem_of_serve() {
    let folder = tempfile::tempdir().unwrap();
    let [modem, pcap] = ["modem", "pcap"].map(|it| folder.path().join(it).display().to_string());
    let serve = Serve::start_with("127.0.0.1:0", "11.1", &["--modem", &modem]);
    let (modem, port) =
        (format!("modem.port='{modem}'"), format!("ims.pcscf_port={}", serve.address.port()));
    for (more, verdict) in [(&["--offer-evs"][..], 0), (&[], 1)] {
        let ue = ["ue", "--config", BENCH, "--manual", "--set", &modem, "--set", &port];
        assert_eq!(sim(&[&ue[..], &["--pcap", &pcap], more].concat()).0, Some(0));
        let (status, text) = sim(&["judge", &pcap, "--case", "11.1"]);
        assert_eq!(status, Some(verdict), "{text}");
    }
}

#[test]
fn serve_plays_a_case_from_a_file() {
    let folder = tempfile::tempdir().unwrap();
    let built_in = include_str!("../../../ecall-judge/src/cases/builtin/21.6.toml");
    let file = folder.path().join("own.toml");
    std::fs::write(&file, built_in.replacen("21.6", "own", 1).replace("invalidMSD", "tyres"))
        .unwrap();
    let cases = ["--cases", folder.path().to_str().unwrap()];
    let serve = Serve::start_with("127.0.0.1:0", "own", &cases);
    let (status, text) = call(serve.address, &[]);
    assert!(status == Some(0) && text.contains("eCall.tyres"), "{text}");
    serve.expect("the vehicle refused the request");

    std::fs::write(&file, "name = \"own\"\ntitel = 1\n").unwrap();
    let (status, text) = sim(&[&["serve", "--listen", "127.0.0.1:0"][..], &cases].concat());
    assert!(status == Some(2) && text.contains("own.toml"), "{text}");
}
