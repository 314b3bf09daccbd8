//! A P-CSCF and a PSAP in one state machine, which does no I/O and reads no clock.
//!
//! Feed [`Network`] with `receive`, `transport_failed` and `handle_timeout`. After each, drain
//! `poll_transmit` and `poll_event`, and wake at `poll_timeout`. [`Server`](crate::server::Server)
//! does that on real sockets.

mod call;
mod data;
mod event;
mod registrar;
mod tables;
mod transcript;

use std::collections::VecDeque;
use std::time::Instant;

use ecall_sip::transaction::{self, Incoming, Timers, Transactions};
use ecall_sip::{Flow, Method, Random, Request, Response, Transmit};

use self::call::Call;
pub use self::event::{Ending, Event};
use self::registrar::Registrar;
pub use self::transcript::{Direction, Record, Transcript};
use crate::scenario::Scenario;

/// The most calls at once. One more gets 503.
pub const MAX_CALLS: usize = 32;
/// The most events, and the most messages, that wait to be polled. The oldest makes room.
const MAX_QUEUED: usize = 512;
const TIMERS: Timers = Timers::INTERNET;

/// The network that a UE calls.
pub struct Network {
    scenario: Scenario,
    link: Link,
    registrar: Registrar,
    calls: Vec<Call>,
    last_call: u64,
    transmits: VecDeque<Transmit>,
    transcript: Transcript,
}

/// What a procedure acts through.
struct Link {
    transactions: Transactions,
    random: Random,
    events: VecDeque<Event>,
}

impl Link {
    fn report(&mut self, event: Event) {
        enqueue(&mut self.events, event);
    }
}

impl Network {
    /// A network that plays `scenario` in every call. The same seed gives the same messages.
    pub fn new(scenario: Scenario, seed: [u8; 32]) -> Self {
        let mut random = Random::new(seed);
        let transactions = Transactions::new(TIMERS, random.fork());
        Self {
            scenario,
            link: Link { transactions, random, events: VecDeque::new() },
            registrar: Registrar::default(),
            calls: Vec::new(),
            last_call: 0,
            transmits: VecDeque::new(),
            transcript: Transcript::default(),
        }
    }

    /// The messages so far.
    pub fn transcript(&self) -> &Transcript {
        &self.transcript
    }

    /// Takes one datagram or frame. `flow.local` is the address that the network gives as its own.
    pub fn receive(&mut self, now: Instant, flow: Flow, bytes: &[u8]) {
        self.record(now, Direction::Uplink, flow, bytes);
        self.link.transactions.receive(now, flow, bytes);
        self.advance(now);
    }

    /// Reports that a connection failed or closed, or that a datagram cannot be sent.
    pub fn transport_failed(&mut self, now: Instant, flow: Flow) {
        self.calls.iter_mut().for_each(|call| call.transport_failed(flow));
        self.link.transactions.transport_failed(now, flow);
        self.advance(now);
    }

    /// Runs the timers that are due.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.calls.iter_mut().for_each(|call| call.handle_timeout(now, &mut self.link));
        self.link.transactions.handle_timeout(now);
        self.advance(now);
    }

    /// The next message to send.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.transmits.pop_front()
    }

    /// The next event. Only the newest 512 wait.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.link.events.pop_front()
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let calls = self.calls.iter().filter_map(Call::poll_timeout);
        calls.chain(self.link.transactions.poll_timeout()).min()
    }

    fn advance(&mut self, now: Instant) {
        while let Some(event) = self.link.transactions.poll_event() {
            self.dispatch(now, event);
        }
        while let Some(Transmit { flow, bytes }) = self.link.transactions.poll_transmit() {
            let bytes = tables::relayed(bytes);
            self.record(now, Direction::Downlink, flow, &bytes);
            enqueue(&mut self.transmits, Transmit { flow, bytes });
        }
        self.calls.retain(|call| {
            let Some(ending) = call.ending() else { return true };
            self.link.report(Event::Ended { call: call.number, ending });
            false
        });
    }

    fn dispatch(&mut self, now: Instant, event: transaction::Event) {
        use transaction::Event::{Ack, Cancelled, Request, Response, Unacknowledged};
        if let Request(incoming) = &event {
            return self.on_request(now, incoming);
        }
        for call in &mut self.calls {
            match &event {
                Response(reply) => call.on_reply(now, reply),
                Ack(ack) if call.owns(ack) => call.on_ack(now, &mut self.link),
                Cancelled(invite) => call.on_cancelled(*invite),
                Unacknowledged(invite) => call.on_unacknowledged(now, *invite, &mut self.link),
                _ => {}
            }
        }
    }

    fn on_request(&mut self, now: Instant, incoming: &Incoming) {
        let request = &incoming.request;
        if let Some(call) = self.calls.iter_mut().find(|call| call.owns(request)) {
            return call.on_request(now, incoming, &mut self.link);
        }
        let response = match request.method {
            Method::Register if !self.scenario.registration => request.response(403),
            Method::Register => self.registrar.register(now, incoming, &mut self.link),
            _ if request.headers.tag("To").is_some() => request.response(481),
            Method::Bye | Method::Info | Method::Prack | Method::Update => request.response(481),
            Method::Invite if !is_emergency(&request.uri) => request.response(404),
            Method::Invite if self.calls.len() >= MAX_CALLS => request.response(503),
            Method::Invite => return self.on_invite(now, incoming),
            _ => other_method(request),
        };
        self.link.transactions.respond(now, incoming.id, response);
    }

    fn on_invite(&mut self, now: Instant, incoming: &Incoming) {
        self.last_call += 1;
        self.link.report(Event::Called {
            call: self.last_call,
            service: incoming.request.uri.clone(),
            source: incoming.flow.remote,
            registered: self.registrar.knows(now, incoming),
        });
        self.calls.push(Call::new(now, self.last_call, incoming, &self.scenario, &mut self.link));
    }

    fn record(&mut self, at: Instant, direction: Direction, flow: Flow, bytes: &[u8]) {
        let record = Record { at, direction, flow, bytes: bytes.into() };
        self.transcript.push(record.clone());
        self.link.report(Event::Message(record));
    }
}

/// Whether `uri` is in the `sos` tree of RFC 5031, or is a test call to it.
fn is_emergency(uri: &str) -> bool {
    let uri = uri.to_ascii_lowercase();
    uri.strip_prefix("urn:service:")
        .is_some_and(|service| service.trim_start_matches("test.").split('.').next() == Some("sos"))
}

/// The response to a method that plays no part in a call.
fn other_method(request: &Request) -> Response {
    let status = match request.method {
        Method::Options => 200,
        Method::Unknown(_) => 501,
        _ => 405,
    };
    request.response(status).with("Allow", tables::ALLOW)
}

fn enqueue<T>(queue: &mut VecDeque<T>, item: T) {
    if queue.len() == MAX_QUEUED {
        queue.pop_front();
    }
    queue.push_back(item);
}
