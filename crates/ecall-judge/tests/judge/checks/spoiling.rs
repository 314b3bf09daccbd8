//! Spoils each line and each step of a right call in turn. Every change must be caught, or be listed
//! here with the reason why the call is still right.

use std::collections::BTreeSet;

use ecall_judge::findings::{Case, Outcome, Side};
use ecall_sip::Random;

use super::script::{Script, pick};

/// For each kind of line, another value that is well formed.
const OTHER_VALUES: &[(&str, &str)] = &[
    ("Via:", "SIP/2.0/UDP 203.0.113.7:7;branch=z9hG4bKother;rport"),
    ("From:", "<sip:other@other.example>;tag=other"),
    ("To:", "<sip:other@other.example>;tag=other"),
    ("Call-ID:", "other"),
    ("CSeq:", "0 OPTIONS"),
    ("Max-Forwards:", "0"),
    ("Contact:", "<sip:203.0.113.7:7>"),
    ("Route:", "<sip:203.0.113.7:6101;lr>"),
    ("Record-Route:", "<sip:203.0.113.7:6101;lr>"),
    ("P-Preferred-Identity:", "<sip:other@other.example>"),
    ("P-Asserted-Identity:", "<sip:other@other.example>"),
    ("P-Associated-URI:", "<sip:other@other.example>"),
    ("Call-Info:", "<cid:other@other>;purpose=EmergencyCallData.eCall.MSD"),
    ("Geolocation:", "<cid:other@other>"),
    ("Content-ID:", "<other@other>"),
    ("Content-Type:", "text/plain"),
    ("Accept:", "text/plain"),
    ("Content-Length:", "7"),
    ("Expires:", "7"),
    ("Authorization:", "Digest username=\"other\",realm=\"other\",nonce=\"other\""),
    ("WWW-Authenticate:", "Digest realm=\"other\",nonce=\"other\""),
    ("v=", "1"),
    ("c=", "IN IP6 192.0.2.1"),
    ("m=", "video 4000 RTP/AVP 96"),
    ("b=", "AS:0"),
    ("a=", "rtpmap:97 AMR-WB/16000"),
];

const LIST: &str = "the header is a list, and may repeat a member (RFC 3261 7.3.1)";
const REPEATS: &str = "SDP's grammar lets the line repeat (RFC 4566 9)";

/// The messages, the start of the line, the ways, and why a call so changed is not wrong. Lists have
/// spaces between their members, and `*` stands for all.
const LEGAL: &[(&str, &str, &str, &str)] = &[
    ("*", "step", "duplicate", "a retransmission (RFC 3261 17)"),
    ("info", "step", "early", "the MSD may overtake the 200 for the request"),
    ("request hang-up", "step", "early", "a request may cross or overtake the ACK"),
    ("bye", "step", "early", "the BYE may overtake the 200 for the MSD"),
    ("register", "step", "remove", "a capture may begin at any message"),
    ("register", "REGISTER", "remove", "what is left is no SIP, so the capture begins after it"),
    ("register", "Call-ID:", "swap", "any will do; the 401 that does not copy it is a departure"),
    ("*", "SIP/2.0 ", "truncate", "the reason phrase is free text (RFC 3261 7.2)"),
    ("*", "Content-Length", "remove", "a datagram needs none (RFC 3261 20.14)"),
    ("bye request", "Max-Forwards", "swap", "a proxy may use up the last hop (RFC 3261 16.6)"),
    ("*", "Accept:", "duplicate", LIST),
    ("*", "Call-Info:", "duplicate", LIST),
    ("*", "Geolocation:", "duplicate", LIST),
    ("*", "P-Access-Network-Info:", "duplicate", LIST),
    ("*", "Proxy-Require:", "duplicate", LIST),
    ("*", "Recv-Info:", "duplicate", LIST),
    ("*", "Require:", "duplicate", LIST),
    ("*", "Supported:", "duplicate", LIST),
    ("register answer", "Contact:", "duplicate", LIST),
    ("*", "Authorization:", "duplicate", "there may be several (RFC 3261 7.3.1)"),
    ("*", "WWW-Authenticate:", "duplicate", "there may be several (RFC 3261 7.3.1)"),
    (
        "invite",
        "Content-Disposition: by-reference",
        "remove swap",
        "RFC 6442 fixes none for a PIDF-LO",
    ),
    ("*", "--b--", "duplicate", "the second is an epilogue (RFC 2046 5.1.1)"),
    ("final", "<ack", "duplicate", "a control block may hold several (RFC 8147 9.1)"),
    ("request", "<request", "duplicate", "a control block may hold several (RFC 8147 9.1)"),
    ("*", "s=", "garble swap", "the session's name is free text (RFC 4566 5.3)"),
    ("*", "t=", "duplicate", REPEATS),
    ("*", "b=", "duplicate", REPEATS),
    ("*", "a=", "duplicate", REPEATS),
    ("final", "b=", "remove swap", "RFC 3264 6.1 leaves an answer's bandwidth open"),
];

/// The same for changes that no clause clearly forbids. Each must give a warning.
const DOUBTFUL: &[(&str, &str, &str, &str)] = &[
    ("final", "Contact:", "remove", "A.3.1 lists none for an eCall"),
    ("request", "Max-Forwards:", "remove", "A.2.20 lists none"),
    ("info", "P-Access-Network-Info:", "remove", "A.2.19 lists none"),
    ("info", "Require:", "remove swap", "A.2.19 lists none"),
    ("info", "Proxy-Require:", "remove swap", "A.2.19 lists none"),
    ("info", "Security-Verify:", "remove", "A.2.19 lists none"),
    ("invite final", "part 1", "duplicate", "no clause says which of two SDPs counts"),
    ("invite", "<gml:Point", "duplicate", "two shapes may describe one location (RFC 5491 3)"),
];

/// Each way to spoil a line, with the lines that take its place.
fn spoilt(line: &str, is_first: bool, random: &mut Random) -> Vec<(&'static str, Vec<String>)> {
    let mut ways = vec![("remove", vec![]), ("duplicate", vec![line.into(), line.into()])];
    if line.starts_with("{MSD") {
        let damaged = |word| vec![line.replace('}', word)];
        ways.extend([("truncate", damaged(" cut}")), ("swap", damaged(" manual}"))]);
        return ways;
    }
    // The script fills in `{LEN}` later, so it must stay whole.
    let reach = line.find('{').unwrap_or(line.len());
    let is_sdp = line.as_bytes()[1] == b'=';
    for (way, stray) in [("nul", "\0"), ("carriage-return", "\r")] {
        let (before, after) = line.split_at(1 + pick(random, reach - 1));
        // XML takes a carriage return as white space.
        if way == "nul" || !line.starts_with('<') {
            ways.push((way, vec![format!("{before}{stray}{after}")]));
        }
    }
    if line.starts_with(['<', '-']) || is_first {
        ways.push(("truncate", vec![line[..line.len() - 1].into()]));
        ways.push(("garble", vec![format!("{line}<")]));
    } else {
        let (name, value) = line.split_at(line.find([':', '=']).unwrap() + 1);
        let other = OTHER_VALUES.iter().find(|it| it.0 == name).map_or("other", |it| it.1);
        let space = if is_sdp { "" } else { " " };
        ways.extend([
            ("empty", vec![name.into()]),
            ("no-separator", vec![format!("{} {}", &name[..name.len() - 1], value.trim())]),
            ("garble", vec![format!("{line} \"")]),
            ("swap", vec![format!("{name}{space}{other}")]),
        ]);
    }
    ways
}

/// The message that was changed, its line, the way, and the call that results.
type Change = (&'static str, String, &'static str, Script);

fn changes(script: &Script, labels: &str, random: &mut Random) -> Vec<Change> {
    let mut changes = Vec::new();
    for (place, (label, _, text)) in script.0.iter().enumerate() {
        if !lists(labels, label) {
            continue;
        }
        let lines: Vec<_> = text.split('\n').map(String::from).collect();
        for (index, line) in lines.iter().enumerate().filter(|(_, line)| !line.is_empty()) {
            for (way, replacement) in spoilt(line, index == 0, random) {
                let mut changed = script.clone();
                let all = [&lines[..index], &replacement, &lines[index + 1..]];
                changed.0[place].2 = all.concat().join("\n");
                changes.push((*label, line.clone(), way, changed));
            }
        }
        for (index, part) in text.split("--b\n").enumerate().skip(1) {
            let part = format!("--b\n{}", part.trim_end_matches("--b--\n"));
            for (way, copies) in [("remove", 0), ("duplicate", 2)] {
                let changed = script.clone().edit(label, &part, &part.repeat(copies));
                changes.push((*label, format!("part {index}"), way, changed));
            }
        }
        let (mut twice, mut early) = (script.clone(), script.clone());
        twice.0.insert(place, script.0[place].clone());
        changes.push((*label, "step".into(), "remove", script.clone().without(&[label])));
        changes.push((*label, "step".into(), "duplicate", twice));
        if place > 0 {
            early.0.swap(place - 1, place);
            changes.push((*label, "step".into(), "early", early));
        }
    }
    changes
}

fn lists(list: &str, member: &str) -> bool {
    list == "*" || list.split(' ').any(|it| it == member)
}

/// A fault of the UE must cost it the pass. One of the network may also be listed as a departure.
fn is_caught(cases: &[Case], side: Side) -> bool {
    let departs = || cases.iter().any(|case| case.failures(Side::Network).next().is_some());
    cases.is_empty()
        || cases.iter().any(|case| case.outcome() != Outcome::Pass)
        || side == Side::Network && departs()
}

#[test]
fn each_change_to_a_right_call_is_caught_or_is_legal() {
    let mut random = Random::new([15; 32]);
    let (mut missed, mut used, mut count) = (BTreeSet::new(), BTreeSet::new(), 0);
    for (script, labels) in
        [(Script::update(), "*"), (Script::refusal(), "info"), (Script::hung_up(), "hang-up")]
    {
        assert!(!is_caught(&script.captured(), Side::Network));
        for (label, line, way, changed) in changes(&script, labels, &mut random) {
            count += 1;
            let cases = changed.captured();
            if is_caught(&cases, script.0[script.place(label)].1) {
                continue;
            }
            let excuses = |(labels, start, ways, _): &(&str, &str, &str, &str)| {
                lists(labels, label) && line.starts_with(start) && lists(ways, way)
            };
            let has_warned = cases.iter().any(|case| case.warnings().next().is_some());
            let doubtful = DOUBTFUL.iter().filter(|_| has_warned);
            match LEGAL.iter().chain(doubtful).find(|it| excuses(it)) {
                Some(excuse) => used.insert(excuse),
                None => missed.insert(format!("{line:.28} | {way} | {label}")),
            };
        }
    }
    assert!(missed.is_empty(), "of {count} changes, these pass: {missed:#?}");
    let stale: Vec<_> = LEGAL.iter().chain(DOUBTFUL).filter(|it| !used.contains(it)).collect();
    assert!(stale.is_empty(), "these excuse nothing: {stale:#?}");
}
