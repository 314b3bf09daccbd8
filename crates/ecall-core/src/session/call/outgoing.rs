//! Our INVITE: its responses, and which of the dialogs that they open is the call.

use ecall_sip::sdp::Negotiator;
use ecall_sip::transaction::{Reply, TransactionId};
use ecall_sip::{Dialog, Request, Response};

use super::liveness::QUIET_RINGING;
use super::{Origin, Session, State};
use crate::access::Access;
use crate::context::Context;
use crate::incident::Incident;
use crate::session::invite::{self, Contents, SentMsd};
use crate::session::leg::{Leg, Party};
use crate::session::{Remedy, Status, info};
use crate::{Cause, Domain, Event, Kind, Via, subscriber};

/// The most dialogs that one INVITE may fork into.
const MAX_LEGS: usize = 8;

pub(super) struct Invite {
    pub(super) id: TransactionId,
    pub(super) request: Request,
    media: Negotiator,
    msd: Option<SentMsd>,
    /// INFO requests that overtook the 200. They have had their 200, but our own INFO needs the
    /// dialog's route set.
    pub(super) overtakers: Vec<(Request, Vec<info::Demand>)>,
}

impl Session {
    pub(in crate::session) fn call(
        cx: &mut Context<'_>,
        access: Access,
        incident: &Incident,
        contents: Contents,
    ) -> Self {
        let mut media = Negotiator::new(
            access.media_address(),
            &cx.world.settings.codecs,
            &mut cx.world.random,
        );
        let card = || cx.subscriber.as_ref()?.test_target();
        let test_target = cx
            .settings
            .test_uri
            .clone()
            .filter(|uri| subscriber::is_fit_for_tests(uri))
            .or_else(card)
            .filter(|_| incident.kind == Kind::Test);
        let target = test_target.unwrap_or_else(|| incident.urn().to_owned());
        let service = target.starts_with("urn:").then(|| target.clone());
        let party = Party { access, service, takes_requests: contents.package };
        let (request, msd) = invite::build(cx, &party, &target, media.offer(), contents);
        let id = cx.request(request.clone(), party.access.hop);
        cx.emit(Event::InviteSent { with_msd: msd.is_some() });
        let invite = Invite { id, request, media, msd, overtakers: Vec::new() };
        let deadline = cx.now + cx.settings.timers.emergency_request;
        Self::new(party, Origin::Outgoing(Box::new(invite)), Vec::new(), deadline)
    }

    fn sent_msd(&self) -> Option<&SentMsd> {
        match &self.origin {
            Origin::Outgoing(invite) => invite.msd.as_ref(),
            Origin::Incoming(_) => None,
        }
    }

    pub(in crate::session) fn on_reply(&mut self, cx: &mut Context<'_>, reply: &Reply) {
        self.on_probe_reply(cx, reply);
        if !matches!(&self.origin, Origin::Outgoing(invite) if invite.id == reply.id) {
            return self.legs.iter_mut().for_each(|leg| leg.on_reply(cx, reply));
        }
        match (reply.response.status, self.state) {
            (101..200, State::Calling { .. }) => self.on_provisional(cx, reply),
            (200..300, _) => self.on_answer(cx, reply),
            (300.., State::Calling { .. }) => {
                let receipt = invite::receipt(&reply.response, self.sent_msd());
                if let Ok(message_identifier) = receipt {
                    cx.msd_delivered(Via::Invite, message_identifier);
                }
                let remedy = if receipt.is_ok() {
                    Remedy::Optional
                } else {
                    Remedy::of(&reply.response, &self.party.access)
                };
                self.close(cx, Status::Failed { cause: Cause::of(reply), remedy });
            }
            _ => {}
        }
    }

    fn on_provisional(&mut self, cx: &mut Context<'_>, reply: &Reply) {
        let response = &reply.response;
        if (180..190).contains(&response.status) {
            self.state =
                State::Calling { deadline: cx.now + cx.settings.timers.ringing, alerted: true };
            self.next_probe = Some(cx.now + QUIET_RINGING);
        }
        if response.headers.tag("To").is_some()
            && let Some(at) = self.leg_for(reply)
        {
            self.legs[at].on_provisional(cx, &self.party, response);
        }
    }

    fn on_answer(&mut self, cx: &mut Context<'_>, reply: &Reply) {
        let Some(at) = self.leg_for(reply) else { return };
        if !self.legs[at].on_answer(cx, &self.party, &reply.response) {
            return;
        }
        if !matches!(self.state, State::Calling { .. }) {
            // A second fork has answered, or the first did after we had moved on.
            return self.legs[at].close(cx, &self.party);
        }
        self.state = State::Connected;
        self.stop_probing(cx);
        for (_, other) in self.legs.iter_mut().enumerate().filter(|(index, _)| *index != at) {
            other.close(cx, &self.party);
        }
        self.connected(cx, &reply.response);
    }

    fn connected(&mut self, cx: &mut Context<'_>, response: &Response) {
        cx.emit(Event::Connected { domain: Domain::Ims });
        match invite::receipt(response, self.sent_msd()) {
            Ok(message_identifier) => cx.msd_delivered(Via::Invite, message_identifier),
            Err(cause) => {
                cx.emit(Event::MsdUnacknowledged { cause });
                self.needs_inband = true;
                if self.stream().is_none() {
                    cx.emit(Event::MsdFailed { via: Via::Inband, cause: Cause::NoVoice });
                }
            }
        }
    }

    /// The place of the dialog that a response belongs to, opened if it is new.
    fn leg_for(&mut self, reply: &Reply) -> Option<usize> {
        let tag = reply.response.headers.tag("To");
        if let Some(at) = self.legs.iter().position(|leg| leg.dialog.remote_tag() == tag) {
            return Some(at);
        }
        let Origin::Outgoing(invite) = &mut self.origin else { return None };
        if self.legs.len() == MAX_LEGS {
            // An answer outranks any dialog but the call itself.
            let spare = self.legs.iter().position(|leg| !leg.is_confirmed());
            self.legs.remove(spare.filter(|_| reply.response.is_final())?);
        }
        let dialog = Dialog::from_response(&invite.request, &reply.response);
        let mut leg = Leg::new(dialog, invite.media.clone(), reply.transport);
        let own = |(request, _): &mut (Request, _)| request.headers.tag("From") == tag;
        for (request, demands) in invite.overtakers.extract_if(.., own) {
            leg.dialog.admit(&request);
            leg.updates.enqueue(demands);
        }
        self.legs.push(leg);
        Some(self.legs.len() - 1)
    }
}
