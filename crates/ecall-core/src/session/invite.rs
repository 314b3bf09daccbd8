//! The eCall INVITE, and what its final response means (TS 24.229 5.1.6.11.2).

use ecall_sip::control::{Ack, ControlBlock};
use ecall_sip::{ContentId, Method, Part, Request, Response};

use super::party::Party;
use crate::access::{MMTEL, MMTEL_TAG};
use crate::context::Context;
use crate::incident::{EncodedMsd, Incident};
use crate::{Cause, location, screening};

/// A legacy gateway must not reject the call for a part that it does not know (RFC 8147 6).
const OPTIONAL: &str = "by-reference;handling=optional";
const ANONYMOUS: &str = "sip:anonymous@anonymous.invalid";

/// What an INVITE has beside its SDP offer.
#[derive(Clone, Copy)]
pub(crate) struct Contents {
    /// The offer of the eCall Info package.
    pub(crate) package: bool,
    pub(crate) msd: bool,
    pub(crate) location: bool,
}

/// The MSD in an INVITE.
#[derive(Clone, Debug)]
pub(super) struct SentMsd {
    pub(super) id: ContentId,
    pub(super) message_identifier: u8,
}

/// The INVITE to `target` with the SDP `offer`, and the MSD that it holds, if any.
pub(super) fn build(
    cx: &mut Context<'_>,
    incident: &Incident,
    party: &Party,
    target: &str,
    offer: Vec<u8>,
    contents: Contents,
) -> (Request, Option<SentMsd>) {
    let (access, dialect) = (&party.access, cx.settings.dialect);
    let identity = access.identity.as_deref().unwrap_or(ANONYMOUS);
    let name = if access.identity.is_none() { "\"Anonymous\" " } else { "" };
    let mut request = Request::new(Method::Invite, target)
        .with("Route", access.route())
        .with("From", format!("{name}<{identity}>;tag={}", cx.random.token()))
        .with("To", format!("<{target}>"))
        .with("Call-ID", cx.random.token())
        .with("CSeq", "1 INVITE")
        .with("Contact", access.contact(party.imei.as_ref()))
        .with("Accept-Contact", format!("*;{MMTEL_TAG}"))
        .with("P-Preferred-Service", MMTEL)
        .with("P-Early-Media", "supported")
        .with("Supported", screening::SUPPORTED_IN_REQUESTS)
        .with("Allow", screening::ALLOW)
        .with("Accept", screening::accept(party.offers_ecall_package.then_some(dialect)));
    if access.identity.is_some() {
        request.headers.push("P-Preferred-Identity", format!("<{identity}>"));
    }
    if party.offers_ecall_package {
        request.headers.push("Recv-Info", dialect.package());
    }

    let mut parts = Vec::new();
    let fix = incident.readings.track.latest(cx.now).filter(|_| contents.location);
    let pidf = fix.and_then(|(fix, age)| {
        let time = cx.now.checked_sub(age).and_then(|then| cx.facts.calendar.unix_time_at(then));
        location::pidf(&fix, time, identity, party.imei.as_ref())
    });
    if let Some(pidf) = pidf {
        let id = ContentId::generate(cx.random);
        request = request.with("Geolocation", id.url()).with("Geolocation-Routing", "yes");
        parts.push(Part::new("application/pidf+xml", pidf).referenced(&id, OPTIONAL));
    }
    let msd = if contents.msd { incident.msd(cx) } else { None };
    let sent = msd.map(|EncodedMsd { message_identifier, bytes }| {
        let id = ContentId::generate(cx.random);
        request.headers.push("Call-Info", format!("{};purpose={}", id.url(), dialect.package()));
        parts.push(Part::new(dialect.msd_type(), bytes).referenced(&id, OPTIONAL));
        SentMsd { id, message_identifier }
    });

    let request = access.add_headers(request, &cx.facts.network);
    if parts.is_empty() {
        return (request.with_body("application/sdp", offer), sent);
    }
    parts.insert(0, Part::new("application/sdp", offer));
    (request.with_parts(&parts, cx.random), sent)
}

/// The MSD that a final response confirms, or why there is none. An ack
/// counts only in a 2xx, 486, 600 or 603.
pub(super) fn acknowledged_msd(
    response: &Response,
    sent: Option<&SentMsd>,
) -> Result<SentMsd, Cause> {
    let sent = sent.ok_or(Cause::NoEcallSupport)?;
    match (response.status, ack_for(response, &sent.id)) {
        (200..=299 | 486 | 600 | 603, Some(ack)) if ack.confirms(&sent.id) => Ok(sent.clone()),
        (_, Some(ack)) if ack.received == Some(false) => Err(Cause::NegativeAck),
        _ => Err(Cause::NoAck),
    }
}

fn ack_for(response: &Response, id: &ContentId) -> Option<Ack> {
    let parts =
        response.parts().inspect_err(|error| tracing::warn!(%error, "unreadable body")).ok()?;
    let blocks = parts.iter().filter(|part| part.is_control()).filter_map(|part| {
        ControlBlock::parse(&part.content)
            .inspect_err(|error| tracing::warn!(%error, "unreadable control block"))
            .ok()
    });
    blocks.flat_map(|block| block.acks).find(|ack| ack.reference == *id)
}
