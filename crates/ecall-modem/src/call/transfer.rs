//! Decides whether an acknowledgement from the PSAP is for the program's latest MSD. No I/O.
//!
//! The module's report of an acknowledgement does not say which MSD was acknowledged.

use std::time::Duration;

use tokio::time::Instant;

/// How long after the release an acknowledgement still counts. `ecall-core` waits as long for it.
pub(super) const LATE_ACK: Duration = Duration::from_secs(5);

/// Which MSD the module has.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Msd {
    /// The MSD that the program gave last.
    Latest,
    /// An earlier MSD, perhaps that of an earlier call, or none.
    Outdated,
}

/// The MSD transfer of one call, as far as the module's URCs show it.
pub(super) struct Transfer {
    /// Whether the module has a URC for the PSAP's request for the MSD.
    module_reports_requests: bool,
    /// The MSD that the module holds now.
    loaded: Msd,
    /// Whether a request that is reported now may have come before the last load. A module holds
    /// its URCs back while it runs a command.
    may_predate_load: bool,
    /// The MSD that the module began to send at the PSAP's last request, if one was reported.
    being_sent: Option<Msd>,
    /// Whether delivery has been reported. Until the PSAP asks again, a further acknowledgement is
    /// a repeat or an order to clear down.
    is_acknowledged: bool,
    /// Once the call has ended, the time until which an acknowledgement still counts.
    late_ack_until: Option<Instant>,
}

impl Transfer {
    pub(super) fn new(module_reports_requests: bool) -> Self {
        Self {
            module_reports_requests,
            loaded: Msd::Outdated,
            may_predate_load: false,
            being_sent: None,
            is_acknowledged: false,
            late_ack_until: None,
        }
    }

    /// Forgets the last call's transfer.
    pub(super) fn reset(&mut self) {
        *self = Self::new(self.module_reports_requests);
    }

    /// The call was up before it became ours, so the module may be sending an MSD from that time.
    pub(super) fn note_adoption(&mut self) {
        self.being_sent = Some(Msd::Outdated);
    }

    /// The program has given an MSD that is newer than any that the module holds or is sending.
    pub(super) fn note_newer_msd(&mut self) {
        self.loaded = Msd::Outdated;
        self.being_sent = self.being_sent.and(Some(Msd::Outdated));
    }

    /// An attempt to load an MSD into the module has finished.
    pub(super) fn note_load(&mut self, holds_latest: bool) {
        self.loaded = if holds_latest { Msd::Latest } else { Msd::Outdated };
        // If requests are not reported, a load is the only sign that a new transfer may follow.
        if !self.module_reports_requests {
            self.is_acknowledged = false;
        }
    }

    /// The MSD has been replaced in a call that the PSAP may have answered.
    pub(super) fn note_load_in_call(&mut self) {
        self.may_predate_load = true;
    }

    /// Every URC from before the last load has been handled.
    pub(super) fn note_caught_up(&mut self) {
        self.may_predate_load = false;
    }

    pub(super) fn holds_latest(&self) -> bool {
        self.loaded == Msd::Latest
    }

    /// The PSAP has asked for the MSD, and the module starts to send the one that it holds.
    pub(super) fn note_request(&mut self) {
        self.is_acknowledged = false;
        self.being_sent = Some(if self.may_predate_load { Msd::Outdated } else { self.loaded });
    }

    pub(super) fn note_release(&mut self, now: Instant) {
        self.late_ack_until = Some(now + LATE_ACK);
    }

    /// Takes an acknowledgement. Returns true if it is the first for the latest MSD.
    pub(super) fn acknowledge(&mut self, is_in_call: bool, now: Instant) -> bool {
        let is_in_time = is_in_call || self.late_ack_until.is_some_and(|until| now < until);
        let is_for_latest = self.being_sent.unwrap_or(self.loaded) == Msd::Latest;
        is_in_time && is_for_latest && !std::mem::replace(&mut self.is_acknowledged, true)
    }
}
