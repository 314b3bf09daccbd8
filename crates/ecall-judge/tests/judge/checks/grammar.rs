//! The grammars, against the valid torture messages of RFC 4475 and against faults of every rule.

use std::collections::BTreeSet;
use std::path::Path;

use ecall_judge::checks::{Conditions, judge};
use ecall_judge::findings::Flaw;
use ecall_sip::Transport;

use super::script::Script;

/// The checks that fail in the call, as a capture shows it, after one edit to its INVITE.
fn failures(from: &str, to: &str) -> BTreeSet<&'static str> {
    let cases = Script::update().edit("invite", from, to).up_to("invite").captured();
    cases
        .iter()
        .flat_map(|it| &it.verdicts)
        .filter(|it| it.is_failure())
        .map(|it| it.check)
        .collect()
}

#[track_caller]
fn assert_each_fails(check: &str, edits: &[(&str, &str)]) {
    let missed: Vec<_> = edits.iter().filter(|it| !failures(it.0, it.1).contains(check)).collect();
    assert!(missed.is_empty(), "{check} passes {missed:#?}");
}

#[test]
fn the_valid_torture_messages_obey_the_grammar() {
    let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data/rfc4475");
    let Ok(entries) = directory.read_dir() else {
        assert!(!std::env::var("CI").is_ok_and(|it| it == "true"), "{directory:?} is absent");
        return eprintln!("SKIPPED: RFC 4475's messages, because ../shared/data/rfc4475 is absent");
    };
    let paths = entries.map(|entry| entry.unwrap().path());
    let paths: Vec<_> = paths.filter(|it| it.extension().is_some_and(|it| it == "dat")).collect();
    assert_eq!(paths.len(), 13);
    for path in paths {
        let mut case = Script::update().up_to("register").case();
        case.messages[0].1.bytes = std::fs::read(&path).unwrap();
        judge(&mut case, &Conditions::default());
        let grammars = ["RFC3261/syntax", "RFC3261/single-headers", "RFC2046/multipart"];
        let verdicts: Vec<_> =
            case.verdicts.iter().filter(|it| grammars.contains(&it.check)).collect();
        assert!(
            verdicts.len() >= 2 && verdicts.iter().all(|it| it.passed),
            "{path:?}: {verdicts:#?}"
        );
    }
}

/// Most are of the kinds that RFC 4475 3.1.2 lists as invalid.
#[test]
fn a_broken_start_line_or_header_is_a_fault_of_syntax() {
    assert_each_fails(
        "RFC3261/syntax",
        &[
            ("INVITE urn", " INVITE urn"),
            ("INVITE urn", "Invite urn"),
            ("INVITE urn", "INVITE\turn"),
            ("urn:service:sos.ecall.automatic SIP", "<urn:service:sos.ecall.automatic> SIP"),
            ("urn:service:sos.ecall.automatic SIP", "sip:a@b?Route=x SIP"),
            (" SIP/2.0\n", " SIP/2.0 \n"),
            (" SIP/2.0\n", " SIP/7.0\n"),
            (" SIP/2.0\n", " sip/2.0\n"),
            (" SIP/2.0\n", "\n"),
            (";rport", ";;,;,,"),
            (";rport", ";rport;branch=z9hG4bKx"),
            (";rport", ";received=here"),
            ("192.0.2.1:5101;branch", "192.0.2.256:5101;branch"),
            ("192.0.2.1:5101;branch", "2001:db8::1;branch"),
            ("192.0.2.1:5101>", "192.0.2.1:65536>"),
            ("From: <", "From: \"Car <"),
            ("From: <", "From: Car, red <"),
            ("From: <sip:car@ims.example>", "From: < sip:car@ims.example >"),
            ("From: <sip:car", "From: <sip:c%r"),
            ("tag=u", "tag="),
            ("tag=u", "tag=\"u\""),
            ("Contact: <sip:192.0.2.1:5101>", "Contact: sip:192.0.2.1:5101?a=b"),
            ("<sip:192.0.2.9:6101;lr>", "sip:192.0.2.9:6101;lr"),
            ("Call-ID: call", "Call-ID: a call"),
            ("Call-ID: call", "Call-ID: a@b@c"),
            ("1 INVITE", "2147483648 INVITE"),
            ("1 INVITE", "+1 INVITE"),
            ("Forwards: 70", "Forwards: 256"),
            ("{LEN}", "-{LEN}"),
            ("100rel", "100rel,"),
            ("Identity: <sip:car@ims.example>", "Identity: <tel:+49 170>"),
            ("Supported", "Date: Fri, 01 Jan 2010 16:00:00 EST\nSupported"),
            ("Supported", "Bad name: x\nSupported"),
            ("boundary=b", "boundary=a=b"),
        ],
    );
}

#[test]
fn bare_line_feeds_and_an_unended_head_are_faults_of_syntax() {
    let changes: [fn(&mut Vec<u8>); 2] =
        [|bytes| bytes.retain(|it| *it != b'\r'), |bytes| bytes.truncate(bytes.len() - 2)];
    for change in changes {
        let mut case = Script::update().up_to("ack").case();
        change(&mut case.messages[6].1.bytes);
        judge(&mut case, &Conditions::default());
        let failed: Vec<_> =
            case.verdicts.iter().filter(|it| !it.passed).map(|it| it.check).collect();
        assert_eq!(failed, ["RFC3261/syntax"]);
    }
}

#[test]
fn a_message_that_never_ended_fails_its_content_length_wherever_it_stops() {
    let whole = Script::update().up_to("invite").edit("invite", "/UDP", "/TCP").case();
    for length in [300, 900, whole.messages[4].1.bytes.len() - 2] {
        let mut case = whole.clone();
        let invite = &mut case.messages[4].1;
        invite.bytes.truncate(length);
        (invite.transport, invite.flaw) = (Transport::Tcp, Some(Flaw::Incomplete));
        judge(&mut case, &Conditions::default());
        assert!(
            case.verdicts.iter().any(|it| it.check == "A.2.1/content-length" && it.is_failure())
        );
    }
}

#[test]
fn a_broken_body_fails_the_check_of_its_grammar() {
    let long = format!("boundary={}", "b".repeat(71));
    assert_each_fails(
        "RFC2046/multipart",
        &[
            ("boundary=b", "boundary=c"),
            ("boundary=b", &long),
            (";boundary=b", ""),
            ("--b--", "--b-"),
            ("--b--", "--b--x"),
            ("}\n--b--", "}--b--"),
            ("application/sdp\n\n", "application/sdp\n"),
            ("optional\n\n{MSD", "optional\nContent-Transfer-Encoding: 7bit\n\n{MSD"),
        ],
    );
    assert_each_fails(
        "RFC2392/content-ids",
        &[
            ("<m1@ue>", "<m1>"),
            ("<m1@ue>", "<m%31@ue>"),
            ("<m1@ue>", "<M1@ue>"),
            ("<g@ue>", "<m1@ue>"),
        ],
    );
    assert_each_fails(
        "RFC4566/sdp",
        &[
            ("s=-\nc=IN IP4 192.0.2.1", "c=IN IP4 192.0.2.1\ns=-"),
            ("audio 4000", "audio 70000"),
            ("RTP/AVP 96", "RTP/AVP"),
            ("RTP/AVP 96", "RTP/AVP 96 97"),
            ("b=AS:41", "b=AS:fast"),
            ("t=0 0", "t=0 0\nx=1"),
        ],
    );
    assert_each_fails(
        "C.47/sdp-bandwidth",
        &[("t=0 0\nm=audio 4000 RTP/AVP 96\nb=AS:41", "b=AS:41\nt=0 0\nm=audio 4000 RTP/AVP 96")],
    );
}

#[test]
fn a_location_must_have_its_namespaces_shape_and_ranges() {
    let deep = "<a>".repeat(10_000);
    assert_each_fails(
        "A.2.1/pidf",
        &[
            ("48.0 11.0", "48.0 181"),
            ("48.0 11.0", "48,0 11,0"),
            ("48.0 11.0", "NaN 11"),
            ("48.0 11.0", "48 11 500"),
            ("48.0 11.0", ""),
            ("48.0 11.0", &deep),
            ("::4326", "::4979"),
            ("xmlns:gml", "xmlns:other"),
            ("opengis.net/gml", "opengis.net/other"),
            ("ns:pidf\"", "ns:other\""),
            (" entity=", " other="),
            (" id=\"ivs\"", ""),
            ("</dm:device>", "<dm:timestamp>today</dm:timestamp></dm:device>"),
            ("</presence>", "</presence><presence/>"),
        ],
    );
}

#[test]
fn the_access_must_be_a_known_one_with_a_sound_cell() {
    assert_each_fails(
        "A.2.1/access-network",
        &[
            ("E-UTRAN-FDD", "E-UTRAN-XDD"),
            ("E-UTRAN-FDD", "NR-FDD"),
            ("=00101", "=00A01"),
            ("0101\n", "010g\n"),
            ("0101\n", "0101;network-provided\n"),
            ("0101\n", "0101, banana\n"),
        ],
    );
}

#[test]
fn a_route_by_name_fails_only_where_the_messages_show_another_node() {
    let routed = |host: &str| {
        let script = Script::update().edit("invite", "<sip:192.0.2.9", &format!("<sip:{host}"));
        let named = script.edit("registered", "Content-L", "Path: <sip:p.example;lr>\nContent-L");
        let case = named.judged(Conditions::default());
        let route = case.verdicts.iter().find(|it| it.check == "A.2.1/route").unwrap();
        (route.passed, route.is_failure())
    };
    let verdicts = ["p.example", "unknown.example", "ecscf.example"].map(routed);
    assert_eq!(verdicts, [(true, false), (false, false), (false, true)]);
}
