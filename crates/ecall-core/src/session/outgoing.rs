//! An INVITE that we have sent, and the dialogs that its responses open. It can fork into several.

use ecall_sip::sdp::Negotiator;
use ecall_sip::transaction::{Incoming, Reply, TransactionId};
use ecall_sip::{Dialog, Request, Response};

use super::info::{self, Demand};
use super::invite::{self, Contents, SentMsd};
use super::leg::Leg;
use super::party::Party;
use super::{redirection, session_timer};
use crate::access::Access;
use crate::context::Context;
use crate::incident::Incident;
use crate::{Cause, Event, Kind, subscriber};

/// The most dialogs that one INVITE may fork into.
const MAX_LEGS: usize = 8;
/// The most INFO requests held for a dialog that no response has opened yet.
const MAX_EARLY_INFOS: usize = 4;
/// How often one INVITE is sent again after a 3xx or a 422.
const MAX_REPEATS: usize = 3;

pub(super) struct OutgoingInvite {
    pub(super) id: TransactionId,
    request: Request,
    kind: Kind,
    /// The Request-URI of each earlier try of this INVITE.
    tried: Vec<String>,
    media: Negotiator,
    msd: Option<SentMsd>,
    /// INFO requests that overtook the response that opens their dialog. They have had their 200,
    /// but the INFO that we owe in return needs the dialog's route set.
    early_infos: Vec<(Request, Vec<Demand>)>,
}

impl OutgoingInvite {
    /// Sends the INVITE for `incident`.
    pub(super) fn send(
        cx: &mut Context<'_>,
        incident: &Incident,
        access: Access,
        contents: Contents,
    ) -> (Self, Party) {
        let mut media = Negotiator::new(access.media_address(), &cx.settings.codecs, cx.random);
        let target = target(cx, incident.kind());
        let service_urn = target.starts_with("urn:").then(|| target.clone());
        let imei = cx.facts.imei.clone().filter(|_| incident.kind().is_emergency());
        let party = Party { access, service_urn, imei, offers_ecall_package: contents.package };
        let (request, msd) = invite::build(cx, incident, &party, &target, media.offer(), contents);
        let id = cx.request_urgently(request.clone(), party.access.hop, party.access.purpose);
        cx.emit(Event::InviteSent { with_msd: msd.is_some() });
        let kind = incident.kind();
        (Self { id, request, kind, tried: Vec::new(), media, msd, early_infos: Vec::new() }, party)
    }

    /// Sends the INVITE again, if the failure `response` says how it could succeed: at another target
    /// (RFC 3261 8.1.3.4), or with a longer session interval (RFC 4028 7.3). Returns whether it did.
    pub(super) fn repeat(
        &mut self,
        cx: &mut Context<'_>,
        party: &Party,
        response: &Response,
    ) -> bool {
        if self.tried.len() == MAX_REPEATS {
            return false;
        }
        self.tried.push(self.request.uri.clone());
        let headers = &mut self.request.headers;
        match response.status {
            300..=302 => {
                let Some(target) = redirection::target(response, self.kind, &self.tried) else {
                    return false;
                };
                self.request.uri = target;
            }
            422 => {
                let minimum = session_timer::seconds_in(&response.headers, "Min-SE");
                let Some(seconds) = minimum.filter(|new| Some(*new) > headers.number("Min-SE"))
                else {
                    return false;
                };
                headers.set("Session-Expires", seconds);
                headers.set("Min-SE", seconds);
            }
            _ => return false,
        }
        headers.set("CSeq", format!("{} INVITE", headers.number("CSeq").unwrap_or(1) + 1));
        self.early_infos.clear();
        self.id = cx.request_urgently(self.request.clone(), party.access.hop, party.access.purpose);
        cx.emit(Event::InviteSent { with_msd: self.msd.is_some() });
        true
    }

    /// Whether `request` is in a dialog of this INVITE, even one that no response has opened yet.
    pub(super) fn owns(&self, request: &Request) -> bool {
        let ours = &self.request.headers;
        request.headers.call_id() == ours.call_id() && request.headers.tag("To") == ours.tag("From")
    }

    /// The MSD that a final response acknowledges, or why it acknowledges none.
    pub(super) fn acknowledged_msd(&self, response: &Response) -> Result<SentMsd, Cause> {
        invite::acknowledged_msd(response, self.msd.as_ref())
    }

    pub(super) fn can_hold_early_info(&self) -> bool {
        self.early_infos.len() < MAX_EARLY_INFOS
    }

    /// Answers an INFO whose dialog is not open yet, and keeps what it asks for until then.
    pub(super) fn hold_early_info(
        &mut self,
        cx: &mut Context<'_>,
        party: &Party,
        incoming: &Incoming,
    ) {
        let demands = info::answer(cx, party, incoming).demands;
        self.early_infos.push((incoming.request.clone(), demands));
    }

    /// The index in `legs` of the dialog that a response belongs to, which is added if it is new.
    /// `None` if there is no room for it.
    pub(super) fn leg_for(&mut self, legs: &mut Vec<Leg>, reply: &Reply) -> Option<usize> {
        let tag = reply.response.headers.tag("To");
        if let Some(index) = legs.iter().position(|leg| leg.dialog.remote_tag() == tag) {
            return Some(index);
        }
        if legs.len() == MAX_LEGS {
            // An answer outranks any dialog but the connected one.
            let spare = legs.iter().position(|leg| !leg.is_confirmed());
            legs.remove(spare.filter(|_| reply.response.is_final())?);
        }
        let dialog = Dialog::from_response(&self.request, &reply.response);
        let mut leg = Leg::outgoing(dialog, self.media.clone(), reply.transport);
        let is_in_dialog = |(request, _): &mut (Request, _)| request.headers.tag("From") == tag;
        for (request, demands) in self.early_infos.extract_if(.., is_in_dialog) {
            leg.dialog.admit(&request);
            leg.updates.enqueue(demands);
        }
        legs.push(leg);
        Some(legs.len() - 1)
    }
}

/// The Request-URI. A call that is no emergency goes to the URI in the settings, or else to the
/// card's, or else to its service URN.
fn target(cx: &Context<'_>, kind: Kind) -> String {
    let urn = kind.service_urn().to_owned();
    if kind.is_emergency() {
        return urn;
    }
    let configured = cx.settings.test_uri.clone().filter(|uri| subscriber::is_fit_for_tests(uri));
    configured.or_else(|| cx.facts.subscriber.as_ref()?.test_target()).unwrap_or(urn)
}
