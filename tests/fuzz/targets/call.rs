//! Datagrams, parted by form feeds, to a UE that has sent its INVITE.

#![no_main]

use std::time::Duration;

use ecall_core::{Input, Kind, State};
use ecall_fuzz::vehicle::Vehicle;
use ecall_fuzz::{CONTROL, SDP, corpus};
use ecall_sip::{Message, Method, Part, Random, Request};

const FORM_FEED: u8 = 0x0C;

fn calling() -> Vehicle {
    let mut vehicle = Vehicle::default();
    vehicle.input(Input::Trigger(Kind::Automatic));
    vehicle
}

fn inputs() -> Vec<Vec<u8>> {
    let mut vehicle = calling();
    let Message::Request(invite) = vehicle.sent[0].clone() else { panic!("no INVITE") };
    let id = invite.headers.field("Call-Info").unwrap().uri().trim_start_matches("cid:");
    let control = CONTROL.replace("a&amp;b@ivs", id);
    let control = Part::new("application/EmergencyCallData.Control+xml", control);
    let parts = [Part::new("application/sdp", SDP), control];
    let response = |status| {
        let response = invite.response(status).tagged("p").with("Contact", "<sip:p@192.0.2.1>");
        let response = response.with("Require", "100rel, timer").with("RSeq", 1);
        let response = response.with("Session-Expires", "90;refresher=uac").with("Min-SE", 90);
        let response = response.with("Recv-Info", "EmergencyCallData.eCall.MSD");
        unmeasured(&response.with_parts(&parts, &mut Random::new([2; 32])).to_bytes())
    };
    let request = |method: Method| {
        let request = Request::new(method.clone(), "sip:192.0.2.9")
            .with("Via", "SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1")
            .with("From", "<sip:p@h>;tag=p")
            .with("To", invite.headers.get("From").unwrap())
            .with("Call-ID", invite.headers.call_id().unwrap())
            .with("CSeq", format!("1 {method}"))
            .with("Info-Package", "EmergencyCallData.eCall.MSD");
        unmeasured(&request.with_parts(&parts, &mut Random::new([2; 32])).to_bytes())
    };
    vehicle.receive(&response(200));
    assert_eq!(vehicle.ue.status().state, State::Connected, "the corpus must reach a call");

    let methods = [Method::Info, Method::Invite, Method::Update, Method::Options, Method::Bye];
    let in_call = methods.map(|method| [response(200), request(method)].join(&FORM_FEED));
    [183, 302, 380, 401, 422, 486, 503].map(response).into_iter().chain(in_call).collect()
}

/// Without Content-Length, a body may change its size.
fn unmeasured(message: &[u8]) -> Vec<u8> {
    String::from_utf8_lossy(message).replace("Content-Length", "X").into()
}

fn check(bytes: &[u8]) {
    let mut vehicle = calling();
    for datagram in bytes.split(|&byte| byte == FORM_FEED).take(16) {
        vehicle.receive(datagram);
        vehicle.wait(Duration::from_millis(300));
    }
    vehicle.wait(Duration::from_secs(50));
}

libfuzzer_sys::fuzz_target!(init: corpus::fill("call", inputs()), |bytes: &[u8]| check(bytes));
