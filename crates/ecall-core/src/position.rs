//! Where the vehicle is and has just been. No more than three positions are kept
//! (Regulation (EU) 2015/758, article 6(5)).

use std::time::{Duration, Instant, SystemTime};

use ecall_msd::{Direction, Msd, Position};

/// EN 15722: a position is trusted if it is within this many metres at 95% confidence.
const TRUSTED_WITHIN: f64 = 150.0;
/// Metres, and metres a second, for a receiver that states neither accuracy nor speed.
const ASSUMED: (f64, f64) = (50.0, 40.0);
/// Metres a second squared: how fast the vehicle may have gained speed since a fix.
const ACCELERATION: f64 = 3.0;
/// An older fix counts as none. Until then it still tells rescuers which tunnel to look in.
const FORGET_AFTER: Duration = Duration::from_secs(600);
/// The least time between N2 and N1, so that they show a direction.
const SPACING: Duration = Duration::from_secs(3);
/// N1 and N2 are at most this much older than the position.
const TRACK_SPAN: Duration = Duration::from_secs(15);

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
    /// Metres a second, if known.
    pub speed: Option<f64>,
    /// The receiver's time, which stands in for a system clock that is not set.
    pub time: Option<SystemTime>,
    /// Whether it is dead reckoning or a simulation. It is then trusted only with an accuracy.
    pub estimated: bool,
    /// Whether it holds until the next, however long that takes, as on a bench.
    pub permanent: bool,
}

impl Fix {
    /// A measured place, with all else unknown.
    pub fn new(position: Position) -> Self {
        Self {
            position,
            direction: Direction::UNKNOWN,
            accuracy: None,
            speed: None,
            time: None,
            estimated: false,
            permanent: false,
        }
    }

    /// How far the vehicle may have gone in `age`.
    fn drift(&self, age: Duration) -> f64 {
        let seconds = age.as_secs_f64();
        seconds * (self.speed.unwrap_or(ASSUMED.1).abs() + ACCELERATION / 2.0 * seconds)
    }
}

/// The latest position, N1 and N2.
#[derive(Default)]
pub(crate) struct Track([Option<(Instant, Fix)>; 3]);

impl Track {
    pub(crate) fn push(&mut self, now: Instant, mut fix: Fix) {
        if fix.position.degrees().is_none() {
            return;
        }
        let [latest, n1, _] = self.0;
        if let Some((at, previous)) = latest.filter(|(at, _)| now - *at <= TRACK_SPAN) {
            // A crashed car stands still; the PSAP needs the way that it was going.
            if fix.direction == Direction::UNKNOWN {
                fix.direction = previous.direction;
            }
            if n1.is_none_or(|(earlier, _)| at - earlier >= SPACING) {
                self.0 = [None, latest, n1];
            }
        }
        self.0[0] = Some((now, fix));
    }

    pub(crate) fn updated(&self) -> Option<Instant> {
        self.0[0].map(|(at, _)| at)
    }

    /// The latest fix with its age, its accuracy widened by how far the vehicle may have gone.
    pub(crate) fn latest(&self, now: Instant) -> Option<(Fix, Duration)> {
        let (at, mut fix) = self.0[0]?;
        let age = if fix.permanent { Duration::ZERO } else { now.saturating_duration_since(at) };
        let drift = fix.drift(age);
        fix.accuracy = match fix.accuracy {
            None if drift + ASSUMED.0 <= TRUSTED_WITHIN => None,
            radius => {
                Some(radius.unwrap_or(ASSUMED.0) + drift.min(age.as_secs_f64() * ASSUMED.1 * 1.5))
            }
        };
        (age <= FORGET_AFTER).then_some((fix, age))
    }

    pub(crate) fn write_into(&self, now: Instant, msd: &mut Msd) {
        let (Some((fix, _)), [Some((at, _)), n1, n2]) = (self.latest(now), self.0) else { return };
        let recent = |earlier: Option<(Instant, Fix)>| {
            earlier.filter(|(then, _)| at - *then <= TRACK_SPAN).map(|(_, fix)| fix.position)
        };
        msd.position_can_be_trusted =
            fix.accuracy.map_or(!fix.estimated, |radius| radius <= TRUSTED_WITHIN);
        msd.direction = fix.direction;
        msd.set_track(fix.position, recent(n1), recent(n2));
    }
}
