//! The report's files, read by Chromium, xmllint and tshark.

mod browser;

use std::fs;
use std::process::Command;
use std::time::Duration;

use browser::Browser;
use ecall_msd::{Delta, Msd, Position, Propulsion, VehicleType};
use ecall_sim::findings::{Case, Packet, Side, Verdict};
use ecall_sim::report::{Report, Style, Totals};
use ecall_sip::Transport;
use ecall_tests::{Process, has_tools, sim};
use serde_json::json;
use tempfile::TempDir;

/// Controls, a bidirectional override, a character that XML bars, and how each must appear.
const UNPRINTABLE: &str = "\u{1b}[2J\u{202e}\u{ffff}";
const ESCAPED: &str = r"\u{1b}[2J\u{202e}\u{ffff}";

/// At 60° north, where a step east is half a step north: N1 is 61.8 m south, N2 61.8 m west of that.
fn msd() -> Vec<u8> {
    let vin = "ECALLEXAMPLE02020".parse().unwrap();
    let mut msd = Msd::new(vin, VehicleType::M1, Propulsion::default());
    msd.position = Position::from_degrees(60.0, 10.0).unwrap();
    (msd.recent_location_n1, msd.recent_location_n2) = (Delta::new(-20, 0), Delta::new(0, -40));
    msd.encode().unwrap()
}

fn message(side: Side, ms: u64, head: &[u8], body: &[u8]) -> (Side, Packet) {
    let rest = format!(
        "\r\nVia: SIP/2.0/UDP 127.0.0.1:5062;branch=z9hG4bK1\r\nFrom: <sip:ue@ims.test>;tag=1\r\n\
         To: <urn:service:sos>\r\nCall-ID: 1\r\nCSeq: 1 INVITE\r\nContent-Length: {}\r\n\r\n",
        body.len()
    );
    let [ue, network] = [5062, 5060].map(|port| ([127, 0, 0, 1], port).into());
    let (from, to) = if side == Side::Ue { (ue, network) } else { (network, ue) };
    let (time, bytes) = (Duration::from_millis(ms), [head, rest.as_bytes(), body].concat());
    (
        side,
        Packet {
            time,
            from,
            to,
            transport: Transport::Udp,
            protected: None,
            frame: None,
            flaw: None,
            bytes,
        },
    )
}

/// Reports a pass, a case that did not run, and a failure with `text` in all that the wire can fill.
fn report(text: &str) -> TempDir {
    let invite =
        "INVITE urn:service:sos SIP/2.0\r\nContent-Type: application/EmergencyCallData.eCall.MSD";
    let faulty = [b"OPTIONS sip:psap SIP/2.0\r\nSubject: \xff", text.as_bytes()].concat();
    let verdict = |side, passed, message, offset| Verdict {
        leniency: None,
        check: "A.2.1/subject",
        clause: "TS 34.229-1 A.2.1",
        row: text.to_owned().into(),
        expected: text.to_owned().into(),
        got: text.into(),
        passed,
        side,
        message: Some(message),
        offset: Some(offset),
    };
    let named =
        Case { name: text.into(), title: text.into(), variant: text.into(), ..Case::default() };
    let failed = Case {
        messages: vec![
            message(Side::Ue, 1000, invite.as_bytes(), &msd()),
            message(Side::Network, 1250, format!("SIP/2.0 486 {MARKUP}").as_bytes(), b""),
            message(Side::Ue, 1400, &faulty, b""),
        ],
        notes: vec![(Duration::from_millis(1300), text.into())],
        verdicts: vec![verdict(Side::Ue, false, 2, 26), verdict(Side::Network, false, 1, 0)],
        ..named.clone()
    };
    let passed = Case { verdicts: vec![verdict(Side::Ue, true, 0, 0)], ..named.clone() };
    let dir = tempfile::tempdir().unwrap();
    let mut report = Report::new(text, Style::Json, Some(dir.path())).unwrap();
    for case in [passed, Case { not_run: Some(text.into()), ..named }, failed] {
        report.add(&case).unwrap();
    }
    report.note(text);
    assert_eq!(
        report.finish().unwrap(),
        Totals { passed: 1, failed: 1, inconclusive: 0, not_run: 1 }
    );
    dir
}

const MARKUP: &str = "</title></pre>]]>\"'&amp;<script>ran=true</script>";

#[test]
fn chromium_shows_the_failure_and_keeps_markup_as_text() {
    if !has_tools("the HTML report in a browser", &["chromium"]) {
        return;
    }
    let browser = Browser::new();
    let server = browser.server();
    let markup = |path| format!("{MARKUP}<img src=http://{server}/{path} onerror=ran=true>");
    let dir = report(&format!("{}{UNPRINTABLE}", markup("escaped")));
    let html = fs::read_to_string(dir.path().join("report.html")).unwrap();
    // Escaping and the policy must each do the job alone; with neither, the probe must notice.
    let no_policy = html.replace("Content-Security-Policy", "none");
    let unescaped = |html: &str, path| html.replace("<main>", &markup(path));
    let (policy_alone, neither) = (unescaped(&html, "policy"), unescaped(&no_policy, "neither"));
    let (seen, fetched) = browser.load(vec![html, no_policy, policy_alone, neither]);
    let each = |key| json!(seen.iter().map(|page| &page[key]).collect::<Vec<_>>());
    assert_eq!(each("ran"), json!([false, false, false, true]));
    assert_eq!(each("active"), json!([0, 0, 2, 2]));
    assert_eq!(fetched, ["/neither"]);

    let (page, text) = (&seen[0], format!("{}{ESCAPED}", markup("escaped")));
    let busy = format!("486 {MARKUP}");
    assert_eq!(page["shownMarks"], json!([format!(r"Subject: \xff{text}")]));
    assert_eq!(page["departures"], json!([format!("SIP/2.0 {busy}")]));
    assert_eq!(page["totals"], json!(["1 failed", "1 not run", "1 passed"]));
    assert_eq!(page["results"], json!(["Fail", "Not run", "Pass"]));
    assert_eq!(page["ladder"].as_array().unwrap()[..3], ["INVITE urn:service:sos", &busy, &text]);
    assert_eq!(page["timings"], json!(["1970-01-01 00:00:01 UTC", "250.0 ms", "400.0 ms"]));
    assert_eq!((&page["overflows"], &page["deadLinks"]), (&json!(false), &json!(0)));

    let rows: Vec<String> = serde_json::from_value(page["hex"].clone()).unwrap();
    assert_eq!(rows.concat().replace(' ', ""), hex::encode(msd()));
    assert_eq!(page["fields"][5], "ECALLEXAMPLE02020");
    let [n2, n1, now]: [[f64; 2]; 3] = serde_json::from_value(page["points"].clone()).unwrap();
    let [(bar, label)]: [(f64, String); 1] = serde_json::from_value(page["scale"].clone()).unwrap();
    let metres: f64 = label.strip_suffix(" m").unwrap().parse().unwrap();
    let east_and_south =
        |point: [f64; 2]| [0, 1].map(|axis| ((point[axis] - now[axis]) * metres / bar).round());
    assert_eq!([n1, n2].map(east_and_south), [[0.0, 62.0], [-62.0, 62.0]]);
}

#[test]
fn xmllint_reads_the_junit_file() {
    if !has_tools("junit.xml", &["xmllint"]) {
        return;
    }
    let dir = report(&format!("{MARKUP}{UNPRINTABLE}\0"));
    let query = |xpath: &str| {
        let mut command = Command::new("xmllint");
        command.args(["--nonet", "--xpath", xpath]).arg(dir.path().join("junit.xml"));
        let mut xmllint = Process::spawn(&mut command);
        assert_eq!(xmllint.wait(), Some(0));
        xmllint.stdout()
    };
    let text = format!(r"{MARKUP}{ESCAPED}\u{{0}}");
    assert_eq!(query("concat(//testsuite/@tests, //testsuite/@failures, //@skipped)"), "311");
    assert_eq!(query("concat(count(//testcase), count(//failure), count(//script))"), "310");
    assert_eq!(query("string(//testcase[2]/skipped/@message)"), text);
    assert!(query("string(//testcase[3]/failure)").contains(&format!("got       {text}\n")));
}

#[test]
fn tshark_reads_the_capture() {
    if !has_tools("calls.pcap", &["tshark"]) {
        return;
    }
    let dir = report("text");
    let mut command = Command::new("tshark");
    command.args([
        "-n",
        "-Tfields",
        "-eframe.time_epoch",
        "-esip.Method",
        "-esip.Status-Code",
        "-r",
    ]);
    assert_eq!(
        Process::spawn(command.arg(dir.path().join("calls.pcap"))).stdout(),
        "1.000000000\tINVITE\t\n1.250000000\t\t486\n1.400000000\tOPTIONS\t"
    );
}

#[test]
fn the_summary_escapes_the_wire_and_outlives_its_reader() {
    let head = "INVITE urn:service:sos.ecall.manual SIP/2.0\r\nMax-Forwards: a\u{9b}2J\u{202e}";
    let (_, invite) = message(Side::Ue, 0, head.as_bytes(), b"");
    let dir = tempfile::tempdir().unwrap();
    let capture = dir.path().join("in.pcap");
    ecall_sim::capture::write(&capture, [invite].iter()).unwrap();
    let judge = || {
        let mut command = sim();
        command.arg("judge").arg(&capture);
        command
    };

    let text = Process::spawn(&mut judge()).stdout();
    assert!(text.contains(r"a\u{9b}2J\u{202e}"), "{text}");
    let lines = Process::spawn(judge().arg("--json")).stdout();
    assert!(!(text + &lines).contains(['\u{9b}', '\u{202e}']));
    let case: serde_json::Value = serde_json::from_str(lines.lines().next().unwrap()).unwrap();
    assert!(case["failures"].to_string().contains("a\u{9b}2J\u{202e}"), "{case}");

    let (reader, closed) = std::io::pipe().unwrap();
    drop(reader);
    let status = judge().arg("--report").arg(dir.path()).stdout(closed).status().unwrap();
    assert_eq!(status.code(), Some(1));
    assert!(fs::read_to_string(dir.path().join("report.html")).unwrap().ends_with("</html>\n"));
}
