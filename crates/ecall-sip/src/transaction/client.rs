//! One request of ours, from sending to its last response (RFC 3261 17.1).

use std::time::{Duration, Instant};

use super::early::{Copies, RoundTrip};
use super::event::{Event, Failure, Outbox, Reply, TransactionId};
use super::timers::{Backoff, Timers};
use crate::{Flow, Hop, Method, Request, Response, Transmit, Transport, TransportPolicy};

pub(super) struct Client {
    pub(super) id: TransactionId,
    request: Request,
    hop: Hop,
    branch: String,
    /// The request as last sent; once completed, its ACK.
    wire: Transmit,
    state: State,
    retransmit: Option<Backoff>,
    deadline: Option<Instant>,
    cancel: Cancel,
    /// Whether a failed TCP connection has already cost this request its one second try.
    retried: bool,
    started: Instant,
    /// Whether the request has been sent more than once.
    was_repeated: bool,
    /// The early copies of an urgent request, for as long as more may be sent.
    copies: Option<Copies>,
    race: Race,
}

/// Whether an INVITE that went by TCP has been sent by UDP as well. Both have the same branch and
/// sent-by, so the peer makes one transaction of them (RFC 3261 17.2.3).
#[derive(Clone, Copy, Eq, PartialEq)]
enum Race {
    No,
    Open,
    /// The UDP copy reached the peer first.
    WonByUdp,
}

#[derive(Clone, Copy, Eq, PartialEq)]
enum State {
    Calling,
    Proceeding,
    /// An INVITE has had a 2xx; more may follow (RFC 6026 7.2).
    Accepted,
    /// An INVITE has failed; its repeated response gets the ACK again.
    Completed,
    /// Timer K is left out: a repeated response that finds no transaction is dropped just the same.
    Terminated,
}

#[derive(Clone, Copy, Eq, PartialEq)]
enum Cancel {
    No,
    Wanted,
    Sent,
}

impl Client {
    pub(super) fn start(
        now: Instant,
        id: TransactionId,
        mut request: Request,
        hop: Hop,
        branch: String,
        timers: &Timers,
        outbox: &mut Outbox,
    ) -> Self {
        let mut client = Self {
            id,
            wire: hop.add_via(&mut request, &branch),
            request,
            hop,
            branch,
            state: State::Calling,
            retransmit: None,
            deadline: Some(now + timers.lifetime()),
            cancel: Cancel::No,
            retried: false,
            started: now,
            was_repeated: false,
            copies: None,
            race: Race::No,
        };
        client.send(now, timers, outbox);
        client
    }

    fn send(&mut self, now: Instant, timers: &Timers, outbox: &mut Outbox) {
        let ceiling = if self.is_invite() { timers.lifetime() } else { timers.t2 };
        self.retransmit = (self.wire.flow.transport == Transport::Udp)
            .then(|| Backoff::start(now, timers.t1, ceiling));
        outbox.transmits.push_back(self.wire.clone());
    }

    pub(super) fn repeat_early(&mut self, now: Instant, first_wait: Duration) {
        self.copies = Some(Copies::start(now, first_wait));
    }

    /// Sends no early copy until the response is overdue by a quarter of the round trip.
    pub(super) fn hold_copies(&mut self, round_trip: &RoundTrip) {
        if let Some((copies, time)) = self.copies.as_mut().zip(round_trip.at_most()) {
            copies.hold = time * 5 / 4;
        }
    }

    /// When the next early copy is due. A request that is bound to TCP has none.
    fn copy_due(&self) -> Option<Instant> {
        let may_race = self.is_invite() && matches!(self.hop.policy, TransportPolicy::TcpAbove(_));
        self.copies.filter(|_| may_race || self.wire.flow.transport == Transport::Udp)?.due()
    }

    fn send_copy(&mut self, now: Instant, outbox: &mut Outbox) {
        let copy = if self.wire.flow.transport == Transport::Udp {
            self.wire.clone()
        } else {
            self.race = Race::Open;
            self.hop.set_via(Transport::Udp, &mut self.request.clone(), &self.branch)
        };
        if let Some(copies) = &mut self.copies {
            copies.count += 1;
            tracing::info!(method = %self.request.method, copy = copies.count, "repeated early");
        }
        outbox.transmits.push_back(copy);
        self.note_repeat(now);
    }

    fn note_repeat(&mut self, now: Instant) {
        self.was_repeated = true;
        if let Some(copies) = &mut self.copies {
            copies.last_sent = now;
        }
    }

    /// A response has come. If it is the first, it gives the round trip.
    pub(super) fn measure(&self, now: Instant, round_trip: &mut RoundTrip) {
        if self.state == State::Calling && !self.is_invite() {
            round_trip.note(now.saturating_duration_since(self.started), self.was_repeated);
        }
    }

    /// The Via of a response shows which of two transports reached the peer first, and the ACK, the
    /// CANCEL and the dialog keep to that one. Returns false if the response only refuses the copy,
    /// as cut short, a duplicate or too large for UDP, so that the original may yet succeed.
    fn settle_race(&mut self, response: &Response) -> bool {
        let via = response.headers.via();
        if self.race != Race::Open
            || !via.is_some_and(|via| via.transport.eq_ignore_ascii_case("UDP"))
        {
            return true;
        }
        if matches!(response.status, 400 | 482 | 513) {
            self.copies = None;
            return false;
        }
        if self.state == State::Calling {
            self.race = Race::WonByUdp;
            self.wire = self.hop.set_via(Transport::Udp, &mut self.request, &self.branch);
        }
        true
    }

    fn is_invite(&self) -> bool {
        self.request.method == Method::Invite
    }

    fn is_pending(&self) -> bool {
        matches!(self.state, State::Calling | State::Proceeding)
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.is_pending() && self.cancel != Cancel::Wanted
    }

    pub(super) fn is_terminated(&self) -> bool {
        self.state == State::Terminated
    }

    /// Orders transactions by how much it would hurt to lose them.
    pub(super) fn worth(&self) -> (bool, bool) {
        (self.is_waiting(), self.is_invite())
    }

    /// A response counts only at a port that the request named, so none in the clear can answer a
    /// protected request.
    pub(super) fn owns(&self, response: &Response, flow: Flow) -> bool {
        [self.hop.local.port(), self.hop.sent_by.port()].contains(&flow.local.port())
            && response.headers.via().and_then(|via| via.params.get("branch")) == Some(&self.branch)
            && response.headers.cseq().is_some_and(|(_, method)| method == self.request.method)
    }

    pub(super) fn receive(
        &mut self,
        now: Instant,
        response: Response,
        timers: &Timers,
        outbox: &mut Outbox,
    ) {
        if !self.settle_race(&response) {
            return;
        }
        match (self.state, response.status) {
            (State::Calling | State::Proceeding, ..200) => self.proceed(),
            (State::Calling | State::Proceeding, _) => {
                self.conclude(now, &response, timers, outbox)
            }
            (State::Accepted, 200..300) => {}
            (State::Completed, 300..) => return outbox.transmits.push_back(self.wire.clone()),
            _ => return,
        }
        self.report(response, None, outbox);
    }

    fn proceed(&mut self) {
        self.state = State::Proceeding;
        if self.is_invite() {
            // A copy would not fetch a lost 2xx (RFC 6026 7.1), and a proxy that ends its
            // transaction at the 2xx (RFC 3261 17.2.1) would take the copy for a new call.
            self.copies = None;
            self.retransmit = None;
            self.deadline = self.deadline.filter(|_| self.cancel != Cancel::No);
        } else {
            self.retransmit.iter_mut().for_each(Backoff::slow_down);
            self.copies.iter_mut().for_each(Copies::slow_down);
        }
    }

    fn conclude(&mut self, now: Instant, response: &Response, timers: &Timers, out: &mut Outbox) {
        if self.race == Race::WonByUdp {
            out.events.push_back(Event::Overtaken(self.hop.flow(Transport::Tcp)));
        }
        self.copies = None;
        self.retransmit = None;
        self.deadline = Some(now + timers.lifetime());
        self.state = match (self.is_invite(), response.is_success()) {
            (false, _) => State::Terminated,
            (true, true) => State::Accepted,
            (true, false) => State::Completed,
        };
        if self.state == State::Completed {
            let mut ack = self.sibling(Method::Ack);
            if let Some(to) = response.headers.get("To") {
                ack.headers.set("To", to);
            }
            ack.headers.prepend("Via", self.request.headers.get("Via").unwrap_or_default());
            self.wire.bytes = ack.to_bytes();
            out.transmits.push_back(self.wire.clone());
        } else {
            self.wire.bytes = Vec::new();
        }
        // An INVITE's transaction lingers for minutes, and needs no more than its method.
        self.request = Request::new(self.request.method.clone(), "");
    }

    /// A CANCEL or ACK that travels hop by hop with the INVITE (RFC 3261 9.1, 17.1.1.3).
    fn sibling(&self, method: Method) -> Request {
        let cseq = format!("{} {method}", self.request.headers.number("CSeq").unwrap_or(0));
        let mut request = Request::new(method, &self.request.uri);
        for name in ["Route", "From", "To", "Call-ID"] {
            request.headers.copy(name, &self.request.headers);
        }
        request.with("CSeq", cseq)
    }

    pub(super) fn give_up(&mut self, now: Instant, timers: &Timers) {
        if !self.is_invite() {
            self.state = State::Terminated;
        } else if self.is_pending() && self.cancel == Cancel::No {
            self.cancel = Cancel::Wanted;
            self.copies = None;
            self.retransmit = None;
            self.deadline = Some(now + timers.lifetime());
        }
    }

    /// The CANCEL with its hop and branch, once it is both wanted and allowed.
    pub(super) fn take_cancel(&mut self) -> Option<(Request, Hop, String)> {
        if self.cancel != Cancel::Wanted || self.state != State::Proceeding {
            return None;
        }
        self.cancel = Cancel::Sent;
        let hop = Hop { policy: TransportPolicy::Only(self.wire.flow.transport), ..self.hop };
        Some((self.sibling(Method::Cancel), hop, self.branch.clone()))
    }

    /// Once a 1xx has come the peer has the request, and can answer on a new connection.
    pub(super) fn transport_failed(
        &mut self,
        now: Instant,
        flow: Flow,
        timers: &Timers,
        outbox: &mut Outbox,
    ) {
        if self.race == Race::Open && flow == self.hop.flow(Transport::Udp) {
            self.copies = None;
        }
        if self.wire.flow != flow || self.state != State::Calling || self.cancel != Cancel::No {
            return;
        }
        if flow.transport == Transport::Udp || self.retried {
            return self.fail(Failure::Transport, outbox);
        }
        // With TCP alone, the request may have been written to a connection that had just closed.
        self.retried = true;
        if matches!(self.hop.policy, TransportPolicy::TcpAbove(_)) {
            tracing::info!(method = %self.request.method, "TCP failed; falling back to UDP");
            self.race = Race::No;
            self.wire = self.hop.set_via(Transport::Udp, &mut self.request, &self.branch);
        }
        self.send(now, timers, outbox);
        self.note_repeat(now);
        if let Some(copies) = &mut self.copies {
            copies.set_out = now;
        }
    }

    pub(super) fn handle_timeout(&mut self, now: Instant, outbox: &mut Outbox) {
        if self.deadline.is_some_and(|deadline| deadline <= now) {
            self.fail(Failure::Timeout, outbox);
        } else if self.retransmit.as_mut().is_some_and(|backoff| backoff.fire(now)) {
            outbox.transmits.push_back(self.wire.clone());
            self.note_repeat(now);
        } else if self.copy_due().is_some_and(|due| due <= now) {
            self.send_copy(now, outbox);
        }
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        let retransmit = self.retransmit.map(|backoff| backoff.due);
        [self.deadline, retransmit, self.copy_due()].into_iter().flatten().min()
    }

    pub(super) fn fail(&mut self, failure: Failure, outbox: &mut Outbox) {
        if self.is_pending() {
            let status = if failure == Failure::Timeout { 408 } else { 503 };
            self.report(self.request.response(status), Some(failure), outbox);
        }
        self.state = State::Terminated;
    }

    fn report(&self, response: Response, failure: Option<Failure>, outbox: &mut Outbox) {
        if self.request.method != Method::Cancel {
            let reply = Reply {
                id: self.id,
                response,
                failure,
                transport: self.wire.flow.transport,
                was_repeated: self.was_repeated,
            };
            outbox.events.push_back(Event::Response(reply));
        }
    }
}
