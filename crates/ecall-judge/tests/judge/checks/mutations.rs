//! For every check, a fault that fails exactly it or a stated set.

use std::collections::BTreeSet;

use ecall_judge::checks::{Conditions, Kind, Radio, catalogue, judge};
use ecall_judge::findings::Case;

use super::script::{AGREE, CELL, Script, URN, failed};

/// The message, the text to replace, its replacement, and the checks that then fail. A name with no
/// `/` is of the group's table.
type Fault = (&'static str, &'static str, &'static str, &'static str);

const REGISTER: &[Fault] = &[
    ("answer", "REGISTER sip:", "REGISTER sip:car@", "request-uri"),
    ("register", "Expires", "Route: <sip:192.0.2.9;lr>\nExpires", "route"),
    ("register", "/UDP", "/TCP", "via-protocol"),
    ("answer", ":5101;branch", ":5100;branch", "via-sent-by"),
    ("register", ";rport", "", "via-rport"),
    ("register", "z9hG4bK", "", "via-branch"),
    ("register", ";tag=r", "", "from"),
    ("register", "To: <sip:car", "To: <sip:van", "to"),
    ("answer", "Call-ID: reg", "Call-ID: other", "call-id"),
    ("answer", "CSeq: 2", "CSeq: 1", "cseq"),
    ("answer", ":5101;sos", ":5100;sos", "contact"),
    ("answer", ";sos>", ">;sos", "contact-sos"),
    ("register", "176148-0", "176148-1", "contact-instance"),
    ("register", "600000", "3600", "expires"),
    ("register", "path", "gruu", "supported"),
    ("register", "Proxy-Require: sec-agree\n", "", "sec-agree"),
    ("register", "hmac-sha-1-96", "hmac-md5-96", "security-client"),
    ("answer", "spi-c=1111", "spi-c=1112", "security-client"),
    ("answer", "q=0.9", "q=0.8", "security-verify"),
    ("register", "username=\"car\",", "", "authorization"),
    ("answer", "opaque=\"o\",", "", "authorization-answer"),
    ("answer", CELL, "", "access-network"),
    ("register", "Forwards: 70", "Forwards: 0", "max-forwards"),
    ("register", "{LEN}", "9", "content-length"),
    ("register", " SIP/2.0", " SIP/3.0", "RFC3261/syntax"),
];

const INVITE: &[Fault] = &[
    ("invite", URN, "urn:service:sos", "request-uri"),
    ("invite", "/UDP", "/TCP", "via-protocol"),
    ("invite", ":5101;branch", ":5100;branch", "via-sent-by"),
    ("invite", "z9hG4bK", "", "via-branch"),
    ("invite", "6101;lr>", "5060;lr>", "route"),
    ("invite", "6101;lr>", "6101;lr>, <sip:scscf.example;lr>", "route"),
    ("invite", "From: <sip:car", "From: <sip:van", "from"),
    ("invite", "automatic>", "manual>", "to"),
    ("invite", "Call-ID: call", "Call-ID: reg", "call-id"),
    ("invite", "1 INVITE", "1 INFO", "cseq RFC3261/syntax"),
    ("invite", ":5101>", ":5100>", "contact"),
    ("invite", "P-Preferred-Identity", "Subject", "preferred-identity"),
    ("invite", AGREE, "", "sec-agree"),
    ("invite", "Security-Verify", "Subject", "security-verify"),
    ("invite", "100rel", "timer", "supported"),
    ("invite", ", application/3gpp-ims+xml", "", "accept"),
    ("invite", "=0010100010000101", "=101", "access-network"),
    ("invite", "<cid:g@ue>", "<https://lis.example/1>", "geolocation"),
    ("invite", "Routing: yes", "Routing: no", "geolocation-routing"),
    ("invite", "<gp:usage-rules/>", "", "pidf"),
    ("invite", "Forwards: 70", "Forwards: 0", "max-forwards"),
    ("invite", "/mixed", "/related", "content-type"),
    ("invite", "{LEN}", "10", "content-length"),
    ("invite", "m=audio", "m=video", "sdp"),
    ("invite", "Type: application/EmergencyCallData.eCall.MSD", "Type: text/plain", "msd-part"),
    ("invite", "<cid:m1@ue>", "<cid:m9@ue>", "call-info RFC2392/content-ids"),
    ("invite", "<cid:m1@ue>", "m1@ue", "call-info RFC3261/syntax"),
    ("invite", "<m1@ue>", "m1@ue", "content-id RFC2392/content-ids"),
    ("invite", ";handling=optional", "", "msd-disposition"),
    ("invite", "Accept: application/Emergency", "Accept: text/", "accept-control"),
    ("invite", "Recv-Info", "Subject", "recv-info"),
    ("invite", "{MSD 1", "{MSD 1 long", "MSD/size"),
    ("invite", "{MSD 1", "{MSD 1 cut", "MSD/encoding"),
    ("invite", "{MSD 1", "{MSD 1 astray", "MSD/range"),
    ("invite", "{MSD 1", "{MSD 1 manual", "MSD/activation"),
    ("invite", "{MSD 1", "{MSD 1 test", "MSD/test-call"),
    ("invite", "{MSD 1", "{MSD 0", "MSD/first-identifier"),
];

const ANONYMOUS: &[Fault] = &[
    ("invite", ";rport", "", "via-rport"),
    ("invite", "+sip.instance", "+other", "contact-instance"),
    ("invite", "Supported", "Require: sec-agree\nSupported", "sec-agree"),
    ("invite", "anonymous.invalid", "ims.example", "C.20/registered"),
];

const ACK: &[Fault] = &[
    ("ack", "sip:psap@192.0.2.9", URN, "request-uri"),
    ("ack", "z9hG4bKa", "z9hG4bKi", "via-branch"),
    ("ack", ", <sip:ecscf.example;lr>", "", "route"),
    ("ack", "tag=u", "tag=x", "from"),
    ("ack", ";tag=p", "", "to"),
    ("ack", "1 ACK", "2 ACK", "cseq"),
];

/// The rows that A.2.19 and A.2.20 share. The label is filled in.
const INFO: &[Fault] = &[
    ("", "INFO ", "INFO sip:other@192.0.2.7;x=", "request-uri"),
    ("", "/UDP", "/TCP", "via-protocol"),
    ("", "z9hG4bK", "", "via-branch"),
    ("", ";tag=", ";tag=x", "from"),
    ("", "To: <", "To: <x", "to"),
    ("", "Call-ID: call", "Call-ID: other", "call-id"),
    ("", " INFO\n", " BYE\n", "cseq RFC3261/syntax"),
    ("", "<cid:", "<", "call-info RFC3261/syntax"),
    ("", "Info-Package: Emergency", "Info-Package: ", "info-package"),
    ("", "/mixed", "/related", "content-type"),
    ("", "{LEN}", "9999", "content-length"),
    ("", "Disposition: Info-Package", "Disposition: render", "content-disposition"),
    ("", "Content-ID: <", "Content-ID: ", "content-id RFC2392/content-ids"),
    ("", "by-reference", "render", "part-disposition"),
];

const UPDATE: &[Fault] = &[
    ("info", ":5101;branch", ":5100;branch", "via-sent-by"),
    ("info", "2 INFO", "3 INFO", "cseq"),
    (
        "info",
        "purpose=EmergencyCallData.eCall.MSD",
        "purpose=EmergencyCallData.Control",
        "call-info",
    ),
    ("info", "Type: application/EmergencyCallData.eCall.MSD", "Type: text/plain", "body"),
    ("info", "{MSD 2", "{MSD 1", "MSD/next-identifier"),
    ("info", "{MSD 2", "{MSD 3", "MSD/next-identifier"),
    ("info", "{MSD 2", "{MSD 2 later", "MSD/timestamp"),
    ("request", "EmergencyCallData:control", "other", "A.2.20/control-block"),
    ("request", " datatype=\"eCall.MSD\"", "", "A.2.20/request"),
    ("taken", "200 OK", "469 Bad Info Package\nRecv-Info:", "C.47/info-answered"),
    ("taken", CELL, "", "A.3.1/access-network"),
    ("released", "200 OK", "481 No", "21.5/bye-answered"),
    ("final", "Record-Route", "Subject", "A.3.1/record-route"),
    ("final", "<tel:112>", "<sip:psap@ims.example>", "A.3.1/asserted-identity"),
];

const REFUSAL: &[Fault] = &[
    ("info", "</ack>", "", "control-block"),
    ("info", "ref=\"q@psap", "ref=\"c@ue", "ack-ref"),
    ("info", "\"false\"", "\"true\"", "action-result"),
    ("info", " reason=\"data-unsupported\"", "", "action-result"),
];

const RESPONSE: &[Fault] = &[
    ("final", ":5101;branch", ":5100;branch", "via"),
    ("final", "tag=u", "tag=x", "from"),
    ("final", ";tag=p", "", "to"),
    ("final", "Call-ID: call", "Call-ID: other", "call-id"),
    ("final", "1 INVITE", "2 INVITE", "cseq"),
    ("final", "{LEN}", "0", "content-length"),
    ("final", "<cid:psap@3gpp.org>", "psap@3gpp.org", "call-info RFC3261/syntax"),
    ("final", "application/pidf+xml, ", "", "accept"),
    ("final", "Recv-Info", "Subject", "recv-info"),
    ("final", "/mixed", "/related", "content-type"),
    ("final", "<psap@3gpp.org>", "psap@3gpp.org", "content-id RFC2392/content-ids"),
    ("final", "by-reference", "render", "part-disposition"),
    ("final", "</EmergencyCallData.Control>", "", "control-block"),
    ("final", "ref=\"m1@ue", "ref=\"cid:m1@ue", "ack"),
];

const NO_CONTACT: &str = "contact RFC3261/mandatory-headers";

const RFCS: &[Fault] = &[
    ("invite", "Supported", "not a header\nSupported", "syntax"),
    ("invite", "INVITE urn", "invite  urn", "syntax"),
    ("invite", "Supported", "i: call\nSupported", "single-headers"),
    ("invite", "\n--b--\n", "", "RFC2046/multipart"),
    ("invite", "--b--", "--b\nContent-ID: <g@ue>\n\n--b--", "RFC2392/content-ids"),
    ("invite", "--b--", "--b\nContent-Type: a/b+xml\n\n<x:y/>\n--b--", "XML/well-formed"),
    (
        "invite",
        "--b--",
        "--b\nContent-Type: application/EmergencyCallData.Control+xml\n\nx\n--b--",
        "RFC8147/parts XML/well-formed",
    ),
    ("invite", "s=-\n", "", "RFC4566/sdp"),
    ("invite", "audio 4000", "audio 0", "C.47/sdp-audio"),
    ("invite", "b=AS:41\n", "", "C.47/sdp-bandwidth"),
    ("invite", "AMR-WB/16000", "G729/8000", "C.47/sdp-codec"),
    ("invite", "<sip:192.0.2.9:6101", "<sip:203.0.113.9:6101", "A.2.1/route"),
    ("invite", "48.0 11.0", "91 11.0", "A.2.1/pidf"),
    ("invite", "geopriv10", "geopriv11", "A.2.1/pidf"),
    ("invite", "3GPP-E-UTRAN-FDD", "banana", "A.2.1/access-network"),
    ("registered", "tag=r", "tag=x", "response"),
    ("ack", "Max-Forwards: 70\n", "", "mandatory-headers"),
    ("ack", "Forwards: 70", "Forwards: 0", "request"),
    ("ack", "Call-ID: call", "Call-ID: other", "call-id"),
    ("ack", "{LEN}", "5", "content-length"),
    ("ack", "/UDP", "/TCP", "via"),
    ("ack", "Route", "P-Access-Network-Info: banana\nRoute", "RFC7315/access-network"),
    ("info", "z9hG4bKf", "z9hG4bKi", "branch"),
    ("info", "Route", "Subject", "route"),
    ("info", "example;lr", "example", "route"),
];

const BYE: &[Fault] = &[
    ("", "sip:psap@192.0.2.9", URN, "remote-target"),
    ("", ", <sip:ecscf.example;lr>", "", "route"),
    ("", "tag=p", "tag=x", "dialog"),
    ("", "2 BYE", "1 BYE", "dialog"),
    ("", CELL, "", "A.2.8/ims-headers"),
    ("", AGREE, "", "A.2.8/ims-headers"),
];

const CANCEL: &[Fault] = &[
    ("", "z9hG4bKi", "z9hG4bKc", "cancel"),
    ("", "1 CANCEL", "2 CANCEL", "cancel"),
    ("", "Route", "Require: sec-agree\nRoute", "cancel"),
];

/// What was done, the judged case, and the checks that must fail.
type Mutant = (String, Case, BTreeSet<String>);

fn mutant(what: &str, case: Case, table: &str, checks: &str) -> Mutant {
    let full =
        |name: &str| if name.contains('/') { name.into() } else { format!("{table}/{name}") };
    (what.into(), case, checks.split_whitespace().map(full).collect())
}

/// Each call is cut after its faulty message, so that the fault has no sequel.
fn edited() -> Vec<Mutant> {
    let groups = [
        ("A.1.1", Script::update(), "", REGISTER),
        ("A.2.1", Script::update(), "", INVITE),
        ("A.2.1", Script::anonymous(), "", ANONYMOUS),
        ("A.2.7", Script::update(), "", ACK),
        ("A.2.19", Script::update(), "info", INFO),
        ("A.2.20", Script::update(), "request", INFO),
        ("A.2.19", Script::update(), "", UPDATE),
        ("A.2.19", Script::refusal(), "", REFUSAL),
        ("A.3.1", Script::answered(200), "", RESPONSE),
        ("A.2.21", Script::answered(486), "", RESPONSE),
        ("A.2.22", Script::answered(600), "", RESPONSE),
        ("A.2.23", Script::answered(603), "", RESPONSE),
        ("A.3.1", Script::refreshed(), "", &[("updated", "Contact", "Subject", NO_CONTACT)]),
        ("RFC3261", Script::update(), "", RFCS),
        ("RFC3261", Script::hung_up(), "hang-up", BYE),
        ("RFC3261", Script::cancelled(), "cancel", CANCEL),
    ];
    let conditions = Conditions { from_the_start: true, ..Conditions::default() };
    let mut mutants = Vec::new();
    for (table, script, default, faults) in groups {
        for (label, from, to, checks) in faults {
            let label = if label.is_empty() { default } else { label };
            let case = script.clone().edit(label, from, to).up_to(label).judged(conditions.clone());
            mutants.push(mutant(
                &format!("{table} {label}: {from:?} to {to:?}"),
                case,
                table,
                checks,
            ));
        }
    }
    mutants
}

/// Missing messages, and messages that are wrong only under a stated condition.
fn staged() -> Vec<Mutant> {
    let open = Conditions::default();
    let complete = Conditions { complete: true, ..open.clone() };
    let (update, refusal) = (Script::update, Script::refusal);
    let unable = refusal().everywhere("eCall.invalidMSD", "eCall.MSD");
    let giba = update().up_to("register").edit("register", AGREE, "");
    let mut clear = update().case();
    clear.messages[4].1.protected = Some(false);
    judge(&mut clear, &open);
    let cases = [
        (update().without(&["ack"]).judged(open.clone()), "C.47/ack"),
        (Script::answered(486).without(&["ack"]).judged(complete.clone()), "C.47/ack"),
        (update().without(&["taken"]).judged(complete.clone()), "C.47/info-answered"),
        (update().without(&["info", "thanks"]).judged(complete.clone()), "C.47/info-sent"),
        (update().without(&["released"]).judged(complete.clone()), "21.5/bye-answered"),
        (Script::refreshed().without(&["updated"]).judged(complete.clone()), "RFC3261/answered"),
        (update().without(&["thanks"]).judged(complete.clone()), "RFC3261/network-answered"),
        (unable.judged(open.clone()), "21.5/msd-sent"),
        (
            unable
                .everywhere("data-unsupported", "unable")
                .judged(Conditions { can_update: Some(true), ..open.clone() }),
            "21.5/msd-sent",
        ),
        (
            update().edit("request", "\"eCall.MSD", "\"eCall.invalidMSD").judged(open.clone()),
            "21.6/refused",
        ),
        (update().everywhere(";sos", "").judged(open.clone()), "A.1.1/contact-sos"),
        (clear, "C.20/protected"),
        (
            giba.everywhere("Security-Client", "Subject")
                .judged(Conditions { ipsec: Some(true), ..open.clone() }),
            "A.1.1/sec-agree A.1.1/security-client",
        ),
        (update().judged(Conditions { ecall_flag: Some(false), ..open.clone() }), "A.2.1/no-msd"),
        (
            update().judged(Conditions { position_known: Some(false), ..open.clone() }),
            "A.2.1/geolocation",
        ),
        (
            update().judged(Conditions { kind: Some(Kind::Manual), ..open.clone() }),
            "A.2.1/request-uri A.2.1/to MSD/activation",
        ),
        (
            update().judged(Conditions { radio: Some(Radio::Nr), ..open.clone() }),
            "A.1.1/access-network A.2.1/access-network A.3.1/access-network RFC7315/access-network",
        ),
    ];
    cases.into_iter().map(|(case, checks)| mutant(checks, case, "", checks)).collect()
}

#[test]
fn each_fault_fails_exactly_its_checks() {
    let wrong = edited().into_iter().chain(staged()).filter_map(|(what, case, wanted)| {
        let got = failed(&case);
        (!got.iter().eq(&wanted)).then(|| format!("{what} fails {got:?}, not {wanted:?}"))
    });
    assert_eq!(wrong.collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn every_check_has_one_name_and_a_fault() {
    let covered = edited().into_iter().chain(staged()).flat_map(|it| it.2);
    let covered: BTreeSet<_> =
        covered.chain(super::meaning::covered()).chain(super::strays::covered()).collect();
    let names: Vec<_> = catalogue().map(|check| check.name).collect();
    assert_eq!(names.iter().filter(|it| !covered.contains(**it)).collect::<Vec<_>>(), [&""; 0]);
    assert_eq!(names.len(), covered.len());
}
