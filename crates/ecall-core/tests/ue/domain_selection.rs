//! Every row of TS 23.167 table H.2, and what the table leaves open.

use ecall_core::Domain::{Cs, Ims};
use ecall_core::*;
use ecall_sip::{Message, Method};

use crate::lab::Lab;

/// Fails the first `count` attempts, and gives each one's domain and whether it held the MSD.
fn attempts(lab: &mut Lab, kind: Kind, count: usize) -> Vec<(Domain, bool)> {
    lab.input(Input::Trigger(kind));
    let mut seen = Vec::new();
    while seen.len() < count && lab.now - lab.start < crate::lab::seconds(200.0) {
        if let Some(CsCommand::Dial(_, msd)) = lab.cs.pop() {
            seen.push((Cs, !msd.is_empty()));
            lab.module_says(&[CsEvent::Ended(Some(34))]);
        } else if let Some((_, sent)) = lab.sent.pop_front() {
            let Ok(Message::Request(request)) = Message::parse(&sent.bytes) else { panic!() };
            match request.method {
                Method::Register => lab.respond(request.response(200)),
                Method::Invite => {
                    seen.push((Ims, request.parts().unwrap().iter().any(|part| part.is_msd())));
                    lab.respond(request.response(480).tagged("p"));
                }
                _ => {}
            }
        } else {
            lab.wait(1.0);
        }
    }
    seen
}

fn row(ps: Service, voims: Option<bool>, ems: Option<bool>, ecl: bool, cs: Option<bool>) -> Lab {
    let mut lab = Lab::with(|settings| settings.live = true);
    lab.change_network(|n| {
        (n.ps, n.ims_voice, n.ims_emergency, n.ecall_over_ims, n.cs) = (ps, voims, ems, ecl, cs)
    });
    lab
}

fn first_two(mut lab: Lab) -> Vec<(Domain, bool)> {
    attempts(&mut lab, Kind::Automatic, 2)
}

const YES: Option<bool> = Some(true);
const NO: Option<bool> = Some(false);
const ECALL: (Domain, bool) = (Ims, true);
const ORDINARY: (Domain, bool) = (Ims, false);
const CS: (Domain, bool) = (Cs, true);

#[test]
fn row_a_is_ps_then_cs() {
    assert_eq!(first_two(row(Service::Normal, YES, YES, true, YES)), [ECALL, CS]);
    assert_eq!(first_two(row(Service::Normal, YES, YES, true, NO)), [ECALL, ECALL]);
}

#[test]
fn row_b_is_cs_then_an_ordinary_emergency_session() {
    assert_eq!(first_two(row(Service::Normal, YES, YES, false, YES)), [CS, ORDINARY]);
    assert_eq!(first_two(row(Service::Normal, YES, YES, false, NO))[0], ORDINARY);
}

#[test]
fn row_c_is_cs_and_ims_only_after_that() {
    for (voims, ecl) in [(YES, false), (NO, false), (YES, true)] {
        assert_eq!(first_two(row(Service::Normal, voims, NO, ecl, YES)), [CS, (Ims, ecl)]);
    }
    let mut lab = row(Service::Normal, YES, NO, false, YES);
    lab.input(Input::Trigger(Kind::Automatic));
    lab.change_network(|n| (n.cell, n.ims_emergency) = (Some(Cell::new(Radio::Nr, 1, 2)), None));
    lab.module_says(&[CsEvent::Ended(Some(34))]);
    assert_eq!(lab.events()[1], "reattempt cs_34 ims");
}

#[test]
fn row_d_tries_both() {
    assert_eq!(first_two(row(Service::Normal, NO, YES, true, YES)), [ECALL, CS]);
}

#[test]
fn row_e_is_cs_then_an_ordinary_emergency_session() {
    assert_eq!(first_two(row(Service::Normal, NO, YES, false, YES)), [CS, ORDINARY]);
}

#[test]
fn row_f_is_cs_alone() {
    assert_eq!(attempts(&mut row(Service::None, YES, YES, true, YES), Kind::Manual, 4), [CS; 4]);
}

#[test]
fn ims_gets_turns_on_a_2g_cell_once_cs_keeps_failing() {
    let seen = attempts(&mut row(Service::None, YES, YES, true, YES), Kind::Manual, 7);
    assert_eq!(seen[4..], [ECALL, CS, ECALL]);
}

#[test]
fn without_cs_ims_is_tried_whatever_the_indications_say() {
    for ps in [Service::Normal, Service::Limited, Service::None] {
        assert_eq!(first_two(row(ps, NO, NO, true, NO)), [ECALL, CS], "{ps:?}");
    }
    assert_eq!(attempts(&mut row(Service::Normal, NO, NO, true, NO), Kind::Test, 1), [ECALL]);
    assert_eq!(attempts(&mut row(Service::Normal, NO, NO, true, YES), Kind::Test, 2), [CS, ECALL]);
}

#[test]
fn unknown_rules_nothing_out() {
    assert_eq!(first_two(row(Service::Normal, None, None, true, None)), [ECALL, CS]);
    assert_eq!(first_two(row(Service::Normal, None, None, false, None)), [CS, ORDINARY]);
}

#[test]
fn an_unknown_ecall_flag_puts_cs_first_and_only_a_no_drops_the_msd() {
    for (flag, on_ims) in [(None, ECALL), (NO, ORDINARY)] {
        for (cs, expected) in [(YES, [CS, on_ims]), (NO, [on_ims; 2])] {
            let mut lab = Lab::new();
            lab.change_network(|network| {
                network.cs = cs;
                network.set_ecall_flag(flag);
            });
            assert_eq!(first_two(lab), expected, "{flag:?}, {cs:?}");
        }
    }
}

#[test]
fn limited_service_allows_the_ecall_but_no_test_call() {
    assert_eq!(first_two(row(Service::Limited, NO, YES, true, NO))[0], ECALL);
    assert_eq!(first_two(row(Service::Limited, NO, NO, true, YES))[0], CS);
    let mut lab = row(Service::Limited, YES, YES, true, NO);
    assert_eq!(attempts(&mut lab, Kind::Test, 1), []);
    assert_eq!(lab.events(), ["triggered test", "ended no_domain false"]);
}

#[test]
fn an_ecall_only_card_has_both_domains_although_it_is_not_registered() {
    for kind in [Kind::Automatic, Kind::Test] {
        let mut lab = row(Service::Limited, None, None, true, NO);
        lab.change_card(|card| card.ecall_only = true);
        assert_eq!(attempts(&mut lab, kind, 2), [ECALL, CS]);
    }
}

#[test]
fn cs_is_the_last_resort_of_a_module_and_never_of_a_wired_host() {
    assert_eq!(
        attempts(&mut row(Service::Normal, YES, YES, true, NO), Kind::Manual, 3),
        [ECALL, ECALL, CS]
    );
    let mut lab = Lab::with(|settings| settings.live = true);
    lab.input(Input::Network(Network::wired()));
    assert_eq!(attempts(&mut lab, Kind::Manual, 5), [ECALL; 5]);
}

#[test]
fn a_stuck_bearer_cannot_hold_the_cs_call_past_the_emergency_timer() {
    let mut lab = Lab::new();
    lab.bearer_opens = false;
    lab.input(Input::Trigger(Kind::Automatic));
    lab.wait(9.9);
    assert!(lab.cs.is_empty());
    lab.wait(0.1);
    assert_eq!(
        (lab.events()[1].as_str(), lab.cs.len(), &lab.closed[..]),
        ("reattempt no_bearer cs", 1, &[Purpose::Emergency][..])
    );
}

#[test]
fn a_bench_never_has_the_module_look_for_a_cs_cell() {
    let mut lab = Lab::new();
    lab.change_network(|network| network.cs = NO);
    assert_eq!(attempts(&mut lab, Kind::Manual, 5), [ECALL; 5]);
}

#[test]
fn an_unattached_ue_tries_every_kind_of_call_on_ims() {
    for kind in [Kind::Automatic, Kind::Test] {
        let mut lab = row(Service::Unattached, None, None, true, NO);
        assert_eq!(attempts(&mut lab, kind, 1), [ECALL]);
    }
}
