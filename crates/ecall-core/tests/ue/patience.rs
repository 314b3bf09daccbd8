//! A PSAP that is slow is waited for, and a call that is dead is not held.

use ecall_core::*;
use ecall_sip::Method;

use crate::lab::{Lab, seconds};
use crate::psap::Psap;
use crate::registrar::{accept, challenge};

fn wired() -> Lab {
    let mut lab = Lab::in_a_vehicle();
    lab.input(Input::Network(Network::wired()));
    lab
}

#[test]
fn a_psap_that_rings_for_ever_does_not_keep_the_other_domain_from_its_turn() {
    for (t2, dialled_after) in [(3600.0, 7), (200.0, 4)] {
        let mut lab = Lab::with(|settings| settings.timers.t2 = seconds(t2));
        let psap = Psap::new(lab.call(Kind::Automatic));
        let minutes = (1..60).find(|_| {
            lab.respond(psap.bare(180));
            lab.serve(60, |_, _| {});
            !lab.cs.is_empty()
        });
        assert_eq!(minutes, Some(dialled_after));
        assert_eq!(lab.events()[0], "reattempt no_answer cs");
    }
}

#[test]
fn later_invites_wait_longer_for_a_psap_that_has_sent_100() {
    let mut lab = wired();
    lab.input(Input::Trigger(Kind::Automatic));
    let trying = |lab: &mut Lab, invite: ecall_sip::Request| lab.respond(invite.response(100));
    assert_eq!(lab.serve(101, trying), [0, 10, 40, 100]);
}

#[test]
fn they_do_not_wait_longer_for_a_silent_pcscf() {
    let mut lab = wired();
    lab.input(Input::Trigger(Kind::Automatic));
    assert_eq!(lab.serve(31, |_, _| {}), [0, 10, 20, 30]);
}

/// An eCall whose first INVITE has had a 100, and has just been cancelled.
fn given_up(mut lab: Lab, kind: Kind) -> (Lab, Psap) {
    let psap = Psap::new(lab.call(kind));
    lab.respond(psap.invite.response(100));
    lab.wait(10.0);
    lab.expect_request(Method::Cancel);
    lab.events();
    (lab, psap)
}

#[test]
fn a_late_answer_is_kept_in_place_of_a_cs_call_that_is_still_dialling() {
    let (mut lab, mut psap) = given_up(Lab::new(), Kind::Automatic);
    lab.wait(1.0);
    lab.respond(psap.answer(200, Some(true)));
    lab.expect_request(Method::Ack);
    assert!(matches!(lab.cs[..], [CsCommand::Dial(..), CsCommand::HangUp]));
    assert!(matches!(lab.voice[0], VoiceCommand::Carry(_)));
    assert_eq!(lab.ue.status().state, State::Connected);
    lab.serve(300, |_, _| panic!("a second call"));
    lab.ask(&psap.request(Method::Bye), 200);
    assert_eq!(
        lab.events(),
        ["connected ims", "msd_delivered 1 invite", "ended psap_released true"]
    );
}

#[test]
fn a_late_answer_is_kept_in_place_of_a_later_invite() {
    let (mut lab, psap) = given_up(wired(), Kind::Automatic);
    lab.register();
    let second = lab.expect_request(Method::Invite);
    lab.respond(second.response(100));
    lab.respond(psap.answer(200, Some(true)));
    assert_eq!(lab.expect_request(Method::Cancel).headers.call_id(), second.headers.call_id());
    lab.expect_request(Method::Ack);
    lab.expect_silence();
    lab.respond(Psap::new(second).answer(200, Some(true)));
    lab.expect_request(Method::Ack);
    lab.expect_request(Method::Bye);
    assert_eq!(lab.ue.status().state, State::Connected);
}

#[test]
fn a_late_answer_keeps_its_security_associations() {
    let mut lab = Lab::ipsec();
    lab.input(Input::Trigger(Kind::Automatic));
    let register = lab.expect_request(Method::Register);
    lab.respond(challenge(&register, 1));
    let register = lab.expect_request(Method::Register);
    lab.respond(accept(&register, 3600));
    let mut psap = Psap::new(lab.expect_request(Method::Invite));
    lab.wait(11.0);
    lab.respond(psap.answer(200, Some(true)));
    lab.wait(1000.0);
    lab.sent.clear();
    lab.ask(&psap.request(Method::Bye), 200);
    lab.wait(200.0);
    assert!(lab.events().contains(&"ended psap_released true".into()) && lab.sets().is_empty());
}

#[test]
fn a_late_answer_is_released_if_another_call_is_up_or_the_incident_has_changed() {
    let changes: [fn(&mut Lab); 3] = [
        |lab| lab.module_says(&[CsEvent::Connected]),
        |lab| lab.input(Input::Trigger(Kind::Automatic)),
        |lab| {
            lab.input(Input::Cancel);
            lab.input(Input::Trigger(Kind::Manual));
        },
    ];
    for change in changes {
        let (mut lab, psap) = given_up(Lab::new(), Kind::Manual);
        change(&mut lab);
        lab.sent.clear();
        lab.respond(psap.answer(200, Some(true)));
        lab.expect_request(Method::Ack);
        lab.expect_request(Method::Bye);
        assert!(!lab.ue.status().msd_delivered);
    }
}

#[test]
fn a_late_answer_is_kept_after_a_repeated_trigger() {
    let (mut lab, psap) = given_up(Lab::new(), Kind::Manual);
    lab.module_says(&[CsEvent::Connected, CsEvent::MsdDelivered, CsEvent::Ended(Some(41))]);
    lab.wait(6.0);
    lab.input(Input::Trigger(Kind::Manual));
    lab.sent.clear();
    lab.respond(psap.answer(200, Some(true)));
    assert_eq!(lab.ue.status().state, State::Connected);
    lab.expect_request(Method::Ack);
    // That INVITE's MSD is from before the second trigger, so a newer one follows.
    lab.wait(0.1);
    lab.expect_request(Method::Info);
}

#[test]
fn a_late_answer_is_kept_if_the_other_call_has_dropped_before_it() {
    for was_released_before in [false, true] {
        let (mut lab, psap) = given_up(Lab::new(), Kind::Automatic);
        lab.module_says(&[CsEvent::Connected]);
        if was_released_before {
            lab.respond(psap.answer(200, Some(true)));
        }
        lab.module_says(&[CsEvent::Ended(Some(41))]);
        lab.respond(psap.answer(200, Some(true)));
        assert_eq!(lab.ue.status().state == State::Connected, !was_released_before);
    }
}

#[test]
fn an_invite_that_gave_way_to_a_late_answer_may_be_answered_late_itself() {
    let (mut lab, mut first) = given_up(wired(), Kind::Automatic);
    lab.register();
    let second = Psap::new(lab.expect_request(Method::Invite));
    lab.respond(first.answer(200, None));
    lab.deliver(first.request(Method::Bye).with("Reason", "SIP;cause=503").to_bytes());
    assert_eq!(lab.ue.status().state, State::Calling);
    lab.respond(second.answer(200, Some(true)));
    assert_eq!(lab.ue.status().state, State::Connected);
}

#[test]
fn an_invite_that_gave_way_to_a_found_call_is_kept_if_it_is_answered_first() {
    for found in [CsEvent::EmergencyCallFound, CsEvent::IncomingCallFound] {
        let mut lab = Lab::new();
        let psap = Psap::new(lab.call(Kind::Automatic));
        lab.module_says(&[found, CsEvent::Alerting]);
        lab.respond(psap.answer(200, Some(true)));
        assert!(matches!(lab.cs[..], [CsCommand::Adopt(_), CsCommand::HangUp]), "{:?}", lab.cs);
        assert_eq!(lab.ue.status().state, State::Connected);
    }
}

#[test]
fn a_call_that_never_had_a_voice_path_is_probed() {
    let mut lab = wired();
    let psap = Psap::new(lab.call(Kind::Automatic));
    lab.respond(psap.bare(200));
    lab.expect_request(Method::Ack);
    lab.events();
    for status in [200, 405, 481] {
        assert!(lab.events().is_empty());
        lab.wait(20.0);
        let options = lab.expect_request(Method::Options);
        lab.respond(options.response(status));
    }
    assert_eq!(lab.events(), ["reattempt dropped ims"]);
}

#[test]
fn a_trigger_ends_a_call_that_has_neither_a_voice_path_nor_the_msd_and_no_other() {
    for (has_sdp, has_ack) in [(false, false), (true, false), (true, true)] {
        let mut lab = wired();
        let psap = Psap::new(lab.call(Kind::Automatic));
        lab.respond(if has_sdp {
            psap.answer(200, has_ack.then_some(true))
        } else {
            psap.bare(200)
        });
        lab.wait(5.0);
        lab.input(Input::Trigger(Kind::Manual));
        assert_eq!(lab.serve(0, |_, _| {}).len(), usize::from(!has_sdp));
    }
}

/// A delivered call that has fallen silent, and the OPTIONS that probes it.
fn probed() -> (Lab, Psap, ecall_sip::Request) {
    let mut lab = wired();
    let psap = lab.connect();
    lab.input(Input::Voice(VoiceEvent::Silence));
    let options = lab.expect_request(Method::Options);
    (lab, psap, options)
}

#[test]
fn media_or_a_request_answers_a_probe_that_the_peer_ignores() {
    let signs_of_life: [fn(&mut Lab, &mut Psap); 2] = [
        |lab, _| lab.input(Input::Voice(VoiceEvent::SilenceEnded)),
        |lab, psap| drop(lab.ask(&psap.request(Method::Update), 200)),
    ];
    for sign_of_life in signs_of_life {
        let (mut lab, mut psap, _) = probed();
        sign_of_life(&mut lab, &mut psap);
        lab.wait(200.0);
        assert!(lab.events().is_empty());
    }
}

#[test]
fn a_silent_call_is_dropped_if_a_proxy_says_that_the_peer_cannot_be_reached() {
    for status in [404, 408, 480, 503] {
        let (mut lab, _, options) = probed();
        lab.respond(options.response(status));
        assert_eq!(lab.events(), ["reattempt dropped ims"], "{status}");
    }
}

#[test]
fn a_call_whose_audio_flows_is_kept_although_its_probe_gets_nowhere() {
    let mut lab = wired();
    let mut psap = lab.connect();
    // The 200 to this re-INVITE gets no ACK, which starts a probe.
    lab.ask(&psap.request(Method::Invite), 200);
    lab.wait(300.0);
    assert!(lab.sent.iter().any(|(_, sent)| sent.bytes.starts_with(b"OPTIONS")));
    assert!(lab.events().is_empty());
}

#[test]
fn a_trigger_ends_a_silent_call_that_has_not_delivered_the_msd() {
    let mut lab = wired();
    let psap = Psap::new(lab.call(Kind::Automatic));
    lab.respond(psap.answer(200, None));
    lab.input(Input::Voice(VoiceEvent::Silence));
    assert!(lab.serve(5, |_, _| {}).is_empty());
    lab.input(Input::Trigger(Kind::Manual));
    assert_eq!(lab.serve(0, |_, _| {}).len(), 1);
}
