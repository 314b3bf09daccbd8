//! Copies of an urgent request that go out ahead of RFC 3261's schedule, and the measured round
//! trip that times them.

use std::time::{Duration, Instant};

/// The limits of the wait before the first copy. The longer is also the wait before any round trip
/// has been measured, and is RFC 3261's own T1.
const SHORTEST_WAIT: Duration = Duration::from_millis(200);
const LONGEST_WAIT: Duration = Duration::from_millis(500);
/// The wait before each copy, in multiples of the first. There are no more copies than these.
const WAITS: [u32; 5] = [1, 1, 2, 2, 4];

/// How long our requests take to draw their first response. An INVITE is not measured, since its
/// first response may wait for a person.
#[derive(Clone, Copy, Debug, Default)]
pub struct RoundTrip {
    smoothed: Option<Duration>,
    latest: Option<Duration>,
    before_latest: Option<Duration>,
}

impl RoundTrip {
    /// The response to a request that `was_repeated` may belong to any copy, so it says only how
    /// long the round trip is at most (RFC 6298 3).
    pub(super) fn note(&mut self, time: Duration, was_repeated: bool) {
        self.before_latest = self.latest.replace(time);
        if !was_repeated {
            // The latest sample weighs half, because a call has only two or three.
            self.smoothed = Some(self.smoothed.map_or(time, |smoothed| (smoothed + time) / 2));
        }
    }

    /// The smoothed round trip of the requests that were answered without being repeated.
    pub fn smoothed(&self) -> Option<Duration> {
        self.smoothed
    }

    /// How long the request that was answered last took, from its first transmission.
    pub fn latest(&self) -> Option<Duration> {
        self.latest
    }

    /// The shorter time of the two requests that were answered last, repeated or not. It shows a
    /// link so slow that every request is repeated, and one lost packet does not raise it.
    pub fn at_most(&self) -> Option<Duration> {
        self.latest.into_iter().chain(self.before_latest).min()
    }

    /// How long a packet may go unanswered before it is taken for lost: three round trips, as for
    /// TCP's first timeout (RFC 6298 2.2), but from 0.2 to 0.5 s.
    pub fn patience(&self) -> Duration {
        self.smoothed.map_or(LONGEST_WAIT, |time| (time * 3).clamp(SHORTEST_WAIT, LONGEST_WAIT))
    }
}

/// When the next copy of one request is due.
#[derive(Clone, Copy)]
pub(super) struct Copies {
    first_wait: Duration,
    /// When the request was last sent, on either schedule.
    pub(super) last_sent: Instant,
    pub(super) count: usize,
    /// When the request set out on its present transport, and for how long after that no copy is due.
    pub(super) set_out: Instant,
    pub(super) hold: Duration,
}

impl Copies {
    pub(super) fn start(now: Instant, first_wait: Duration) -> Self {
        Self { first_wait, last_sent: now, count: 0, set_out: now, hold: Duration::ZERO }
    }

    pub(super) fn due(&self) -> Option<Instant> {
        let factor = *WAITS.get(self.count)?;
        Some((self.last_sent + self.first_wait * factor).max(self.set_out + self.hold))
    }

    /// A provisional response has come. The final one may be lost yet, but is more likely slow.
    pub(super) fn slow_down(&mut self) {
        self.first_wait = 2 * LONGEST_WAIT;
    }
}
