//! Positions from a GNSS receiver's NMEA 0183 sentences. No I/O and no clock.
//!
//! ```
//! let mut receiver = ecall_modem::nmea::Receiver::default();
//! let fix = receiver.line("$GPRMC,120000,A,3330.000,S,07030.000,W,10.0,90.0,010624,,*1F");
//! assert_eq!(fix.map(|fix| fix.latitude_mas), Some(-120_600_000));
//! ```

mod fix;
mod sentence;
#[cfg(test)]
mod tests;

use std::time::{Duration, SystemTime};

pub use fix::{Fix, Method};
use sentence::{Content, Motion, Place, Sentence};

/// The longest line that is read, in bytes.
const MAX_LINE: usize = 2048;

/// How long a value is used for later fixes that lack it, in milliseconds.
const CARRY_MS: u32 = 2000;
const DAY_MS: u32 = 86_400_000;

/// The 95% radius for an HDOP of 1, in metres: twice an assumed range error of 5 m.
const METRES_PER_HDOP: f64 = 10.0;

/// Below this speed in metres a second, a receiver's course is noise.
pub const STANDSTILL: f64 = 0.5;

/// Merges RMC, GGA and GST sentences of any talker by their time.
///
/// The sentences with the same time of day form an epoch. A fix is returned for the first sentence
/// of an epoch that has a position, and again whenever a later sentence improves it. A value that
/// the epoch has not given yet, such as the speed, is taken from the last two seconds.
#[derive(Debug, Default)]
pub struct Receiver {
    line: Vec<u8>,
    place: Recent<Place>,
    motion: Recent<Motion>,
    time: Recent<SystemTime>,
    hdop: Recent<f64>,
    radius: Recent<f64>,
    /// The fix that was returned last, with its epoch, so that it is not returned twice.
    last_returned: Option<(u32, Fix)>,
    has_heard: bool,
}

impl Receiver {
    /// Takes one byte of the stream. Lines over 2 KiB are dropped.
    pub fn push(&mut self, byte: u8) -> Option<Fix> {
        match byte {
            b'\r' | b'\n' => {
                let line = std::mem::take(&mut self.line);
                return self.line(str::from_utf8(&line).ok()?);
            }
            // No field may hold a `$`, so whatever came before it was noise.
            b'$' => self.line.clear(),
            _ if self.line.len() > MAX_LINE => return None,
            _ => {}
        }
        self.line.push(byte);
        None
    }

    /// Takes one whole line. Anything but a sentence with a right checksum is dropped.
    pub fn line(&mut self, line: &str) -> Option<Fix> {
        let body = sentence::checked(line).filter(|_| line.len() <= MAX_LINE)?;
        self.has_heard = true;
        let Sentence { at, content } = Sentence::parse(body)?;
        match content {
            Content::Rmc { place, motion, time } => {
                self.set_place(at, place);
                self.motion.set(at, Some(motion));
                self.time.set(at, time);
            }
            Content::Gga { place, hdop } => {
                self.set_place(at, place);
                // Talkers repeat one fix, some with the HDOP of their own constellation alone.
                self.hdop.set(at, self.hdop.in_epoch(at).into_iter().chain(hdop).reduce(f64::min));
            }
            Content::Gst { radius } => self.radius.set(at, radius),
        }
        let fix = self.fix(at)?;
        (self.last_returned.replace((at, fix)) != Some((at, fix))).then_some(fix)
    }

    /// Whether any sentence has arrived intact, with or without a fix.
    pub fn has_heard(&self) -> bool {
        self.has_heard
    }

    fn set_place(&mut self, at: u32, mut place: Place) {
        // If any sentence of the epoch says that the position is not measured, that holds. An RMC
        // before NMEA 2.3 has no method, and takes that of a recent sentence.
        place.method = match (self.place.in_epoch(at).and_then(|known| known.method), place.method)
        {
            (Some(doubtful), _) if doubtful != Method::Satellites => Some(doubtful),
            (_, Some(method)) => Some(method),
            (_, None) => self.place.if_recent(at).and_then(|known| known.method),
        };
        self.place.set(at, Some(place));
    }

    fn fix(&self, at: u32) -> Option<Fix> {
        let place = self.place.in_epoch(at)?;
        let Motion { speed, course } = self.motion.if_recent(at).unwrap_or_default();
        let dilution = self.hdop.if_recent(at).map(|hdop| hdop * METRES_PER_HDOP);
        let time = self.time.with_age(at);
        Some(Fix {
            latitude_mas: place.latitude,
            longitude_mas: place.longitude,
            course: course.filter(|_| speed.is_none_or(|speed| speed >= STANDSTILL)),
            speed,
            accuracy: self.radius.if_recent(at).or(dilution),
            time: time.and_then(|(age, time)| time.checked_add(Duration::from_millis(age.into()))),
            method: place.method.unwrap_or(Method::Satellites),
        })
    }
}

/// The last value of one kind, with its epoch in milliseconds since midnight.
#[derive(Debug)]
struct Recent<T>(Option<(u32, T)>);

impl<T> Default for Recent<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T: Copy> Recent<T> {
    fn set(&mut self, at: u32, value: Option<T>) {
        self.0 = value.map(|value| (at, value));
    }

    /// The value if it is of this very epoch.
    fn in_epoch(&self, at: u32) -> Option<T> {
        self.0.filter(|(then, _)| *then == at).map(|(_, value)| value)
    }

    /// The value if it is at most [`CARRY_MS`] older than the epoch `at`.
    fn if_recent(&self, at: u32) -> Option<T> {
        self.with_age(at).map(|(_, value)| value)
    }

    /// Like [`Self::if_recent`], with the age in milliseconds. The age may span midnight.
    fn with_age(&self, at: u32) -> Option<(u32, T)> {
        let aged = self.0.map(|(then, value)| ((at + 2 * DAY_MS - then) % DAY_MS, value));
        aged.filter(|(age, _)| *age <= CARRY_MS)
    }
}
