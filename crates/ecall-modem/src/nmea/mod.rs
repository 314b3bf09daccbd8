//! Positions from a GNSS receiver's NMEA 0183 sentences. No I/O and no clock.
//!
//! ```
//! let mut receiver = ecall_modem::nmea::Receiver::default();
//! let fix = receiver.line("$GPRMC,120000,A,3330.000,S,07030.000,W,10.0,90.0,010624,,*1F");
//! assert_eq!(fix.map(|fix| fix.latitude_mas), Some(-120_600_000));
//! ```

mod sentence;
#[cfg(test)]
mod tests;

use std::time::{Duration, SystemTime};

use sentence::{Content, Motion, Place, Sentence};

/// The longest line that is read, in bytes.
const MAX_LINE: usize = 2048;

/// How long a sentence stands in for its successor, in milliseconds.
const CARRY_MS: u32 = 2000;
const DAY_MS: u32 = 86_400_000;

/// The 95% radius for an HDOP of 1, in metres: twice an assumed range error of 5 m.
const METRES_PER_HDOP: f64 = 10.0;

/// Below this speed in metres a second, a receiver's course is noise.
pub const STANDSTILL: f64 = 0.5;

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

/// Merges RMC, GGA and GST sentences of any talker by their time.
///
/// A fix is given out with the first sentence that holds it, and again whenever a later one
/// improves it. What its own epoch has yet to say is taken from the last two seconds.
#[derive(Debug, Default)]
pub struct Receiver {
    line: Vec<u8>,
    place: Recent<Place>,
    motion: Recent<Motion>,
    time: Recent<SystemTime>,
    hdop: Recent<f64>,
    radius: Recent<f64>,
    given: Option<(u32, Fix)>,
    heard: bool,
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
        self.heard = true;
        let Sentence { at, content } = Sentence::parse(body)?;
        match content {
            Content::Rmc { place, motion, time } => {
                self.locate(at, place);
                self.motion.set(at, Some(motion));
                self.time.set(at, time);
            }
            Content::Gga { place, hdop } => {
                self.locate(at, place);
                // Talkers repeat one fix, some with the HDOP of their own constellation alone.
                self.hdop.set(at, self.hdop.of(at).into_iter().chain(hdop).reduce(f64::min));
            }
            Content::Gst { radius } => self.radius.set(at, radius),
        }
        let fix = self.fix(at)?;
        (self.given.replace((at, fix)) != Some((at, fix))).then_some(fix)
    }

    /// Whether any sentence has arrived intact, with or without a fix.
    pub fn has_heard(&self) -> bool {
        self.heard
    }

    fn locate(&mut self, at: u32, mut place: Place) {
        // An RMC before NMEA 2.3 cannot say how it was found, so the GGA's word stands.
        place.method = match (self.place.of(at).and_then(|known| known.method), place.method) {
            (Some(doubtful), _) if doubtful != Method::Satellites => Some(doubtful),
            (_, Some(method)) => Some(method),
            (_, None) => self.place.near(at).and_then(|known| known.method),
        };
        self.place.set(at, Some(place));
    }

    fn fix(&self, at: u32) -> Option<Fix> {
        let place = self.place.of(at)?;
        let Motion { speed, course } = self.motion.near(at).unwrap_or_default();
        let dilution = self.hdop.near(at).map(|hdop| hdop * METRES_PER_HDOP);
        let time = self.time.aged(at);
        Some(Fix {
            latitude_mas: place.latitude,
            longitude_mas: place.longitude,
            course: course.filter(|_| speed.is_none_or(|speed| speed >= STANDSTILL)),
            speed,
            accuracy: self.radius.near(at).or(dilution),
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
    fn of(&self, at: u32) -> Option<T> {
        self.0.filter(|(then, _)| *then == at).map(|(_, value)| value)
    }

    /// The value if it is young enough to stand in.
    fn near(&self, at: u32) -> Option<T> {
        self.aged(at).map(|(_, value)| value)
    }

    fn aged(&self, at: u32) -> Option<(u32, T)> {
        let aged = self.0.map(|(then, value)| ((at + 2 * DAY_MS - then) % DAY_MS, value));
        aged.filter(|(age, _)| *age <= CARRY_MS)
    }
}
