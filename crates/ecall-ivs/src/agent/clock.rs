//! The core's time, which goes on while the unit is suspended. T9 must not outlast a night's sleep.

use std::time::{Duration, Instant};

use nix::time::{ClockId, clock_gettime};

/// Less than this is the time between reading two clocks, not a suspend.
const NOISE: Duration = Duration::from_millis(500);

pub(super) struct Clock {
    /// The time spent suspended since boot, as last seen.
    slept: Duration,
}

impl Clock {
    pub(super) fn new() -> Self {
        Self { slept: slept() }
    }

    pub(super) fn now(&mut self) -> Instant {
        self.slept =
            Some(slept()).filter(|slept| *slept > self.slept + NOISE).unwrap_or(self.slept);
        Instant::now() + self.slept
    }

    /// When, by the runtime's clock, ours will show `due`.
    pub(super) fn alarm(&self, due: Instant) -> tokio::time::Instant {
        due.checked_sub(self.slept).unwrap_or_else(Instant::now).into()
    }
}

/// Read in this order, a delay between the two can only make it too small.
fn slept() -> Duration {
    let [boot, awake] = [ClockId::CLOCK_BOOTTIME, ClockId::CLOCK_MONOTONIC]
        .map(|clock| clock_gettime(clock).map(Duration::from).ok());
    boot.zip(awake).map_or(Duration::ZERO, |(boot, awake)| boot.saturating_sub(awake))
}
