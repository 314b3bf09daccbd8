//! One request of the peer's, and our responses to it (RFC 3261 17.2).
//!
//! A transaction is remembered for 64 × T1 on TCP too, where the RFC forgets it at once: behind a
//! stateless hop a retransmission can arrive on any transport, and must not be acted on twice.

use std::net::SocketAddr;
use std::time::Instant;

use super::event::{Event, Outbox, TransactionId};
use super::timers::{Backoff, Timers};
use crate::syntax::{DEFAULT_PORT, Field};
use crate::{Flow, Method, Request, Response, Transmit, Transport};

/// What a request shares with its retransmissions and its CANCEL (RFC 3261 17.2.3). Call-ID and
/// CSeq tell apart the requests of a peer whose branches are not unique.
#[derive(Eq, PartialEq)]
pub(super) struct Key {
    branch: String,
    sent_by: (String, Option<u16>),
    call_id: String,
    cseq: Option<u32>,
}

impl Key {
    pub(super) fn of(request: &Request) -> Option<Self> {
        let via = request.headers.via()?;
        Some(Self {
            branch: via.params.get("branch").unwrap_or_default().to_owned(),
            sent_by: (via.sent_by.host.to_owned(), via.sent_by.port),
            call_id: request.headers.call_id().unwrap_or_default().to_owned(),
            cseq: request.headers.number("CSeq"),
        })
    }
}

/// Where responses go (RFC 3261 18.2.2, RFC 3581).
#[derive(Clone, Copy)]
pub(super) struct Route {
    flow: Flow,
    /// Where to connect if the request's connection is gone.
    reconnect: Option<SocketAddr>,
}

impl Route {
    /// Also notes the source in the request's top Via, so that responses echo it.
    pub(super) fn of(request: &mut Request, flow: Flow, fixed: Option<Flow>) -> Self {
        let Some(via) = request.headers.via() else { return Self { flow, reconnect: None } };
        let source = flow.remote;
        let rport = via.params.get("rport").is_some();
        let is_source = via.sent_by.address().is_some_and(|address| address.ip() == source.ip());
        // A Via with no port that names another host says nothing of the source's ports, so the one
        // port known to be open there is preferred to the 5060 of RFC 3261 18.2.2.
        let port = via.sent_by.port.or(is_source.then_some(DEFAULT_PORT));
        let mut listener = source;
        listener.set_port(port.unwrap_or(source.port()));
        if rport || !is_source {
            note_source(request, source);
        }
        match (fixed, flow.transport) {
            (Some(flow), _) => Self { flow, reconnect: None },
            (None, Transport::Tcp) => Self { flow, reconnect: Some(listener) },
            (None, Transport::Udp) if rport => Self { flow, reconnect: None },
            (None, Transport::Udp) => {
                Self { flow: Flow { remote: listener, ..flow }, reconnect: None }
            }
        }
    }
}

fn note_source(request: &mut Request, source: SocketAddr) {
    let mut vias: Vec<String> = request.headers.list("Via").map(str::to_owned).collect();
    let Some(top) = vias.first_mut() else { return };
    let is_received = |piece: &str| {
        piece.split_once('=').is_some_and(|(name, _)| name.trim().eq_ignore_ascii_case("received"))
    };
    let pieces = top.split(';').filter(|piece| !is_received(piece));
    let pieces = pieces.map(|piece| match Field::new(piece).is("rport") {
        true => format!("rport={}", source.port()),
        false => piece.to_owned(),
    });
    *top = format!("{};received={}", pieces.collect::<Vec<_>>().join(";"), source.ip());
    request.headers.set("Via", vias.join(", "));
}

/// Whether the fields of RFC 3261 8.1.1 that we rely on are there.
pub(super) fn is_complete(request: &Request) -> bool {
    ["From", "To", "Call-ID"].iter().all(|name| request.headers.get(name).is_some())
        && request.headers.cseq().is_some_and(|(_, method)| method == request.method)
}

pub(super) struct Server {
    pub(super) id: TransactionId,
    /// The To tag of responses that have none.
    pub(super) tag: String,
    key: Key,
    method: Method,
    route: Route,
    last_response: Option<Vec<u8>>,
    state: State,
    deadline: Instant,
}

enum State {
    /// No final response yet. An INVITE holds the 487 that a CANCEL would draw.
    Pending {
        terminated: Option<Response>,
    },
    AwaitingAck {
        success: bool,
        retransmit: Option<Backoff>,
    },
    Finished,
}

impl Server {
    pub(super) fn new(
        now: Instant,
        id: TransactionId,
        key: Key,
        request: &Request,
        route: Route,
        tag: String,
        timers: &Timers,
    ) -> Self {
        let terminated = (request.method == Method::Invite).then(|| request.response(487));
        let (method, state) = (request.method.clone(), State::Pending { terminated });
        let deadline = now + timers.lifetime();
        Self { id, tag, key, method, route, last_response: None, state, deadline }
    }

    pub(super) fn is(&self, key: &Key, method: &Method) -> bool {
        self.key == *key && self.method == *method
    }

    /// Orders transactions by how much it would hurt to lose them.
    pub(super) fn worth(&self) -> u8 {
        match self.state {
            State::Finished | State::AwaitingAck { success: false, .. } => 0,
            State::Pending { .. } => 1,
            State::AwaitingAck { success: true, .. } => 2,
        }
    }

    pub(super) fn respond(
        &mut self,
        now: Instant,
        mut response: Response,
        timers: &Timers,
        outbox: &mut Outbox,
    ) {
        if !matches!(self.state, State::Pending { .. }) {
            return;
        }
        if response.status > 100 {
            response = response.tagged(&self.tag);
            response.headers.tag("To").unwrap_or_default().clone_into(&mut self.tag);
        }
        self.deadline = now + timers.lifetime();
        if response.is_final() && self.method == Method::Invite {
            // A 2xx is repeated on any transport, as a later hop may lose it (RFC 3261 13.3.1.4).
            let success = response.is_success();
            let retransmit = (success || self.route.flow.transport == Transport::Udp)
                .then(|| Backoff::start(now, timers.t1, timers.t2));
            self.state = State::AwaitingAck { success, retransmit };
        } else if response.is_final() {
            self.state = State::Finished;
        }
        self.last_response = Some(response.to_bytes());
        self.send(outbox);
    }

    fn send(&self, outbox: &mut Outbox) {
        if let Some(bytes) = &self.last_response {
            outbox.transmits.push_back(Transmit { flow: self.route.flow, bytes: bytes.clone() });
        }
    }

    pub(super) fn repeat(&mut self, route: Route, outbox: &mut Outbox) {
        self.route = route;
        self.send(outbox);
    }

    pub(super) fn cancel(&mut self, now: Instant, timers: &Timers, outbox: &mut Outbox) {
        if let State::Pending { terminated } = &mut self.state
            && let Some(response) = terminated.take()
        {
            self.respond(now, response, timers, outbox);
            outbox.events.push_back(Event::Cancelled(self.id));
        }
    }

    /// The ACK for a 2xx has a branch of its own, so every ACK is matched by its dialog.
    pub(super) fn awaits(&self, ack: &Request) -> bool {
        matches!(self.state, State::AwaitingAck { .. })
            && ack.headers.call_id() == Some(&self.key.call_id)
            && ack.headers.number("CSeq") == self.key.cseq
            && ack.headers.tag("To") == Some(&self.tag)
    }

    pub(super) fn acknowledge(&mut self, ack: Request, outbox: &mut Outbox) {
        if matches!(self.state, State::AwaitingAck { success: true, .. }) {
            outbox.events.push_back(Event::Ack(ack));
        }
        self.state = State::Finished;
        self.last_response = None;
    }

    /// What is still to be said goes by a new connection to the peer's listening port.
    pub(super) fn transport_failed(&mut self, flow: Flow, outbox: &mut Outbox) {
        if self.route.flow == flow
            && let Some(remote) = self.route.reconnect.take()
        {
            self.route.flow.remote = remote;
            if matches!(self.state, State::AwaitingAck { .. }) {
                self.send(outbox);
            }
        }
    }

    /// Returns whether the transaction lives on.
    pub(super) fn handle_timeout(&mut self, now: Instant, outbox: &mut Outbox) -> bool {
        if self.deadline <= now {
            if matches!(self.state, State::AwaitingAck { success: true, .. }) {
                outbox.events.push_back(Event::Unacknowledged(self.id));
            }
            return false;
        }
        if let State::AwaitingAck { retransmit: Some(backoff), .. } = &mut self.state
            && backoff.fire(now)
        {
            self.send(outbox);
        }
        true
    }

    pub(super) fn poll_timeout(&self) -> Instant {
        match self.state {
            State::AwaitingAck { retransmit: Some(backoff), .. } => backoff.due.min(self.deadline),
            _ => self.deadline,
        }
    }
}
