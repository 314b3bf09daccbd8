//! T9, T10 and the PSAP's callback.

use ecall_core::*;
use ecall_sip::Method;

use crate::lab::{Lab, START};
use crate::psap::{CONTACT, Psap, SDP, SEND_MSD, callback, msd_in};

/// A UE whose eCall has just ended, and which has registered normally for the callback.
fn after_the_call(ecall_only: bool) -> Lab {
    let mut lab = Lab::with(|settings| settings.await_callback = true);
    lab.change_card(|card| card.ecall_only = ecall_only);
    let mut psap = lab.connect();
    lab.ask(&psap.request(Method::Bye), 200);
    lab.register();
    let subscribe = lab.expect_request(Method::Subscribe);
    lab.respond(subscribe.response(200));
    lab
}

/// A UE that no PSAP has answered yet, and that pauses before its fourth INVITE.
fn between_two_redials() -> Lab {
    let mut lab = Lab::new();
    lab.change_network(|network| network.cs = Some(false));
    let mut invite = lab.call(Kind::Automatic);
    for attempt in 1..=3 {
        lab.respond(invite.response(486).tagged("p"));
        lab.expect_request(Method::Ack);
        if attempt < 3 {
            invite = lab.expect_request(Method::Invite);
        }
    }
    lab.events();
    lab
}

#[test]
fn a_callback_during_t9_is_answered_and_served_an_msd() {
    let mut lab = after_the_call(false);
    assert_eq!(lab.events()[..2], ["ended psap_released true", "timer_started 3600 t9"]);
    lab.wait(56.0 * 60.0);
    let answer = lab.ask(&callback("1"), 200);
    assert_eq!(answer.headers.get("Recv-Info"), Some("EmergencyCallData.eCall.MSD"));
    assert_eq!(
        (answer.headers.list("Record-Route").count(), answer.parts().unwrap().len()),
        (2, 1)
    );
    let mut psap = Psap::calling_back(&answer);
    lab.deliver(psap.ack().to_bytes());
    assert_eq!(lab.events(), ["callback ims", "connected ims"]);

    lab.wait(300.0);
    lab.ask(&psap.info(SEND_MSD), 200);
    let info = lab.expect_request(Method::Info);
    assert_eq!(
        (info.uri.as_str(), msd_in(&info).message_identifier, msd_in(&info).timestamp),
        (CONTACT, 2, START)
    );
    lab.respond(info.response(200));
    lab.ask(&psap.request(Method::Bye), 200);
    assert_eq!(
        lab.events(),
        [
            "timer_expired t9",
            "msd_requested eCall.MSD",
            "msd_delivered 2 info",
            "ended psap_released true"
        ]
    );
    assert_eq!(lab.expect_request(Method::Register).headers.get("Expires"), Some("0"));
}

#[test]
fn no_call_is_answered_before_an_ecall_or_after_t9() {
    let mut lab = Lab::with(|settings| settings.await_callback = true);
    lab.input(Input::StayRegistered(true));
    lab.register();
    lab.expect_request(Method::Subscribe);
    lab.ask(&callback("1"), 480);
    lab.module_says(&[CsEvent::Ringing]);
    assert!(lab.cs.is_empty());

    let mut lab = after_the_call(true);
    lab.wait(3600.0);
    lab.ask(&callback("2"), 480);
    lab.module_says(&[CsEvent::Ringing]);
    assert!(lab.cs.is_empty());
}

#[test]
fn a_cs_callback_is_answered_once_with_the_next_msd() {
    let mut lab = after_the_call(false);
    lab.events();
    lab.module_says(&[CsEvent::Ringing, CsEvent::Ringing]);
    assert!(matches!(lab.cs[..], [CsCommand::Answer(_)]));
    lab.ask(&callback("1"), 486);
    lab.module_says(&[CsEvent::Connected, CsEvent::MsdDelivered, CsEvent::Ended(Some(41))]);
    assert_eq!(
        lab.events(),
        ["callback cs", "connected cs", "msd_delivered 2 modem", "ended cs_41 true"]
    );
    lab.module_says(&[CsEvent::Ringing]);
    assert_eq!(lab.loaded_msd().message_identifier, 3);
}

#[test]
fn an_ecall_only_ue_registers_only_after_a_call_and_until_t10() {
    let mut lab = Lab::new();
    lab.change_card(|card| card.ecall_only = true);
    lab.input(Input::StayRegistered(true));
    lab.wait(100.0);
    lab.expect_silence();

    let mut lab = after_the_call(true);
    assert_eq!(lab.events()[2], "timer_started 43200 t10");
    lab.wait(43_199.0);
    lab.expect_silence();
    lab.wait(1.0);
    assert_eq!(lab.expect_request(Method::Register).headers.get("Expires"), Some("0"));
    assert_eq!(lab.events(), ["timer_expired t9", "timer_expired t10"]);
    lab.wait(200.0);
    assert_eq!(
        (lab.ue.poll_timeout(), &lab.closed[..]),
        (None, &[Purpose::Emergency, Purpose::Normal][..])
    );
}

#[test]
fn a_callback_with_preconditions_is_answered_once_they_are_met() {
    let mut lab = after_the_call(false);
    let offer = |status| {
        format!(
            "{SDP}a=curr:qos local {status}\r\na=curr:qos remote none\r\na=des:qos mandatory local sendrecv\r\n"
        )
    };
    let invite = callback("1")
        .with("Supported", "100rel, precondition")
        .with_body("application/sdp", offer("none"));
    let progress = lab.ask(&invite, 183);
    lab.wait(2.0);
    assert_eq!(lab.expect_response(183), progress);
    let mut psap = Psap::calling_back(&progress);
    lab.ask(&psap.request(Method::Prack).with("RAck", "9 4710 INVITE"), 481);
    lab.ask(&psap.request(Method::Prack).with("RAck", "1 4710 INVITE"), 200);
    lab.expect_silence();
    lab.ask(&psap.request(Method::Update).with_body("application/sdp", offer("sendrecv")), 200);
    assert_eq!(lab.expect_response(200).headers.get("CSeq"), Some("4710 INVITE"));
    assert_eq!(lab.events().last().unwrap(), "connected ims");
}

#[test]
fn a_callback_with_no_common_codec_leaves_the_ue_waiting_for_the_next() {
    let mut lab = after_the_call(false);
    lab.ask(&callback("1").with_body("application/sdp", SDP.replace("AMR-WB", "EVS")), 488);
    lab.ask(&callback("2"), 200);
}

#[test]
fn a_callback_between_two_redials_takes_their_place() {
    let mut lab = Lab::new();
    lab.change_network(|network| network.ps = Service::None);
    lab.input(Input::Trigger(Kind::Automatic));
    lab.module_says(&[CsEvent::Ended(Some(17)); 3]);
    lab.module_says(&[CsEvent::Ringing, CsEvent::Connected, CsEvent::MsdDelivered]);
    lab.wait(600.0);
    assert!(matches!(lab.cs[3..], [CsCommand::Answer(_), CsCommand::Load(_)]));
}

#[test]
fn a_crash_during_a_callback_gets_a_call_of_its_own() {
    let mut lab = after_the_call(false);
    let answer = lab.ask(&callback("1"), 200);
    lab.deliver(Psap::calling_back(&answer).ack().to_bytes());
    lab.wait(100.0);
    lab.input(Input::Trigger(Kind::Automatic));
    lab.expect_request(Method::Bye);
    lab.register();
    assert_eq!(msd_in(&lab.expect_request(Method::Invite)).timestamp, START + 100);
}

#[test]
fn a_caller_between_two_redials_who_takes_no_msd_does_not_end_the_ecall() {
    for gives_up_early in [true, false] {
        let mut lab = between_two_redials();
        let slow = callback("1")
            .with("Supported", "100rel, precondition")
            .with_body("application/sdp", format!("{SDP}a=curr:qos local none\r\n"));
        let response =
            if gives_up_early { lab.ask(&slow, 183) } else { lab.ask(&callback("1"), 200) };
        lab.ask(&Psap::calling_back(&response).request(Method::Bye), 200);
        assert!(lab.events().last().unwrap().starts_with("reattempt"));
    }
}

#[test]
fn a_test_call_does_not_replace_the_incident_that_t9_is_for() {
    let mut lab = after_the_call(false);
    lab.input(Input::Trigger(Kind::Test));
    let mut psap = Psap::new(lab.expect_request(Method::Invite));
    lab.respond(psap.answer(200, Some(true)));
    lab.expect_request(Method::Ack);
    lab.ask(&psap.request(Method::Bye), 200);
    lab.module_says(&[CsEvent::Ringing]);
    assert!(!lab.loaded_msd().test_call);
}

#[test]
fn a_call_that_wakes_a_suspended_host_after_t9_is_not_answered() {
    let mut lab = after_the_call(true);
    lab.now += crate::lab::seconds(4000.0);
    assert_eq!(lab.ask(&callback("1"), 480).headers.get("P-Access-Network-Info"), None);
}

#[test]
fn a_caller_between_two_redials_can_neither_use_up_the_window_nor_block_a_trigger() {
    for triggers in [false, true] {
        let mut lab = Lab::new();
        lab.change_network(|network| network.ps = Service::None);
        lab.input(Input::Trigger(Kind::Automatic));
        lab.module_says(&[CsEvent::Connected, CsEvent::Ended(Some(41))]);
        lab.module_says(&[CsEvent::Ended(Some(17)); 2]);
        lab.module_says(&[CsEvent::Ringing, CsEvent::Connected]);
        lab.wait(300.0);
        assert!(matches!(lab.cs.last(), Some(CsCommand::Answer(_))));
        lab.input(if triggers {
            Input::Trigger(Kind::Manual)
        } else {
            Input::Cs(CsEvent::Ended(Some(16)))
        });
        lab.wait(5.0);
        assert!(matches!(lab.cs.last(), Some(CsCommand::Dial(Kind::Automatic, _))));
    }
}

#[test]
fn an_unmarked_caller_who_takes_no_msd_holds_the_redials_up_for_30_s() {
    for priority in ["normal", "psap-callback"] {
        let mut lab = between_two_redials();
        let answer = lab.ask(&callback("1").with("Priority", priority), 200);
        lab.deliver(Psap::calling_back(&answer).ack().to_bytes());
        lab.wait(29.0);
        lab.expect_silence();
        lab.wait(1.0);
        if priority == "normal" {
            lab.expect_request(Method::Bye);
            lab.expect_request(Method::Invite);
            assert_eq!(lab.events()[2..], ["reattempt superseded ims", "invite_sent true"]);
        }
        lab.expect_silence();
    }
}

#[test]
fn a_stranger_does_not_end_the_redials_for_a_crash_after_an_acknowledged_manual_call() {
    let mut lab = Lab::new();
    let psap = Psap::new(lab.call(Kind::Manual));
    lab.change_network(|network| network.ps = Service::None);
    lab.respond(psap.answer(486, Some(true)));
    lab.input(Input::Trigger(Kind::Automatic));
    lab.module_says(&[CsEvent::Ended(Some(17)); 2]);
    assert!(lab.saved.as_ref().unwrap().1.owes_call);
    lab.module_says(&[CsEvent::Ringing, CsEvent::Connected, CsEvent::Ended(Some(16))]);
    lab.wait(5.0);
    assert!(matches!(lab.cs[3..], [CsCommand::Answer(_), CsCommand::Dial(Kind::Automatic, _)]));
}

#[test]
fn no_call_is_answered_between_the_attempts_of_a_test_call() {
    let mut lab = Lab::new();
    lab.change_network(|network| network.ecall_over_ims = false);
    lab.input(Input::Trigger(Kind::Test));
    lab.module_says(&[CsEvent::Ended(Some(34)), CsEvent::Ringing]);
    lab.expect_request(Method::Register);
    assert!(matches!(lab.cs[..], [CsCommand::Dial(Kind::Test, _)]));
}

#[test]
fn a_callback_that_requires_session_timers_is_answered_with_one() {
    let mut lab = after_the_call(false);
    let invite = callback("1").with("Require", "timer").with("Session-Expires", 1800);
    assert_eq!(lab.ask(&invite, 200).headers.get("Session-Expires"), Some("1800;refresher=uac"));
}

#[test]
fn no_back_off_keeps_the_normal_registration_from_a_callback() {
    let mut lab = Lab::with(|settings| settings.await_callback = true);
    lab.bearer_opens = false;
    lab.input(Input::StayRegistered(true));
    lab.wait(7200.0);
    lab.input(Input::BearerDown(Purpose::Normal));
    lab.bearer_opens = true;
    let mut psap = lab.connect();
    lab.ask(&psap.request(Method::Bye), 200);
    for _ in 0..10 {
        let register = lab.expect_request(Method::Register);
        lab.respond(register.response(500));
        assert!((0..60).any(|_| {
            lab.wait(1.0);
            !lab.sent.is_empty()
        }));
    }
}

#[test]
fn a_crash_ends_a_call_that_came_between_the_redials_of_an_acknowledged_manual_call() {
    for crashes_first in [false, true] {
        let mut lab = Lab::new();
        let psap = Psap::new(lab.call(Kind::Manual));
        lab.change_network(|network| network.ps = Service::None);
        lab.respond(psap.answer(486, Some(true)));
        lab.module_says(&[CsEvent::Ended(Some(17))]);
        if crashes_first {
            lab.input(Input::Trigger(Kind::Automatic));
        }
        lab.module_says(&[CsEvent::Ended(Some(17)), CsEvent::Ringing, CsEvent::Connected]);
        assert!(matches!(lab.cs.last(), Some(CsCommand::Answer(_))));
        lab.input(Input::Trigger(Kind::Automatic));
        lab.wait(5.0);
        assert!(matches!(lab.cs[..], [.., CsCommand::HangUp, CsCommand::Dial(Kind::Automatic, _)]));
    }
}

#[test]
fn neither_a_second_unexplained_end_nor_t2_lets_a_caller_end_the_redials() {
    for caller_hangs_up in [true, false] {
        let mut lab = Lab::with(|settings| settings.timers.t2 = crate::lab::seconds(60.0));
        lab.change_network(|network| network.ps = Service::None);
        lab.input(Input::Trigger(Kind::Automatic));
        lab.module_says(&[CsEvent::Connected, CsEvent::Ended(None)]);
        lab.wait(5.0);
        lab.module_says(&[CsEvent::Ended(Some(17)); 2]);
        lab.module_says(&[CsEvent::Ringing, CsEvent::Connected]);
        lab.wait(55.0);
        assert!(matches!(lab.cs.last(), Some(CsCommand::Answer(_))));
        if caller_hangs_up {
            lab.module_says(&[CsEvent::Ended(None)]);
        }
        lab.wait(6.0);
        assert!(matches!(lab.cs.last(), Some(CsCommand::Dial(Kind::Automatic, _))));
    }
}

#[test]
fn a_caller_between_redials_is_not_hung_up_on_while_an_earlier_calls_t9_runs() {
    let mut lab = after_the_call(false);
    lab.change_network(|network| network.ps = Service::None);
    lab.input(Input::Trigger(Kind::Automatic));
    lab.module_says(&[CsEvent::Ended(Some(17)); 3]);
    lab.module_says(&[CsEvent::Ringing, CsEvent::Connected]);
    lab.wait(600.0);
    assert!(matches!(lab.cs.last(), Some(CsCommand::Answer(_))));
}
