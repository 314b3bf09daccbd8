//! The rest of the dialog: PRACK, forks, offers in the call, and hanging up.

use ecall_core::*;
use ecall_sip::Method;

use crate::lab::Lab;
use crate::psap::{CONTACT, Psap, SDP};

fn text(bytes: &[u8]) -> &str {
    std::str::from_utf8(bytes).unwrap()
}

#[test]
fn each_new_reliable_provisional_response_gets_one_prack() {
    let mut lab = Lab::new();
    let psap = Psap::new(lab.call(Kind::Manual));
    for rseq in [7, 7, 9, 8] {
        lab.respond(psap.answer(183, None).with("Require", "100rel").with("RSeq", rseq));
    }
    for (rack, cseq) in [("7 1 INVITE", "2 PRACK"), ("8 1 INVITE", "3 PRACK")] {
        let prack = lab.expect_request(Method::Prack);
        assert_eq!(
            (prack.headers.get("RAck"), prack.headers.get("CSeq")),
            (Some(rack), Some(cseq))
        );
    }
    lab.respond(psap.answer(200, Some(true)));
    assert_eq!(lab.expect_request(Method::Ack).headers.get("CSeq"), Some("1 ACK"));
}

#[test]
fn a_repeated_200_gets_the_same_ack_and_no_second_event() {
    let mut lab = Lab::new();
    let psap = Psap::new(lab.call(Kind::Manual));
    lab.respond(psap.answer(200, Some(true)));
    lab.respond(psap.answer(200, Some(true)));
    let ack = lab.expect_request(Method::Ack);
    assert_eq!((ack.uri.as_str(), &ack), (CONTACT, &lab.expect_request(Method::Ack)));
    assert_eq!(lab.events().len(), 2);
}

#[test]
fn a_second_fork_that_answers_is_released_and_the_first_stays() {
    let mut lab = Lab::new();
    let mut first = lab.connect();
    let mut second = Psap::new(first.invite.clone());
    second.tag = "fork";
    lab.respond(second.answer(200, Some(true)));
    lab.expect_request(Method::Ack);
    assert_eq!(lab.expect_request(Method::Bye).headers.tag("To"), Some("fork"));
    lab.ask(&second.request(Method::Bye), 200);
    assert!(lab.events().is_empty());
    lab.ask(&first.request(Method::Options), 200);
}

#[test]
fn offers_and_refreshes_in_the_call_are_answered() {
    let mut lab = Lab::new();
    let mut psap = lab.connect();
    let refresh =
        lab.ask(&psap.request(Method::Update).with("Contact", "<sip:moved@192.0.2.8>"), 200);
    assert!(refresh.body.is_empty() && refresh.headers.get("Contact").is_some());
    assert!(refresh.headers.get("P-Access-Network-Info").is_some());

    let hold =
        psap.request(Method::Invite).with_body("application/sdp", format!("{SDP}a=sendonly\r\n"));
    assert!(text(&lab.ask(&hold, 200).body).contains("a=recvonly"));
    lab.deliver(psap.ack().to_bytes());

    assert!(text(&lab.ask(&psap.request(Method::Invite), 200).body).contains("a=sendrecv"));
    lab.deliver(psap.ack().with_body("application/sdp", SDP).to_bytes());

    lab.ask(
        &psap.request(Method::Update).with_body("application/sdp", SDP.replace("AMR-WB", "EVS")),
        488,
    );
    lab.wait(60.0);
    lab.input(Input::HangUp);
    assert_eq!(lab.expect_request(Method::Bye).uri, "sip:moved@192.0.2.8");
}

#[test]
fn an_offer_that_crosses_ours_gets_491_and_a_missing_ack_ends_nothing() {
    let mut lab = Lab::new();
    let mut psap = lab.connect();
    lab.ask(&psap.request(Method::Invite), 200);
    lab.ask(&psap.request(Method::Update).with_body("application/sdp", SDP), 491);
    lab.wait(128.0);
    let probe = lab.sent.pop_back().unwrap();
    assert!(lab.sent.drain(..).all(|(_, repeat)| repeat.bytes.starts_with(b"SIP/2.0 200")));
    lab.sent.push_back(probe);
    let options = lab.expect_request(Method::Options);
    lab.respond(options.response(200));
    lab.wait(60.0);
    lab.ask(&psap.request(Method::Update).with_body("application/sdp", SDP), 200);
}

#[test]
fn a_reinvite_that_overtakes_the_200_is_told_to_try_again() {
    let mut lab = Lab::new();
    let mut psap = Psap::new(lab.call(Kind::Manual));
    assert!(lab.ask(&psap.request(Method::Invite), 500).headers.get("Retry-After").is_some());
}

#[test]
fn a_dialog_set_up_over_tcp_stays_on_it() {
    let mut lab = Lab::with(|settings| settings.transport = TransportChoice::Auto);
    lab.connect();
    lab.input(Input::HangUp);
    lab.expect_request(Method::Bye);
    assert_eq!(lab.flow.transport, Transport::Tcp);
}
