//! The OPTIONS request that asks whether the peer of a silent call is still there.

use std::time::{Duration, Instant};

use ecall_sip::transaction::{Reply, TransactionId};

/// How long a probe may go unanswered: four transmissions on UDP.
const PATIENCE: Duration = Duration::from_secs(16);

#[derive(Clone, Copy)]
pub(super) struct Probe {
    pub(super) id: TransactionId,
    /// With no final response by then, the peer counts as gone.
    pub(super) deadline: Instant,
}

#[derive(Clone, Copy, Eq, PartialEq)]
pub(super) enum Peer {
    Alive,
    Gone,
}

impl Probe {
    pub(super) fn sent(now: Instant, id: TransactionId) -> Self {
        Self { id, deadline: now + PATIENCE }
    }

    /// What `reply` shows of the peer, if it is the final response to this probe.
    pub(super) fn judge(&self, reply: &Reply, is_connected: bool) -> Option<Peer> {
        // Any response but 408 and 481 shows that the dialog lives (RFC 3261 12.2.1.2). While the
        // call rings, those two do as well, since not every proxy knows of early dialogs.
        let is_gone =
            reply.failure.is_some() || (is_connected && matches!(reply.response.status, 408 | 481));
        let peer = if is_gone { Peer::Gone } else { Peer::Alive };
        (reply.id == self.id && reply.response.is_final()).then_some(peer)
    }
}
