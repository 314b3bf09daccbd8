//! How long ago a record was written, as far as the clocks can be believed.

use std::time::{Duration, SystemTime};

use nix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};

/// The start of 2025. A calendar that shows an earlier time has not been set.
const EARLIEST_MS: u64 = 1_735_689_600_000;
/// How far two clocks may disagree before one of them has jumped.
const TOLERANCE_MS: u64 = 60_000;

/// One moment, by the calendar and by the time since boot.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub(super) struct Stamp {
    pub(super) unix_ms: u64,
    /// Empty if the kernel does not say.
    pub(super) boot_id: String,
    pub(super) boot_ms: u64,
}

/// The time between two stamps.
#[derive(Debug, Eq, PartialEq)]
pub(super) enum Elapsed {
    Known(Duration),
    /// The calendar has jumped within one boot. The timers can go on, but no call is placed.
    CalendarJumped(Duration),
    /// The calendar is not set yet.
    CalendarUnset,
    /// No clock will ever tell, as when the calendar was not set at the time of writing.
    Unknowable,
}

pub(super) fn boot_id() -> String {
    std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default().trim().to_owned()
}

impl Stamp {
    pub(super) fn now(boot_id: &str) -> Self {
        let millis = |time: Duration| u64::try_from(time.as_millis()).unwrap_or(0);
        Self {
            unix_ms: SystemTime::UNIX_EPOCH.elapsed().map_or(0, millis),
            boot_id: boot_id.to_owned(),
            boot_ms: clock_gettime(ClockId::CLOCK_BOOTTIME).map_or(0, |time| millis(time.into())),
        }
    }

    pub(super) fn until(&self, now: &Self) -> Elapsed {
        let was_set = self.unix_ms >= EARLIEST_MS;
        if self.boot_id == now.boot_id && !now.boot_id.is_empty() {
            let Some(counted) = now.boot_ms.checked_sub(self.boot_ms) else {
                return Elapsed::Unknowable;
            };
            let jumped = was_set
                && self.unix_ms.saturating_add(counted).abs_diff(now.unix_ms) > TOLERANCE_MS;
            let elapsed = Duration::from_millis(counted);
            return if jumped { Elapsed::CalendarJumped(elapsed) } else { Elapsed::Known(elapsed) };
        }
        match now.unix_ms.checked_sub(self.unix_ms) {
            _ if !was_set => Elapsed::Unknowable,
            // The record is from before this boot, so at least the uptime must have passed.
            Some(passed) if passed.saturating_add(2000) >= now.boot_ms => {
                Elapsed::Known(Duration::from_millis(passed))
            }
            // The calendar is behind, as it is until NTP or GNSS has set it.
            _ => Elapsed::CalendarUnset,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_has_an_age_only_where_the_clocks_agree() {
        const T: u64 = 1_800_000_000;
        let stamp = |unix: u64, boot: &str, up: u64| Stamp {
            unix_ms: unix * 1000,
            boot_id: boot.into(),
            boot_ms: up * 1000,
        };
        let seconds = Duration::from_secs;
        for (then, now, expected) in [
            (T, stamp(T + 5, "a", 105), Elapsed::Known(seconds(5))),
            (T, stamp(T + 500, "a", 105), Elapsed::CalendarJumped(seconds(5))),
            (T, stamp(T + 5, "a", 9000), Elapsed::CalendarJumped(seconds(8900))),
            (100, stamp(T, "a", 105), Elapsed::Known(seconds(5))),
            (T, stamp(T + 40, "b", 20), Elapsed::Known(seconds(40))),
            (T, stamp(T + 5, "b", 20), Elapsed::CalendarUnset),
            (T, stamp(20, "b", 20), Elapsed::CalendarUnset),
            (100, stamp(T, "b", 20), Elapsed::Unknowable),
        ] {
            assert_eq!(stamp(then, "a", 100).until(&now), expected, "{then} to {now:?}");
        }
    }
}
