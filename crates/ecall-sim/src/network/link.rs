//! What the registrar and the calls send, report and draw random numbers through.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use ecall_inband::Tables;
use ecall_media::Port;
use ecall_sip::transaction::{Incoming, TransactionId, Transactions};
use ecall_sip::{Hop, Random, Request, Transport, TransportPolicy};

use super::event::Event;
use super::limits::enqueue;
use super::request::listener;
use super::security::Security;

/// The transactions, associations and output queues that every procedure shares.
pub(super) struct Link {
    pub(super) transactions: Transactions,
    pub(super) security: Security,
    pub(super) random: Random,
    /// `None` if the PSAP has no audio.
    pub(super) media_port: Option<u16>,
    /// How long the PSAP waits for the data that it has asked for.
    pub(super) data_wait: Duration,
    pub(super) tables: Box<Tables>,
    pub(super) packets: VecDeque<(Port, SocketAddr, Vec<u8>)>,
    pub(super) events: VecDeque<Event>,
}

impl Link {
    pub(super) fn report(&mut self, event: Event) {
        enqueue(&mut self.events, event);
    }

    /// The way back to the sender of a request. Under IPsec it names both protected server ports.
    pub(super) fn hop_to(&self, incoming: &Incoming) -> Hop {
        let flow = incoming.flow;
        let (local, remote) = self.security.peer(flow).unwrap_or_else(|| match flow.transport {
            Transport::Udp => (flow.local, listener(incoming)),
            _ => (flow.local, flow.remote),
        });
        Hop::new(local, remote, TransportPolicy::Only(flow.transport))
    }

    /// Sends a request, over the associations now in use if the hop is a protected one.
    pub(super) fn request(&mut self, now: Instant, request: Request, hop: Hop) -> TransactionId {
        self.transactions.request(now, request, self.security.route(now, hop))
    }
}
