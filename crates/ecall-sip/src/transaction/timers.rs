//! The transaction timers and their back-off.

use std::time::{Duration, Instant};

/// The base values from which timers A to M follow.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Timers {
    /// The round-trip estimate, and the first retransmission interval.
    pub t1: Duration,
    /// The longest retransmission interval, but for an INVITE.
    pub t2: Duration,
    /// The lifetime of a transaction, where it does not follow `t1`.
    fixed_lifetime: Option<Duration>,
}

impl Timers {
    /// The values for a UE (TS 24.229 table 7.7.1).
    pub const IMS: Self = Self::new(Duration::from_secs(2), Duration::from_secs(16));
    /// The defaults of RFC 3261.
    pub const INTERNET: Self = Self::new(Duration::from_millis(500), Duration::from_secs(4));

    const fn new(t1: Duration, t2: Duration) -> Self {
        Self { t1, t2, fixed_lifetime: None }
    }

    /// These timers with another T1, and a T2 of eight times that, as in both tables. Transactions
    /// last as long as before, since the peer still repeats its messages by its own T1.
    #[must_use]
    pub fn repeating_after(self, t1: Duration) -> Self {
        Self { t1, t2: t1.saturating_mul(8), fixed_lifetime: Some(self.lifetime()) }
    }

    /// Timers B, D, F, H, J, L and M: 64 × T1, or as [`repeating_after`](Self::repeating_after) kept it.
    pub fn lifetime(&self) -> Duration {
        self.fixed_lifetime.unwrap_or(self.t1 * 64)
    }
}

/// Timer A, E or G: an interval that doubles up to a ceiling.
#[derive(Clone, Copy, Debug)]
pub(super) struct Backoff {
    pub(super) due: Instant,
    interval: Duration,
    ceiling: Duration,
}

impl Backoff {
    pub(super) fn start(now: Instant, interval: Duration, ceiling: Duration) -> Self {
        Self { due: now + interval, interval, ceiling }
    }

    /// Whether to retransmit now.
    pub(super) fn fire(&mut self, now: Instant) -> bool {
        let due = self.due <= now;
        if due {
            self.interval = (self.interval * 2).min(self.ceiling);
            self.due = now + self.interval;
        }
        due
    }

    pub(super) fn slow_down(&mut self) {
        self.interval = self.ceiling;
    }
}
