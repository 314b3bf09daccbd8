//! `[call]` and `[timers]`: how long to wait, and when to try again.

use std::time::Duration;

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

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) struct Timers {
    pub(crate) emergency_registration: Duration,
    pub(crate) emergency_request: Duration,
}

impl Timers {
    pub(super) fn read(table: &Entry) -> Result<Self> {
        let [registration, request] =
            table.keys(["emergency_registration", "emergency_request"])?;
        let timer = |entry: Entry| entry.or(Duration::from_secs(10), |e| e.seconds(0.1..=120.0));
        Ok(Self {
            emergency_registration: timer(registration)?,
            emergency_request: timer(request)?,
        })
    }
}
