//! One run of the UE's host, from a start to a stop.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use ecall_aka::End;
use ecall_core::{Purpose, State, Ue};

use crate::voice::Voice;

/// All that a restart loses.
pub(crate) struct Host {
    pub(crate) ue: Ue,
    pub(crate) voice: Voice,
    pub(crate) is_set_up: bool,
    /// Whether this UE has given up on a slow PSAP, and so should know to wait longer.
    pub(crate) has_met_slow_psap: bool,
    /// Our end of each set of security associations in the kernel.
    pub(crate) associations: Vec<End>,
    pub(crate) bearers: HashSet<Purpose>,
}

impl Host {
    pub(crate) fn next_at(&self, start: Instant) -> Option<Duration> {
        let ue = self.ue.poll_timeout().map(|due| due.saturating_duration_since(start));
        ue.into_iter().chain(self.voice.next_turn()).min()
    }

    pub(crate) fn is_at_rest(&self) -> bool {
        self.ue.status().state == State::Idle
            && self.associations.is_empty()
            && self.bearers.is_empty()
            && self.voice.peer_port().is_none()
    }
}
