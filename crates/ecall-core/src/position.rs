//! Where the vehicle is and has just been. No more than three positions are kept
//! (Regulation (EU) 2015/758, article 6(5)).

use std::time::{Duration, Instant, SystemTime};

use ecall_msd::{Direction, Msd, Position};

/// EN 15722: a position is trusted if it is within this many metres at 95% confidence.
const TRUSTED_WITHIN: f64 = 150.0;
/// The accuracy in metres that is assumed if the receiver states none.
const ASSUMED_ACCURACY: f64 = 50.0;
/// The speed in metres a second that is assumed if the receiver states none.
const ASSUMED_SPEED: f64 = 40.0;
/// The greatest average speed, in metres a second, at which the vehicle may have left a fix.
const TOP_SPEED: f64 = 60.0;
/// Metres a second squared: how fast the vehicle may have gained speed since a fix.
const ACCELERATION: f64 = 3.0;
/// A fix that is older than this at a trigger counts as none. A younger one is of use even when it
/// is not trusted: it tells rescuers which tunnel to look in.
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
    /// Whether it is an estimate, such as dead reckoning. It is then trusted only with an accuracy.
    pub estimated: bool,
    /// Whether it is simulated or was entered by hand. It is then sent but never trusted, whatever
    /// its accuracy.
    pub simulated: bool,
    /// Whether the fix never ages, and holds until the next one, as a position set on a bench does.
    pub permanent: bool,
}

impl Fix {
    /// A greater `accuracy` is not used, and neither is a negative one or NaN. The position is then
    /// sent as not trusted.
    pub const MAX_ACCURACY: f64 = 1_000_000.0;
    /// A greater `speed` counts as unknown, and so does NaN.
    pub const MAX_SPEED: f64 = 500.0;

    /// A measured place, with all else unknown.
    pub fn new(position: Position) -> Self {
        Self {
            position,
            direction: Direction::UNKNOWN,
            accuracy: None,
            speed: None,
            time: None,
            estimated: false,
            simulated: false,
            permanent: false,
        }
    }

    /// How many metres the vehicle may have gone in the time `age` since this fix.
    fn drift(&self, age: Duration) -> f64 {
        let seconds = age.as_secs_f64();
        seconds * (self.speed.unwrap_or(ASSUMED_SPEED).abs() + ACCELERATION / 2.0 * seconds)
    }
}

/// The latest position and the two before it (N1 and N2 of the MSD), each with the instant at
/// which it was measured.
#[derive(Clone, Default)]
pub(crate) struct Track([Option<(Instant, Fix)>; 3]);

impl Track {
    /// The positions in a stored MSD, of which the latest was measured at `measured`.
    pub(crate) fn restored(msd: &Msd, measured: Instant) -> Self {
        let point = |position: Position| {
            let mut fix = Fix::new(position);
            fix.direction = msd.direction;
            fix.speed = Some(0.0);
            // The vehicle may have been moved since, so only a new fix is trusted.
            fix.estimated = true;
            position.degrees().map(|_| (measured, fix))
        };
        match msd.recent_positions() {
            recent if recent == [msd.position; 2] => Self([point(msd.position), None, None]),
            [n1, n2] => Self([msd.position, n1, n2].map(point)),
        }
    }

    /// Adds a fix. One that names no place is ignored, and an absurd accuracy or speed is dropped.
    pub(crate) fn push(&mut self, now: Instant, mut fix: Fix) {
        if fix.position.degrees().is_none() {
            return;
        }
        if fix.accuracy.take_if(|radius| !(0.0..=Fix::MAX_ACCURACY).contains(radius)).is_some() {
            fix.estimated = true;
        }
        fix.speed = fix.speed.filter(|speed| speed.abs() <= Fix::MAX_SPEED);
        // Made-up places say nothing of the way that the vehicle came, nor the other way round.
        if self.0[0].is_some_and(|(_, previous)| previous.simulated != fix.simulated) {
            *self = Self::default();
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

    /// When the latest fix came.
    pub(crate) fn updated(&self) -> Option<Instant> {
        self.0[0].map(|(at, _)| at)
    }

    /// The age of the latest fix. `None` if there is no fix, or if it is permanent.
    pub(crate) fn age(&self, now: Instant) -> Option<Duration> {
        let (at, fix) = self.0[0]?;
        (!fix.permanent).then(|| now.saturating_duration_since(at))
    }

    /// A copy of the track, if it has a fix that is recent enough for a new incident.
    pub(crate) fn if_recent(&self, now: Instant) -> Option<Self> {
        let (_, age) = self.latest(now)?;
        (age <= FORGET_AFTER).then(|| self.clone())
    }

    /// The latest fix and its age. Its accuracy is widened by how far the vehicle may have gone.
    pub(crate) fn latest(&self, now: Instant) -> Option<(Fix, Duration)> {
        let (_, mut fix) = self.0[0]?;
        let age = self.age(now).unwrap_or_default();
        let drift = fix.drift(age);
        fix.accuracy = match fix.accuracy {
            None if drift + ASSUMED_ACCURACY <= TRUSTED_WITHIN => None,
            radius => {
                Some(radius.unwrap_or(ASSUMED_ACCURACY) + drift.min(age.as_secs_f64() * TOP_SPEED))
            }
        };
        Some((fix, age))
    }

    /// Sets the positions, the direction and the trust flag of `msd`, if there is a fix.
    pub(crate) fn write_into(&self, now: Instant, msd: &mut Msd) {
        let (Some((fix, _)), [Some((at, _)), n1, n2]) = (self.latest(now), self.0) else { return };
        let recent = |earlier: Option<(Instant, Fix)>| {
            earlier.filter(|(then, _)| at - *then <= TRACK_SPAN).map(|(_, fix)| fix.position)
        };
        msd.position_can_be_trusted = !fix.simulated
            && fix.accuracy.map_or(!fix.estimated, |radius| radius <= TRUSTED_WITHIN);
        msd.direction = fix.direction;
        msd.set_track(fix.position, recent(n1), recent(n2));
    }
}
