//! A P-CSCF and a PSAP in one state machine, which does no I/O and reads no clock.
//!
//! Make a [`Network`], and give it to a [`Server`](crate::server::Server).

mod authentication;
mod binding;
mod call;
mod data;
mod denial;
mod digest;
mod event;
mod limits;
mod link;
mod offer;
mod order;
mod registrar;
mod request;
mod routing;
mod security;
mod subscription;
mod tables;
mod voice;

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use ecall_aka::Algorithm;
use ecall_inband::Tables;
use ecall_media::Port;
use ecall_sip::transaction::Transactions;
use ecall_sip::{Flow, Random, Transmit};

use self::call::Call;
pub use self::event::{Access, Direction, Ending, Event, Record, Signal};
use self::limits::{MAX_CALLS, TIMERS, enqueue};
use self::link::Link;
pub use self::order::Order;
use self::registrar::Registrar;
use self::security::Security;
#[doc(hidden)]
pub use self::security::{Ipsec, SecurityChange};
use crate::scenario::Scenario;

/// The pause before a scenario's callback, in which the UE can register normally.
const CALLBACK_PAUSE: Duration = Duration::from_millis(500);
/// How long the PSAP waits for the data that it has asked for, unless it is told otherwise.
const DATA_WAIT: Duration = Duration::from_secs(5);

/// The network that a UE calls.
pub struct Network {
    scenario: Scenario,
    link: Link,
    registrar: Registrar,
    calls: Vec<Call>,
    last_call: u64,
    last_caller: Option<IpAddr>,
    /// The scenario's callbacks: when, and to whom. There are [`limits::MAX_QUEUED`] at most.
    callbacks: VecDeque<(Instant, IpAddr)>,
    transmits: VecDeque<Transmit>,
}

impl Network {
    /// A network that plays `scenario` in every call. The same seed gives the same messages.
    pub fn new(scenario: Scenario, seed: [u8; 32]) -> Self {
        let mut random = Random::new(seed);
        let transactions = Transactions::new(TIMERS, random.fork());
        Self {
            scenario,
            link: Link {
                transactions,
                security: Security::default(),
                random,
                media_port: None,
                data_wait: DATA_WAIT,
                tables: Box::new(Tables::lab()),
                packets: VecDeque::new(),
                events: VecDeque::new(),
            },
            registrar: Registrar::new(),
            calls: Vec::new(),
            last_call: 0,
            last_caller: None,
            callbacks: VecDeque::new(),
            transmits: VecDeque::new(),
        }
    }

    /// Sets the subscriber's keys. They are otherwise those of TS 35.208 test set 1, with Milenage.
    pub fn set_subscriber(&mut self, algorithm: Algorithm) {
        self.registrar.authenticator.algorithm = algorithm;
    }

    /// Sets the in-band modem's tables. They are otherwise the lab tables.
    pub fn set_tables(&mut self, tables: Tables) {
        *self.link.tables = tables;
    }
}

/// What the server and our own tests drive it with. This is outside the promise of compatibility.
///
/// Feed it with `receive`, `receive_media`, `transport_failed` and `handle_timeout`. After each,
/// drain `poll_security`, `poll_transmit`, `poll_media` and `poll_event`, in that order, and wake at
/// `poll_timeout`.
#[doc(hidden)]
impl Network {
    /// Lets the P-CSCF agree to IPsec. Until then a REGISTER that asks for it gets 420.
    pub fn set_ipsec(&mut self, ipsec: Ipsec) {
        self.link.security.ipsec = Some(ipsec);
    }

    /// Gives the PSAP audio, with RTP at `port` and RTCP at the next. Until then its SDP names the
    /// discard port, and it has no in-band modem.
    pub fn set_media_port(&mut self, port: u16) {
        self.link.media_port = Some(port);
    }

    /// Ends the normal registrations of a public identity, with a NOTIFY to a UE that subscribes.
    pub fn deregister(&mut self, now: Instant, identity: &str) {
        self.registrar.deregister(now, identity, &mut self.link);
        self.advance(now);
    }

    /// As [`Server::call_back`](crate::server::Server::call_back).
    pub fn call_back(&mut self, now: Instant) -> Option<u64> {
        let call = self.dial(now, self.last_caller?);
        self.advance(now);
        call
    }

    pub(crate) fn order(&mut self, now: Instant, order: Order) -> Result<u64, &'static str> {
        let call = self.calls.iter_mut().rfind(|call| call.is_up()).ok_or("no call is up")?;
        let outcome = call.obey(now, order, &mut self.link).map(|()| call.number);
        self.advance(now);
        outcome
    }

    pub(crate) fn set_scenario(&mut self, scenario: Scenario) {
        self.scenario = scenario;
    }

    pub(crate) fn set_data_wait(&mut self, wait: Duration) {
        self.link.data_wait = wait;
    }

    /// Drops every call, callback and transaction, without a word to the UE.
    pub(crate) fn forget_calls(&mut self) {
        self.calls.clear();
        self.callbacks.clear();
        self.link.transactions = Transactions::new(TIMERS, self.link.random.fork());
    }

    /// Takes one datagram or frame. `flow.local` is the address that the network gives as its own.
    pub fn receive(&mut self, now: Instant, flow: Flow, bytes: &[u8]) {
        self.record(now, Direction::Uplink, flow, bytes);
        match self.link.security.arrive(now, flow) {
            Ok(reply) => self.link.transactions.receive_routed(now, flow, bytes, reply),
            Err(cause) => self.link.report(Event::Discarded { flow, cause }),
        }
        self.advance(now);
    }

    /// Takes one RTP or RTCP packet.
    pub(crate) fn receive_media(
        &mut self,
        now: Instant,
        port: Port,
        source: SocketAddr,
        bytes: &[u8],
    ) {
        for voice in self.calls.iter_mut().filter_map(|call| call.voice.as_mut()) {
            voice.receive(now, port, source, bytes);
        }
    }

    /// Reports that a connection failed or closed, or that a datagram cannot be sent.
    pub(crate) fn transport_failed(&mut self, now: Instant, flow: Flow) {
        self.calls.iter_mut().for_each(|call| call.transport_failed(flow));
        self.registrar.transport_failed(flow);
        self.link.transactions.transport_failed(now, flow);
        self.advance(now);
    }

    /// Runs the timers that are due.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.link.security.handle_timeout(now);
        self.calls.iter_mut().for_each(|call| call.handle_timeout(now, &mut self.link));
        while let Some((_, ue)) = self.callbacks.pop_front_if(|(due, _)| *due <= now) {
            self.dial(now, ue);
        }
        self.link.transactions.handle_timeout(now);
        self.advance(now);
    }

    /// The next change to the host's IPsec. None is ever dropped, so drain them.
    pub fn poll_security(&mut self) -> Option<SecurityChange> {
        self.link.security.changes.pop_front()
    }

    /// The next message to send.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.transmits.pop_front()
    }

    /// The next RTP or RTCP packet to send: the port that it leaves, its destination and its bytes.
    pub fn poll_media(&mut self) -> Option<(Port, SocketAddr, Vec<u8>)> {
        self.link.packets.pop_front()
    }

    /// The next event. Only the newest 512 wait.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.link.events.pop_front()
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let calls = self.calls.iter().filter_map(Call::poll_timeout);
        calls
            .chain(self.callbacks.front().map(|(due, _)| *due))
            .chain(self.link.transactions.poll_timeout())
            .chain(self.link.security.poll_timeout())
            .min()
    }

    fn dial(&mut self, now: Instant, ue: IpAddr) -> Option<u64> {
        let binding = self.registrar.reach(now, ue).filter(|_| self.calls.len() < MAX_CALLS)?;
        self.last_call += 1;
        let (call, identity) = (self.last_call, binding.identity.clone());
        self.link.report(Event::CalledBack { call, identity, emergency: binding.emergency });
        self.calls.push(Call::back(now, call, binding, &self.scenario, &mut self.link));
        Some(call)
    }

    fn advance(&mut self, now: Instant) {
        while let Some(event) = self.link.transactions.poll_event() {
            self.dispatch(now, event);
        }
        while let Some(Transmit { flow, bytes }) = self.link.transactions.poll_transmit() {
            if self.link.security.would_leak(flow) {
                self.link.report(Event::Discarded { flow, cause: "the associations have ended" });
                continue;
            }
            let bytes = tables::relayed(bytes);
            self.record(now, Direction::Downlink, flow, &bytes);
            enqueue(&mut self.transmits, Transmit { flow, bytes });
        }
        self.calls.retain(|call| {
            let Some(ending) = call.ending() else { return true };
            self.link.report(Event::Ended { call: call.number, ending });
            if self.scenario.callback && !call.is_callback {
                enqueue(&mut self.callbacks, (now + CALLBACK_PAUSE, call.ue()));
            }
            false
        });
    }

    fn record(&mut self, at: Instant, direction: Direction, flow: Flow, bytes: &[u8]) {
        let record = Record { at, direction, flow, bytes: bytes.into() };
        self.link.report(Event::Message(record));
    }
}
