//! Messages that go to the wrong place, come after their dialog, or contradict their own labels.

use std::time::Duration;

use ecall_judge::checks::{Conditions, judge};
use ecall_judge::findings::{Case, Side};

use super::script::{Script, failed};

fn judged(mut case: Case) -> Case {
    case.messages.sort_by_key(|(_, packet)| packet.time);
    judge(&mut case, &Conditions::default());
    case
}

fn edited(label: &str, from: &str, to: &str) -> Case {
    judged(Script::update().edit(label, from, to).case())
}

fn sent_elsewhere(script: &Script, label: &str) -> Case {
    let mut case = script.case();
    case.messages[script.place(label)].1.to = "192.0.2.77:6101".parse().unwrap();
    judged(case)
}

/// The call with these messages later by so many milliseconds.
fn moved(script: &Script, labels: &[&str], ms: u64) -> Case {
    let mut case = script.case();
    for label in labels {
        case.messages[script.place(label)].1.time += Duration::from_millis(ms);
    }
    judged(case)
}

/// Each call, the one check that it does not meet, and whether that is only a warning.
fn faults() -> Vec<(Case, &'static str, bool)> {
    let call = Script::update();
    let mut twice = call.clone();
    let (_, _, taken) = &call.0[call.place("taken")];
    twice.0.insert(call.place("info"), ("again", Side::Ue, taken.replace("200 OK", "500 No")));
    let brief = call.clone().edit("registered", "Content-Length", "Expires: 5\nContent-Length");
    let labels: Vec<_> = call.0[call.place("invite")..].iter().map(|it| it.0).collect();
    let foreign = call.clone().edit("info", "192.0.2.1:", "192.0.2.99:");
    let foreign = foreign.edit("thanks", "192.0.2.1:", "192.0.2.99:");
    let base64 = "Content-Transfer-Encoding: base64\nContent-ID: <m1";
    let utf16 = "<?xml version=\"1.0\" encoding=\"UTF-16\"?><presence";
    let gzip = "Content-Encoding: gzip\nSupported";
    vec![
        (sent_elsewhere(&call, "ack"), "RFC3261/destination", false),
        (sent_elsewhere(&call, "info"), "RFC3261/destination", false),
        (sent_elsewhere(&call, "released"), "RFC3261/destination", false),
        (sent_elsewhere(&Script::hung_up(), "hang-up"), "RFC3261/destination", false),
        (judged(foreign.case()), "RFC3261/sent-by", false),
        (moved(&brief, &labels, 20_000), "C.20/registered", false),
        (moved(&call, &["info", "thanks"], 5000), "RFC3261/after-release", false),
        (moved(&call, &["info", "thanks"], 50), "RFC3261/after-release", true),
        (moved(&call, &["ack"], 5000), "RFC3261/after-release", false),
        (moved(&call, &["taken"], 5000), "RFC3261/after-release", false),
        (judged(twice.case()), "RFC3261/one-final", false),
        (edited("thanks", "200", "500"), "C.47/info-accepted", false),
        (edited("bye", "sip:192.0.2.1:", "sip:192.0.2.55:"), "RFC3261/remote-target", false),
        (edited("invite", "Supported", gzip), "RFC3261/syntax", false),
        (edited("invite", "Content-ID: <m1", base64), "RFC2046/multipart", false),
        (edited("invite", "<presence", utf16), "A.2.1/pidf", false),
        (edited("invite", "16000/1\n", "16000/1\na=rtpmap:97 AMR/16000\n"), "RFC4566/sdp", false),
        (edited("invite", "b=AS:41\n", "b=AS:41\na=sendrecv\na=sendrecv\n"), "RFC4566/sdp", true),
        (edited("invite", "Control+xml\n", "Control+xml;q=0.0\n"), "A.2.1/capabilities", true),
        (edited("invite", "Supported", "Allow: ACK, BYE\nSupported"), "A.2.1/capabilities", true),
        (edited("invite", ";+sip.instance", ";+other"), "identity/instance", true),
        (edited("ack", "{LEN}\n\n", "0\n\njunk"), "RFC3261/content-length", true),
    ]
}

pub(super) fn covered() -> impl Iterator<Item = String> {
    faults().into_iter().map(|it| it.1.into())
}

#[test]
fn each_fault_is_found_by_its_own_check() {
    for (number, (case, check, is_warning)) in faults().into_iter().enumerate() {
        assert_eq!(failed(&case), [check].into(), "fault {number}");
        assert_eq!(case.warnings().next().is_some(), is_warning, "fault {number}");
    }
}

#[test]
fn an_info_may_cross_the_bye_and_be_repeated_after_it() {
    let script = Script::update();
    assert_eq!(failed(&moved(&script, &["info", "thanks"], 25)), [].into());
    let mut case = script.case();
    let mut copy = case.messages[script.place("info")].clone();
    copy.1.time += Duration::from_millis(500);
    case.messages.push(copy);
    assert_eq!(failed(&judged(case)), [].into());
}
