//! `[position]`: where the vehicle's position comes from.

use ecall_msd::{Direction, Position};
use serde::Deserialize;

use super::entry::Entry;
use super::error::Result;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum PositionSource {
    Fixed {
        position: Position,
        direction: Direction,
        /// The radius of uncertainty, in metres.
        accuracy: Option<f64>,
    },
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Fixed,
}

impl PositionSource {
    pub(super) fn read(table: &Entry) -> Result<Self> {
        let [source, latitude, longitude, heading, accuracy] =
            table.keys(["source", "latitude", "longitude", "heading", "accuracy"])?;
        match source.required("write \"fixed\" to use latitude and longitude")?.choice()? {
            Kind::Fixed => Ok(Self::Fixed {
                position: Position::from_degrees(
                    latitude.number(-90.0..=90.0, "degrees")?,
                    longitude.number(-180.0..=180.0, "degrees")?,
                )
                .ok_or_else(|| table.error("is not on the globe"))?,
                direction: heading
                    .optional(|heading| heading.number(0.0..=360.0, "degrees"))?
                    .map_or(Direction::UNKNOWN, Direction::from_degrees),
                accuracy: accuracy.optional(|radius| radius.number(0.0..=100_000.0, "metres"))?,
            }),
        }
    }
}
