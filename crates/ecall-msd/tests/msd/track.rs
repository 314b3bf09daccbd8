//! From degrees to the position, direction and recent locations of the wire.

use ecall_msd::{Delta, Direction, Position, Version};

use crate::example;

fn at(latitude_mas: i32, longitude_mas: i32) -> Position {
    Position::from_degrees(f64::from(latitude_mas) / 3.6e6, f64::from(longitude_mas) / 3.6e6)
        .unwrap()
}

fn deltas(
    version: Version,
    current: Position,
    n1: Option<Position>,
    n2: Option<Position>,
) -> [Option<Delta>; 2] {
    let mut msd = example();
    msd.version = version;
    msd.set_track(current, n1, n2);
    [msd.recent_location_n1, msd.recent_location_n2]
}

#[test]
fn degrees_round_to_the_nearest_unit() {
    let position = Position::from_degrees(52.22123, -0.000_000_2).unwrap();
    assert_eq!((position.latitude_mas(), position.longitude_mas()), (187_996_428, -1));
    for (latitude, longitude) in [(90.001, 0.0), (0.0, -180.001), (f64::NAN, 0.0)] {
        assert_eq!(Position::from_degrees(latitude, longitude), None);
    }
}

#[test]
fn a_heading_wraps_at_north() {
    let steps = [90.0, 358.9, 359.5, -90.0, 810.0, f64::NAN].map(Direction::from_degrees);
    assert_eq!(steps.map(Direction::steps), [45, 179, 0, 135, 45, 255]);
}

#[test]
fn n2_starts_from_n1_as_the_receiver_rebuilds_it() {
    let rounded = deltas(Version::V3, at(0, 0), Some(at(-140, 0)), Some(at(-280, 0)));
    assert_eq!(rounded, [Delta::new(-1, 0), Delta::new(-2, 0)]);

    let far = Some(at(60_000, -60_000));
    assert_eq!(
        deltas(Version::V3, at(0, 0), far, far),
        [Delta::new(511, -512), Delta::new(89, -88)]
    );
}

#[test]
fn longitude_goes_the_short_way_round() {
    let (east, west) = (at(0, 647_999_500), at(0, -647_999_500));
    let mut msd = example();
    msd.set_track(east, Some(west), Some(east));
    assert_eq!(msd.recent_location_n1, Delta::new(0, 10));
    assert_eq!(msd.recent_location_n2, Delta::new(0, -10));
    assert_eq!(msd.recent_positions(), [west, east]);
}

#[test]
fn a_missing_point_is_zero_in_version_3_and_absent_in_version_2() {
    assert_eq!(deltas(Version::V3, at(0, 0), None, None), [Some(Delta::ZERO); 2]);
    assert_eq!(deltas(Version::V2, at(0, 0), None, None), [None; 2]);
    let only_older = deltas(Version::V2, at(0, 0), Some(Position::UNKNOWN), Some(at(100, 0)));
    assert_eq!(only_older, [Delta::new(1, 0), None]);
}

#[test]
fn an_unknown_position_has_no_track_and_no_trust() {
    let mut msd = example();
    msd.set_track(Position::UNKNOWN, Some(at(100, 0)), Some(at(200, 0)));
    assert_eq!([msd.recent_location_n1, msd.recent_location_n2], [Some(Delta::ZERO); 2]);
    assert!(!msd.position_can_be_trusted);
}
