//! The four outcomes of TS 24.229 5.1.6.11.2.

use ecall_core::*;
use ecall_sip::Method;

use crate::lab::Lab;
use crate::psap::Psap;

fn calling() -> (Lab, Psap) {
    let mut lab = Lab::new();
    let psap = Psap::new(lab.call(Kind::Automatic));
    (lab, psap)
}

#[test]
fn ok_with_a_positive_ack_delivers_the_msd() {
    let (mut lab, mut psap) = calling();
    lab.respond(psap.answer(200, Some(true)));
    lab.expect_request(Method::Ack);
    lab.ask(&psap.request(Method::Bye), 200);
    assert_eq!(
        lab.events(),
        ["connected ims", "msd_delivered 1 invite", "ended psap_released true"]
    );
}

#[test]
fn ok_without_a_positive_ack_keeps_the_call_and_needs_the_inband_modem() {
    let cases: [(fn(&Psap) -> _, _); 6] = [
        (|psap| psap.answer(200, Some(false)), "negative_ack"),
        (|psap| psap.answer(200, None), "no_ack"),
        (|psap| psap.invite.response(200).tagged("psap"), "no_ack"),
        (|psap| psap.answer_with(200, r#"<ack received="true" ref="other@x"/>"#), "no_ack"),
        (|psap| psap.answer_with(200, "<ack received="), "no_ack"),
        (|psap| psap.bare(200).with_body("multipart/mixed", "noise"), "no_ack"),
    ];
    for (answer, cause) in cases {
        let (mut lab, psap) = calling();
        lab.respond(answer(&psap));
        lab.expect_request(Method::Ack);
        lab.expect_silence();
        assert_eq!(
            lab.events()[..2],
            ["connected ims".into(), format!("msd_unacknowledged {cause}")]
        );
    }
}

#[test]
fn busy_or_decline_with_an_ack_delivers_the_msd_and_reattempts_on_cs() {
    for status in [486, 600, 603] {
        let (mut lab, psap) = calling();
        lab.respond(psap.answer(status, Some(true)));
        let ack = lab.expect_request(Method::Ack);
        assert_eq!(ack.headers.get("Via"), psap.invite.headers.get("Via"));
        assert_eq!(
            (ack.uri.as_str(), ack.headers.tag("To")),
            (psap.invite.uri.as_str(), Some("psap"))
        );
        assert_eq!(
            lab.events()[..2],
            ["msd_delivered 1 invite".into(), format!("reattempt sip_{status} cs")]
        );
    }
}

#[test]
fn the_reattempt_after_an_ack_can_be_turned_off() {
    let mut lab = Lab::with(|settings| settings.reattempt_after_ack = false);
    let psap = Psap::new(lab.call(Kind::Automatic));
    lab.respond(psap.answer(486, Some(true)));
    assert_eq!(lab.events()[..2], ["msd_delivered 1 invite", "ended sip_486 true"]);
}

#[test]
fn any_other_failure_reattempts_with_the_msd_undelivered() {
    for (status, received) in
        [(486, None), (603, Some(false)), (480, Some(true)), (503, None), (404, None)]
    {
        let (mut lab, psap) = calling();
        lab.respond(psap.answer(status, received));
        lab.expect_request(Method::Ack);
        assert_eq!(lab.events()[0], format!("reattempt sip_{status} cs"));
    }
}

#[test]
fn silence_ends_the_attempt_at_the_emergency_request_timer() {
    let (mut lab, _) = calling();
    lab.wait(9.9);
    assert_eq!((lab.events().len(), lab.sent.len()), (0, 2));
    lab.sent.clear();
    lab.wait(0.1);
    assert_eq!(lab.events()[0], "reattempt no_response cs");
    lab.wait(5.0);
    lab.expect_silence();
}

#[test]
fn trying_does_not_stop_that_timer_and_allows_a_cancel() {
    let (mut lab, psap) = calling();
    lab.respond(psap.invite.response(100));
    lab.wait(10.0);
    assert_eq!(
        lab.expect_request(Method::Cancel).headers.get("Via"),
        psap.invite.headers.get("Via")
    );
    assert_eq!(lab.events()[0], "reattempt no_response cs");
}

#[test]
fn ringing_stops_that_timer_but_not_for_ever() {
    let (mut lab, psap) = calling();
    lab.respond(psap.bare(180));
    for _ in 0..5 {
        lab.wait(30.0);
        let options = lab.expect_request(Method::Options);
        lab.respond(options.response(481));
    }
    lab.wait(29.0);
    lab.expect_silence();
    lab.wait(1.0);
    lab.sent.retain(|(_, sent)| !sent.bytes.starts_with(b"OPTIONS"));
    lab.expect_request(Method::Cancel);
    assert_eq!(lab.events()[0], "reattempt no_answer cs");
}

#[test]
fn an_answer_that_crosses_our_cancel_is_acknowledged_and_released() {
    let (mut lab, psap) = calling();
    lab.respond(psap.bare(180));
    lab.input(Input::HangUp);
    lab.expect_request(Method::Cancel);
    lab.respond(psap.answer(200, Some(true)));
    lab.expect_request(Method::Ack);
    lab.expect_request(Method::Bye);
    assert_eq!(lab.events(), ["ended hung_up false"]);
    lab.wait(300.0);
    assert_eq!(lab.ue.poll_timeout(), None);
}

#[test]
fn a_network_that_vanishes_while_it_rings_is_noticed() {
    let (mut lab, psap) = calling();
    lab.respond(psap.bare(180));
    lab.wait(46.0);
    assert_eq!(lab.events(), ["reattempt no_response cs"]);
}

#[test]
fn a_psap_that_ends_its_early_dialog_is_not_waited_for() {
    let (mut lab, mut psap) = calling();
    lab.respond(psap.bare(180));
    lab.ask(&psap.request(Method::Bye), 200);
    lab.wait(30.0);
    assert_eq!(lab.events(), ["reattempt no_response cs"]);
}
