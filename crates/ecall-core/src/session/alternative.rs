//! What a failure response suggests for the next attempt.

use std::time::Duration;

use ecall_sip::Response;
use ecall_sip::syntax::Field;
use ecall_sip::xml::Element;

use crate::access::Access;

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Remedy {
    /// The PSAP is busy but has the MSD, so a setting decides whether to call again.
    Optional,
    /// The same INVITE without the location, which was unusable (RFC 6442 4.3).
    DropLocation,
    /// A new registration first (TS 23.167 7.2, TS 24.229 5.1.2A.1.6).
    Register,
    /// This P-CSCF is dead or overloaded.
    AnotherPcscf,
    /// The same, and it has said for how long (TS 24.229 5.1.3.1).
    Rest(Duration),
    /// Another domain, and on IMS an INVITE with the SDP offer alone (RFC 3261 8.1.3.5).
    PlainBody,
    AnotherDomain,
}

impl Remedy {
    pub(super) fn of(response: &Response, access: &Access) -> Self {
        let mut senders = response.headers.list("P-Asserted-Identity");
        let is_from_our_ims = senders.any(|sender| access.knows(Field::new(sender).uri()));
        match (response.status, action(response).as_deref()) {
            (380, Some("emergency-registration")) => Self::Register,
            (504, Some("initial-registration")) if is_from_our_ims => Self::Register,
            (424, _) => Self::DropLocation,
            (413 | 415 | 513, _) => Self::PlainBody,
            (503, _) => {
                let seconds = response.headers.number("Retry-After");
                seconds.map_or(Self::AnotherPcscf, |n| Self::Rest(Duration::from_secs(n.into())))
            }
            (305 | 408 | 504, _) => Self::AnotherPcscf,
            _ => Self::AnotherDomain,
        }
    }
}

/// The action in a 3GPP IM CN subsystem XML body (TS 24.229 7.6).
fn action(response: &Response) -> Option<String> {
    let part =
        response.parts().ok()?.into_iter().find(|part| part.is("application/3gpp-ims+xml"))?;
    let body = Element::parse(&part.content, "ims-3gpp").ok()?;
    let action = body.child("alternative-service")?.child("action")?;
    // Release 7 wrote it as an element.
    let as_element = action.child("emergency-registration").map(|_| "emergency-registration");
    Some(as_element.unwrap_or(action.text()).to_owned())
}
