//! Which target of a 3xx response our INVITE may follow (RFC 3261 8.1.3.4).
//!
//! The new INVITE goes through the same P-CSCF as the first, so no response can make the UE send the
//! MSD to a host of the responder's choosing by itself.

use ecall_sip::Response;
use ecall_sip::syntax::{Field, SipUri};

use crate::Kind;
use crate::subscriber::{fits_a_header, is_fit_for_tests};

/// The most preferred Contact that a call of this kind may go to, other than those already `tried`.
pub(super) fn target(response: &Response, kind: Kind, tried: &[String]) -> Option<String> {
    let contacts = response.headers.list("Contact").map(Field::new).map(|contact| {
        let q = contact.param("q").and_then(|q| q.parse().ok()).unwrap_or(1.0_f32);
        // A Contact may hold headers for the new request. None is taken over.
        (q, contact.uri().split('?').next().unwrap_or_default())
    });
    let usable =
        contacts.filter(|(_, uri)| is_allowed(uri, kind) && tried.iter().all(|old| old != uri));
    usable.reduce(|best, next| if next.0 > best.0 { next } else { best }).map(|(_, uri)| uri.into())
}

/// A test must not become an emergency call, nor an emergency call a test.
fn is_allowed(uri: &str, kind: Kind) -> bool {
    if !kind.is_emergency() {
        return is_fit_for_tests(uri);
    }
    let lower = uri.to_ascii_lowercase();
    fits_a_header(uri)
        && match lower.split_once(':') {
            Some(("sip", _)) => SipUri::parse(uri).is_some(),
            Some(("tel", number)) => !number.is_empty(),
            _ => lower == "urn:service:sos" || lower.starts_with("urn:service:sos."),
        }
}
