//! Where the vehicle is.

use ecall_msd::{Direction, Msd, Position};

/// EN 15722: a position is trusted if it is within this many metres at 95% confidence.
const TRUSTED_WITHIN: f64 = 150.0;

/// One position of the vehicle.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fix {
    /// The place.
    pub position: Position,
    /// The direction of travel.
    pub direction: Direction,
    /// The radius in metres that holds the vehicle at 95% confidence, if known.
    pub accuracy: Option<f64>,
}

impl Fix {
    /// A place, with direction and accuracy unknown.
    pub fn new(position: Position) -> Self {
        Self { position, direction: Direction::UNKNOWN, accuracy: None }
    }

    pub(crate) fn write_into(&self, msd: &mut Msd) {
        msd.position_can_be_trusted = self.accuracy.is_none_or(|radius| radius <= TRUSTED_WITHIN);
        msd.direction = self.direction;
        msd.set_track(self.position, None, None);
    }
}
