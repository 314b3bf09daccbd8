//! A position as the receiver gives it.

use std::time::SystemTime;

/// Where the receiver is.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fix {
    /// Milliarcseconds north in WGS 84.
    pub latitude_mas: i32,
    /// Milliarcseconds east in WGS 84.
    pub longitude_mas: i32,
    /// Degrees clockwise from true north. `None` at a standstill.
    pub course: Option<f64>,
    /// Metres a second.
    pub speed: Option<f64>,
    /// The radius in metres that holds the receiver at 95% confidence.
    pub accuracy: Option<f64>,
    /// The time of the fix, once a sentence has given the date.
    pub time: Option<SystemTime>,
    /// How it was found.
    pub method: Method,
}

/// How a position was found.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Method {
    /// Measured from satellites.
    Satellites,
    /// Carried forward from an earlier fix.
    DeadReckoning,
    /// Made up by the receiver, or typed into it.
    Simulation,
}
