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
    /// Whether the module held the latest MSD at the PSAP's last request, if that was reported.
    sends_latest: Option<bool>,
    counts_until: Option<Instant>,
}

impl Transfer {
    /// There is a newer MSD than any that the module holds or is sending.
    pub(super) fn note_newer(&mut self) {
        self.is_loaded = false;
        self.sends_latest = self.sends_latest.and(Some(false));
    }

    /// Where the module does not report requests, a new MSD must stand in for one.
    pub(super) fn note_load(&mut self, is_loaded: bool, reports_requests: bool) {
        self.is_loaded = is_loaded;
        self.is_acknowledged &= reports_requests;
    }

    pub(super) fn note_request(&mut self) {
        (self.is_acknowledged, self.sends_latest) = (false, Some(self.is_loaded));
    }

    pub(super) fn note_release(&mut self, now: Instant) {
        self.counts_until = Some(now + LATE_ACK);
    }

    /// Says whether the acknowledgement means that the MSD is delivered.
    pub(super) fn acknowledge(&mut self, is_in_call: bool, now: Instant) -> bool {
        let is_in_time = is_in_call || self.counts_until.is_some_and(|until| now < until);
        let is_for_latest = self.sends_latest.unwrap_or(self.is_loaded);
        is_in_time && is_for_latest && !std::mem::replace(&mut self.is_acknowledged, true)
    }
}
