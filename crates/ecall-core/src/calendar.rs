//! Calendar time, for the MSD and the PIDF-LO. No timer depends on it.

use std::time::{Instant, SystemTime};

/// A clock that shows a time before 2025 has not been set.
const EARLIEST_PLAUSIBLE: u32 = 1_735_689_600;

/// The latest reading of each clock, with the instant at which it was read.
#[derive(Default)]
pub(crate) struct Calendar {
    pub(crate) system: Option<(Instant, SystemTime)>,
    pub(crate) gnss: Option<(Instant, SystemTime)>,
}

impl Calendar {
    /// The Unix seconds at `instant`, by the system's clock or else by the GNSS receiver's. `None`
    /// if neither is set.
    pub(crate) fn unix_time_at(&self, instant: Instant) -> Option<u32> {
        [self.system, self.gnss].into_iter().flatten().find_map(|(read_at, time)| {
            let time = time
                .checked_add(instant.saturating_duration_since(read_at))?
                .checked_sub(read_at.saturating_duration_since(instant))?;
            timestamp(time)
        })
    }
}

/// `time` in the MSD's Unix seconds. `None` if it is too early to be true, or too late to fit.
pub(crate) fn timestamp(time: SystemTime) -> Option<u32> {
    let seconds = time.duration_since(SystemTime::UNIX_EPOCH).ok()?.as_secs();
    seconds.try_into().ok().filter(|seconds| *seconds >= EARLIEST_PLAUSIBLE)
}
