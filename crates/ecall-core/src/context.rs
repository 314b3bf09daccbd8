//! What a procedure is lent while it handles one input: the time, facts to read, and ways to act.
//!
//! The state of other procedures is not in here. A procedure that needs the incident, a link or
//! the sessions gets them as arguments, so its signature shows what it can change.

use std::time::{Duration, Instant};

use ecall_sip::transaction::{Incoming, TransactionId};
use ecall_sip::{Hop, Method, Random, Request, Response, Transport, TransportPolicy};

use crate::associations::AssociationSets;
use crate::facts::Facts;
use crate::outbox::Outbox;
use crate::{Connect, Event, Output, Purpose, Settings};

/// After this long TCP repeats a SYN by itself (RFC 6298 2.1).
const SYN_TIMEOUT: Duration = Duration::from_secs(1);

pub(crate) struct Context<'a> {
    pub(crate) now: Instant,
    pub(crate) settings: &'a Settings,
    pub(crate) facts: &'a Facts,
    pub(crate) random: &'a mut Random,
    pub(crate) outbox: &'a mut Outbox,
    /// The security associations that the host has been told to install.
    pub(crate) ipsec: &'a mut AssociationSets,
}

impl Context<'_> {
    pub(crate) fn output(&mut self, output: Output) {
        self.outbox.push(output);
    }

    /// Tells the application, and the log.
    pub(crate) fn emit(&mut self, event: Event) {
        tracing::debug!("{event}");
        self.output(Output::Event(event));
    }

    /// Starts a client transaction.
    pub(crate) fn request(&mut self, request: Request, hop: Hop) -> TransactionId {
        let request = self.with_user_agent(request);
        self.outbox.sip.request(self.now, request, hop)
    }

    /// Starts the client transaction of a REGISTER, INVITE or INFO, which the MSD waits for. In an
    /// emergency, the request is repeated early and its TCP handshake is raced.
    pub(crate) fn request_urgently(
        &mut self,
        request: Request,
        hop: Hop,
        purpose: Purpose,
    ) -> TransactionId {
        if purpose != Purpose::Emergency || !self.settings.early_repeat {
            return self.request(request, hop);
        }
        let request = self.with_user_agent(request);
        let goes_by_tcp = match hop.policy {
            TransportPolicy::TcpAbove(limit) => {
                request.body.len() > limit || hop.udp_len(&request) > limit
            }
            policy => policy == TransportPolicy::Only(Transport::Tcp),
        };
        if goes_by_tcp {
            self.connect(hop);
        }
        self.outbox.sip.request_urgently(self.now, request, hop)
    }

    /// Has the host open the TCP connection of an emergency call, unless `hop` is for UDP alone.
    pub(crate) fn connect(&mut self, hop: Hop) {
        if hop.policy == TransportPolicy::Only(Transport::Udp) {
            return;
        }
        let flow = hop.flow(Transport::Tcp);
        let is_protected = self.ipsec.outbound_for(&flow).is_some();
        let round_trip = self.outbox.sip.round_trip();
        let retry_after = if is_protected {
            // Starting again throws away a handshake that is only slow, so the link must have just
            // shown that it is faster than this.
            round_trip.latest().map(|latest| round_trip.patience().max(latest * 3 / 2))
        } else {
            Some(round_trip.patience())
        };
        let retry_after =
            retry_after.filter(|wait| self.settings.early_repeat && *wait < SYN_TIMEOUT);
        self.output(Output::Connect(Connect { flow, retry_after, is_protected }));
    }

    pub(crate) fn with_user_agent(&self, request: Request) -> Request {
        match &self.settings.user_agent {
            Some(name) => request.with("User-Agent", name),
            None => request,
        }
    }

    /// Gives up a client transaction. For an INVITE, that sends CANCEL as soon as it is allowed.
    pub(crate) fn cancel(&mut self, id: TransactionId) {
        self.outbox.sip.cancel(self.now, id);
    }

    /// Sends a response. One in a dialog, and no other, gets P-Access-Network-Info
    /// (TS 34.229-1 A.3.1, condition A8).
    pub(crate) fn respond(&mut self, to: &Incoming, mut response: Response) {
        let opens_dialog = to.request.method == Method::Invite && response.status < 300;
        let in_dialog =
            opens_dialog || (to.request.headers.tag("To").is_some() && response.status != 481);
        if let Some(info) = self.facts.network.access_info().filter(|_| in_dialog) {
            response.headers.push("P-Access-Network-Info", info);
        }
        if let Some(name) = &self.settings.user_agent {
            response.headers.push("Server", name);
        }
        self.outbox.sip.respond(self.now, to.id, response);
    }

    /// Sends a response that has only a status.
    pub(crate) fn respond_with(&mut self, to: &Incoming, status: u16) {
        self.respond(to, to.request.response(status));
    }
}
