//! What is known of voice calls in the module that are not ours. A dial must end them first.

use std::time::Duration;

use tokio::time::Instant;

/// How long after a ring the caller is taken to be still there.
const RING_LASTS: Duration = Duration::from_secs(8);

#[derive(Default)]
pub(super) struct OtherCalls {
    /// Whether the last `+CLCC` reply held a voice call that is not ours.
    is_listed: bool,
    /// The last ring of an incoming call that has been neither answered nor ended.
    rang_at: Option<Instant>,
}

impl OtherCalls {
    pub(super) fn set_listed(&mut self, is_listed: bool) {
        self.is_listed = is_listed;
    }

    pub(super) fn note_ring(&mut self, now: Instant) {
        self.rang_at = Some(now);
    }

    pub(super) fn forget_ring(&mut self) {
        self.rang_at = None;
    }

    pub(super) fn is_listed(&self) -> bool {
        self.is_listed
    }

    pub(super) fn is_ringing(&self, now: Instant) -> bool {
        self.rang_at.is_some_and(|at| now < at + RING_LASTS)
    }
}
