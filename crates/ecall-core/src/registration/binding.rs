//! What the 200 to a REGISTER grants (TS 24.229 5.1.1.2.1), and for how long.

use std::time::{Duration, Instant};

use ecall_sip::Headers;
use ecall_sip::syntax::{Field, SipUri};

use crate::access::Access;
use crate::subscriber::fits_a_header;
use crate::{Purpose, Security};

/// The lifetime that a UE asks for, for a registration and for its subscription.
pub(super) const EXPIRES: u32 = 600_000;

/// When a registration or a subscription is to be refreshed, and when it runs out.
#[derive(Clone, Copy)]
pub(super) struct Lease {
    pub(super) refresh: Instant,
    pub(super) expiry: Instant,
}

impl Lease {
    /// Refreshed 600 s before its end, or at half time if it is short (TS 24.229 5.1.1.4.1). The
    /// floor keeps a network that grants nothing from drawing a flood of requests.
    pub(super) fn new(now: Instant, seconds: u32) -> Self {
        let granted = Duration::from_secs(seconds.max(1).into());
        let refresh = if seconds > 1200 { granted - Duration::from_secs(600) } else { granted / 2 };
        Self { refresh: now + refresh, expiry: now + granted }
    }
}

/// Whether a Contact URI names our listening port for this kind of registration.
pub(super) fn is_ours(uri: &str, access: &Access) -> bool {
    SipUri::parse(uri).is_some_and(|uri| {
        uri.host_port.address() == Some(access.hop.sent_by)
            && (access.purpose == Purpose::Emergency || uri.params.get("sos").is_none())
    })
}

/// Whether a URI from the registrar can stand in our own requests without making them malformed.
fn is_usable(uri: &str) -> bool {
    uri.split_once(':').is_some_and(|(scheme, rest)| !scheme.is_empty() && !rest.is_empty())
        && fits_a_header(uri)
}

/// Takes the identity, routes and GRUU from the 200 into `access`. Returns for how many seconds the
/// registration is granted, if the 200 says.
pub(super) fn read(
    headers: &Headers,
    access: &mut Access,
    impu: &str,
    security: Security,
) -> Option<u32> {
    let associated = headers.list("P-Associated-URI").map(|uri| Field::new(uri).uri());
    let associated: Vec<&str> = associated.filter(|uri| is_usable(uri)).collect();
    let preferred = match (access.purpose, security) {
        (Purpose::Normal, _) => None,
        // With GIBA the P-CSCF knows an emergency caller by its tel URI (TS 23.167 K.3).
        (Purpose::Emergency, Security::Giba) => {
            associated.iter().find(|uri| uri.starts_with("tel:"))
        }
        (Purpose::Emergency, _) => associated.iter().find(|uri| **uri == impu),
    };
    access.identity = Some((*preferred.or(associated.first()).unwrap_or(&impu)).to_owned());
    if access.purpose == Purpose::Normal {
        access.service_route = headers.list("Service-Route").map(str::to_owned).collect();
    }
    access.registered_path = headers.list("Path").map(str::to_owned).collect();
    // Both of our registrations can be listed, at one address; `sos` tells them apart.
    let contacts =
        headers.list("Contact").map(Field::new).filter(|contact| is_ours(contact.uri(), access));
    let contact = contacts
        .max_by_key(|contact| SipUri::parse(contact.uri()).and_then(|uri| uri.params.get("sos")));
    let gruu = contact.and_then(|contact| contact.param("pub-gruu"));
    access.gruu = gruu.filter(|uri| is_usable(uri)).map(str::to_owned);
    contact.and_then(|contact| contact.param("expires")?.parse().ok()).or(headers.number("Expires"))
}
