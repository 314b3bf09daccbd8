//! One dialog of a session: ACK, PRACK, BYE, and offers in re-INVITE and UPDATE.

use ecall_sip::sdp::{Negotiator, Stream};
use ecall_sip::syntax::{Field, SipUri};
use ecall_sip::transaction::{Incoming, TransactionId};
use ecall_sip::{
    ContentId, Dialog, Hop, Method, Request, Response, Transmit, Transport, TransportPolicy,
};

use super::info::{self, Received};
use super::party::Party;
use super::updates::Updates;
use crate::call_status::{CallEnd, is_normal_clearing};
use crate::context::Context;
use crate::incident::Incident;
use crate::machine::{Machine, Named};
use crate::{Cause, screening};

pub(super) struct Leg {
    pub(super) dialog: Dialog,
    pub(super) updates: Updates,
    state: Machine<State>,
    /// The transport over which the dialog was set up.
    transport: Transport,
    /// The ACK for the peer's 2xx, which is sent again if that is repeated.
    ack: Option<Transmit>,
    /// The RSeq of the latest reliable provisional response.
    rseq: Option<u32>,
    media: Negotiator,
    offer: Offer,
    stream: Option<Stream>,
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

/// Where an SDP offer of ours is that has had no answer yet.
#[derive(Clone, Copy, Eq, PartialEq)]
enum Offer {
    None,
    InInvite,
    /// In our 200 to this re-INVITE; the ACK will answer it.
    InResponse(TransactionId),
}

impl Leg {
    /// A dialog that a response to our INVITE has opened.
    pub(super) fn outgoing(dialog: Dialog, media: Negotiator, transport: Transport) -> Self {
        Self {
            dialog,
            updates: Updates::default(),
            state: Machine::new("dialog", State::Early),
            transport,
            ack: None,
            rseq: None,
            media,
            offer: Offer::InInvite,
            stream: None,
        }
    }

    /// The dialog of an incoming call.
    pub(super) fn incoming(dialog: Dialog, media: Negotiator, transport: Transport) -> Self {
        Self { offer: Offer::None, ..Self::outgoing(dialog, media, transport) }
    }

    pub(super) fn stream(&self) -> Option<&Stream> {
        self.stream.as_ref().filter(|_| self.is_live())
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
        self.stream.as_ref().is_none_or(|stream| stream.reserved)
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
        cx.request(request, hop)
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
            // Early media. The answer still has to come reliably (RFC 3261 13.2.1).
            if let Some(sdp) = response.sdp().filter(|_| self.offer == Offer::InInvite) {
                self.stream = self.media.accept(&sdp).ok();
            }
            return;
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
        self.take_answer(response.sdp());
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
        self.take_answer(response.sdp());
        self.offer = Offer::None;
        let ack = self.dialog.ack(response);
        let mut hop = self.hop(party, &ack);
        // Nothing would tell us that a new connection failed, so the ACK keeps to the transport
        // that the INVITE took.
        hop.policy = TransportPolicy::Only(self.transport);
        let ack = cx.outbox.sip.prepare_ack(ack, hop);
        cx.outbox.sip.send(ack.clone());
        self.ack = Some(ack);
        true
    }

    /// Takes the peer's SDP answer. A missing or useless one costs the voice path, never the call.
    fn take_answer(&mut self, sdp: Option<Vec<u8>>) {
        if let Some(sdp) = sdp.filter(|_| self.offer != Offer::None) {
            self.offer = Offer::None;
            match self.media.accept(&sdp) {
                Ok(stream) => self.stream = Some(stream),
                Err(error) => tracing::warn!(%error, "the SDP answer gives no voice path"),
            }
        }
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
                return (state == State::Confirmed).then(|| end_by_bye(request));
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

    /// The response to an INVITE, UPDATE or PRACK, with our answer to its offer. An INVITE with no
    /// offer gets ours. An UPDATE with none only refreshes the session (RFC 4028).
    pub(super) fn negotiate(
        &mut self,
        cx: &Context<'_>,
        party: &Party,
        incoming: &Incoming,
    ) -> Response {
        let request = &incoming.request;
        if request.parts().is_err() {
            return request.response(400);
        }
        let (offer, is_invite) = (request.sdp(), request.method == Method::Invite);
        let sdp = match (offer, self.offer) {
            (None, _) if !is_invite => None,
            (_, Offer::InInvite | Offer::InResponse(_)) => return request.response(491),
            (None, Offer::None) => {
                self.offer = Offer::InResponse(incoming.id);
                Some(self.media.offer())
            }
            (Some(offer), Offer::None) => match self.media.answer(&offer) {
                Ok((answer, stream)) => {
                    self.stream = Some(stream);
                    Some(answer)
                }
                Err(error) => {
                    tracing::warn!(%error, "refused an SDP offer; the session stays as it was");
                    return request.response(488);
                }
            },
        };
        self.dialog.refresh_target(&request.headers);
        self.updates.note_packages(&request.headers);
        let mut response = request
            .response(200)
            .with("Contact", party.access.contact(cx.facts.imei.as_ref()))
            .with("Allow", screening::ALLOW);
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
        if matches!(self.offer, Offer::InResponse(_)) {
            self.take_answer(ack.sdp());
            self.offer = Offer::None;
        }
    }

    pub(super) fn on_unacknowledged(&mut self, id: TransactionId) {
        if self.offer == Offer::InResponse(id) {
            self.offer = Offer::None;
        }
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

/// A BYE is the PSAP's own release unless its Reason names a fault, as the network's does when the
/// bearer is lost (RFC 3326, TS 24.229 5.2.8.1.2).
fn end_by_bye(bye: &Request) -> CallEnd {
    let is_fault = |reason: Field<'_>| {
        let cause: Option<u16> = reason.param("cause").and_then(|cause| cause.parse().ok());
        match cause {
            Some(cause) if reason.is("Q.850") => !u8::try_from(cause).is_ok_and(is_normal_clearing),
            Some(cause) if reason.is("SIP") => matches!(cause, 400..=485 | 488..=599),
            // Cause 1 is "user ends call" (TS 24.229 7.2A.18.11).
            Some(cause) => reason.is("FAILURE_CAUSE") || (reason.is("RELEASE_CAUSE") && cause != 1),
            None => false,
        }
    };
    if bye.headers.list("Reason").map(Field::new).any(is_fault) {
        CallEnd::Dropped(Cause::Dropped)
    } else {
        CallEnd::Released(Cause::PsapReleased)
    }
}
