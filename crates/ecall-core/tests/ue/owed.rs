//! An emergency is owed until a PSAP has its MSD.

use ecall_core::*;
use ecall_sip::Method;

use crate::lab::{Lab, START, network, seconds};
use crate::psap::{Psap, msd_in};

fn lose_coverage(lab: &mut Lab) {
    let mut none = Network::default();
    (none.ps, none.cs) = (Service::Limited, Some(false));
    lab.input(Input::Network(none));
    lab.paths.clear();
}

fn regain_coverage(lab: &mut Lab) {
    lab.paths = Lab::new().paths;
    lab.input(Input::Network(network()));
}

/// Lets time pass while every CS call fails at once. Returns at which second each was dialled.
fn outage(lab: &mut Lab, time: u32) -> Vec<u64> {
    let mut dialled = Vec::new();
    for _ in 0..time {
        while lab.cs.pop().is_some() {
            dialled.push((lab.now - lab.start).as_secs());
            lab.module_says(&[CsEvent::Ended(Some(38))]);
        }
        lab.wait(1.0);
    }
    dialled
}

fn stranded(kind: Kind, time: u32) -> Lab {
    let mut lab = Lab::in_a_vehicle();
    lose_coverage(&mut lab);
    lab.input(Input::Trigger(kind));
    outage(&mut lab, time);
    lab
}

fn has_ended(lab: &mut Lab) -> bool {
    lab.events().iter().any(|event| event.starts_with("ended"))
}

#[test]
fn the_call_goes_out_within_seconds_of_the_end_of_a_long_outage() {
    for time in [121, 200, 1234, 3590] {
        let mut lab = stranded(Kind::Automatic, time);
        assert!(!has_ended(&mut lab) && lab.saved.as_ref().unwrap().1.owes_call);
        regain_coverage(&mut lab);
        let invites = lab.serve(5, |_, invite| assert_eq!(msd_in(&invite).timestamp, START));
        assert_eq!(invites.len() + lab.cs.len(), 1, "after {time} s");
    }
}

#[test]
fn after_the_window_the_pace_is_slow_and_the_ecall_ends_with_the_retry_time() {
    let mut lab = stranded(Kind::Automatic, 300);
    let dialled = outage(&mut lab, 3290);
    assert!(dialled.windows(2).all(|pair| (60..=70).contains(&(pair[1] - pair[0]))), "{dialled:?}");
    assert!(dialled.len() > 45 && !has_ended(&mut lab));
    outage(&mut lab, 20);
    assert!(has_ended(&mut lab));
    assert_eq!(lab.ue.status().state, State::AwaitingCallback);
}

#[test]
fn a_restart_does_not_forget_it() {
    let old = stranded(Kind::Automatic, 1000);
    let mut lab = Lab::in_a_vehicle();
    lab.wait(2000.0);
    lab.input(Input::Resume(old.record_after(1000.0)));
    assert_eq!(lab.serve(0, |_, invite| assert_eq!(msd_in(&invite).timestamp, START)).len(), 1);
}

#[test]
fn a_bench_waits_for_its_test_network_just_as_long() {
    for knows_operator in [false, true] {
        let mut lab = Lab::with(|settings| settings.timers = Timers::default());
        lab.change_network(|network| {
            (network.ps, network.cs) = (Service::None, Some(false));
            network.plmn.take_if(|_| !knows_operator);
        });
        lab.input(Input::Trigger(Kind::Automatic));
        lab.wait(3000.0);
        assert!(!has_ended(&mut lab) && lab.cs.is_empty());
        lab.change_network(|_| {});
        assert_eq!(lab.serve(0, |_, _| {}).len(), 1);
    }
}

#[test]
fn cancel_withdraws_a_manual_one_for_good_and_never_a_crash() {
    let mut lab = stranded(Kind::Manual, 500);
    lab.input(Input::Cancel);
    assert_eq!((lab.events().pop().unwrap(), &lab.saved), ("ended cancelled false".into(), &None));

    let mut lab = stranded(Kind::Automatic, 500);
    lab.input(Input::Cancel);
    assert_eq!(lab.events().pop().unwrap(), "cancel_ignored");
}

#[test]
fn a_manual_one_that_dropped_before_its_msd_can_be_cancelled_after_the_window() {
    let mut lab = Lab::in_a_vehicle();
    let psap = Psap::new(lab.call(Kind::Manual));
    lab.respond(psap.answer(200, None));
    lose_coverage(&mut lab);
    lab.input(Input::BearerDown(Purpose::Emergency));
    outage(&mut lab, 200);
    lab.input(Input::Cancel);
    assert!(lab.events().contains(&"ended cancelled false".into()));
}

#[test]
fn a_test_call_is_never_owed() {
    assert!(has_ended(&mut stranded(Kind::Test, 1)));
}

#[test]
fn a_trigger_renews_the_redial_window() {
    for (first, second) in [(Kind::Manual, Kind::Manual), (Kind::Automatic, Kind::Manual)] {
        let mut lab = Lab::with(|settings| settings.live = true);
        lose_coverage(&mut lab);
        lab.input(Input::Trigger(first));
        outage(&mut lab, 112);
        lab.events();
        lab.input(Input::Trigger(second));
        assert_eq!(lab.events()[0], format!("triggered {first}"));
        outage(&mut lab, 115);
        assert!(!has_ended(&mut lab));
        outage(&mut lab, 15);
        assert!(has_ended(&mut lab));
    }
}

#[test]
fn a_trigger_ends_the_slow_pace_and_renews_the_retry_time_even_across_a_restart() {
    let mut old = stranded(Kind::Automatic, 3500);
    old.input(Input::Trigger(Kind::Manual));
    assert!(outage(&mut old, 30).len() >= 3);
    let mut lab = Lab::in_a_vehicle();
    lab.input(Input::Resume(old.record_after(3000.0)));
    assert_eq!(lab.serve(0, |_, invite| assert_eq!(msd_in(&invite).timestamp, START)).len(), 1);
}

#[test]
fn t2_does_not_end_an_ecall_whose_msd_is_still_owed() {
    let mut lab = Lab::with(|settings| {
        settings.timers = Timers::default();
        settings.timers.t2 = seconds(60.0);
    });
    let psap = Psap::new(lab.call(Kind::Automatic));
    lab.respond(psap.answer(200, None));
    assert_eq!(lab.serve(61, |_, _| {}), [60]);
}

#[test]
fn a_trigger_while_the_modem_starts_is_stored_at_once_and_dialled_when_it_is_ready() {
    let mut lab = Lab::in_a_vehicle();
    lab.input(Input::AwaitModem(true));
    lab.input(Input::StayRegistered(true));
    lab.input(Input::Trigger(Kind::Automatic));
    lab.wait(5.0);
    lab.expect_silence();
    assert_eq!(lab.events(), ["triggered automatic"]);
    assert!(lab.saved.as_ref().unwrap().1.owes_call);
    lab.input(Input::AwaitModem(false));
    assert!(lab.register().headers.get("Contact").unwrap().contains(";sos"));
}

#[test]
fn in_t9_the_ue_registers_as_soon_as_coverage_returns() {
    for loses_bearer in [true, false] {
        let mut lab = Lab::in_a_vehicle();
        let mut psap = lab.connect();
        lose_coverage(&mut lab);
        if !loses_bearer {
            lab.paths = Lab::new().paths;
        }
        lab.ask(&psap.request(Method::Bye), 200);
        lab.wait(400.0);
        lab.sent.clear();
        regain_coverage(&mut lab);
        lab.expect_request(Method::Register);
    }
}

#[test]
fn an_interface_that_appears_ends_the_wait_of_its_own_bearer() {
    let mut lab = Lab::in_a_vehicle();
    let paths = std::mem::take(&mut lab.paths);
    lab.input(Input::StayRegistered(true));
    lab.paths = paths;
    lab.input(Input::InterfaceAppeared(Purpose::Emergency));
    lab.expect_silence();
    lab.input(Input::InterfaceAppeared(Purpose::Normal));
    lab.expect_request(Method::Register);

    let mut lab = stranded(Kind::Automatic, 1234);
    lab.paths = Lab::new().paths;
    lab.input(Input::InterfaceAppeared(Purpose::Emergency));
    outage(&mut lab, 6);
    assert!(!lab.sent.is_empty());
}

#[test]
fn returning_coverage_does_not_override_the_registrars_retry_after() {
    let mut lab = Lab::in_a_vehicle();
    lab.input(Input::StayRegistered(true));
    let register = lab.expect_request(Method::Register);
    lab.respond(register.response(503).with("Retry-After", 300));
    lose_coverage(&mut lab);
    regain_coverage(&mut lab);
    lab.expect_silence();
}

#[test]
fn a_trigger_during_the_redials_of_a_delivered_call_is_owed_like_the_first() {
    for kind in [Kind::Automatic, Kind::Manual] {
        let mut lab = Lab::in_a_vehicle();
        lab.connect();
        lose_coverage(&mut lab);
        lab.input(Input::BearerDown(Purpose::Emergency));
        outage(&mut lab, 20);
        lab.input(Input::Trigger(kind));
        outage(&mut lab, 1000);
        assert!(!has_ended(&mut lab) && !lab.ue.status().msd_delivered);
        assert!(lab.saved.as_ref().unwrap().1.owes_call);
    }
}

#[test]
fn a_trigger_during_a_call_that_turns_out_to_be_over_gets_a_call() {
    let mut lab = Lab::in_a_vehicle();
    lab.change_network(|network| network.ps = Service::None);
    lab.input(Input::Trigger(Kind::Automatic));
    lab.module_says(&[CsEvent::Connected, CsEvent::MsdDelivered, CsEvent::ModuleLost]);
    lab.input(Input::Trigger(Kind::Manual));
    lab.module_says(&[CsEvent::Ended(Some(16))]);
    assert!(matches!(lab.cs.last(), Some(CsCommand::Dial(..))));
}

#[test]
fn a_negative_ack_that_follows_the_200s_positive_one_undoes_the_delivery() {
    let mut lab = Lab::new();
    let mut psap = lab.connect();
    let ours = psap.invite.headers.field("Call-Info").unwrap().uri().to_owned();
    lab.ask(&psap.info(&format!(r#"<ack received="false" ref="{ours}"/>"#)), 200);
    assert_eq!(lab.voice.last(), Some(&VoiceCommand::Push));
    lab.ask(&psap.request(Method::Bye), 200);
    assert_eq!(lab.events(), ["msd_failed negative_ack info", "ended psap_released false"]);
}
