//! Whether an acknowledgement from the PSAP is for the MSD that was loaded last. No I/O.

use std::time::Duration;

use tokio::time::Instant;

/// How long after the release an acknowledgement still counts. `ecall-core` waits as long for it.
const LATE_ACK: Duration = Duration::from_secs(5);

/// The MSD of one call, as far as the module's reports show.
#[derive(Default)]
pub(super) struct Transfer {
    /// If not, an acknowledgement would be for whatever the module held before.
    is_loaded: bool,
    /// If so, a further one is a repeat or the order to clear down, until the PSAP asks again.
    is_acknowledged: bool,
    counts_until: Option<Instant>,
}

impl Transfer {
    /// Where the module does not report requests, a new MSD must stand in for one.
    pub(super) fn note_load(&mut self, is_loaded: bool, reports_requests: bool) {
        self.is_loaded = is_loaded;
        self.is_acknowledged &= reports_requests;
    }

    pub(super) fn note_request(&mut self) {
        self.is_acknowledged = false;
    }

    pub(super) fn note_release(&mut self, now: Instant) {
        self.counts_until = Some(now + LATE_ACK);
    }

    /// Says whether the acknowledgement means that the MSD is delivered.
    pub(super) fn acknowledge(&mut self, is_in_call: bool, now: Instant) -> bool {
        let is_in_time = is_in_call || self.counts_until.is_some_and(|until| now < until);
        is_in_time && self.is_loaded && !std::mem::replace(&mut self.is_acknowledged, true)
    }
}
