//! The circuit-switched call, and the hand-over to it.

use ecall_core::CsEvent::*;
use ecall_core::*;
use ecall_sip::Method;

use crate::lab::{Lab, START};

fn dialling() -> Lab {
    let mut lab = Lab::new();
    lab.change_network(|network| network.ps = Service::None);
    lab.input(Input::Trigger(Kind::Automatic));
    lab.events();
    lab
}

#[test]
fn the_msd_is_delivered_only_when_the_module_says_so() {
    let mut lab = dialling();
    assert_eq!((lab.loaded_msd().message_identifier, lab.loaded_msd().timestamp), (1, START));
    lab.module_says(&[Alerting, Connected, MsdRequested]);
    assert_eq!(lab.events(), ["connected cs"]);
    lab.module_says(&[MsdDelivered]);
    assert_eq!(lab.loaded_msd().message_identifier, 2);
    lab.module_says(&[MsdRequested, MsdDelivered, Ended(Some(16))]);
    assert_eq!(
        lab.events(),
        [
            "msd_delivered 1 modem",
            "msd_requested eCall.MSD",
            "msd_delivered 2 modem",
            "ended psap_released true"
        ]
    );
}

#[test]
fn a_release_that_comes_before_the_acknowledgement_causes_no_redial() {
    for cause in [Some(16), None] {
        let mut lab = dialling();
        lab.module_says(&[Connected, Ended(cause)]);
        lab.wait(4.9);
        lab.module_says(&[MsdDelivered]);
        lab.wait(200.0);
        assert_eq!(
            lab.events(),
            ["connected cs", "msd_delivered 1 modem", "ended psap_released true"]
        );
        assert_eq!(lab.cs.len(), 1);
    }
}

#[test]
fn a_normal_release_with_no_acknowledgement_causes_no_redial_either() {
    let mut lab = dialling();
    lab.module_says(&[Connected, MsdFailed, Ended(Some(31))]);
    lab.wait(200.0);
    assert_eq!(lab.events()[1..], ["msd_failed no_ack modem", "ended psap_released false"]);
}

#[test]
fn a_drop_is_redialled_and_one_with_no_cause_only_once() {
    let mut lab = dialling();
    for cause in [Some(41), None, None] {
        lab.module_says(&[Connected, Ended(cause)]);
        lab.wait(10.0);
    }
    let events: Vec<String> =
        lab.events().into_iter().filter(|event| event != "connected cs").collect();
    assert_eq!(events, ["reattempt cs_41 cs", "reattempt cs_failed cs", "ended cs_failed false"]);
}

#[test]
fn a_dial_that_never_rings_is_given_up() {
    let mut lab = dialling();
    lab.wait(30.0);
    assert!(matches!(lab.cs[..], [CsCommand::Dial(..), CsCommand::HangUp, CsCommand::Dial(..)]));
}

#[test]
fn srvcc_is_not_a_drop() {
    let mut lab = Lab::new();
    let mut psap = lab.connect();
    lab.module_says(&[HandoverStarted]);
    lab.ask(&psap.request(Method::Bye).with("Reason", "SIP;cause=480"), 200);
    lab.input(Input::BearerDown(Purpose::Emergency));
    lab.wait(1.0);
    lab.module_says(&[HandoverDone]);
    assert_eq!(lab.loaded_msd().message_identifier, 2);
    lab.wait(60.0);
    lab.module_says(&[Ended(Some(16))]);
    lab.expect_silence();
    assert_eq!(lab.events(), ["connected cs", "ended psap_released true"]);
}

#[test]
fn a_failed_srvcc_leaves_the_ims_call_as_it_is() {
    let mut lab = Lab::new();
    lab.connect();
    lab.module_says(&[HandoverStarted, HandoverFailed, HandoverStarted]);
    lab.input(Input::BearerDown(Purpose::Emergency));
    assert!(lab.events().is_empty());
    lab.wait(10.0);
    assert_eq!(lab.events(), ["reattempt no_bearer ims"]);
}

#[test]
fn a_crash_during_the_transfer_is_not_taken_for_delivered() {
    let mut lab = Lab::new();
    lab.change_network(|network| network.ps = Service::None);
    lab.input(Input::Trigger(Kind::Manual));
    lab.module_says(&[Connected, MsdRequested]);
    lab.input(Input::Trigger(Kind::Automatic));
    lab.events();
    lab.module_says(&[MsdDelivered]);
    assert_eq!(
        (lab.loaded_msd().message_identifier, lab.loaded_msd().automatic_activation),
        (2, true)
    );
    lab.module_says(&[Ended(Some(16))]);
    assert_eq!(
        lab.events(),
        ["msd_delivered 1 modem", "ended psap_released true", "triggered automatic"]
    );
}

#[test]
fn the_held_msd_follows_the_position() {
    let mut lab = dialling();
    lab.module_says(&[Connected, MsdDelivered]);
    lab.wait(10.0);
    let place = ecall_msd::Position::from_degrees(1.0, 2.0).unwrap();
    lab.input(Input::Fix(Fix::new(place)));
    assert_eq!((lab.loaded_msd().position, lab.loaded_msd().message_identifier), (place, 2));
}

#[test]
fn a_refused_msd_is_loaded_again_at_the_answer_and_then_at_a_pace() {
    let mut lab = dialling();
    lab.module_says(&[MsdFailed, Connected]);
    assert_eq!(lab.events(), ["msd_failed no_ack modem", "connected cs"]);
    assert!(matches!(lab.cs[..], [CsCommand::Dial(..), CsCommand::Load(_)]));
    lab.module_says(&[MsdFailed, MsdFailed]);
    lab.wait(9.0);
    assert_eq!(lab.cs.len(), 3);
    lab.wait(1.0);
    assert_eq!((lab.cs.len(), lab.loaded_msd().message_identifier), (4, 1));
}

#[test]
fn a_module_that_reports_no_transfer_still_gets_the_msd_of_a_crash() {
    let mut lab = Lab::new();
    lab.change_network(|network| network.ps = Service::None);
    lab.input(Input::Trigger(Kind::Manual));
    lab.module_says(&[Connected]);
    lab.input(Input::Trigger(Kind::Automatic));
    lab.wait(29.0);
    assert!(!lab.loaded_msd().automatic_activation);
    lab.wait(1.0);
    assert!(lab.loaded_msd().automatic_activation);
}

#[test]
fn the_late_acknowledgement_of_a_second_msd_counts_too() {
    let mut lab = dialling();
    lab.module_says(&[Connected, MsdDelivered, MsdRequested, Ended(Some(16)), MsdDelivered]);
    assert_eq!(lab.events()[3..], ["msd_delivered 2 modem", "ended psap_released true"]);
}

#[test]
fn an_update_that_was_on_its_way_at_a_crash_does_not_report_that_crash() {
    let mut lab = Lab::new();
    lab.change_network(|network| network.ps = Service::None);
    lab.input(Input::Trigger(Kind::Manual));
    lab.module_says(&[Connected, MsdDelivered, MsdRequested]);
    lab.input(Input::Trigger(Kind::Automatic));
    lab.module_says(&[MsdDelivered, Ended(Some(16))]);
    assert!(matches!(lab.cs.last(), Some(CsCommand::Dial(Kind::Automatic, _))), "{:?}", lab.cs);
}
