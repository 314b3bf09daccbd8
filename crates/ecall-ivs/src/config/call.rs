//! `[call]` and `[timers]`: how long to wait, and when to try again.

use ecall_core::Timers;

use super::entry::Entry;
use super::error::Result;

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) struct Call {
    /// Whether to call again after a 486, 600 or 603 that acknowledges the MSD.
    pub(crate) reattempt_after_ack: bool,
}

impl Call {
    pub(super) fn read(table: &Entry) -> Result<Self> {
        let [reattempt_after_ack] = table.keys(["reattempt_after_ack"])?;
        Ok(Self { reattempt_after_ack: reattempt_after_ack.or(true, Entry::boolean)? })
    }
}

pub(super) fn read_timers(table: &Entry) -> Result<Timers> {
    let [registration, request, ringing] =
        table.keys(["emergency_registration", "emergency_request", "ringing"])?;
    let mut timers = Timers::default();
    for (entry, timer, longest) in [
        (registration, &mut timers.emergency_registration, 120.0),
        (request, &mut timers.emergency_request, 120.0),
        (ringing, &mut timers.ringing, 3600.0),
    ] {
        *timer = entry.or(*timer, |entry| entry.seconds(0.1..=longest))?;
    }
    Ok(timers)
}
