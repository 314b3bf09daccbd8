//! What a failure response suggests for the next attempt.

use ecall_sip::Response;
use ecall_sip::xml::Element;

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
    AnotherDomain,
}

impl Remedy {
    pub(super) fn of(response: &Response) -> Self {
        match (response.status, action(response).as_deref()) {
            (380, Some("emergency-registration")) | (504, Some("initial-registration")) => {
                Self::Register
            }
            (424, _) => Self::DropLocation,
            (305 | 408 | 503 | 504, _) => Self::AnotherPcscf,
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
