//! Reading and writing one message.

use ecall_sip::syntax::{Field, SipUri};
use ecall_sip::{MAX_MESSAGE_LEN, Message, Method, ParseError, Request};

use crate::lab::*;

#[test]
fn a_urn_or_an_ipv6_uri_prints_back_unchanged() {
    for uri in [URN, "urn:service:test.sos.ecall", "sip:[2001:db8::1]:5070;lr", "tel:112"] {
        let text = format!("INVITE {uri} SIP/2.0\r\nTo: <{uri}>\r\nContent-Length: 0\r\n\r\n");
        assert_eq!(request(text.as_bytes()).to_bytes(), text.as_bytes());
    }
    assert!(SipUri::parse(URN).is_none());
    let address = SipUri::parse("sip:a@[2001:db8::1];lr").unwrap().host_port.address();
    assert_eq!(address, Some("[2001:db8::1]:5060".parse().unwrap()));
}

#[test]
fn a_blank_fold_or_a_line_that_is_no_header_spoils_no_field() {
    let ok =
        response(b"SIP/2.0 200 OK\nl: 2\n \ni: call\nno header\n more\nX-Test: \xff\n\nhi there");
    assert_eq!((ok.headers.call_id(), &ok.body[..]), (Some("call"), &b"hi"[..]));
}

#[test]
fn no_value_can_inject_a_header() {
    let sent = Request::new(Method::Bye, "sip:a\r\nX-Test: 1").with("To", "b\r\nX-Test: 1");
    assert_eq!(request(&sent.to_bytes()).headers.get("X-Test"), None);
}

#[test]
fn separators_inside_quotes_and_brackets_separate_nothing() {
    let sent = ours(Method::Bye).with("m", r#""a\",;<" <sip:a,b@c;gr>;q=1, <sip:d>"#);
    let uris: Vec<_> = sent.headers.list("Contact").map(|text| Field::new(text).uri()).collect();
    assert_eq!(uris, ["sip:a,b@c;gr", "sip:d"]);
    let challenge = Field::authentication(r#"Digest qop="auth,auth-int", nonce="YQ==""#);
    assert_eq!((challenge.value(), challenge.param("NONCE")), ("Digest", Some("YQ==")));
}

#[test]
fn each_fault_is_named() {
    for (text, error) in [
        ("", ParseError::StartLine),
        ("SIP/2.0 700 Odd\r\n\r\n", ParseError::StartLine),
        ("BYE sip:a SIP/3.0\r\n\r\n", ParseError::StartLine),
        ("BYE sip:a SIP/2.0\r\nTo: b\r\n", ParseError::UnendedHead),
        ("BYE sip:a SIP/2.0\r\nl: 2\r\n\r\nx", ParseError::ContentLength),
    ] {
        assert_eq!(Message::parse(text.as_bytes()), Err(error), "{text}");
    }
}

#[test]
fn a_message_may_be_64_kib_and_no_more() {
    let mut bytes = b"SIP/2.0 200 OK\r\n\r\n".to_vec();
    bytes.resize(MAX_MESSAGE_LEN, 0);
    assert_eq!(response(&bytes).body.len(), 65536 - 18);
    bytes.push(0);
    assert_eq!(Message::parse(&bytes), Err(ParseError::TooLong));
}
