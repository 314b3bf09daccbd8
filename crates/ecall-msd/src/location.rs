//! Position, direction and the recent locations, in the units of the wire.

use core::ops::RangeInclusive;

const MAS_PER_DEGREE: f64 = 3_600_000.0;
const MAS_PER_STEP: i32 = 100;
pub(crate) const MAX_LATITUDE: i32 = 90 * 3_600_000;
pub(crate) const MAX_LONGITUDE: i32 = 180 * 3_600_000;
pub(crate) const UNKNOWN_COORDINATE: i32 = i32::MAX;

/// A point in WGS 84, in milliarcseconds.
///
/// A decoded position keeps whatever numbers were sent, even ones that are not on the globe.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct Position {
    pub(crate) latitude: i32,
    pub(crate) longitude: i32,
}

impl Position {
    /// No position.
    pub const UNKNOWN: Self = Self { latitude: UNKNOWN_COORDINATE, longitude: UNKNOWN_COORDINATE };

    /// The nearest position, north and east positive. `None` beyond ±90 and ±180, or for NaN.
    pub fn from_degrees(latitude: f64, longitude: f64) -> Option<Self> {
        (latitude.abs() <= 90.0 && longitude.abs() <= 180.0).then(|| Self {
            latitude: round(latitude * MAS_PER_DEGREE),
            longitude: round(longitude * MAS_PER_DEGREE),
        })
    }

    /// Latitude and longitude in degrees, unless either is unknown or out of range.
    pub fn degrees(self) -> Option<(f64, f64)> {
        let degrees = |mas| f64::from(mas) / MAS_PER_DEGREE;
        self.is_known().then(|| (degrees(self.latitude), degrees(self.longitude)))
    }

    /// The latitude as sent: `i32::MAX` if it is unknown.
    pub fn latitude_mas(self) -> i32 {
        self.latitude
    }

    /// The longitude as sent: `i32::MAX` if it is unknown.
    pub fn longitude_mas(self) -> i32 {
        self.longitude
    }

    pub(crate) fn is_known(self) -> bool {
        (-MAX_LATITUDE..=MAX_LATITUDE).contains(&self.latitude)
            && (-MAX_LONGITUDE..=MAX_LONGITUDE).contains(&self.longitude)
    }

    pub(crate) fn moved_by(self, delta: Delta) -> Self {
        if !self.is_known() {
            return Self::UNKNOWN;
        }
        let latitude = self.latitude + i32::from(delta.latitude) * MAS_PER_STEP;
        let longitude = self.longitude + i32::from(delta.longitude) * MAS_PER_STEP;
        Self { latitude: latitude.clamp(-MAX_LATITUDE, MAX_LATITUDE), longitude: wrap(longitude) }
    }
}

/// The way from one point of the track to the one before it, in steps of 100 milliarcseconds.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct Delta {
    pub(crate) latitude: i16,
    pub(crate) longitude: i16,
}

impl Delta {
    /// No movement. Version 3 has no other way to say that a recent location is unknown.
    pub const ZERO: Self = Self { latitude: 0, longitude: 0 };
    pub(crate) const RANGE: RangeInclusive<i16> = -512..=511;

    /// Steps to the north and to the east. `None` outside -512 to 511.
    pub fn new(latitude: i16, longitude: i16) -> Option<Self> {
        (Self::RANGE.contains(&latitude) && Self::RANGE.contains(&longitude))
            .then_some(Self { latitude, longitude })
    }

    /// Steps to the north.
    pub fn latitude(self) -> i16 {
        self.latitude
    }

    /// Steps to the east.
    pub fn longitude(self) -> i16 {
        self.longitude
    }

    pub(crate) fn between(from: Position, to: Position) -> Option<Self> {
        let steps = |mas: i32| {
            let steps = round(f64::from(mas) / f64::from(MAS_PER_STEP));
            steps.clamp((*Self::RANGE.start()).into(), (*Self::RANGE.end()).into()) as i16
        };
        (from.is_known() && to.is_known()).then(|| Self {
            latitude: steps(to.latitude - from.latitude),
            longitude: steps(wrap(to.longitude - from.longitude)),
        })
    }
}

/// A direction of travel, in steps of two degrees clockwise from north.
///
/// A decoded direction keeps whatever number was sent, even the meaningless 180 to 254.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct Direction(pub(crate) u8);

impl Direction {
    /// No direction.
    pub const UNKNOWN: Self = Self(255);

    /// The nearest direction to any angle. NaN and the infinities give [`Self::UNKNOWN`].
    pub fn from_degrees(degrees: f64) -> Self {
        if !degrees.is_finite() {
            return Self::UNKNOWN;
        }
        Self(round(degrees % 360.0 / 2.0).rem_euclid(180) as u8)
    }

    /// The angle, 0 to 358, unless it is unknown or out of range.
    pub fn degrees(self) -> Option<u16> {
        (self.0 < 180).then(|| u16::from(self.0) * 2)
    }

    /// The number as sent: 255 if the direction is unknown.
    pub fn steps(self) -> u8 {
        self.0
    }
}

/// Rounds half away from zero. `f64::round` needs `std`.
fn round(value: f64) -> i32 {
    (value + 0.5_f64.copysign(value)) as i32
}

/// Brings a longitude, or a difference of two, back within ±180 degrees.
fn wrap(longitude: i32) -> i32 {
    if longitude.abs() > MAX_LONGITUDE {
        longitude - longitude.signum() * 2 * MAX_LONGITUDE
    } else {
        longitude
    }
}
