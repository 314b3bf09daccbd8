//! The valid torture messages of RFC 4475 3.1.1, and the control blocks printed in RFC 8147.

use std::path::Path;

use ecall_sip::control::ControlBlock;
use ecall_sip::syntax::{Field, SipUri};
use ecall_sip::transaction::Event;
use ecall_sip::{Message, Method};

use crate::lab::*;

/// Each file with its method or status, the length of its body, and its number of Via hops.
const TORTURE: [(&str, &str, usize, usize); 13] = [
    ("wsinv", "INVITE", 150, 3),
    ("intmeth", "!interesting-Method0123456789_*+`.%indeed'~", 0, 1),
    ("esc01", "INVITE", 150, 1),
    ("escnull", "REGISTER", 0, 1),
    ("esc02", "RE%47IST%45R", 0, 1),
    ("lwsdisp", "OPTIONS", 0, 1),
    ("longreq", "INVITE", 150, 34),
    ("dblreq", "REGISTER", 0, 1),
    ("semiuri", "OPTIONS", 0, 1),
    ("transports", "OPTIONS", 0, 5),
    ("mpart01", "MESSAGE", 553, 1),
    ("unreason", "200", 154, 1),
    ("noreason", "100", 0, 1),
];

fn read(name: &str) -> Option<Vec<u8>> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../shared/data").join(name);
    let bytes = std::fs::read(path).ok();
    if bytes.is_none() {
        assert!(!std::env::var("CI").is_ok_and(|ci| ci == "true"), "{name} is absent");
        eprintln!("SKIPPED: published SIP examples, because ../shared/data/{name} is absent");
    }
    bytes
}

fn torture(name: &str) -> Option<Vec<u8>> {
    read(&format!("rfc4475/{name}.dat"))
}

#[test]
fn each_torture_message_parses_from_a_datagram_and_from_a_stream() {
    for (name, start, length, hops) in TORTURE {
        let Some(bytes) = torture(name) else { return };
        let message = Message::parse(&bytes).expect(name);
        let found = match &message {
            Message::Request(request) => (request.method.to_string(), request.body.len()),
            Message::Response(response) => (response.status.to_string(), response.body.len()),
        };
        assert_eq!(found, (start.to_owned(), length), "{name}");
        assert_eq!(message.headers().list("Via").count(), hops, "{name}");
        for size in [1, 7, bytes.len()] {
            assert_eq!(Message::parse(&frames(&bytes, size)[0]).as_ref(), Ok(&message), "{name}");
        }
    }
}

#[test]
fn each_torture_request_is_passed_up_once_and_can_be_answered() {
    for (name, start, _, hops) in &TORTURE[..11] {
        let Some(bytes) = torture(name) else { return };
        let mut lab = Lab::new();
        lab.receive(&bytes);
        assert_eq!(lab.sent(), [], "{name}");
        let [Event::Request(incoming)] = &lab.events()[..] else { panic!("{name}") };
        assert_eq!(matches!(incoming.request.method, Method::Unknown(_)), start.contains('%'));
        let headers = response(&lab.respond(incoming, 501).bytes).headers;
        assert_eq!(headers.list("Via").count(), *hops, "{name}");
        assert!(headers.tag("To").is_some() && headers.tag("From").is_some(), "{name}");
    }
}

#[test]
fn odd_spacing_and_escapes_keep_their_meaning() {
    let [Some(wsinv), Some(escnull), Some(esc02), Some(semiuri)] =
        ["wsinv", "escnull", "esc02", "semiuri"].map(torture)
    else {
        return;
    };
    let headers = request(&wsinv).headers;
    assert_eq!((headers.tag("To"), headers.tag("From")), (Some("1918181833n"), Some("98asjd8")));
    assert_eq!(headers.cseq(), Some((9, Method::Invite)));
    assert_eq!(headers.field("Contact").map(Field::uri), Some("sip:jdrosen@example.com"));
    let via = headers.via().unwrap();
    assert_eq!((via.transport, via.sent_by.host), ("UDP", "192.0.2.2"));
    assert_eq!(request(&escnull).headers.list("Contact").count(), 2);
    assert_eq!(request(&esc02).headers.list("Contact").count(), 2);
    let uri = request(&semiuri).uri;
    assert_eq!(SipUri::parse(&uri).unwrap().user, Some("user;par=u%40example.net"));
}

#[test]
fn the_binary_part_of_mpart01_is_as_long_as_its_der_says() {
    let Some(bytes) = torture("mpart01") else { return };
    let [text, der] = request(&bytes).parts().unwrap().try_into().unwrap();
    assert_eq!(text.content, b"Hello");
    let [0x30, 0x82, high, low, content @ ..] = &der.content[..] else { panic!("not DER") };
    assert_eq!(content.len(), usize::from(u16::from_be_bytes([*high, *low])));
}

#[test]
fn the_control_blocks_of_rfc_8147_say_what_their_captions_do() {
    for (figure, acks, requests) in [
        ("3-ack", 1, 0),
        ("4-capabilities", 0, 0),
        ("5-request", 0, 1),
        ("9-ack-in-200", 1, 0),
        ("10-request-in-info", 0, 1),
    ] {
        let Some(bytes) = read(&format!("control/rfc8147-fig{figure}.xml")) else { return };
        let block = ControlBlock::parse(&bytes).unwrap();
        assert_eq!((block.acks.len(), block.requests.len()), (acks, requests), "{figure}");
        assert!(
            block.acks.iter().all(|ack| ack.confirms(&"1234567890@atlanta.example.com".into()))
        );
        assert!(block.requests.iter().all(|request| request.wants_msd()));
    }
}
