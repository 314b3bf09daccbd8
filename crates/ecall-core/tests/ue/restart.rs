//! What is kept against a restart, and what comes of it afterwards.

use ecall_core::*;
use ecall_msd::{AdditionalData, Position};
use ecall_sip::Method;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::lab::{Lab, START, seconds};
use crate::psap::msd_in;

fn vehicle() -> Lab {
    Lab::with(|settings| settings.await_callback = true)
}

/// A new UE, started `outage` seconds after `old` stopped.
fn restart(old: &Lab, outage: f64) -> Lab {
    let mut lab = vehicle();
    lab.wait(50_000.0);
    lab.saved = old.saved.clone();
    lab.input(Input::Resume(old.record_after(outage)));
    lab
}

#[test]
fn an_undelivered_ecall_is_placed_again_as_it_was() {
    let mut old = vehicle();
    let crash_data = AdditionalData { oid: "99.1".parse().unwrap(), data: vec![1, 2] };
    old.input(Input::Occupants(Some(3)));
    old.input(Input::CrashData(Some(crash_data.clone())));
    old.call(Kind::Manual);
    old.input(Input::Shutdown);
    let mut lab = restart(&old, 590.0);
    assert_eq!(lab.ue.status().state, State::Calling);
    lab.register();
    let invite = lab.expect_request(Method::Invite);
    let msd = msd_in(&invite);
    assert_eq!(invite.uri, "urn:service:sos.ecall.manual");
    assert_eq!(
        (msd.timestamp, msd.occupants, msd.additional_data),
        (START, Some(3), Some(crash_data))
    );
}

#[test]
fn the_stored_position_stands_in_until_there_is_a_fix_and_is_not_trusted() {
    let mut old = vehicle();
    let place = Position::from_degrees(1.0, 2.0).unwrap();
    old.input(Input::Fix(Fix::new(place)));
    old.call(Kind::Automatic);
    let mut lab = vehicle();
    lab.input(Input::Fix(Fix::new(Position::from_degrees(3.0, 4.0).unwrap())));
    lab.wait(700.0);
    lab.input(Input::Resume(old.saved.unwrap().1));
    lab.register();
    let msd = msd_in(&lab.expect_request(Method::Invite));
    assert_eq!((msd.position, msd.position_can_be_trusted), (place, false));
}

#[test]
fn a_stale_or_delivered_ecall_is_not_placed_again_but_can_be_called_back() {
    let (mut stale, mut delivered) = (vehicle(), vehicle());
    stale.call(Kind::Automatic);
    delivered.connect();
    for (old, outage) in [(stale, 601.0), (delivered, 1.0)] {
        let mut lab = restart(&old, outage);
        assert_eq!(lab.ue.status().state, State::AwaitingCallback);
        assert!(!lab.register().headers.get("Contact").unwrap().contains(";sos"));
    }
}

#[test]
fn t9_and_t10_go_on_and_the_record_goes_with_them() {
    let mut old = vehicle();
    old.change_card(|card| card.ecall_only = true);
    let mut psap = old.connect();
    old.ask(&psap.request(Method::Bye), 200);
    old.wait(600.0);
    let mut lab = restart(&old, 1000.0);
    assert_eq!(lab.events(), ["timer_started 2000 t9", "timer_started 41600 t10"]);
    lab.wait(2000.0);
    assert!(lab.saved.as_ref().unwrap().1.msd.is_empty(), "no personal data is kept past T9");
    lab.wait(39_600.0);
    assert_eq!(lab.saved, None);
}

#[test]
fn no_record_lasts_13_hours() {
    let mut lab = vehicle();
    lab.change_card(|card| card.ecall_only = true);
    lab.connect();
    lab.wait(12.9 * 3600.0);
    assert!(lab.saved.is_some());
    assert_eq!(restart(&lab, 0.1 * 3600.0).saved, None);
    lab.wait(0.09 * 3600.0);
    assert_eq!(lab.saved, None);
}

#[test]
fn a_cancelled_call_leaves_nothing_and_takes_its_crash_data_along() {
    let mut lab = vehicle();
    lab.input(Input::CrashData(Some(AdditionalData {
        oid: "99.1".parse().unwrap(),
        data: vec![1],
    })));
    lab.call(Kind::Manual);
    assert!(lab.saved.as_ref().unwrap().1.owes_call);
    lab.input(Input::Cancel);
    assert_eq!((&lab.saved, lab.ue.status()), (&None, Status::default()));
    assert_eq!(msd_in(&lab.call(Kind::Manual)).additional_data, None);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64,
        rng_seed: RngSeed::Fixed(16062),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_owed_record_gives_the_same_msd_and_the_same_record_again(
        is_crash: bool,
        occupants in prop::option::of(0..=254_u8),
        data in prop::option::of(prop::collection::vec(any::<u8>(), 0..60)),
        outage in 0..600_u32,
    ) {
        let mut old = vehicle();
        let crash_data = data.map(|data| AdditionalData { oid: "99.1".parse().unwrap(), data });
        old.input(Input::Occupants(occupants));
        old.input(Input::CrashData(crash_data));
        let first = old.call(if is_crash { Kind::Automatic } else { Kind::Manual });
        let mut lab = restart(&old, outage.into());
        lab.register();
        prop_assert_eq!(msd_in(&lab.expect_request(Method::Invite)), msd_in(&first));
        let mut expected = old.saved.unwrap().1;
        expected.age += seconds(outage.into());
        prop_assert_eq!(lab.saved.unwrap().1, expected);
    }
}
