//! One sentence: its checksum and its fields.

use std::time::{Duration, SystemTime};

use chrono::NaiveDate;

use super::fix::Method;

/// One knot in metres a second.
const KNOT: f64 = 1852.0 / 3600.0;

/// The years that are believed. Any other is a receiver's factory date, or comes from a
/// missed rollover of the GPS week.
const YEARS: std::ops::Range<u32> = 2020..2080;

/// What one sentence says. Each type of sentence gives only some of the values.
#[derive(Default)]
pub(super) struct Sentence {
    /// Whether its type is one that gives a position, even if this one has none.
    pub(super) is_positional: bool,
    /// Milliseconds since midnight, UTC.
    pub(super) at: Option<u32>,
    pub(super) place: Option<Place>,
    /// This counts even without a place: a receiver may call its simulated position void in one
    /// sentence and give it in the next.
    pub(super) method: Option<Method>,
    pub(super) motion: Option<Motion>,
    pub(super) date: Option<NaiveDate>,
    pub(super) hdop: Option<f64>,
    /// The radius in metres at 95% confidence.
    pub(super) radius: Option<f64>,
}

/// A position in milliarcseconds.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    pub(super) latitude: i32,
    pub(super) longitude: i32,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Motion {
    pub(super) speed: Option<f64>,
    pub(super) course: Option<f64>,
}

/// The text between `$` and `*`, if the checksum is right.
pub(super) fn checked(line: &str) -> Option<&str> {
    let (body, digits) = line.trim().strip_prefix('$')?.trim_start_matches('$').split_once('*')?;
    let mut sum = [0];
    hex::decode_to_slice(digits, &mut sum).ok()?;
    (body.is_ascii() && [body.bytes().fold(0, |sum, byte| sum ^ byte)] == sum).then_some(body)
}

impl Sentence {
    /// `None` for a sentence of a type that says nothing about the receiver's own fix.
    pub(super) fn parse(body: &str) -> Option<Self> {
        let field = |index| body.split(',').nth(index).unwrap_or_default();
        // GLL and VTG each have an early form with only four fields.
        let is_early_form = body.split(',').count() == 5;
        let place = |first| {
            Some(Place {
                latitude: angle(field(first), field(first + 1), ["N", "S"], 90)?,
                longitude: angle(field(first + 2), field(first + 3), ["E", "W"], 180)?,
            })
        };
        let positional = |time: &str, first, is_valid: bool, modes: &str| {
            let at = time_of_day(time);
            let is_valid = is_valid && !is_void(modes) && (at.is_some() || time.is_empty());
            // Some receivers fill the fields with zeros until they have a fix, and call that valid.
            let place = place(first).filter(|it| is_valid && (it.latitude, it.longitude) != (0, 0));
            Self { is_positional: true, at, place, method: method(modes), ..Self::default() }
        };
        let knots = |index| number(field(index)).map(|knots| knots * KNOT);
        let hdop = |index| number(field(index)).filter(|hdop| *hdop > 0.0);
        let mut sentence = Self::default();
        // A `P` opens a maker's own sentence, such as PGRMC.
        match field(0).get(2..).filter(|_| !body.starts_with('P'))? {
            "RMC" => {
                sentence = positional(field(1), 3, field(2) == "A", field(12));
                sentence.motion = motion(knots(7), field(8));
                sentence.date = short_date(field(9));
            }
            "GGA" => {
                let mode = match whole(field(6)) {
                    None | Some(0) => "N",
                    Some(6) => "E",
                    Some(7) => "M",
                    Some(8) => "S",
                    Some(_) => "A",
                };
                sentence = positional(field(1), 2, true, mode);
                sentence.hdop = hdop(8);
            }
            "GNS" => {
                sentence = positional(field(1), 2, !field(6).is_empty(), field(6));
                sentence.hdop = hdop(8);
            }
            "GLL" => sentence = positional(field(5), 1, is_early_form || field(6) == "A", field(7)),
            "RMA" => {
                sentence = positional("", 2, field(1) == "A", field(12));
                sentence.motion = motion(knots(8), field(9));
            }
            "VTG" if is_early_form => sentence.motion = motion(knots(3), field(1)),
            "VTG" if !is_void(field(9)) => {
                let speed = knots(5).or(number(field(7)).map(|kilometres| kilometres / 3.6));
                sentence.motion = motion(speed, field(1));
                sentence.method = method(field(9));
            }
            "GSA" if matches!(field(2), "2" | "3") => sentence.hdop = hdop(16),
            "GST" => {
                let axes = |a, b| Some(libm::hypot(number(field(a))?, number(field(b))?));
                // Twice the distance RMS holds 95 to 98% of fixes, whatever the ellipse's shape.
                let rms = [axes(6, 7), axes(3, 4)].into_iter().flatten().find(|rms| *rms > 0.0);
                sentence.at = Some(time_of_day(field(1))?);
                sentence.radius = rms.map(|rms| 2.0 * rms);
            }
            "ZDA" => {
                sentence.at = Some(time_of_day(field(1))?);
                sentence.date = date(whole(field(4))?, whole(field(3))?, whole(field(2))?);
            }
            _ => return None,
        }
        Some(sentence)
    }
}

/// Whether the mode letters say that there is no fix. GNS has one for each constellation.
fn is_void(modes: &str) -> bool {
    !modes.is_empty() && modes.bytes().all(|mode| mode == b'N')
}

/// `None` if there is no fix, or no mode letter, as before NMEA 2.3.
fn method(modes: &str) -> Option<Method> {
    let has = |wanted: fn(u8) -> bool| modes.bytes().any(wanted);
    if has(|mode| matches!(mode, b'M' | b'S')) {
        Some(Method::Simulation)
    } else if has(|mode| !matches!(mode, b'N' | b'E')) {
        Some(Method::Satellites)
    } else {
        has(|mode| mode == b'E').then_some(Method::DeadReckoning)
    }
}

fn motion(speed: Option<f64>, course: &str) -> Option<Motion> {
    let course = number(course).filter(|course| *course <= 360.0);
    speed.or(course).map(|_| Motion { speed, course })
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

/// Parses `ddmmyy`.
fn short_date(text: &str) -> Option<NaiveDate> {
    let digits = whole(text)?;
    date(2000 + digits % 100, digits / 100 % 100, digits / 10_000)
}

fn date(year: u32, month: u32, day: u32) -> Option<NaiveDate> {
    YEARS.contains(&year).then(|| NaiveDate::from_ymd_opt(year as i32, month, day))?
}

/// Combines a date with `at`, in milliseconds since midnight.
pub(super) fn time(date: NaiveDate, at: u32) -> Option<SystemTime> {
    let midnight = u64::try_from(date.and_hms_opt(0, 0, 0)?.and_utc().timestamp()).ok()?;
    SystemTime::UNIX_EPOCH.checked_add(Duration::from_millis(midnight * 1000 + u64::from(at)))
}
