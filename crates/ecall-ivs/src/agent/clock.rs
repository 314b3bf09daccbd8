//! The core's clock. Unlike `Instant`, it counts the time that the unit spends suspended, so that a
//! suspend does not lengthen a timer such as T9.

use std::time::{Duration, Instant};

use nix::time::{ClockId, clock_gettime};

use crate::clocks::uptime;

/// A smaller growth of the suspended time is an error of measurement, and is ignored.
const NOISE: Duration = Duration::from_millis(500);

pub(super) struct Clock {
    /// The time spent suspended since boot, as last seen.
    suspended: Duration,
    /// One moment by this clock, with the uptime then.
    start: (Instant, Duration),
}

impl Clock {
    pub(super) fn new() -> Self {
        let suspended = time_suspended();
        Self { suspended, start: (Instant::now() + suspended, uptime()) }
    }

    pub(super) fn now(&mut self) -> Instant {
        let measured = time_suspended();
        if measured > self.suspended + NOISE {
            self.suspended = measured;
        }
        Instant::now() + self.suspended
    }

    /// The moment of this clock at which the host will have been up for so long.
    pub(super) fn at_uptime(&self, uptime: Duration) -> Instant {
        let (start, uptime_then) = self.start;
        start + uptime.saturating_sub(uptime_then)
    }
}

/// The time spent suspended since boot. The boot clock is read first, so that a delay between the
/// two readings can only make the result too small.
fn time_suspended() -> Duration {
    let [boot, awake] = [ClockId::CLOCK_BOOTTIME, ClockId::CLOCK_MONOTONIC]
        .map(|clock| clock_gettime(clock).map(Duration::from).ok());
    boot.zip(awake).map_or(Duration::ZERO, |(boot, awake)| boot.saturating_sub(awake))
}
