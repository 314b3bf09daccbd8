//! A PSAP is not pestered: the calls that follow a delivery are few and far apart.

use ecall_core::*;
use ecall_sip::{Method, Request};

use crate::lab::Lab;
use crate::psap::Psap;

fn triggered_on(network: Network) -> Lab {
    let mut lab = Lab::in_a_vehicle();
    lab.input(Input::Network(network));
    lab.input(Input::Trigger(Kind::Automatic));
    lab
}

fn answer_and_drop(lab: &mut Lab, invite: Request, ack: Option<bool>) {
    let mut psap = Psap::new(invite);
    lab.respond(psap.answer(200, ack));
    lab.deliver(psap.request(Method::Bye).with("Reason", "Q.850;cause=127").to_bytes());
}

fn busy(lab: &mut Lab, invite: Request, retry_after: u32) {
    lab.respond(Psap::new(invite).answer(486, Some(true)).with("Retry-After", retry_after));
}

#[test]
fn a_fault_cause_after_each_delivered_call_draws_three_more() {
    let mut lab = triggered_on(Network::wired());
    let invites = lab.serve(1000, |lab, invite| answer_and_drop(lab, invite, Some(true)));
    assert_eq!(invites, [0, 0, 30, 60]);
    assert!(lab.events().contains(&"ended dropped true".into()));
}

#[test]
fn so_does_a_fault_cause_on_cs() {
    let mut network = crate::lab::network();
    network.ps = Service::None;
    let mut lab = triggered_on(network);
    let mut dialled = Vec::new();
    for second in 0..1000 {
        while lab.cs.drain(..).any(|command| matches!(command, CsCommand::Dial(..))) {
            dialled.push(second);
            lab.module_says(&[
                CsEvent::Connected,
                CsEvent::MsdDelivered,
                CsEvent::Ended(Some(127)),
            ]);
        }
        lab.wait(1.0);
    }
    assert_eq!(dialled, [0, 0, 30, 60]);
}

#[test]
fn a_busy_psap_that_has_the_msd_gets_the_one_reattempt_and_then_its_retry_after() {
    for (retry_after, expected) in [(300, &[0, 0][..]), (45, &[0, 0, 45, 90]), (1, &[0, 0, 30, 60])]
    {
        let mut lab = triggered_on(Network::wired());
        assert_eq!(lab.serve(1000, |lab, invite| busy(lab, invite, retry_after)), expected);
        assert!(lab.events().contains(&"ended sip_486 true".into()));
    }
}

#[test]
fn a_failed_reattempt_on_cs_does_not_lead_back_to_that_psap() {
    let mut lab = triggered_on(crate::lab::network());
    let mut invites = Vec::new();
    for _ in 0..200 {
        invites.extend(lab.serve(1, |lab, invite| busy(lab, invite, 300)));
        lab.module_says(&[CsEvent::Ended(Some(34))]);
    }
    assert_eq!((invites, lab.ue.status().state), (vec![0], State::AwaitingCallback));
}

#[test]
fn an_occupants_trigger_is_not_held_back_by_any_of_that() {
    for kind in [Kind::Manual, Kind::Automatic] {
        let mut lab = triggered_on(Network::wired());
        assert_eq!(lab.serve(10, |lab, invite| busy(lab, invite, 100)), [0, 0]);
        lab.input(Input::Trigger(kind));
        assert_eq!(lab.serve(0, |_, _| {}), [10]);
    }
}

#[test]
fn calls_that_keep_dropping_before_the_msd_slow_down_and_end_with_the_retry_time() {
    let mut lab = triggered_on(Network::wired());
    let invites = lab.serve(4000, |lab, invite| answer_and_drop(lab, invite, None));
    assert!((60..100).contains(&invites.len()), "{invites:?}");
    assert!(lab.events().contains(&"ended dropped false".into()));
}
