//! What real networks and PSAPs do, and what they expect of a terminal.

use ecall_core::*;
use ecall_sip::{Method, Part, Random, Request};

use crate::lab::{Lab, address};
use crate::psap::{Psap, SDP, SEND_MSD, callback, msd_in};

const IMEI: &str = "35209900-176148";

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

fn carried(lab: &Lab) -> Option<String> {
    lab.voice.iter().rev().find_map(|command| match command {
        VoiceCommand::Carry(stream) => Some(stream.remote.to_string()),
        _ => None,
    })
}

#[test]
fn the_imei_is_in_the_emergency_invite_and_in_no_other_message_but_register() {
    for (kind, gruu) in [Kind::Manual, Kind::Test]
        .into_iter()
        .flat_map(|kind| [(kind, ""), (kind, ";pub-gruu=\"sip:car@ims;gr=7\"")])
    {
        let mut lab = Lab::new();
        lab.input(Input::StayRegistered(kind == Kind::Test));
        lab.input(Input::Trigger(kind));
        let register = lab.expect_request(Method::Register);
        let contact = format!("{}{gruu}", register.headers.get("Contact").unwrap());
        lab.respond(register.response(200).with("Contact", contact));
        if kind == Kind::Test {
            assert!(!text(&lab.expect_request(Method::Subscribe).to_bytes()).contains(IMEI));
        }
        let mut psap = Psap::new(lab.expect_request(Method::Invite));
        let contact = psap.invite.headers.get("Contact").unwrap();
        assert_eq!(contact.contains("gr=7"), !gruu.is_empty());
        assert_eq!(contact.contains(IMEI), kind == Kind::Manual, "{contact}");
        assert_eq!(text(&psap.invite.body).contains(IMEI), kind == Kind::Manual);
        lab.respond(psap.answer(200, Some(true)));
        lab.deliver(psap.request(Method::Update).to_bytes());
        assert_eq!(lab.sent.len(), 2);
        assert!(lab.sent.iter().all(|(_, sent)| !text(&sent.bytes).contains(IMEI)));
    }
}

#[test]
fn every_message_names_the_product_and_its_version() {
    let name = concat!("ecall-ivs/", env!("CARGO_PKG_VERSION"));
    let mut lab = Lab::new();
    lab.input(Input::Trigger(Kind::Manual));
    let register = lab.register();
    let mut psap = Psap::new(lab.expect_request(Method::Invite));
    lab.respond(psap.answer(200, Some(true)));
    let ack = lab.expect_request(Method::Ack);
    assert_eq!(lab.ask(&psap.info(SEND_MSD), 200).headers.get("Server"), Some(name));
    for request in [register, psap.invite, ack, lab.expect_request(Method::Info)] {
        assert_eq!(request.headers.all("User-Agent").collect::<Vec<_>>(), [name]);
    }
}

/// Redirects `invite`, and returns the INVITE that follows at once, if any.
fn redirect(lab: &mut Lab, invite: &Request, contacts: &str) -> Option<Request> {
    lab.respond(invite.response(302).tagged("p").with("Contact", contacts));
    lab.expect_request(Method::Ack);
    (!lab.sent.is_empty()).then(|| lab.expect_request(Method::Invite))
}

#[test]
fn a_3xx_is_followed_through_the_same_pcscf_with_the_same_msd() {
    let mut lab = Lab::new();
    let first = lab.call(Kind::Automatic);
    let contacts = "<sip:b@198.51.100.2>;q=0.5, <sip:a@198.51.100.1?Route=x>;q=0.9, <http://c>";
    let second = redirect(&mut lab, &first, contacts).unwrap();
    assert_eq!((&*second.uri, lab.flow.remote), ("sip:a@198.51.100.1", address("192.0.2.1:5060")));
    for name in ["To", "From", "Call-ID", "Route"] {
        assert_eq!(second.headers.get(name), first.headers.get(name));
    }
    let mut psap = Psap::new(second);
    lab.respond(psap.answer(200, Some(true)));
    assert_eq!(lab.expect_request(Method::Ack).headers.get("CSeq"), Some("2 ACK"));
    lab.ask(&psap.info(SEND_MSD), 200);
    assert_eq!(lab.expect_request(Method::Info).headers.get("CSeq"), Some("3 INFO"));
    assert_eq!(lab.events()[..3], ["invite_sent true", "connected ims", "msd_delivered 1 invite"]);
}

#[test]
fn no_3xx_makes_a_test_an_emergency_or_the_reverse_or_leads_round_in_circles() {
    for (kind, contact) in [
        (Kind::Test, "<urn:service:sos>"),
        (Kind::Test, "<tel:112>"),
        (Kind::Test, "<sip:911@ims>"),
        (Kind::Manual, "<urn:service:test.sos.ecall>"),
        (Kind::Manual, "<urn:service:sos.ecall.manual>"),
        (Kind::Manual, "<mailto:psap@example.org>"),
        (Kind::Manual, ""),
    ] {
        let mut lab = Lab::new();
        let invite = lab.call(kind);
        assert_eq!(redirect(&mut lab, &invite, contact), None, "{contact}");
        assert_eq!(lab.events(), ["reattempt sip_302 cs"]);
    }
    let mut lab = Lab::new();
    let mut invite = Some(lab.call(Kind::Manual));
    let followed = (0..).take_while(|hop| {
        invite = redirect(&mut lab, invite.as_ref().unwrap(), &format!("<sip:{hop}@psap>"));
        invite.is_some()
    });
    assert_eq!((followed.count(), lab.cs.len()), (3, 1));
}

#[test]
fn the_200s_description_is_followed_if_it_differs_from_the_reliable_183s() {
    for (port_in_200, expected) in [("7000", "192.0.2.1:7000"), ("6000", "192.0.2.1:8000")] {
        let mut lab = Lab::new();
        let mut psap = Psap::new(lab.call(Kind::Automatic));
        lab.respond(psap.answer(183, None).with("Require", "100rel").with("RSeq", 1));
        lab.expect_request(Method::Prack);
        // A 200 that only repeats the 183 does not undo an UPDATE that came between them.
        let update = psap.request(Method::Update);
        lab.ask(&update.with_body("application/sdp", SDP.replace("6000 ", "8000 ")), 200);
        let sdp = SDP.replace("6000 ", &format!("{port_in_200} "));
        lab.respond(psap.bare(200).with_body("application/sdp", sdp));
        assert_eq!(carried(&lab).unwrap(), expected);
    }
}

#[test]
fn a_reinvite_with_no_body_gets_every_codec() {
    let mut lab = Lab::new();
    let mut psap = lab.connect();
    lab.ask(&psap.request(Method::Update).with_body("application/sdp", SDP), 200);
    let offer = text(&lab.ask(&psap.request(Method::Invite), 200).body);
    assert!(offer.contains(" RTP/AVP 96 97 98 99 8 0 100 101\r\n"), "{offer}");
}

#[test]
fn an_offer_with_no_media_line_gets_a_200_and_costs_no_voice() {
    const EMPTY: &str = "v=0\r\no=- 1 2 IN IP4 192.0.2.1\r\ns=-\r\nt=0 0\r\n";
    let mut lab = Lab::in_a_vehicle();
    let mut psap = lab.connect();
    let answer = lab.ask(&psap.request(Method::Update).with_body("application/sdp", EMPTY), 200);
    assert!(text(&answer.body).starts_with("v=0\r\no=") && !text(&answer.body).contains("m="));
    lab.ask(&psap.request(Method::Update).with_body("application/sdp", "noise"), 488);
    assert!(!lab.voice.contains(&VoiceCommand::Stop));

    lab.ask(&psap.request(Method::Bye), 200);
    lab.serve(0, |_, _| {});
    lab.voice.clear();
    let answer = lab.ask(&callback("1").with_body("application/sdp", EMPTY), 200);
    assert!(answer.headers.contains("Supported", "100rel"));
    let mut psap = Psap::calling_back(&answer);
    lab.deliver(psap.ack().to_bytes());
    lab.ask(&psap.request(Method::Invite).with_body("application/sdp", SDP), 200);
    assert_eq!(carried(&lab).unwrap(), "192.0.2.1:6000");
}

#[test]
fn a_request_in_base64_for_the_msd_by_its_package_name_is_served() {
    use base64::Engine;

    let mut lab = Lab::new();
    let mut psap = lab.connect();
    let block = "<EmergencyCallData.Control><request action='send-data' \
        datatype='EmergencyCallData.eCall.MSD'/></EmergencyCallData.Control>";
    let encoded = base64::prelude::BASE64_STANDARD.encode(block);
    let mut part = Part::new("application/EmergencyCallData.Control+xml", encoded);
    part.headers.push("Content-Transfer-Encoding", "base64");
    lab.ask(&psap.info("").with_parts(&[part], &mut Random::new([0; 32])), 200);
    assert_eq!(msd_in(&lab.expect_request(Method::Info)).message_identifier, 2);
}
