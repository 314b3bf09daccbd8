//! The core's clock. Unlike `Instant`, it counts the time that the unit spends suspended, so that a
//! suspend does not lengthen a timer such as T9.

use std::time::{Duration, Instant};

use nix::time::{ClockId, clock_gettime};

/// A smaller growth of the suspended time is an error of measurement, and is ignored.
const NOISE: Duration = Duration::from_millis(500);

pub(super) struct Clock {
    /// The time spent suspended since boot, as last seen.
    suspended: Duration,
}

impl Clock {
    pub(super) fn new() -> Self {
        Self { suspended: time_suspended() }
    }

    pub(super) fn now(&mut self) -> Instant {
        let measured = time_suspended();
        if measured > self.suspended + NOISE {
            self.suspended = measured;
        }
        Instant::now() + self.suspended
    }

    /// Converts a time of this clock to tokio's, which does not count suspends.
    pub(super) fn to_runtime_time(&self, due: Instant) -> tokio::time::Instant {
        due.checked_sub(self.suspended).unwrap_or_else(Instant::now).into()
    }
}

/// The time spent suspended since boot. The boot clock is read first, so that a delay between the
/// two readings can only make the result too small.
fn time_suspended() -> Duration {
    let [boot, awake] = [ClockId::CLOCK_BOOTTIME, ClockId::CLOCK_MONOTONIC]
        .map(|clock| clock_gettime(clock).map(Duration::from).ok());
    boot.zip(awake).map_or(Duration::ZERO, |(boot, awake)| boot.saturating_sub(awake))
}
