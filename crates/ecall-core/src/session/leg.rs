//! One dialog of a session: ACK, PRACK, BYE, re-INVITE and UPDATE.

use std::time::Instant;

use ecall_sip::sdp::{Negotiator, Stream};
use ecall_sip::syntax::{Field, SipUri};
use ecall_sip::transaction::{Incoming, Reply, TransactionId};
use ecall_sip::{
    ContentId, Dialog, Hop, Method, Request, Response, Transmit, Transport, TransportPolicy,
};

use super::info::{self, Received};
use super::offer_answer::OfferAnswer;
use super::party::Party;
use super::remedy;
use super::session_timer::{Action, SessionTimer};
use super::updates::Updates;
use crate::call_status::CallEnd;
use crate::context::Context;
use crate::incident::Incident;
use crate::machine::{Machine, Named};
use crate::screening;

pub(super) struct Leg {
    pub(super) dialog: Dialog,
    pub(super) updates: Updates,
    state: Machine<State>,
    /// The transport over which the dialog was set up.
    transport: Transport,
    /// The ACK for the 2xx to our first INVITE, and to our latest re-INVITE. Each is sent again if its
    /// 2xx is repeated.
    ack: Option<Transmit>,
    reinvite: Option<(TransactionId, Option<Transmit>)>,
    /// The RSeq of the latest reliable provisional response.
    rseq: Option<u32>,
    media: OfferAnswer,
    timer: SessionTimer,
}

#[derive(Clone, Copy, Eq, PartialEq)]
enum State {
    Early,
    Confirmed,
    Ended,
}

impl Named for State {
    fn name(&self) -> &'static str {
        match self {
            Self::Early => "early",
            Self::Confirmed => "confirmed",
            Self::Ended => "ended",
        }
    }
}

impl Leg {
    /// A dialog that a response to our INVITE has opened.
    pub(super) fn outgoing(dialog: Dialog, media: Negotiator, transport: Transport) -> Self {
        Self::new(dialog, OfferAnswer::offered(media), transport)
    }

    /// The dialog of an incoming call.
    pub(super) fn incoming(dialog: Dialog, media: Negotiator, transport: Transport) -> Self {
        Self::new(dialog, OfferAnswer::new(media), transport)
    }

    fn new(dialog: Dialog, media: OfferAnswer, transport: Transport) -> Self {
        Self {
            dialog,
            updates: Updates::default(),
            state: Machine::new("dialog", State::Early),
            transport,
            ack: None,
            reinvite: None,
            rseq: None,
            media,
            timer: SessionTimer::new(),
        }
    }

    pub(super) fn stream(&self) -> Option<&Stream> {
        self.media.stream().filter(|_| self.is_live())
    }

    pub(super) fn send_options(&mut self, cx: &mut Context<'_>, party: &Party) -> TransactionId {
        let options = self.dialog.request(Method::Options);
        self.send(cx, party, options)
    }

    pub(super) fn confirm(&mut self) {
        self.state.enter(State::Confirmed);
    }

    /// Whether the peer's preconditions, if it has any, are met.
    pub(super) fn is_reserved(&self) -> bool {
        self.media.stream().is_none_or(|stream| stream.reserved)
    }

    pub(super) fn is_live(&self) -> bool {
        *self.state.state() != State::Ended
    }

    pub(super) fn is_confirmed(&self) -> bool {
        *self.state.state() == State::Confirmed
    }

    /// Where a request in the dialog is sent: always to the P-CSCF's host, at the port in its
    /// Record-Route. A dialog that was set up over TCP stays on that connection.
    fn hop(&self, party: &Party, request: &Request) -> Hop {
        let mut hop = party.access.hop;
        if self.transport == Transport::Tcp && matches!(hop.policy, TransportPolicy::TcpAbove(_)) {
            hop.policy = TransportPolicy::TcpAbove(0);
        }
        let route = request.headers.field("Route").map(Field::uri).and_then(SipUri::parse);
        if let Some(recorded) =
            route.and_then(|uri| uri.host_port.address().zip(uri.host_port.port))
            && recorded.0.ip() == hop.remote.ip()
            && party.access.protection.is_none()
        {
            hop.remote = recorded.0;
        }
        hop
    }

    fn send(&self, cx: &mut Context<'_>, party: &Party, request: Request) -> TransactionId {
        let request = party.access.add_headers(request, &cx.facts.network);
        let hop = self.hop(party, &request);
        match request.method {
            Method::Info => cx.request_urgently(request, hop, party.access.purpose),
            _ => cx.request(request, hop),
        }
    }

    /// Ends the dialog, with a BYE if it is confirmed.
    pub(super) fn close(&mut self, cx: &mut Context<'_>, party: &Party) {
        if self.is_confirmed() {
            let bye = self.dialog.request(Method::Bye);
            self.send(cx, party, bye);
        }
        self.abandon(cx);
    }

    /// Ends the dialog without a BYE.
    pub(super) fn abandon(&mut self, cx: &mut Context<'_>) {
        self.updates.abandon(cx);
        self.state.enter(State::Ended);
    }

    pub(super) fn on_provisional(
        &mut self,
        cx: &mut Context<'_>,
        party: &Party,
        response: &Response,
    ) {
        let headers = &response.headers;
        let rseq = headers.number("RSeq").filter(|_| headers.contains("Require", "100rel"));
        let Some(rseq) = rseq else {
            return self.media.on_early_media(response.sdp());
        };
        // A repeat, or one out of order, is left to the peer's retransmission (RFC 3262 4).
        if *self.state.state() != State::Early
            || self.rseq.is_some_and(|last| last.checked_add(1) != Some(rseq))
        {
            return;
        }
        self.rseq = Some(rseq);
        self.dialog.refresh_target(headers);
        self.updates.note_packages(headers);
        self.media.on_reliable_response(response.sdp());
        let rack = format!("{rseq} {} INVITE", headers.number("CSeq").unwrap_or(1));
        let prack = self.dialog.request(Method::Prack).with("RAck", rack);
        self.send(cx, party, prack);
    }

    /// Acknowledges a 2xx to our INVITE, and returns whether it is the first in this dialog.
    pub(super) fn on_answer(
        &mut self,
        cx: &mut Context<'_>,
        party: &Party,
        response: &Response,
    ) -> bool {
        if let Some(ack) = &self.ack {
            cx.outbox.sip.send(ack.clone());
            return false;
        }
        self.state.enter(State::Confirmed);
        self.dialog.confirm(response);
        self.updates.note_packages(&response.headers);
        self.timer.on_accepted(cx.now, &response.headers);
        self.ack = Some(self.acknowledge(cx, party, response));
        true
    }

    /// Takes the SDP in a 2xx to an INVITE of ours, and sends and returns the ACK.
    fn acknowledge(
        &mut self,
        cx: &mut Context<'_>,
        party: &Party,
        response: &Response,
    ) -> Transmit {
        self.media.on_reliable_response(response.sdp());
        self.media.on_invite_ended();
        let ack = cx.with_user_agent(self.dialog.ack(response));
        let mut hop = self.hop(party, &ack);
        // Nothing would tell us that a new connection failed, so the ACK keeps to the transport
        // that the INVITE took.
        hop.policy = TransportPolicy::Only(self.transport);
        let ack = cx.outbox.sip.prepare_ack(ack, hop);
        cx.outbox.sip.send(ack.clone());
        ack
    }

    /// A response to a request of ours in this dialog. Returns whether the peer may be gone.
    pub(super) fn on_reply(
        &mut self,
        cx: &mut Context<'_>,
        incident: &mut Incident,
        party: &Party,
        reply: &Reply,
    ) -> bool {
        let response = &reply.response;
        if !response.is_final() {
            return false;
        }
        self.updates.on_reply(cx, incident, reply);
        match &self.reinvite {
            Some((id, Some(ack))) if *id == reply.id => cx.outbox.sip.send(ack.clone()),
            Some((id, None)) if *id == reply.id && response.is_success() => {
                self.dialog.refresh_target(&response.headers);
                self.reinvite = Some((reply.id, Some(self.acknowledge(cx, party, response))));
            }
            Some((id, None)) if *id == reply.id => self.media.on_invite_ended(),
            _ => {}
        }
        matches!(self.timer.on_reply(cx.now, reply), Some(Action::Probe))
    }

    /// Refreshes the session if that is due. Returns whether the peer may be gone.
    pub(super) fn run_session_timer(&mut self, cx: &mut Context<'_>, party: &Party) -> bool {
        if !self.is_confirmed() {
            return false;
        }
        match self.timer.advance(cx.now) {
            Some(Action::Refresh(method)) => self.refresh(cx, party, method),
            Some(Action::Probe) => return true,
            None => {}
        }
        false
    }

    /// Sends an UPDATE with no body, or a re-INVITE that offers what we have.
    fn refresh(&mut self, cx: &mut Context<'_>, party: &Party, method: Method) {
        let is_invite = method == Method::Invite;
        let request = if is_invite {
            let Some(offer) = self.media.offer_again() else { return };
            let contact = party.access.contact(party.imei.as_ref());
            self.dialog.request(method).with("Contact", contact).with_body("application/sdp", offer)
        } else {
            self.dialog.request(method).with("Contact", party.access.contact(None))
        };
        let request = request.with("Supported", screening::SUPPORTED_IN_REQUESTS);
        let id = self.send(cx, party, self.timer.add_headers(request));
        self.timer.sent(cx.now, id);
        if is_invite {
            self.reinvite = Some((id, None));
        }
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        let timer = self.timer.poll_timeout().filter(|_| self.is_confirmed());
        timer.into_iter().chain(self.updates.poll_timeout()).min()
    }

    /// Responds to a request in this dialog. Returns how the call ended, if the request ends it.
    pub(super) fn on_request(
        &mut self,
        cx: &mut Context<'_>,
        incident: &mut Incident,
        party: &Party,
        incoming: &Incoming,
    ) -> Option<CallEnd> {
        let request = &incoming.request;
        let in_order = self.dialog.admit(request);
        match (&request.method, *self.state.state()) {
            // Whatever its number, a BYE means that the peer has gone.
            (Method::Bye, state) => {
                cx.respond_with(incoming, 200);
                self.abandon(cx);
                return (state == State::Confirmed).then(|| remedy::end_by_bye(request));
            }
            (_, State::Ended) => cx.respond_with(incoming, 481),
            _ if !in_order => cx.respond_with(incoming, 500),
            (Method::Info, _) => {
                let Received { demands, unusable } = info::answer(cx, party, incoming);
                for part in &unusable {
                    self.updates.on_negative_ack(cx, incident, part);
                }
                self.updates.enqueue(demands);
            }
            (Method::Invite, State::Early) => cx.respond_with(incoming, 491),
            (Method::Invite | Method::Update, _) => {
                let response = self.negotiate(cx, party, incoming);
                cx.respond(incoming, response);
            }
            (Method::Options, _) => {
                cx.respond(incoming, screening::capabilities(request, cx.settings.dialect));
            }
            (Method::Notify, _) => cx.respond_with(incoming, 489),
            _ => cx.respond_with(incoming, 481),
        }
        None
    }

    /// The response to an INVITE, UPDATE or PRACK, which may hold an offer or refresh the session.
    pub(super) fn negotiate(
        &mut self,
        cx: &Context<'_>,
        party: &Party,
        incoming: &Incoming,
    ) -> Response {
        let request = &incoming.request;
        let sdp = match self.media.on_request(incoming) {
            Ok(sdp) => sdp,
            Err(status) => return request.response(status),
        };
        self.dialog.refresh_target(&request.headers);
        self.updates.note_packages(&request.headers);
        let mut response = request
            .response(200)
            .with("Contact", party.access.contact(None))
            .with("Allow", screening::ALLOW)
            .with("Supported", screening::SUPPORTED);
        if request.method == Method::Invite || self.is_confirmed() {
            self.timer.accept(cx.now, request, &mut response);
        }
        response.headers.copy("Record-Route", &request.headers);
        if request.headers.get("Recv-Info").is_some() {
            response.headers.push("Recv-Info", party.recv_info(cx.settings.dialect));
        }
        match sdp {
            Some(sdp) => response.with_body("application/sdp", sdp),
            None => response,
        }
    }

    pub(super) fn on_ack(&mut self, ack: &Request) {
        self.media.on_ack(ack);
    }

    pub(super) fn on_unacknowledged(&mut self, id: TransactionId) {
        self.media.on_unacknowledged(id);
    }

    /// Sends the INFO that is next in line.
    pub(super) fn send_updates(
        &mut self,
        cx: &mut Context<'_>,
        incident: &mut Incident,
        party: &Party,
    ) {
        while let Some(update) = self.updates.next(cx, incident) {
            let request = match party.service_urn.as_ref().filter(|_| self.updates.goes_to_urn(cx))
            {
                Some(urn) => self.dialog.request_to(Method::Info, urn),
                None => self.dialog.request(Method::Info),
            };
            let to_urn = request.uri != self.dialog.target();
            let part = ContentId::generate(cx.random);
            let request = info::fill(cx, request, &update, &part);
            let id = self.send(cx, party, request);
            self.updates.sent(cx, id, update, part, to_urn);
        }
    }
}
