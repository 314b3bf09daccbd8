//! The OPTIONS request that asks whether the peer of a silent call is still there.

use std::time::{Duration, Instant};

use ecall_sip::transaction::{Reply, TransactionId};

/// How long a probe may go unanswered: four transmissions on UDP.
const PATIENCE: Duration = Duration::from_secs(16);

#[derive(Clone, Copy)]
pub(super) struct Probe {
    pub(super) id: TransactionId,
    /// With no final response by then, the peer counts as unreachable.
    pub(super) deadline: Instant,
}

#[derive(Clone, Copy, Eq, PartialEq)]
pub(super) enum Peer {
    Alive,
    /// The probe did not get through. A peer that ignores OPTIONS looks the same.
    Unreachable,
    /// The peer no longer knows the call.
    Gone,
}

impl Probe {
    pub(super) fn sent(now: Instant, id: TransactionId) -> Self {
        Self { id, deadline: now + PATIENCE }
    }

    /// What `reply` shows of the peer, if it is the final response to this probe.
    pub(super) fn judge(&self, reply: &Reply, is_connected: bool) -> Option<Peer> {
        let peer = match reply.response.status {
            _ if reply.failure.is_some() => Peer::Unreachable,
            // While the call rings any response will do, since not every proxy knows early dialogs.
            _ if !is_connected => Peer::Alive,
            481 => Peer::Gone,
            // What a proxy says of a peer that it cannot reach (RFC 5057 5.1).
            404 | 408 | 410 | 480 | 502..=504 | 604 => Peer::Unreachable,
            _ => Peer::Alive,
        };
        (reply.id == self.id && reply.response.is_final()).then_some(peer)
    }
}
