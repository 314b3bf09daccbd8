//! Position, trust, N1 and N2, and the receiver's clock.

use std::time::{Duration, UNIX_EPOCH};

use ecall_core::*;
use ecall_msd::{Direction, Msd, Position};

use crate::lab::{Lab, START};
use crate::psap::msd_in;

/// So many thousandths of a degree north of 10 degrees.
fn north(steps: i32) -> Fix {
    Fix::new(Position::from_degrees(10.0 + f64::from(steps) / 1000.0, 20.0).unwrap())
}

fn msd_after(fix: Fix, age: f64) -> Msd {
    let mut lab = Lab::new();
    lab.wait(100.0);
    lab.input(Input::Fix(fix));
    lab.wait(age);
    msd_in(&lab.call(Kind::Automatic))
}

#[test]
fn n1_and_n2_show_the_way_that_the_vehicle_came() {
    let mut lab = Lab::new();
    for step in 0..60 {
        let mut fix = north(step);
        fix.direction = if step < 59 { Direction::from_degrees(4.0) } else { Direction::UNKNOWN };
        lab.wait(1.0);
        lab.input(Input::Fix(fix));
    }
    let msd = msd_in(&lab.call(Kind::Automatic));
    let [n1, n2] = msd
        .recent_positions()
        .map(|earlier| (msd.position.latitude_mas() - earlier.latitude_mas()) / 3600);
    assert!((1..=3).contains(&n1) && n2 == n1 + 3, "{n1} {n2}");
    assert_eq!((msd.position, msd.direction.degrees()), (north(59).position, Some(4)));
}

#[test]
fn a_journey_is_not_stored_and_an_ecall_keeps_only_its_last_three_positions() {
    let mut lab = Lab::new();
    for step in 0..60 {
        lab.wait(5.0);
        lab.input(Input::Fix(north(step)));
        assert_eq!(lab.saved, None);
    }
    lab.input(Input::Trigger(Kind::Automatic));
    let msd = Msd::decode(&lab.saved.unwrap().1.msd).unwrap();
    assert_eq!(msd.position, north(59).position);
    assert_eq!(msd.recent_positions(), [north(58).position, north(57).position]);
}

#[test]
fn an_absurd_accuracy_or_speed_reaches_neither_the_msd_nor_the_pidf() {
    for absurd in [f64::NAN, f64::INFINITY, 1e300, -1e300] {
        let mut fix = north(0);
        fix.accuracy = Some(absurd);
        let mut lab = Lab::new();
        lab.input(Input::Fix(fix));
        let invite = lab.call(Kind::Automatic);
        let msd = msd_in(&invite);
        assert_eq!((msd.position, msd.position_can_be_trusted), (fix.position, false), "{absurd}");
        assert!(String::from_utf8_lossy(&invite.to_bytes()).contains("<gml:Point"), "{absurd}");

        fix.accuracy = Some(5.0);
        fix.speed = Some(absurd);
        assert!(msd_after(fix, 3.0).position_can_be_trusted, "{absurd}");
    }
}

#[test]
fn trust_follows_accuracy_age_and_source() {
    for (accuracy, speed, estimated, age, trusted) in [
        (Some(149.0), None, false, 0.0, true),
        (Some(151.0), None, false, 0.0, false),
        (None, None, false, 1.0, true),
        (None, None, true, 0.0, false),
        (Some(20.0), None, true, 0.0, true),
        (Some(5.0), Some(30.0), false, 2.0, true),
        (Some(5.0), Some(30.0), false, 5.0, false),
        (None, Some(0.0), false, 60.0, false),
    ] {
        let mut fix = north(0);
        (fix.accuracy, fix.speed, fix.estimated) = (accuracy, speed, estimated);
        let msd = msd_after(fix, age);
        assert_eq!(
            (msd.position, msd.position_can_be_trusted),
            (fix.position, trusted),
            "{fix:?} at {age}"
        );
        assert_eq!(msd.recent_positions(), [fix.position; 2]);
    }
}

#[test]
fn a_simulated_position_is_sent_but_never_trusted() {
    for accuracy in [None, Some(0.0), Some(5.0)] {
        let mut fix = north(0);
        fix.accuracy = accuracy;
        fix.simulated = true;
        let msd = msd_after(fix, 0.0);
        assert_eq!((msd.position, msd.position_can_be_trusted), (fix.position, false));
    }
}

#[test]
fn a_measured_position_takes_no_track_or_direction_from_simulated_ones() {
    let mut lab = Lab::new();
    for step in 0..4 {
        let mut fix = north(step);
        fix.simulated = step < 3;
        if fix.simulated {
            fix.direction = Direction::from_degrees(4.0);
        }
        lab.wait(3.0);
        lab.input(Input::Fix(fix));
    }
    let msd = msd_in(&lab.call(Kind::Automatic));
    assert_eq!((msd.position_can_be_trusted, msd.direction), (true, Direction::UNKNOWN));
    assert_eq!(msd.recent_positions(), [north(3).position; 2]);
}

#[test]
fn with_no_fix_the_call_goes_out_at_once_and_the_position_is_unknown() {
    let mut lab = Lab::new();
    lab.input(Input::Fix(north(0)));
    lab.wait(601.0);
    let invite = lab.call(Kind::Automatic);
    let msd = msd_in(&invite);
    assert_eq!(
        (msd.position, msd.direction, msd.position_can_be_trusted),
        (Position::UNKNOWN, Direction::UNKNOWN, false)
    );
    assert_eq!(invite.headers.get("Geolocation"), None);
}

#[test]
fn the_receiver_gives_the_time_only_if_the_clock_is_unset_and_even_after_the_trigger() {
    let mut fix = north(0);
    fix.time = Some(UNIX_EPOCH + Duration::from_secs(1_900_000_000));
    assert_eq!(msd_after(fix, 0.0).timestamp, START + 100);

    let mut lab = Lab::new();
    lab.input(Input::Clock(UNIX_EPOCH));
    lab.input(Input::Trigger(Kind::Automatic));
    lab.wait(1.0);
    lab.input(Input::Fix(fix));
    lab.register();
    assert_eq!(msd_in(&lab.expect_request(ecall_sip::Method::Invite)).timestamp, 1_899_999_999);
}
