//! A CS call outlives a restart of the host, and no report of one call counts for another.

use ecall_core::CsEvent::*;
use ecall_core::*;

use crate::lab::Lab;

fn on_2g() -> Lab {
    let mut lab = Lab::in_a_vehicle();
    lab.change_network(|network| network.ps = Service::None);
    lab
}

fn in_a_call(kind: Kind, events: &[CsEvent]) -> Lab {
    let mut lab = on_2g();
    lab.input(Input::Trigger(kind));
    lab.module_says(events);
    lab.wait(1.0);
    lab.cs.clear();
    lab.events();
    lab
}

/// The next run, in which the module reports `found` before or after the record is read.
fn restart(old: &Lab, found: CsEvent, is_found_first: bool) -> Lab {
    let mut lab = on_2g();
    lab.input(Input::AwaitModem(true));
    let mut inputs = [Input::Resume(old.record_after(2.0)), Input::Cs(found)];
    inputs.rotate_left(usize::from(is_found_first));
    inputs.into_iter().for_each(|input| lab.input(input));
    lab.input(Input::AwaitModem(false));
    lab
}

#[test]
fn a_working_call_is_adopted_after_a_restart() {
    for found in [EmergencyCallFound, IncomingCallFound] {
        for events in [&[Connected][..], &[Connected, MsdDelivered]] {
            for is_found_first in [false, true] {
                let mut lab = restart(&in_a_call(Kind::Automatic, events), found, is_found_first);
                assert_eq!(usize::from(lab.loaded_msd().message_identifier), events.len());
                lab.module_says(&[Connected]);
                lab.wait(600.0);
                assert!(matches!(lab.cs[..], [CsCommand::Adopt(_)]), "{:?}", lab.cs);
                assert_eq!(lab.ue.status().state, State::Connected);
                lab.module_says(&[MsdDelivered, Ended(Some(16))]);
                assert_eq!(lab.ue.status().state, State::AwaitingCallback);
            }
        }
    }
}

#[test]
fn if_the_adopted_call_ends_without_the_msd_the_ecall_goes_on() {
    for events in [&[Ended(None)][..], &[Connected, Ended(Some(16))]] {
        for is_delivered in [false, true] {
            let before = &[Connected, MsdDelivered][..1 + usize::from(is_delivered)];
            let mut lab = restart(&in_a_call(Kind::Automatic, before), EmergencyCallFound, false);
            lab.module_says(events);
            lab.wait(6.0);
            assert_eq!(matches!(lab.cs.last(), Some(CsCommand::Dial(..))), !is_delivered);
        }
    }
}

#[test]
fn a_found_call_does_not_stand_in_for_a_new_incidents_own() {
    let mut lab = on_2g();
    lab.input(Input::AwaitModem(true));
    lab.input(Input::Trigger(Kind::Automatic));
    lab.module_says(&[EmergencyCallFound]);
    lab.input(Input::AwaitModem(false));
    assert!(matches!(lab.cs[..], [CsCommand::Dial(Kind::Automatic, _)]));
}

#[test]
fn a_shutdown_for_a_restart_leaves_only_a_connected_emergency_call_up() {
    for (kind, events, input, hangs_up) in [
        (Kind::Manual, &[Connected][..], Input::ShutdownForRestart, false),
        (Kind::Manual, &[Connected], Input::Shutdown, true),
        (Kind::Manual, &[], Input::ShutdownForRestart, true),
        (Kind::Test, &[Connected], Input::ShutdownForRestart, true),
    ] {
        let mut lab = in_a_call(kind, events);
        lab.input(input);
        assert_eq!((lab.cs == [CsCommand::HangUp], lab.ue.status().state), (hangs_up, State::Idle));
        assert!(lab.saved.is_some());
    }
}

#[test]
fn a_second_restart_leaves_up_a_call_that_is_still_being_adopted() {
    let mut lab = restart(&in_a_call(Kind::Manual, &[Connected]), EmergencyCallFound, false);
    lab.input(Input::ShutdownForRestart);
    assert!(matches!(lab.cs[..], [CsCommand::Adopt(_)]), "{:?}", lab.cs);
}

#[test]
fn the_late_ack_of_a_superseded_test_call_does_not_count_for_the_crash() {
    let mut lab = in_a_call(Kind::Test, &[Connected, MsdRequested]);
    lab.input(Input::Trigger(Kind::Automatic));
    lab.events();
    lab.wait(1.0);
    lab.module_says(&[MsdRequested, MsdDelivered, Alerting, MsdDelivered]);
    assert_eq!((lab.events(), lab.ue.status().msd_delivered), (Vec::new(), false));
    lab.module_says(&[Connected, MsdDelivered]);
    assert_eq!(lab.events(), ["connected cs", "msd_delivered 1 modem"]);
}

#[test]
fn a_test_that_waits_for_the_module_gives_way_to_a_found_emergency_call() {
    let old = in_a_call(Kind::Automatic, &[Connected, MsdDelivered]);
    let mut lab = on_2g();
    lab.input(Input::AwaitModem(true));
    lab.input(Input::Resume(old.record_after(2.0)));
    lab.input(Input::Trigger(Kind::Test));
    lab.module_says(&[EmergencyCallFound]);
    lab.input(Input::AwaitModem(false));
    assert!(matches!(lab.cs[..], [CsCommand::Adopt(_)]), "{:?}", lab.cs);
    assert_eq!(lab.ue.status().kind, Some(Kind::Automatic));
}

#[test]
fn the_ack_of_a_found_call_does_not_count_for_the_call_that_replaces_it() {
    let mut lab = on_2g();
    lab.module_says(&[EmergencyCallFound]);
    lab.wait(60.0);
    lab.input(Input::Trigger(Kind::Automatic));
    lab.module_says(&[MsdDelivered]);
    assert_eq!(lab.events(), ["triggered automatic"]);
}

#[test]
fn a_port_fault_that_the_call_survived_does_not_make_its_release_a_drop() {
    for (later, last_event) in [(30.0, "reattempt dropped cs"), (61.0, "ended psap_released true")]
    {
        let mut lab = in_a_call(Kind::Automatic, &[Connected, MsdDelivered, ModuleLost]);
        lab.wait(later);
        lab.module_says(&[Ended(None)]);
        assert_eq!(lab.events()[0], last_event);
    }
}

#[test]
fn the_release_of_a_found_call_that_stood_in_for_a_dial_leaves_the_msd_owed() {
    let mut lab = in_a_call(Kind::Automatic, &[]);
    lab.module_says(&[EmergencyCallFound, Connected, Ended(Some(16))]);
    lab.wait(6.0);
    assert!(matches!(lab.cs[..], [CsCommand::Dial(Kind::Automatic, _)]), "{:?}", lab.cs);
}

#[test]
fn an_adopted_call_can_be_cancelled_only_once_it_is_known_to_be_ringing() {
    for (events, hangs_up) in [(&[][..], false), (&[CsEvent::Alerting], true)] {
        let mut lab = restart(&in_a_call(Kind::Manual, &[]), EmergencyCallFound, false);
        lab.module_says(events);
        lab.input(Input::Cancel);
        assert_eq!(matches!(lab.cs.last(), Some(CsCommand::HangUp)), hangs_up);
    }
}
