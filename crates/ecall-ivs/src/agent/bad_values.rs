//! The values that a program gives and the agent refuses: a crash's time, and a vehicle's faults.

use std::time::{Duration, SystemTime};

use ecall_core::{Fault, Faults};

use crate::clocks::{EARLIEST_MS, unix_ms};

/// How far a crash's time may lie ahead, because it comes from another unit's clock.
const CLOCKS_DIFFER: Duration = Duration::from_secs(60);
/// How far back it may lie. An hour later the incident's data would have to be erased.
const OLDEST_CRASH: Duration = Duration::from_secs(12 * 3600);

/// A time that cannot be that of the crash.
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
#[error("{unix_ms} {why}, so the MSD has the time of the trigger instead")]
pub struct ImplausibleTime {
    unix_ms: u64,
    why: &'static str,
}

/// The time to send for a crash that is said to have `happened` then.
pub(super) fn crash_time(
    happened: SystemTime,
    now: SystemTime,
) -> Result<SystemTime, ImplausibleTime> {
    let given = unix_ms(happened);
    let why = if given < EARLIEST_MS {
        "is before 2025, if it is in milliseconds"
    } else if u32::try_from(given / 1000).is_err() {
        "is later than an MSD can express"
    } else if unix_ms(now) < EARLIEST_MS {
        // Our own calendar is not set, so it cannot contradict anyone.
        return Ok(happened);
    } else if happened > now + CLOCKS_DIFFER {
        "is in the future"
    } else if happened + OLDEST_CRASH < now {
        "is more than 12 hours ago"
    } else {
        return Ok(happened.min(now));
    };
    Err(ImplausibleTime { unix_ms: given, why })
}

/// A fault that the agent finds by itself, and that the vehicle therefore may not report.
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
#[error("{0} is found by the agent; the vehicle reports only {codes}", codes = vehicles_faults())]
pub struct NotTheVehicles(Fault);

pub(super) fn check_vehicle_faults(faults: Faults) -> Result<(), NotTheVehicles> {
    let wrong = faults.iter().find(|fault| !fault.is_reported_by_vehicle());
    wrong.map_or(Ok(()), |fault| Err(NotTheVehicles(fault)))
}

fn vehicles_faults() -> Faults {
    Fault::ALL.iter().copied().filter(|fault| fault.is_reported_by_vehicle()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_crash_is_recent_unless_our_own_calendar_is_unset() {
        const T: u64 = 1_800_000_000;
        let at = |seconds| SystemTime::UNIX_EPOCH + Duration::from_secs(seconds);
        for (happened, now, expected) in [
            (T - 600, T, Some(T - 600)),
            (T + 30, T, Some(T)),
            (T + 61, T, None),
            (T - 12 * 3600 - 1, T, None),
            (T / 1000, T, None),
            (T * 1000, 20, None),
            (T, 20, Some(T)),
            (10, 20, None),
        ] {
            assert_eq!(crash_time(at(happened), at(now)).ok(), expected.map(at), "{happened}");
        }
    }
}
