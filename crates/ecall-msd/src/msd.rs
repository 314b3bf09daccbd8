//! The MSD as an application sees it, whatever its version.

use crate::{AdditionalData, Delta, Direction, Position, Propulsion, VehicleType, Version, Vin};

/// A Minimum Set of Data.
///
/// `Display` writes it for people, one field a line. Both that and `Debug` show the VIN and the
/// position, which are personal data.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Msd {
    /// The layout.
    pub version: Version,
    /// 1 in the first MSD of an eCall, and one more in each fresh MSD after it.
    pub message_identifier: u8,
    /// Whether the vehicle started the call, rather than a person.
    pub automatic_activation: bool,
    /// Whether the call is a test.
    pub test_call: bool,
    /// Whether the vehicle is within 150 m of `position`, with 95 % confidence.
    pub position_can_be_trusted: bool,
    /// The vehicle's category.
    pub vehicle_type: VehicleType,
    /// The vehicle's identification number.
    pub vin: Vin,
    /// The kinds of energy stored on board.
    pub propulsion: Propulsion,
    /// The time of the incident in seconds since 1970 UTC, or 0 if it is unknown.
    pub timestamp: u32,
    /// Where the vehicle is.
    pub position: Position,
    /// The direction of travel.
    pub direction: Direction,
    /// An earlier point of the track, relative to `position`. Version 3 sends `None` as zero.
    pub recent_location_n1: Option<Delta>,
    /// A still earlier point, relative to N1. Version 3 sends `None` as zero.
    pub recent_location_n2: Option<Delta>,
    /// The number of people on board. Both `None` and 255 mean unknown.
    pub occupants: Option<u8>,
    /// A block in a format that EN 15722 leaves to others.
    pub additional_data: Option<AdditionalData>,
}

impl Msd {
    /// The first MSD of a manual eCall, in version 3, with all but the vehicle unknown.
    pub fn new(vin: Vin, vehicle_type: VehicleType, propulsion: Propulsion) -> Self {
        Self {
            version: Version::default(),
            message_identifier: 1,
            automatic_activation: false,
            test_call: false,
            position_can_be_trusted: false,
            vehicle_type,
            vin,
            propulsion,
            timestamp: 0,
            position: Position::UNKNOWN,
            direction: Direction::UNKNOWN,
            recent_location_n1: None,
            recent_location_n2: None,
            occupants: None,
            additional_data: None,
        }
    }

    /// Sets the position and the two recent locations, newest first. Set `version` before this.
    ///
    /// A point beyond a delta's reach is clamped, and an unknown one is skipped. A missing point
    /// is left out in version 2 and is zero in version 3. An unknown `current` also clears
    /// `position_can_be_trusted`.
    pub fn set_track(&mut self, current: Position, n1: Option<Position>, n2: Option<Position>) {
        self.position = current;
        self.position_can_be_trusted &= current.is_known();

        // Each delta starts from the point as the receiver rebuilds it, so errors do not add up.
        let mut deltas =
            [n1, n2].into_iter().flatten().filter(|p| p.is_known()).scan(current, |from, to| {
                let delta = Delta::between(*from, to)?;
                *from = from.moved_by(delta);
                Some(delta)
            });
        let missing = (self.version >= Version::V3).then_some(Delta::ZERO);
        self.recent_location_n1 = deltas.next().or(missing);
        self.recent_location_n2 = deltas.next().or(missing);
    }

    /// N1 and N2 as positions. One that is absent or cannot be placed is [`Position::UNKNOWN`].
    pub fn recent_positions(&self) -> [Position; 2] {
        let step = |from: Position, delta: Option<Delta>| {
            delta.map_or(Position::UNKNOWN, |delta| from.moved_by(delta))
        };
        let n1 = step(self.position, self.recent_location_n1);
        [n1, step(n1, self.recent_location_n2)]
    }
}
