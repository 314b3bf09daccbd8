//! The first response to an INVITE that comes in, such as the PSAP's callback.

use ecall_sip::Dialog;
use ecall_sip::sdp::Negotiator;
use ecall_sip::transaction::Incoming;

use super::leg::Leg;
use super::party::Party;
use super::preconditions::Preconditions;
use crate::access::Access;
use crate::context::Context;
use crate::screening;

pub(super) struct Accepted {
    pub(super) party: Party,
    pub(super) leg: Leg,
    /// `None` if the 200 has gone out at once.
    pub(super) preconditions: Option<Box<Preconditions>>,
}

/// Responds with 200, or with 183 if the caller must first reserve resources. `None` if the INVITE's
/// offer was unusable, and it had to be rejected.
pub(super) fn accept(
    cx: &mut Context<'_>,
    access: Access,
    incoming: &Incoming,
) -> Option<Accepted> {
    let media = Negotiator::new(access.media_address(), &cx.settings.codecs, cx.random);
    let party = Party { access, service_urn: None, imei: None, offers_ecall_package: true };
    let tag = cx.random.token();
    let dialog = Dialog::from_request(&incoming.request, &tag);
    let mut leg = Leg::incoming(dialog, media, incoming.flow.transport);
    let response = leg.negotiate(cx, &party, incoming).tagged(&tag);
    if !response.is_success() {
        cx.respond(incoming, response);
        return None;
    }
    let response = response.with("Accept", screening::accept(Some(cx.settings.dialect)));
    let preconditions = if !leg.is_reserved() && Preconditions::are_supported(&incoming.request) {
        Some(Box::new(Preconditions::start(cx, incoming, response)))
    } else {
        cx.respond(incoming, response);
        None
    };
    Some(Accepted { party, leg, preconditions })
}
