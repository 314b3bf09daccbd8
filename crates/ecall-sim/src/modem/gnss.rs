//! The virtual module's GNSS receiver, which writes NMEA 0183 on the main AT port. No I/O.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use chrono::{DateTime, Datelike, Timelike};

/// The commands that start the receiver. The first is invented, and the second imitates Telit's.
pub(super) const START_COMMANDS: [&str; 2] = ["+SIMGNSS=1", "$GPSP=1"];
pub(super) const INTERVAL: Duration = Duration::from_secs(1);

/// 48.8584 north and 2.2945 east, in degrees and minutes.
const PLACE: &str = "4851.5040,N,00217.6700,E";

/// What the receiver sends each second, once the client has started it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Gnss {
    /// Nothing, like a receiver that is broken.
    #[default]
    Silent,
    /// Sentences without a position, as in a tunnel.
    NoFix,
    /// A vehicle that stands at 48.8584 north, 2.2945 east.
    Fix,
}

impl Gnss {
    /// The GGA and RMC sentences for the time `now`.
    pub(super) fn sentences(self, now: SystemTime) -> String {
        let seconds = now.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let now = DateTime::from_timestamp(seconds.cast_signed(), 0).unwrap_or_default();
        let time = format!("{:02}{:02}{:02}.00", now.hour(), now.minute(), now.second());
        let date = format!("{:02}{:02}{:02}", now.day(), now.month(), now.year() % 100);
        let bodies = match self {
            Self::Silent => return String::new(),
            Self::NoFix => [
                format!("GPGGA,{time},,,,,0,00,,,M,,M,,"),
                format!("GPRMC,{time},V,,,,,,,{date},,,N"),
            ],
            Self::Fix => [
                format!("GPGGA,{time},{PLACE},1,09,0.9,35.0,M,47.0,M,,"),
                format!("GPRMC,{time},A,{PLACE},0.0,,{date},,,A"),
            ],
        };
        let checksum = |body: &str| body.bytes().fold(0, |sum, byte| sum ^ byte);
        bodies.map(|body| format!("${body}*{:02X}\r\n", checksum(&body))).concat()
    }
}
