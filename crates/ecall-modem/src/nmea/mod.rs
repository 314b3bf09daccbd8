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
use sentence::{Motion, Place, Sentence};

/// The longest line that is read, in bytes.
const MAX_LINE: usize = 2048;

/// How long a value is used for later fixes that lack it, in milliseconds.
const CARRY_MS: u32 = 2000;
/// How long a sentence's word that the position is simulated holds, in milliseconds. A receiver
/// may send that type of sentence less often than the others.
const SIMULATION_MS: u32 = 10_000;
/// The interval that is assumed between positions that have no time, in milliseconds.
const UNTIMED_MS: u32 = 1000;
const DAY_MS: u32 = 86_400_000;

/// The 95% radius for an HDOP of 1, in metres: twice an assumed range error of 5 m.
const METRES_PER_HDOP: f64 = 10.0;

/// Below this speed in metres a second, a receiver's course is noise.
pub const STANDSTILL: f64 = 0.5;

/// Merges the sentences of any talker by their time.
///
/// RMC, GGA, GNS, GLL and RMA each give a position. VTG, GSA, GST and ZDA add to it.
///
/// The sentences with the same time of day form an epoch, and one without a time belongs to the
/// epoch of the last position. A fix is returned for the first sentence of an epoch that has a
/// position, and again whenever a later sentence improves it. A value that the epoch has not given
/// yet, such as the speed, is taken from the last two seconds.
#[derive(Debug, Default)]
pub struct Receiver {
    line: Vec<u8>,
    /// The time of the last sentence that gave a position, or said that there is none.
    epoch: Option<u32>,
    /// Whether such a sentence has ever stated its time.
    has_timed_positions: bool,
    place: Recent<Place>,
    is_dead_reckoning: Recent<bool>,
    /// The talker and type of the last sentence that called the position simulated.
    simulated_by: Recent<[u8; 5]>,
    motion: Recent<Motion>,
    time: Recent<SystemTime>,
    /// The HDOP that came with a position.
    hdop: Recent<f64>,
    /// The HDOP from GSA, which stands in for that.
    gsa_hdop: Recent<f64>,
    radius: Recent<f64>,
    /// The fix that was returned last, with its epoch, so that it is not returned twice.
    last_returned: Option<(u32, Fix)>,
    has_heard: bool,
    /// Whether a sentence has arrived intact since `take_heard` was last called.
    has_heard_lately: bool,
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
        self.has_heard_lately = true;
        let sentence = Sentence::parse(body)?;
        let at = self.epoch_of(&sentence);
        self.note_method(at, *body.as_bytes().first_chunk()?, sentence.method);
        self.note_values(at, &sentence);
        let fix = self.fix(at)?;
        (self.last_returned.replace((at, fix)) != Some((at, fix))).then_some(fix)
    }

    /// Whether any sentence has arrived intact, with or without a fix.
    pub fn has_heard(&self) -> bool {
        self.has_heard
    }

    /// As [`has_heard`](Self::has_heard), but only since the last call of this method.
    pub fn take_heard(&mut self) -> bool {
        std::mem::take(&mut self.has_heard_lately)
    }

    /// The epoch that `sentence` belongs to, which it may open.
    fn epoch_of(&mut self, sentence: &Sentence) -> u32 {
        let current = self.epoch.unwrap_or_default();
        if !sentence.is_positional {
            return sentence.at.unwrap_or(current);
        }
        self.has_timed_positions |= sentence.at.is_some();
        let at = match sentence.at {
            Some(at) => at,
            None if self.has_timed_positions => return current,
            None => (current + UNTIMED_MS) % DAY_MS,
        };
        if self.epoch.replace(at).is_none() {
            // What came without a time before the first position counts as just before it.
            let before = (at + DAY_MS - 1) % DAY_MS;
            self.simulated_by.move_to(before);
            self.motion.move_to(before);
            self.gsa_hdop.move_to(before);
        }
        at
    }

    /// If any sentence of an epoch says that the position is not measured, that holds. A simulation
    /// holds in later epochs too, until the same sentence says otherwise, so that the sentences
    /// that come before it in each epoch do not pass for measurements.
    fn note_method(&mut self, at: u32, address: [u8; 5], method: Option<Method>) {
        let Some(method) = method else { return };
        if method == Method::Simulation {
            self.simulated_by.set(at, Some(address));
        } else if self.simulated_by.0.is_some_and(|(then, by)| by == address && then != at) {
            self.simulated_by.0 = None;
        }
        if self.is_dead_reckoning.in_epoch(at) != Some(true) {
            self.is_dead_reckoning.set(at, Some(method == Method::DeadReckoning));
        }
    }

    fn note_values(&mut self, at: u32, sentence: &Sentence) {
        if sentence.is_positional {
            // Beside positions that have a time, one that has none may be an old one.
            let is_current = sentence.at.is_some() || !self.has_timed_positions;
            let Some(place) = sentence.place.filter(|_| is_current) else { return };
            self.place.set(at, Some(place));
            self.motion.set(at, sentence.motion);
            // Talkers repeat one fix, some with the HDOP of their own constellation alone.
            self.hdop
                .set(at, self.hdop.in_epoch(at).into_iter().chain(sentence.hdop).reduce(f64::min));
        } else {
            // An epoch takes only its first VTG and GSA. Otherwise a receiver that has stopped
            // sending positions would have its last one returned as new for ever.
            self.motion.set(at, self.motion.in_epoch(at).or(sentence.motion));
            self.gsa_hdop.set(at, self.gsa_hdop.in_epoch(at).or(sentence.hdop));
        }
        self.radius.set(at, sentence.radius);
        self.time.set(at, sentence.date.and_then(|date| sentence::time(date, at)));
    }

    fn fix(&self, at: u32) -> Option<Fix> {
        let place = self.place.in_epoch(at)?;
        let Motion { speed, course } = self.motion.if_recent(at).unwrap_or_default();
        let hdop = self.hdop.if_recent(at).or(self.gsa_hdop.if_recent(at));
        let dilution = hdop.map(|hdop| hdop * METRES_PER_HDOP);
        let time = self.time.with_age(at, CARRY_MS).filter(|_| self.has_timed_positions);
        let method = if self.simulated_by.with_age(at, SIMULATION_MS).is_some() {
            Method::Simulation
        } else if self.is_dead_reckoning.if_recent(at) == Some(true) {
            Method::DeadReckoning
        } else {
            Method::Satellites
        };
        Some(Fix {
            latitude_mas: place.latitude,
            longitude_mas: place.longitude,
            course: course.filter(|_| speed.is_none_or(|speed| speed >= STANDSTILL)),
            speed,
            accuracy: self.radius.if_recent(at).or(dilution),
            time: time.and_then(|(age, time)| time.checked_add(Duration::from_millis(age.into()))),
            method,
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
    /// Keeps the old value if there is no new one.
    fn set(&mut self, at: u32, value: Option<T>) {
        self.0 = value.map(|value| (at, value)).or(self.0);
    }

    fn move_to(&mut self, at: u32) {
        self.0 = self.0.map(|(_, value)| (at, value));
    }

    /// The value if it is of this very epoch.
    fn in_epoch(&self, at: u32) -> Option<T> {
        self.0.filter(|(then, _)| *then == at).map(|(_, value)| value)
    }

    /// The value if it is at most [`CARRY_MS`] older than the epoch `at`.
    fn if_recent(&self, at: u32) -> Option<T> {
        self.with_age(at, CARRY_MS).map(|(_, value)| value)
    }

    /// The value and its age in milliseconds, if that is at most `limit`. It may span midnight.
    fn with_age(&self, at: u32, limit: u32) -> Option<(u32, T)> {
        let aged = self.0.map(|(then, value)| ((at + 2 * DAY_MS - then) % DAY_MS, value));
        aged.filter(|(age, _)| *age <= limit)
    }
}
