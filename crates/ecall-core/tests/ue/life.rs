//! Cancelling, second triggers, redial, T2 and the test call.

use ecall_core::*;
use ecall_sip::Method;

use crate::lab::{Lab, START};
use crate::psap::{Psap, msd_in};

fn in_manual_call() -> (Lab, Psap) {
    let mut lab = Lab::new();
    let psap = Psap::new(lab.call(Kind::Manual));
    lab.respond(psap.answer(200, Some(true)));
    lab.expect_request(Method::Ack);
    lab.wait(20.0);
    lab.events();
    (lab, psap)
}

#[test]
fn a_manual_call_can_be_cancelled_until_it_connects() {
    let mut lab = Lab::with(|settings| settings.await_callback = true);
    let psap = Psap::new(lab.call(Kind::Manual));
    lab.respond(psap.bare(180));
    lab.input(Input::Cancel);
    lab.expect_request(Method::Cancel);
    assert_eq!(lab.events(), ["ended cancelled false"]);

    let (mut lab, _) = in_manual_call();
    lab.input(Input::Cancel);
    lab.expect_silence();
    assert_eq!(lab.events(), ["cancel_ignored"]);
}

#[test]
fn an_automatic_call_cannot_be_cancelled_or_triggered_twice() {
    let mut lab = Lab::new();
    lab.call(Kind::Automatic);
    for input in [
        Input::Cancel,
        Input::Trigger(Kind::Manual),
        Input::Trigger(Kind::Automatic),
        Input::Trigger(Kind::Test),
    ] {
        lab.input(input);
    }
    lab.expect_silence();
    assert_eq!(
        lab.events(),
        [
            "cancel_ignored",
            "trigger_ignored manual",
            "trigger_ignored automatic",
            "trigger_ignored test"
        ]
    );
}

#[test]
fn a_crash_before_the_manual_invite_makes_it_an_automatic_one() {
    let mut lab = Lab::new();
    lab.input(Input::Trigger(Kind::Manual));
    lab.input(Input::Trigger(Kind::Automatic));
    lab.input(Input::Cancel);
    lab.register();
    let invite = lab.expect_request(Method::Invite);
    assert_eq!(
        (invite.uri.as_str(), msd_in(&invite).message_identifier),
        ("urn:service:sos.ecall.automatic", 1)
    );
}

#[test]
fn a_crash_during_a_manual_call_is_told_to_the_psap_in_that_call() {
    let (mut lab, mut psap) = in_manual_call();
    lab.input(Input::Trigger(Kind::Automatic));
    let info = lab.expect_request(Method::Info);
    let msd = msd_in(&info);
    assert_eq!(
        (msd.automatic_activation, msd.message_identifier, msd.timestamp),
        (true, 2, START + 20)
    );
    lab.respond(info.response(200));
    lab.ask(&psap.request(Method::Bye), 200);
    assert_eq!(
        lab.events(),
        ["triggered automatic", "msd_delivered 2 info", "ended psap_released true"]
    );
}

#[test]
fn a_negative_ack_for_that_msd_leaves_the_crash_untold() {
    for overtakes in [false, true] {
        let (mut lab, mut psap) = in_manual_call();
        lab.input(Input::Trigger(Kind::Automatic));
        let info = lab.expect_request(Method::Info);
        let ours = info.parts().unwrap()[0].id().unwrap();
        if !overtakes {
            lab.respond(info.response(200));
        }
        lab.events();
        lab.ask(&psap.info(r#"<ack received="false" ref="other@x"/>"#), 200);
        lab.ask(&psap.info(&format!(r#"<ack received="true" ref="{ours}"/>"#)), 200);
        assert!(lab.events().is_empty());
        lab.ask(&psap.info(&format!(r#"<ack received="false" ref="{ours}"/>"#)), 200);
        lab.respond(info.response(200));
        assert_eq!(lab.events(), ["msd_failed negative_ack info"]);
        assert_eq!(lab.voice.last(), Some(&VoiceCommand::Push));

        lab.wait(30.0);
        assert_eq!(msd_in(&lab.expect_request(Method::Info)), msd_in(&info));
        lab.ask(&psap.request(Method::Bye), 200);
        assert_eq!(lab.events()[1], "triggered automatic");
    }
}

#[test]
fn a_crash_while_the_manual_call_rings_is_told_after_the_answer() {
    let mut lab = Lab::new();
    let psap = Psap::new(lab.call(Kind::Manual));
    lab.input(Input::Trigger(Kind::Automatic));
    lab.respond(psap.answer(200, Some(true)));
    lab.expect_request(Method::Ack);
    assert!(msd_in(&lab.expect_request(Method::Info)).automatic_activation);
}

#[test]
fn a_crash_that_the_psap_never_heard_of_gets_a_call_of_its_own() {
    let (mut lab, mut psap) = in_manual_call();
    lab.input(Input::Trigger(Kind::Automatic));
    let mut info = lab.expect_request(Method::Info);
    for _ in 0..3 {
        lab.respond(info.response(469));
        lab.wait(30.0);
        info = lab.expect_request(Method::Info);
    }
    lab.respond(info.response(469));
    lab.wait(300.0);
    lab.ask(&psap.request(Method::Bye), 200);
    lab.register();
    let invite = lab.expect_request(Method::Invite);
    assert_eq!(
        (invite.uri.as_str(), msd_in(&invite).timestamp),
        ("urn:service:sos.ecall.automatic", START + 20)
    );
}

#[test]
fn redialling_starts_at_once_keeps_a_pace_and_stops_after_two_minutes() {
    let mut lab = Lab::with(|settings| settings.live = true);
    lab.input(Input::Network(Network::wired()));
    let mut invite = Some(lab.call(Kind::Automatic));
    let mut times = Vec::new();
    for _ in 0..200 {
        while let Some(sent) = invite.take() {
            assert_eq!((msd_in(&sent).timestamp, msd_in(&sent).message_identifier), (START, 1));
            times.push((lab.now - lab.start).as_secs());
            lab.respond(sent.response(486).tagged("p"));
            lab.expect_request(Method::Ack);
            invite = (!lab.sent.is_empty()).then(|| lab.expect_request(Method::Invite));
        }
        lab.wait(1.0);
        invite = (!lab.sent.is_empty()).then(|| lab.expect_request(Method::Invite));
    }
    assert_eq!(times, [0, 0].into_iter().chain((0..120).step_by(5)).collect::<Vec<_>>());
    assert_eq!(lab.events().last().unwrap(), "ended sip_486 false");
    lab.wait(300.0);
    assert_eq!((lab.ue.poll_timeout(), &lab.closed[..]), (None, &[Purpose::Emergency][..]));
}

#[test]
fn a_drop_is_redialled_and_a_normal_release_is_not() {
    for (reason, event) in [
        ("SIP;cause=503", "reattempt dropped ims"),
        ("Q.850;cause=41", "reattempt dropped ims"),
        ("RELEASE_CAUSE;cause=2", "reattempt dropped ims"),
        ("Q.850;cause=16;text=\"a, b\"", "ended psap_released true"),
        ("SIP;cause=200, RELEASE_CAUSE;cause=1", "ended psap_released true"),
        ("nonsense", "ended psap_released true"),
    ] {
        let (mut lab, mut psap) = in_manual_call();
        lab.wait(600.0);
        lab.ask(&psap.request(Method::Bye).with("Reason", reason), 200);
        assert_eq!(lab.events(), [event], "{reason}");
        assert_eq!(lab.sent.len(), usize::from(event.starts_with("reattempt")));
    }
}

#[test]
fn a_lost_bearer_is_a_drop_but_a_restarted_module_is_not() {
    let (mut lab, mut psap) = in_manual_call();
    lab.input(Input::Network(Network::default()));
    lab.input(Input::BearerInDoubt(Purpose::Emergency));
    lab.wait(60.0);
    lab.ask(&psap.request(Method::Options), 200);
    assert!(lab.events().is_empty());

    let (mut lab, _) = in_manual_call();
    lab.input(Input::BearerDown(Purpose::Emergency));
    assert_eq!(lab.events(), ["reattempt no_bearer ims"]);
    lab.expect_request(Method::Register);
}

#[test]
fn t2_clears_the_call_down_and_nothing_does_before() {
    let (mut lab, _) = in_manual_call();
    lab.wait(3579.0);
    lab.expect_silence();
    lab.wait(1.0);
    lab.expect_request(Method::Bye);
    assert_eq!(lab.events(), ["timer_expired t2", "ended t2_expired true"]);
}

#[test]
fn a_test_call_goes_to_the_cards_uri_or_number_on_the_normal_registration() {
    const HOME: &str = "ims.mnc001.mcc001.3gppnetwork.org";
    for (uri, number, target) in [
        (Some("sip:test@ims"), Some("+4930"), "sip:test@ims".to_owned()),
        (None, Some("+4930"), format!("sip:+4930@{HOME};user=phone")),
        (
            Some("urn:service:SOS.ecall.manual"),
            Some("112"),
            "urn:service:test.sos.ecall".to_owned(),
        ),
        (Some("sip:a>b"), Some("123"), format!("sip:123;phone-context={HOME}@{HOME};user=phone")),
    ] {
        let mut lab = Lab::new();
        lab.change_card(|card| {
            (card.test_uri, card.test_number) = (uri.map(Into::into), number.map(Into::into))
        });
        lab.input(Input::Trigger(Kind::Test));
        let register = lab.expect_request(Method::Register);
        assert!(!register.headers.get("Contact").unwrap().contains(";sos"));
        lab.respond(crate::registrar::accept(&register, 3600));
        let invite = lab.expect_request(Method::Invite);
        assert_eq!((&invite.uri, msd_in(&invite).test_call), (&target, true));
        assert_eq!(
            invite.headers.get("Route"),
            Some("<sip:192.0.2.1:5060;lr>, <sip:orig@scscf;lr>")
        );
    }
}

#[test]
fn a_test_call_gives_way_to_an_emergency() {
    let mut lab = Lab::new();
    let psap = Psap::new(lab.call(Kind::Test));
    lab.respond(psap.answer(200, Some(true)));
    lab.expect_request(Method::Ack);
    lab.events();
    lab.input(Input::Trigger(Kind::Manual));
    lab.expect_request(Method::Bye);
    lab.register();
    assert!(!msd_in(&lab.expect_request(Method::Invite)).test_call);
    assert_eq!(lab.events()[..2], ["ended superseded true", "triggered manual"]);
}

#[test]
fn a_bench_waits_a_moment_to_learn_its_network() {
    let mut lab = Lab::new();
    lab.change_network(|network| network.plmn = None);
    lab.input(Input::Trigger(Kind::Manual));
    lab.wait(2.0);
    lab.expect_silence();
    lab.change_network(|_| {});
    lab.expect_request(Method::Register);
}
