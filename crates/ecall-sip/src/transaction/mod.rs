//! Client and server transactions (RFC 3261 17, RFC 6026).
//!
//! Feed [`Transactions`] with `receive`, `transport_failed` and `handle_timeout`; command it with
//! `request`, `respond` and `cancel`. After each, drain `poll_transmit` and `poll_event`, and wake
//! at `poll_timeout`.

mod client;
mod early;
mod event;
mod server;
mod timers;

use std::time::Instant;

use client::Client;
pub use early::RoundTrip;
use event::Outbox;
pub use event::{Event, Failure, Incoming, Reply, TransactionId};
use server::Server;
pub use timers::Timers;

use crate::parser::parse_head;
use crate::transport::BRANCH_COOKIE;
use crate::{Flow, Hop, Message, Method, Random, Request, Response, Transmit};

/// The most transactions kept in each direction. The least needed one makes room for a new one.
const MAX_TRANSACTIONS: usize = 64;

/// The transaction layer of one user agent.
pub struct Transactions {
    timers: Timers,
    random: Random,
    last_id: u64,
    clients: Vec<Client>,
    servers: Vec<Server>,
    outbox: Outbox,
    round_trip: RoundTrip,
}

impl Transactions {
    /// A layer with no transactions.
    pub fn new(timers: Timers, random: Random) -> Self {
        Self {
            timers,
            random,
            last_id: 0,
            clients: Vec::new(),
            servers: Vec::new(),
            outbox: Outbox::default(),
            round_trip: RoundTrip::default(),
        }
    }

    /// Replaces the timers. Those that are running keep their times.
    pub fn set_timers(&mut self, timers: Timers) {
        self.timers = timers;
    }

    /// What has been measured of the round trip.
    pub fn round_trip(&self) -> RoundTrip {
        self.round_trip
    }

    /// Sends a request other than ACK and CANCEL, under a new Via.
    pub fn request(&mut self, now: Instant, request: Request, hop: Hop) -> TransactionId {
        let branch = self.branch();
        self.start(now, request, hop, branch)
    }

    /// As [`request`](Self::request), with up to five copies beside RFC 3261's retransmissions,
    /// the first after [`RoundTrip::patience`].
    ///
    /// The copies go by UDP. A request on TCP gets them only if it is an INVITE whose hop allows
    /// both transports: a server forgets any other request on TCP as soon as it has answered
    /// (RFC 3261 17.2.2), and would take the copy for a new one.
    ///
    /// The copies of an INVITE are [held](Self::hold_copies), because a server that ends its
    /// transaction at the 2xx (RFC 3261 17.2.1) takes a copy that crosses the 2xx for a new call.
    pub fn request_urgently(&mut self, now: Instant, request: Request, hop: Hop) -> TransactionId {
        let is_invite = request.method == Method::Invite;
        let id = self.request(now, request, hop);
        if let Some(client) = self.clients.last_mut() {
            client.repeat_early(now, self.round_trip.patience());
        }
        if is_invite {
            self.hold_copies(id);
        }
        id
    }

    /// Holds back the early copies of a request for a little longer than [`RoundTrip::at_most`], so
    /// that a link which is only slow carries none. For a request whose needless copy does harm.
    pub fn hold_copies(&mut self, id: TransactionId) {
        if let Some(client) = self.clients.iter_mut().find(|client| client.id == id) {
            client.hold_copies(&self.round_trip);
        }
    }

    /// Gives the ACK for a 2xx its Via. It is no transaction: [`send`](Self::send) the result now
    /// and again for each repeated 2xx.
    pub fn prepare_ack(&mut self, mut ack: Request, hop: Hop) -> Transmit {
        hop.add_via(&mut ack, &self.branch())
    }

    /// Sends a message outside any transaction.
    pub fn send(&mut self, transmit: Transmit) {
        self.outbox.transmits.push_back(transmit);
    }

    /// Gives up a request. An INVITE is cancelled as soon as a 1xx allows it (RFC 3261 9.1), and
    /// its responses still come, since a 2xx may cross the CANCEL. Any other request is forgotten.
    pub fn cancel(&mut self, now: Instant, id: TransactionId) {
        if let Some(client) = self.clients.iter_mut().find(|client| client.id == id) {
            client.give_up(now, &self.timers);
        }
        self.tidy(now);
    }

    /// Answers a request. A final response to an INVITE is repeated until its ACK comes.
    pub fn respond(&mut self, now: Instant, id: TransactionId, response: Response) {
        if let Some(server) = self.servers.iter_mut().find(|server| server.id == id) {
            server.respond(now, response, &self.timers, &mut self.outbox);
        }
    }

    /// Takes one datagram or frame. What is malformed is answered with 400 or dropped.
    pub fn receive(&mut self, now: Instant, flow: Flow, bytes: &[u8]) {
        self.receive_routed(now, flow, bytes, None);
    }

    /// As [`receive`](Self::receive), with responses sent on `reply` whatever Via says. Under
    /// IPsec, UDP leaves by other ports than it came by (TS 33.203 7.1).
    pub fn receive_routed(&mut self, now: Instant, flow: Flow, bytes: &[u8], reply: Option<Flow>) {
        match Message::parse(bytes) {
            Ok(Message::Request(request)) => self.on_request(now, flow, request, reply, true),
            Ok(Message::Response(response)) => {
                match self.clients.iter_mut().find(|client| client.owns(&response, flow)) {
                    Some(client) => {
                        client.measure(now, &mut self.round_trip);
                        client.receive(now, response, &self.timers, &mut self.outbox);
                    }
                    None => tracing::debug!(response.status, "dropped a stray response"),
                }
            }
            Err(_) if bytes.trim_ascii().is_empty() => {}
            Err(error) => {
                tracing::debug!(%error, from = %flow.remote, "malformed SIP message");
                if let Ok((Message::Request(request), _)) = parse_head(bytes) {
                    self.on_request(now, flow, request, reply, false);
                }
            }
        }
        self.tidy(now);
    }

    /// Reports that a connection failed or closed, or that a datagram cannot be delivered.
    pub fn transport_failed(&mut self, now: Instant, flow: Flow) {
        for client in &mut self.clients {
            client.transport_failed(now, flow, &self.timers, &mut self.outbox);
        }
        for server in &mut self.servers {
            server.transport_failed(flow, &mut self.outbox);
        }
        self.tidy(now);
    }

    /// Runs the timers that are due.
    pub fn handle_timeout(&mut self, now: Instant) {
        for client in &mut self.clients {
            client.handle_timeout(now, &mut self.outbox);
        }
        self.servers.retain_mut(|server| server.handle_timeout(now, &mut self.outbox));
        self.tidy(now);
    }

    /// The next message to send.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.outbox.transmits.pop_front()
    }

    /// The next event.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.outbox.events.pop_front()
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let clients = self.clients.iter().filter_map(Client::poll_timeout);
        clients.chain(self.servers.iter().map(Server::poll_timeout)).min()
    }

    /// Whether a request of ours that matters still waits for its final response.
    pub fn is_waiting(&self) -> bool {
        self.clients.iter().any(Client::is_waiting)
    }

    fn branch(&mut self) -> String {
        format!("{BRANCH_COOKIE}{}", self.random.token())
    }

    fn next_id(&mut self) -> TransactionId {
        self.last_id += 1;
        TransactionId(self.last_id)
    }

    fn start(&mut self, now: Instant, request: Request, hop: Hop, branch: String) -> TransactionId {
        if self.clients.len() >= MAX_TRANSACTIONS {
            let spare = (0..self.clients.len()).min_by_key(|&at| self.clients[at].worth());
            self.clients.remove(spare.unwrap_or(0)).fail(Failure::Timeout, &mut self.outbox);
        }
        let id = self.next_id();
        let client = Client::start(now, id, request, hop, branch, &self.timers, &mut self.outbox);
        self.clients.push(client);
        id
    }

    /// Sends each CANCEL that has become possible, and drops finished clients.
    fn tidy(&mut self, now: Instant) {
        while let Some((cancel, hop, branch)) =
            self.clients.iter_mut().find_map(Client::take_cancel)
        {
            self.start(now, cancel, hop, branch);
        }
        self.clients.retain(|client| !client.is_terminated());
    }

    fn on_request(
        &mut self,
        now: Instant,
        flow: Flow,
        mut request: Request,
        reply: Option<Flow>,
        well_formed: bool,
    ) {
        let Some(key) = server::Key::of(&request) else {
            return tracing::debug!(from = %flow.remote, "dropped a request without a usable Via");
        };
        if request.method == Method::Ack {
            if let Some(server) = self.servers.iter_mut().find(|server| server.awaits(&request)) {
                server.acknowledge(request, &mut self.outbox);
            }
            return;
        }
        let route = server::Route::of(&mut request, flow, reply);
        if let Some(server) =
            self.servers.iter_mut().find(|server| server.is(&key, &request.method))
        {
            return server.repeat(route, &mut self.outbox);
        }
        let cancelled = self.servers.iter().position(|server| server.is(&key, &Method::Invite));
        let cancelled = cancelled.filter(|_| request.method == Method::Cancel);
        let tag = cancelled.map_or_else(|| self.random.token(), |at| self.servers[at].tag.clone());
        let id = self.next_id();
        let mut server = Server::new(now, id, key, &request, route, tag, &self.timers);
        if !well_formed || !server::is_complete(&request) {
            server.respond(now, request.response(400), &self.timers, &mut self.outbox);
        } else if request.method == Method::Cancel {
            let status = if cancelled.is_some() { 200 } else { 481 };
            server.respond(now, request.response(status), &self.timers, &mut self.outbox);
            if let Some(at) = cancelled {
                self.servers[at].cancel(now, &self.timers, &mut self.outbox);
            }
        } else {
            self.outbox.events.push_back(Event::Request(Incoming { id, request, flow }));
        }
        if self.servers.len() >= MAX_TRANSACTIONS {
            let spare = (0..self.servers.len()).min_by_key(|&at| self.servers[at].worth());
            self.servers.remove(spare.unwrap_or(0));
        }
        self.servers.push(server);
    }
}
