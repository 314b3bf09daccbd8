//! Session timers (RFC 4028), with the UE as the refresher and not.

use ecall_core::*;
use ecall_sip::{Method, Request, Response};

use crate::lab::Lab;
use crate::psap::{Psap, SDP};

fn connected(change: impl FnOnce(Response) -> Response) -> (Lab, Psap) {
    let mut lab = Lab::new();
    let psap = Psap::new(lab.call(Kind::Automatic));
    assert!(psap.invite.headers.contains("Supported", "timer"));
    lab.respond(change(psap.answer(200, Some(true))));
    lab.expect_request(Method::Ack);
    lab.events();
    (lab, psap)
}

fn with_timer(value: &str) -> (Lab, Psap) {
    connected(|answer| answer.with("Session-Expires", value).with("Require", "timer"))
}

/// The request that comes after exactly so many seconds of silence.
#[track_caller]
fn after(lab: &mut Lab, seconds: f64, method: Method) -> Request {
    lab.wait(seconds - 0.1);
    lab.expect_silence();
    lab.wait(0.1);
    lab.expect_request(method)
}

#[test]
fn as_the_refresher_we_send_update_at_half_time_until_the_peer_turns_the_timer_off() {
    let (mut lab, _) = with_timer("90;refresher=uac");
    for (wait, interval) in [(45.0, 90), (60.0, 120)] {
        let update = after(&mut lab, wait, Method::Update);
        assert_eq!(
            update.headers.get("Session-Expires").unwrap(),
            format!("{interval};refresher=uac")
        );
        assert!(update.headers.contains("Supported", "timer") && update.body.is_empty());
        assert_eq!(update.headers.field("Contact").unwrap().param("+sip.instance"), None);
        lab.respond(update.response(200).with("x", "120 ; refresher=uac"));
    }
    let update = after(&mut lab, 60.0, Method::Update);
    lab.respond(update.response(200));
    lab.wait(1000.0);
    lab.expect_silence();
}

#[test]
fn a_peer_without_update_is_refreshed_by_an_unchanged_reinvite() {
    for says_so_in_allow in [true, false] {
        let (mut lab, psap) = connected(|answer| {
            let allow = if says_so_in_allow { "INVITE, ACK, BYE" } else { "INVITE, UPDATE" };
            answer.with("Session-Expires", "90;refresher=uac").with("Allow", allow)
        });
        lab.wait(45.0);
        if !says_so_in_allow {
            let update = lab.expect_request(Method::Update);
            lab.respond(update.response(405));
        }
        for _ in 0..2 {
            let reinvite = lab.expect_request(Method::Invite);
            assert_eq!(reinvite.sdp(), psap.invite.sdp());
            let answer = reinvite.response(200).with("Session-Expires", "90;refresher=uac");
            for _repeated in 0..2 {
                lab.respond(answer.clone().with_body("application/sdp", SDP));
                let ack = lab.expect_request(Method::Ack);
                assert_eq!(ack.headers.number("CSeq"), reinvite.headers.number("CSeq"));
            }
            lab.wait(45.0);
        }
        assert!(lab.events().is_empty() && !lab.voice.contains(&VoiceCommand::Stop));
    }
}

#[test]
fn a_refresh_that_gets_422_or_491_is_sent_again_but_not_without_end() {
    let (mut lab, _) = with_timer("90;refresher=uac");
    let update = after(&mut lab, 45.0, Method::Update);
    lab.respond(update.response(422).with("Min-SE", 600));
    let mut update = lab.expect_request(Method::Update);
    assert_eq!(
        (update.headers.get("Session-Expires"), update.headers.get("Min-SE")),
        (Some("600;refresher=uac"), Some("600"))
    );
    for wait in [4.0, 4.0, 45.0] {
        lab.respond(update.response(491));
        update = after(&mut lab, wait, Method::Update);
    }
}

#[test]
fn a_session_that_runs_out_is_ended_only_if_its_peer_is_gone() {
    for (status, events) in [(200, &[][..]), (481, &["reattempt dropped ims"])] {
        let (mut lab, mut psap) = with_timer("90;refresher=uas");
        lab.wait(45.0);
        let refresh = psap.request(Method::Update).with("Supported", "timer");
        lab.ask(&refresh.with("Session-Expires", "120;refresher=uac"), 200);
        let options = after(&mut lab, 88.0, Method::Options);
        lab.respond(options.response(status));
        assert_eq!(lab.events(), events);
    }
    let (mut lab, _) = with_timer("90;refresher=uac");
    let update = after(&mut lab, 45.0, Method::Update);
    lab.respond(update.response(481));
    lab.expect_request(Method::Options);
}

#[test]
fn our_2xx_names_the_refresher_as_table_2_of_the_rfc_does() {
    for (peer_supports, asked, refresher) in [
        (false, "", "uas"),
        (true, "", "uac"),
        (true, ";refresher=uac", "uac"),
        (true, ";refresher=UAS", "uas"),
    ] {
        let (mut lab, mut psap) = connected(|answer| answer);
        let update = psap.request(Method::Update).with("Session-Expires", format!("300{asked}"));
        let answer =
            lab.ask(&update.with("Supported", if peer_supports { "timer" } else { "" }), 200);
        assert_eq!(
            answer.headers.get("Session-Expires").unwrap(),
            format!("300;refresher={refresher}")
        );
        assert_eq!(answer.headers.contains("Require", "timer"), peer_supports);
        assert!(answer.headers.contains("Supported", "timer"));
        match refresher {
            "uas" => after(&mut lab, 150.0, Method::Update),
            _ => after(&mut lab, 268.0, Method::Options),
        };
    }
}

#[test]
fn an_invite_that_gets_422_is_repeated_with_that_interval_in_the_same_call() {
    let mut lab = Lab::new();
    let first = lab.call(Kind::Automatic);
    lab.respond(first.response(422).tagged("p").with("Min-SE", 1800));
    lab.expect_request(Method::Ack);
    let second = lab.expect_request(Method::Invite);
    for (name, value) in [("Session-Expires", "1800"), ("Min-SE", "1800"), ("CSeq", "2 INVITE")] {
        assert_eq!(second.headers.get(name), Some(value));
    }
    assert_eq!((second.headers.call_id(), &second.body), (first.headers.call_id(), &first.body));
    lab.respond(second.response(422).tagged("p").with("Min-SE", 1800));
    assert_eq!(lab.events(), ["invite_sent true", "reattempt sip_422 cs"]);
}
