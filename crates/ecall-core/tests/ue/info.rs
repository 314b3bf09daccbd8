//! MSD updates and refusals (TS 24.229 5.1.6.11.3, TS 34.229-1 A.2.19).

use ecall_core::*;
use ecall_sip::xml::Element;
use ecall_sip::{Method, Request};

use crate::lab::{self, Lab, START};
use crate::psap::{CONTACT, Psap, SEND_MSD, msd_in};

const INVALID: &str = r#"<request action="send-data" datatype="eCall.invalidMSD"/>"#;

fn refusals_in(info: &Request) -> Vec<String> {
    let block =
        Element::parse(&info.parts().unwrap()[0].content, "EmergencyCallData.Control").unwrap();
    let ack = block.child("ack").unwrap();
    assert_eq!(ack.attribute("ref"), Some("test-info@3gpp.org"));
    let words = |result: &Element| {
        ["action", "success", "reason"].map(|name| result.attribute(name).unwrap()).join(" ")
    };
    ack.children("actionResult").map(words).collect()
}

#[test]
fn each_request_gets_a_fresh_msd_of_the_same_incident() {
    let mut lab = Lab::new();
    let mut psap = lab.connect();
    for identifier in [2, 3] {
        lab.wait(30.0);
        lab.input(Input::Fix(Fix::new(
            ecall_msd::Position::from_degrees(identifier.into(), 0.5).unwrap(),
        )));
        assert!(lab.ask(&psap.info(SEND_MSD), 200).body.is_empty());
        let info = lab.expect_request(Method::Info);
        let msd = msd_in(&info);
        assert_eq!((msd.message_identifier, msd.timestamp), (identifier, START));
        assert_eq!(msd.position.degrees(), Some((identifier.into(), 0.5)));
        assert_eq!(info.uri, "urn:service:sos.ecall.automatic");
        for (name, value) in [
            ("To", "<urn:service:sos.ecall.automatic>;tag=psap"),
            ("CSeq", &format!("{identifier} INFO")),
            ("Route", "<sip:192.0.2.1:5060;lr>, <sip:orig@ecscf.other.com;lr>"),
            ("Info-Package", "EmergencyCallData.eCall.MSD"),
            ("Content-Disposition", "Info-Package"),
        ] {
            assert_eq!(info.headers.get(name), Some(value));
        }
        assert_eq!(lab.events(), ["msd_requested eCall.MSD"]);
        lab.respond(info.response(200));
        assert_eq!(lab.events(), [format!("msd_delivered {identifier} info")]);
    }
}

#[test]
fn several_requests_in_one_block_give_one_msd_and_one_refusal() {
    let mut lab = Lab::new();
    let mut psap = lab.connect();
    lab.ask(&psap.info(&format!(r#"{INVALID}{SEND_MSD}<request action="honk"/>{SEND_MSD}"#)), 200);
    assert_eq!(lab.events(), ["msd_requested eCall.invalidMSD", "msd_requested eCall.MSD"]);
    let first = lab.expect_request(Method::Info);
    assert_eq!(msd_in(&first).message_identifier, 2);
    lab.expect_silence();
    lab.respond(first.response(200));
    let second = lab.expect_request(Method::Info);
    assert_eq!(
        refusals_in(&second),
        ["send-data false data-unsupported", "honk false unsupported"]
    );
    lab.respond(second.response(200));
    lab.expect_silence();
}

#[test]
fn each_dialect_spells_the_refusal_its_own_way() {
    for (dialect, package, media_type, purpose) in [
        (
            Dialect::Rfc8147,
            "EmergencyCallData.eCall.MSD",
            "EmergencyCallData.Control+xml",
            "EmergencyCallData.Control",
        ),
        (
            Dialect::Ts34229,
            "EmergencyCallData.eCall.MSD",
            "EmergencyCallData.eCall.Control+xml",
            "EmergencyCallData.eCall.MSD",
        ),
        (
            Dialect::Draft,
            "emergencyCallData.eCall.MSD",
            "emergencyCallData.control+xml",
            "emergencyCallData.control",
        ),
    ] {
        let mut lab = Lab::with(|settings| settings.dialect = dialect);
        let mut psap = lab.connect();
        lab.ask(&psap.info(INVALID), 200);
        let info = lab.expect_request(Method::Info);
        assert_eq!(info.headers.get("Info-Package"), Some(package));
        assert_eq!(info.headers.field("Call-Info").unwrap().param("purpose"), Some(purpose));
        assert_eq!(
            info.parts().unwrap()[0].headers.get("Content-Type").unwrap(),
            format!("application/{media_type}")
        );
    }
}

#[test]
fn a_retransmitted_request_gets_its_200_again_and_no_second_msd() {
    let mut lab = Lab::new();
    let request = lab.connect().info(SEND_MSD);
    lab.ask(&request, 200);
    let info = lab.expect_request(Method::Info);
    lab.respond(info.response(200));
    lab.ask(&request, 200);
    lab.wait(10.0);
    lab.expect_silence();
}

#[test]
fn a_request_that_overtakes_the_200_is_served_once_the_route_is_known() {
    let mut lab = Lab::new();
    let mut psap = Psap::new(lab.call(Kind::Manual));
    lab.ask(&psap.info(SEND_MSD), 200);
    lab.expect_silence();
    lab.respond(psap.answer(200, Some(true)));
    lab.expect_request(Method::Ack);
    let info = lab.expect_request(Method::Info);
    assert_eq!((msd_in(&info).message_identifier, info.headers.list("Route").count()), (2, 2));
}

#[test]
fn a_request_in_an_early_dialog_is_served_at_once() {
    let mut lab = Lab::new();
    let mut psap = Psap::new(lab.call(Kind::Manual));
    lab.respond(psap.bare(183));
    lab.ask(&psap.info(SEND_MSD), 200);
    assert_eq!(msd_in(&lab.expect_request(Method::Info)).message_identifier, 2);
}

#[test]
fn a_refused_urn_is_followed_once_by_the_contact() {
    let mut lab = Lab::new();
    let mut psap = lab.connect();
    lab.ask(&psap.info(SEND_MSD), 200);
    let first = lab.expect_request(Method::Info);
    lab.respond(first.response(416));
    let second = lab.expect_request(Method::Info);
    assert_eq!((second.uri.as_str(), msd_in(&second)), (CONTACT, msd_in(&first)));
    lab.respond(second.response(481));
    lab.expect_silence();
    assert_eq!(lab.events(), ["msd_requested eCall.MSD", "msd_failed sip_481 info"]);
    lab.ask(&psap.request(Method::Options), 200);
}

#[test]
fn neither_469_nor_a_time_out_ends_the_call() {
    let mut lab = Lab::with(|settings| settings.info_target = InfoTarget::Contact);
    let mut psap = lab.connect();
    lab.ask(&psap.info(SEND_MSD), 200);
    let info = lab.expect_request(Method::Info);
    assert_eq!(info.uri, CONTACT);
    lab.respond(info.response(469));
    lab.ask(&psap.info(SEND_MSD), 200);
    lab.wait(200.0);
    let failures: Vec<String> =
        lab.events().into_iter().filter(|event| !event.starts_with("msd_requested")).collect();
    assert_eq!(failures, ["msd_failed sip_469 info", "msd_failed no_response info"]);
}

#[test]
fn an_unanswered_info_does_not_hold_up_the_next() {
    let mut lab = Lab::with(|settings| settings.transport = TransportChoice::Tcp);
    let mut psap = lab.connect();
    lab.ask(&psap.info(SEND_MSD), 200);
    lab.expect_request(Method::Info);
    lab.ask(&psap.info(SEND_MSD), 200);
    lab.wait(3.0);
    assert_eq!(msd_in(&lab.expect_request(Method::Info)).message_identifier, 3);
}

#[test]
fn the_identifier_goes_from_255_to_1() {
    let mut lab = Lab::new();
    let mut psap = lab.connect();
    for expected in (2..=255).chain([1]) {
        lab.ask(&psap.info(SEND_MSD), 200);
        let info = lab.expect_request(Method::Info);
        assert_eq!(msd_in(&info).message_identifier, expected);
        lab.respond(info.response(200));
    }
}

#[test]
fn other_infos_get_their_status_and_nothing_more() {
    let mut lab = Lab::new();
    let mut psap = lab.connect();
    lab.ask(&psap.request(Method::Info), 200);
    lab.ask(&psap.request(Method::Info).with("Info-Package", "EmergencyCallData.eCall.MSD"), 200);
    lab.ask(&psap.info(r#"<ack received="true" ref="x@y"/>"#), 200);
    lab.ask(&psap.request(Method::Info).with_body("application/dtmf-relay", "Signal=1"), 415);
    lab.ask(&psap.info("").with_body("text/plain", "hello"), 415);
    lab.ask(&psap.info("<request action="), 400);
    let refusal = lab.ask(&psap.request(Method::Info).with("Info-Package", "g.3gpp.ussd"), 469);
    assert_eq!(refusal.headers.get("Recv-Info"), Some("EmergencyCallData.eCall.MSD"));
    lab.expect_silence();
    assert!(lab.events().is_empty());
}

#[test]
fn a_package_that_we_did_not_offer_gets_469() {
    let (mut lab, mut network) = (Lab::new(), lab::network());
    (network.ecall_over_ims, network.cs) = (false, Some(false));
    lab.input(Input::Network(network));
    let mut psap = Psap::new(lab.call(Kind::Manual));
    assert_eq!(lab.ask(&psap.info(SEND_MSD), 469).headers.get("Recv-Info"), Some(""));
}

#[test]
fn no_info_goes_to_a_peer_that_withdrew_the_package() {
    let mut lab = Lab::new();
    let mut psap = lab.connect();
    lab.ask(&psap.request(Method::Update).with("Recv-Info", ""), 200);
    lab.ask(&psap.info(SEND_MSD), 200);
    lab.expect_silence();
    assert_eq!(lab.events()[1], "msd_failed no_ecall_support info");
}

#[test]
fn silence_at_the_urn_is_followed_by_the_contact() {
    let mut lab = Lab::with(|settings| settings.transport = TransportChoice::Tcp);
    let mut psap = lab.connect();
    lab.ask(&psap.info(SEND_MSD), 200);
    lab.expect_request(Method::Info);
    lab.wait(8.0);
    assert_eq!(lab.expect_request(Method::Info).uri, CONTACT);
}
