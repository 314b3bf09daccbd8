//! What a failure response to our INVITE, or a BYE, suggests for the next attempt.

use std::time::Duration;

use ecall_sip::syntax::Field;
use ecall_sip::xml::Element;
use ecall_sip::{Request, Response};

use crate::Cause;
use crate::access::Access;
use crate::call_status::{CallEnd, Remedy, is_normal_clearing};

/// `access` is the one that the INVITE went out through, and `has_msd` says whether the response
/// acknowledges the MSD.
pub(super) fn for_response(response: &Response, access: &Access, has_msd: bool) -> Remedy {
    let retry_after = response.headers.number("Retry-After").map(|n| Duration::from_secs(n.into()));
    let mut senders = response.headers.list("P-Asserted-Identity");
    let is_from_our_ims = senders.any(|uri| access.is_registered_proxy(Field::new(uri).uri()));
    match (response.status, action(response).as_deref()) {
        (380, Some("emergency-registration")) => Remedy::Register,
        (504, Some("initial-registration")) if is_from_our_ims => Remedy::Register,
        (424, _) => Remedy::DropLocation,
        (413 | 415 | 513, _) => Remedy::PlainBody,
        (480 | 486 | 600 | 603, _) => Remedy::PsapBusy { has_msd, retry_after },
        (503, _) => retry_after.map_or(Remedy::AnotherPcscf, Remedy::RetryAfter),
        (305 | 408 | 504, _) => Remedy::AnotherPcscf,
        _ => Remedy::AnotherDomain,
    }
}

/// The action in a 3GPP IM CN subsystem XML body (TS 24.229 7.6).
fn action(response: &Response) -> Option<String> {
    let part =
        response.parts().ok()?.into_iter().find(|part| part.is("application/3gpp-ims+xml"))?;
    let body = Element::parse(&part.content, "ims-3gpp").ok()?;
    let action = body.child("alternative-service")?.child("action")?;
    // Release 7 wrote the action as an element, not as text.
    let as_element = action.child("emergency-registration").map(|_| "emergency-registration");
    Some(as_element.unwrap_or(action.text()).to_owned())
}

/// A BYE is the PSAP's own release unless its Reason names a fault, as the network's does when the
/// bearer is lost (RFC 3326, TS 24.229 5.2.8.1.2).
pub(super) fn end_by_bye(bye: &Request) -> CallEnd {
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
