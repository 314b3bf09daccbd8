//! The calendar and the boot clock: how long ago a record was written, as far as the clocks can be believed.

use std::sync::LazyLock;
use std::time::{Duration, SystemTime};

use nix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};

/// The start of 2025. A calendar that shows an earlier time has not been set.
pub(crate) const EARLIEST_MS: u64 = 1_735_689_600_000;
/// How far the calendar and the boot clock may disagree without either having been changed.
const TOLERANCE_MS: u64 = 2000;

static BOOT_ID: LazyLock<String> = LazyLock::new(|| {
    std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default().trim().to_owned()
});

/// One moment, by the calendar and by the time since boot.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub(crate) struct Stamp {
    pub(crate) unix_ms: u64,
    /// Empty if the kernel does not say.
    pub(crate) boot_id: String,
    pub(crate) boot_ms: u64,
}

/// The time between two stamps.
#[derive(Debug, Eq, PartialEq)]
pub(crate) enum Elapsed {
    Known(Duration),
    /// The calendar is not set yet.
    CalendarUnset,
    /// No clock will ever tell, because the calendar was not set at the time of writing.
    Unknowable,
}

fn millis(time: Duration) -> u64 {
    u64::try_from(time.as_millis()).unwrap_or(0)
}

/// `time` in milliseconds since 1970, or 0 if it has none.
pub(crate) fn unix_ms(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).map_or(0, millis)
}

/// The time since boot, suspends included.
pub(crate) fn uptime() -> Duration {
    clock_gettime(ClockId::CLOCK_BOOTTIME).map_or(Duration::ZERO, Duration::from)
}

impl Stamp {
    pub(crate) fn now() -> Self {
        Self {
            unix_ms: unix_ms(SystemTime::now()),
            boot_id: BOOT_ID.clone(),
            boot_ms: millis(uptime()),
        }
    }

    /// The same moment, with `time` as the calendar's reading.
    pub(crate) fn with_calendar(self, time: SystemTime) -> Self {
        Self { unix_ms: unix_ms(time), ..self }
    }

    pub(crate) fn is_calendar_set(&self) -> bool {
        self.unix_ms >= EARLIEST_MS
    }

    /// The same moment, by the calendar of `other`, which is a stamp of the same boot.
    pub(crate) fn by_calendar_of(&self, other: &Self) -> Self {
        let unix_ms = other.unix_ms.saturating_add(self.boot_ms).saturating_sub(other.boot_ms);
        Self { unix_ms, ..self.clone() }
    }

    /// Whether the calendar and the boot clock have moved by the same amount between the stamps.
    pub(crate) fn is_in_step_with(&self, other: &Self) -> bool {
        self.by_calendar_of(other).unix_ms.abs_diff(self.unix_ms) <= TOLERANCE_MS
    }

    fn is_of_same_boot(&self, other: &Self) -> bool {
        if self.boot_id.is_empty() || other.boot_id.is_empty() {
            // A reboot would have set the boot clock back against the calendar.
            return self.is_calendar_set() && self.is_in_step_with(other);
        }
        self.boot_id == other.boot_id
    }

    pub(crate) fn until(&self, now: &Self) -> Elapsed {
        // Nobody can set the boot clock, so it outranks the calendar.
        if self.is_of_same_boot(now)
            && let Some(counted) = now.boot_ms.checked_sub(self.boot_ms)
        {
            return Elapsed::Known(Duration::from_millis(counted));
        }
        // The record is from before this boot, so a calendar that ran through the reboot has moved
        // by the uptime at least. One that began again at the boot has moved by less.
        let passed = now.unix_ms.checked_sub(self.unix_ms);
        let known = |passed| Elapsed::Known(Duration::from_millis(passed));
        match (self.is_calendar_set(), now.is_calendar_set()) {
            (true, _) => passed
                .filter(|passed| passed.saturating_add(TOLERANCE_MS) >= now.boot_ms)
                .map_or(Elapsed::CalendarUnset, known),
            // A real-time clock that was never set still measures the outage.
            (false, false) => {
                passed.filter(|passed| *passed > now.boot_ms).map_or(Elapsed::Unknowable, known)
            }
            (false, true) => Elapsed::Unknowable,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const T: u64 = 1_800_000_000;

    fn stamp(unix: u64, boot: &str, up: u64) -> Stamp {
        Stamp { unix_ms: unix * 1000, boot_id: boot.into(), boot_ms: up * 1000 }
    }

    fn known(seconds: u64) -> Elapsed {
        Elapsed::Known(Duration::from_secs(seconds))
    }

    #[test]
    fn a_record_has_an_age_only_where_a_clock_ran_all_the_time() {
        for (then, now, expected) in [
            (T, stamp(T + 5, "a", 105), known(5)),
            (T, stamp(T + 500, "a", 105), known(5)),
            (T, stamp(20, "a", 105), known(5)),
            (T, stamp(T + 5, "a", 9000), known(8900)),
            (100, stamp(T, "a", 105), known(5)),
            (T, stamp(T + 40, "b", 20), known(40)),
            (T, stamp(T + 5, "b", 20), Elapsed::CalendarUnset),
            (T, stamp(20, "b", 20), Elapsed::CalendarUnset),
            (100, stamp(T, "b", 20), Elapsed::Unknowable),
            (100, stamp(140, "b", 20), known(40)),
            (100, stamp(20, "b", 20), Elapsed::Unknowable),
            (100, stamp(500, "b", 500), Elapsed::Unknowable),
        ] {
            assert_eq!(stamp(then, "a", 100).until(&now), expected, "{then} to {now:?}");
        }
    }

    #[test]
    fn with_no_boot_id_clocks_that_are_set_and_in_step_show_the_same_boot() {
        assert_eq!(stamp(T, "", 100).until(&stamp(T + 5, "", 105)), known(5));
        assert_eq!(stamp(T, "", 100).until(&stamp(T + 900, "", 105)), known(900));
        assert_eq!(stamp(100, "", 100).until(&stamp(105, "", 105)), Elapsed::Unknowable);
    }
}
