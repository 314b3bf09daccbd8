//! One sentence: its checksum and its fields.

use std::time::{Duration, SystemTime};

use chrono::NaiveDate;

use super::fix::Method;

/// One knot in metres a second.
const KNOT: f64 = 1852.0 / 3600.0;

/// The two-digit years that are believed. Any other is a receiver's factory date, or comes from a
/// missed rollover of the GPS week.
const YEARS: std::ops::Range<u32> = 20..80;

pub(super) struct Sentence {
    /// Milliseconds since midnight, UTC.
    pub(super) at: u32,
    pub(super) content: Content,
}

pub(super) enum Content {
    Rmc { place: Place, motion: Motion, time: Option<SystemTime> },
    Gga { place: Place, hdop: Option<f64> },
    Gst { radius: Option<f64> },
}

/// A position in milliarcseconds.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    pub(super) latitude: i32,
    pub(super) longitude: i32,
    pub(super) method: Option<Method>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Motion {
    pub(super) speed: Option<f64>,
    pub(super) course: Option<f64>,
}

/// The text between `$` and `*`, if the checksum is right.
pub(super) fn checked(line: &str) -> Option<&str> {
    let (body, digits) = line.trim().strip_prefix('$')?.split_once('*')?;
    let mut sum = [0];
    hex::decode_to_slice(digits, &mut sum).ok()?;
    (body.is_ascii() && [body.bytes().fold(0, |sum, byte| sum ^ byte)] == sum).then_some(body)
}

impl Sentence {
    /// `None` for a sentence of another type, or one without a fix.
    pub(super) fn parse(body: &str) -> Option<Self> {
        let field = |index| body.split(',').nth(index).unwrap_or_default();
        let place = |first, method| {
            Some(Place {
                latitude: angle(field(first), field(first + 1), ["N", "S"], 90)?,
                longitude: angle(field(first + 2), field(first + 3), ["E", "W"], 180)?,
                method,
            })
        };
        // A `P` opens a maker's own sentence, such as PGRMC.
        let kind = field(0).get(2..).filter(|_| !body.starts_with('P'))?;
        let at = time_of_day(field(1))?;
        let content = match kind {
            "RMC" if field(2) == "A" => {
                let method = match field(12) {
                    "N" => return None,
                    "" => None,
                    "E" => Some(Method::DeadReckoning),
                    "M" | "S" => Some(Method::Simulation),
                    _ => Some(Method::Satellites),
                };
                let motion = Motion {
                    speed: number(field(7)).map(|knots| knots * KNOT),
                    course: number(field(8)).filter(|course| *course <= 360.0),
                };
                Content::Rmc { place: place(3, method)?, motion, time: time(field(9), at) }
            }
            "GGA" => {
                let method = match whole(field(6))? {
                    0 => return None,
                    6 => Method::DeadReckoning,
                    7 | 8 => Method::Simulation,
                    _ => Method::Satellites,
                };
                let hdop = number(field(8)).filter(|hdop| *hdop > 0.0);
                Content::Gga { place: place(2, Some(method))?, hdop }
            }
            "GST" => {
                let axes = |a, b| Some(libm::hypot(number(field(a))?, number(field(b))?));
                // Twice the distance RMS holds 95 to 98% of fixes, whatever the ellipse's shape.
                let rms = [axes(6, 7), axes(3, 4)].into_iter().flatten().find(|rms| *rms > 0.0);
                Content::Gst { radius: rms.map(|rms| 2.0 * rms) }
            }
            _ => return None,
        };
        Some(Self { at, content })
    }
}

fn whole(digits: &str) -> Option<u32> {
    digits.parse().ok().filter(|_| digits.bytes().all(|byte| byte.is_ascii_digit()))
}

fn number(text: &str) -> Option<f64> {
    text.parse().ok().filter(|number: &f64| number.is_finite() && *number >= 0.0)
}

/// The whole part of a decimal, and its fraction in billionths.
fn decimal(text: &str) -> Option<(u32, u32)> {
    let (integer, fraction) = text.split_once('.').unwrap_or((text, ""));
    Some((whole(integer)?, whole(&format!("{fraction:0<9.9}"))?))
}

/// Parses `dddmm.mm` and its hemisphere to the nearest milliarcsecond, up to `limit` degrees.
fn angle(text: &str, side: &str, [plus, minus]: [&str; 2], limit: u64) -> Option<i32> {
    let (integer, billionths) = decimal(text)?;
    let (degrees, minutes) = (u64::from(integer / 100), u64::from(integer % 100));
    let fraction = (u64::from(billionths) * 60_000 + 500_000_000) / 1_000_000_000;
    let mas = degrees * 3_600_000 + minutes * 60_000 + fraction;
    let sign = [(plus, 1), (minus, -1)].into_iter().find(|(name, _)| *name == side)?.1;
    (minutes < 60 && mas <= limit * 3_600_000).then(|| sign * mas as i32)
}

/// Parses `hhmmss.ss` into milliseconds since midnight. A leap second is accepted.
fn time_of_day(text: &str) -> Option<u32> {
    let (clock, billionths) = decimal(text)?;
    let (hours, minutes, seconds) = (clock / 10_000, clock / 100 % 100, clock % 100);
    (hours < 24 && minutes < 60 && seconds <= 60)
        .then(|| (hours * 3600 + minutes * 60 + seconds) * 1000 + billionths / 1_000_000)
}

/// Combines the date `ddmmyy` with `at`, in milliseconds since midnight.
fn time(date: &str, at: u32) -> Option<SystemTime> {
    let date = whole(date).filter(|date| YEARS.contains(&(date % 100)))?;
    let day = NaiveDate::from_ymd_opt(2000 + (date % 100) as i32, date / 100 % 100, date / 10_000)?;
    let midnight = u64::try_from(day.and_hms_opt(0, 0, 0)?.and_utc().timestamp()).ok()?;
    SystemTime::UNIX_EPOCH.checked_add(Duration::from_millis(midnight * 1000 + u64::from(at)))
}
