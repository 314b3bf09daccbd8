//! What the vehicle around the UE needs: a status for its lamp, audio and power, the end of a test,
//! a VIN and a crash time that come late, and an MSD for an inspector.

use std::time::{Duration, SystemTime};

use ecall_core::*;
use ecall_msd::Msd;
use ecall_sip::Method;

use crate::lab::{Lab, START};
use crate::psap::{Psap, msd_in};

const VIN: &str = "WVWZZZ1JZXW000001";

fn set_vin(lab: &mut Lab, vin: Option<&str>) {
    lab.input(Input::Vin(vin.map(|vin| vin.parse().unwrap())));
}

fn on_cs(kind: Kind) -> Lab {
    let mut lab = Lab::in_a_vehicle();
    lab.bearer_opens = false;
    lab.change_network(|network| network.ps = Service::None);
    lab.input(Input::Trigger(kind));
    lab
}

/// A UE whose CS call of this kind is over, so that T9 runs for it.
fn after_a_call(kind: Kind) -> Lab {
    let mut lab = on_cs(kind);
    lab.module_says(&[CsEvent::Connected, CsEvent::MsdDelivered, CsEvent::Ended(Some(16))]);
    assert_eq!(lab.ue.status().state, State::AwaitingCallback);
    lab.events();
    lab
}

#[test]
fn the_status_follows_an_ims_call_through_ringing_and_the_in_band_modem() {
    let mut lab = Lab::new();
    assert!(lab.ue.status().may_suspend);
    let psap = Psap::new(lab.call(Kind::Automatic));
    let status = lab.ue.status();
    assert_eq!((status.domain, status.may_suspend), (Some(Domain::Ims), false));
    for (code, is_ringing) in [(100, false), (183, false), (180, true), (183, true)] {
        lab.respond(psap.bare(code));
        assert_eq!(lab.ue.status().ringing, is_ringing, "{code}");
    }
    lab.respond(psap.answer(200, None));
    assert!(!lab.ue.status().ringing && !lab.ue.status().callback);
    lab.input(Input::Voice(VoiceEvent::CabinMuted(true)));
    assert!(lab.ue.status().cabin_muted);
    lab.input(Input::HangUp);
    assert_eq!((lab.ue.status().domain, lab.ue.status().cabin_muted), (None, false));
}

#[test]
fn a_cs_call_counts_as_muted_only_while_the_module_reports_a_transfer() {
    let mut lab = on_cs(Kind::Automatic);
    for (event, expected) in [
        (CsEvent::Alerting, (true, false)),
        (CsEvent::Connected, (false, false)),
        (CsEvent::MsdRequested, (false, true)),
        (CsEvent::MsdDelivered, (false, false)),
    ] {
        lab.module_says(&[event]);
        let status = lab.ue.status();
        assert_eq!((status.ringing, status.cabin_muted), expected, "{event:?}");
        assert_eq!(status.domain, Some(Domain::Cs));
    }
    lab.module_says(&[CsEvent::Ended(Some(16)), CsEvent::Ringing]);
    assert!(lab.ue.status().callback);
}

#[test]
fn the_host_may_not_suspend_while_it_registers() {
    let mut lab = Lab::new();
    lab.input(Input::StayRegistered(true));
    assert!(!lab.ue.status().may_suspend);
    lab.register();
    let subscribe = lab.expect_request(Method::Subscribe);
    assert!(!lab.ue.status().may_suspend);
    lab.respond(subscribe.response(200));
    assert!(lab.ue.status().may_suspend && lab.ue.poll_timeout().is_some());
}

#[test]
fn ending_a_test_closes_the_cabin_in_each_of_its_states() {
    let in_callback = || {
        let mut lab = after_a_call(Kind::Test);
        lab.module_says(&[CsEvent::Ringing, CsEvent::Connected]);
        lab
    };
    let mut connected = on_cs(Kind::Test);
    connected.module_says(&[CsEvent::Connected]);
    for mut lab in [on_cs(Kind::Test), connected, after_a_call(Kind::Test), in_callback()] {
        lab.input(Input::EndTest);
        assert!(!lab.events().contains(&"cancel_ignored".to_owned()));
        lab.cs.clear();
        lab.module_says(&[CsEvent::Ringing]);
        assert_eq!((lab.ue.status().state, lab.cs.len()), (State::Idle, 0));
        assert!(lab.saved.is_none());
    }
}

#[test]
fn ending_a_test_never_touches_an_emergency() {
    for mut lab in [on_cs(Kind::Manual), after_a_call(Kind::Automatic)] {
        let before = lab.ue.status();
        lab.events();
        lab.input(Input::EndTest);
        assert_eq!((lab.ue.status(), lab.events()), (before, vec!["cancel_ignored".to_owned()]));
    }
    let mut lab = after_a_call(Kind::Automatic);
    lab.input(Input::Trigger(Kind::Test));
    lab.input(Input::EndTest);
    let status = lab.ue.status();
    assert_eq!((status.state, status.kind), (State::AwaitingCallback, Some(Kind::Automatic)));
}

#[test]
fn a_vin_given_at_run_time_is_sent_and_survives_a_restart_with_its_incident() {
    let mut lab = Lab::new();
    set_vin(&mut lab, Some(VIN));
    assert_eq!(msd_in(&lab.call(Kind::Automatic)).vin.as_str(), VIN);

    let mut restarted = Lab::new();
    restarted.input(Input::Resume(lab.record_after(5.0)));
    restarted.register();
    assert_eq!(msd_in(&restarted.expect_request(Method::Invite)).vin.as_str(), VIN);
}

#[test]
fn a_late_trigger_has_the_time_of_the_crash_unless_that_cannot_be_one() {
    for (seconds, expected) in [(u64::from(START) - 90, START - 90), (5, START), (1 << 33, START)] {
        let happened = SystemTime::UNIX_EPOCH + Duration::from_secs(seconds);
        let mut lab = Lab::new();
        lab.input(Input::LateTrigger(Kind::Automatic, happened));
        lab.register();
        assert_eq!(msd_in(&lab.expect_request(Method::Invite)).timestamp, expected);

        let mut lab = on_cs(Kind::Manual);
        lab.input(Input::LateTrigger(Kind::Automatic, happened));
        assert_eq!(lab.loaded_msd().timestamp, expected);
    }
}

#[test]
fn the_present_msd_is_fresh_and_changes_nothing() {
    let mut lab = Lab::new();
    let present = |lab: &mut Lab| Msd::decode(&lab.ue.present_msd(lab.now).unwrap()).unwrap();
    lab.input(Input::Occupants(Some(3)));
    set_vin(&mut lab, Some(VIN));
    lab.wait(60.0);
    let msd = present(&mut lab);
    assert_eq!((msd.vin.as_str(), msd.occupants, msd.timestamp), (VIN, Some(3), START + 60));
    assert!(msd.test_call && msd.position.degrees().is_some());
    set_vin(&mut lab, None);
    assert_eq!(present(&mut lab).vin.as_str(), "ECALLEXAMPLE02020");
    lab.expect_silence();
    assert!(lab.ue.poll_output().is_none() && lab.saved.is_none());
}
