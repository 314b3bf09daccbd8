//! What counts as an ack, what we refuse with, and the limits on XML.

use ecall_sip::control::{ControlBlock, Refusal, refusal_block};
use ecall_sip::xml::{Element, XmlError};

const ROOT: &str = "EmergencyCallData.Control";

fn parse(inner: &str) -> Result<ControlBlock, XmlError> {
    ControlBlock::parse(format!("\u{feff}<{ROOT}>{inner}</{ROOT}>").as_bytes())
}

#[test]
fn only_received_true_with_our_own_ref_confirms() {
    for (inner, confirmed) in [
        ("<ack received='true' ref='m@ivs'/>", true),
        ("<c:ACK received=' 1 ' ref='&lt;CID:m%40ivs&gt;'></c:ack>", true),
        ("<ack received='false' ref='m@ivs'/>", false),
        ("<ack received='yes' ref='m@ivs'/>", false),
        ("<ack x:received='true' ref='m@ivs'/>", false),
        ("<ack received='true' ref='M@ivs'/>", false),
        ("<ack received='true' ref=''/>", false),
        ("<ack received='true'/><ack ref='m@ivs'/>", false),
        ("<!-- <ack received='true' ref='m@ivs'/> -->", false),
        ("<other><ack received='true' ref='m@ivs'/></other>", false),
    ] {
        let acks = parse(inner).unwrap().acks;
        assert_eq!(acks.iter().any(|ack| ack.confirms(&"m@ivs".into())), confirmed, "{inner}");
    }
}

#[test]
fn several_requests_keep_their_order() {
    let block = parse(
        "<request action='honk'/><request action='send-data' datatype='eCall.invalidMSD'/>\
         <request action='send-data' datatype='eCall.MSD'/>",
    );
    let wishes: Vec<_> =
        block.unwrap().requests.iter().map(|one| (one.wants_data(), one.wants_msd())).collect();
    assert_eq!(wishes, [(false, false), (true, false), (true, true)]);
}

#[test]
fn a_refusal_escapes_what_the_peer_wrote() {
    let block = refusal_block(&"a\"&b@psap".into(), &[("<\0>".into(), Refusal::DataUnsupported)]);
    let root = Element::parse(block.as_bytes(), ROOT).unwrap();
    let ack = root.child("ack").unwrap();
    assert_eq!(ack.attribute("ref"), Some("a\"&b@psap"));
    let result = ack.child("actionResult").unwrap();
    let values = ["action", "success", "reason"].map(|name| result.attribute(name).unwrap());
    assert_eq!(values, ["<\u{fffd}>", "false", "data-unsupported"]);
}

#[test]
fn depth_and_size_are_limited() {
    let nested = |depth| parse(&("<a>".repeat(depth) + &"</a>".repeat(depth))).err();
    assert_eq!((nested(15), nested(16)), (None, Some(XmlError::TooLarge)));
    let wide = |count| parse(&"<a/>".repeat(count)).err();
    assert_eq!((wide(1023), wide(1024)), (None, Some(XmlError::TooLarge)));
    let attributes: String = (0..2048).map(|n| format!(" a{n}=''")).collect();
    assert_eq!(parse(&format!("<a{attributes}/>")), Err(XmlError::TooLarge));
}

#[test]
fn a_dtd_an_entity_a_cut_or_another_root_is_refused() {
    for (text, error) in [
        (format!("<!DOCTYPE x [<!ENTITY e 'true'>]><{ROOT}/>"), XmlError::Dtd),
        (format!("<{ROOT}>&e;</{ROOT}>"), XmlError::Syntax),
        (format!("<{ROOT}><ack received='true' ref='m@ivs'/>"), XmlError::Syntax),
        ("<presence/>".into(), XmlError::Root),
    ] {
        assert_eq!(ControlBlock::parse(text.as_bytes()), Err(error), "{text}");
    }
}
