//! What the 200 to a REGISTER grants (TS 24.229 5.1.1.2.1), and for how long.

use std::time::{Duration, Instant};

use ecall_sip::Headers;
use ecall_sip::syntax::{Field, SipUri};

use crate::access::Access;
use crate::subscriber::fits_a_header;
use crate::{Imei, Purpose, Security};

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

/// Tells our binding from the others that the registrar lists: those of other devices, of our other
/// registration, and of an earlier run.
#[derive(Default)]
pub(super) struct Binding {
    /// The `+sip.instance` that we register with.
    instance: Option<String>,
    /// The Contact URI under which the latest 200 listed us.
    listed_as: Option<String>,
}

/// Why a listed contact is taken to be ours, from the weakest reason to the strongest.
#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
pub(super) enum Match {
    /// It has our `+sip.instance`, as a binding from an earlier run also does.
    Instance,
    /// It has our address, as we sent it or as the 200 listed it.
    Address,
}

/// Whether a URI from the registrar can stand in our own requests without making them malformed.
fn is_usable(uri: &str) -> bool {
    uri.split_once(':').is_some_and(|(scheme, rest)| !scheme.is_empty() && !rest.is_empty())
        && fits_a_header(uri)
}

impl Binding {
    /// Whether the contact with this URI and `+sip.instance` is ours. A registrar or a border
    /// controller may have rewritten its host and port.
    pub(super) fn matches(
        &self,
        access: &Access,
        uri: &str,
        instance: Option<&str>,
    ) -> Option<Match> {
        let parsed = SipUri::parse(uri)?;
        if access.purpose == Purpose::Normal && parsed.params.get("sos").is_some() {
            return None;
        }
        let listed = self.listed_as.as_deref().and_then(SipUri::parse);
        if parsed.host_port.address() == Some(access.hop.sent_by)
            || listed.is_some_and(|it| (it.user, it.host_port) == (parsed.user, parsed.host_port))
        {
            return Some(Match::Address);
        }
        let urn = instance?.trim_matches(['"', '<', '>']);
        urn.eq_ignore_ascii_case(self.instance.as_ref()?).then_some(Match::Instance)
    }

    /// Finds our contact in a 200, and takes its GRUU into `access`. Also returns for how many
    /// seconds the registration is granted, if the 200 says.
    pub(super) fn read(
        headers: &Headers,
        access: &mut Access,
        imei: Option<&Imei>,
    ) -> (Self, Option<u32>) {
        let mut binding = Self { instance: imei.map(Imei::urn), listed_as: None };
        let contacts = || headers.list("Contact").map(Field::new);
        let expires = |contact: Field<'_>| contact.param("expires")?.parse::<u32>().ok();
        // Both of our registrations can be listed, at one address; `sos` tells them apart. Of
        // several that differ in nothing else, the one just granted has the longest to run.
        let ranked = contacts().filter_map(|contact| {
            let found = binding.matches(access, contact.uri(), contact.param("+sip.instance"))?;
            let is_sos = SipUri::parse(contact.uri())?.params.get("sos").is_some();
            Some(((found, is_sos, expires(contact)), contact))
        });
        let ours = ranked.max_by_key(|(rank, _)| *rank).map(|(_, contact)| contact);
        binding.listed_as = ours.map(|contact| contact.uri().to_owned());
        let gruu = ours.and_then(|contact| contact.param("pub-gruu"));
        access.gruu = gruu.filter(|uri| is_usable(uri)).map(str::to_owned);
        let seconds = ours.and_then(expires).or(headers.number("Expires")).or_else(|| {
            // A 200 lists every binding (RFC 3261 10.3), so ours is among those that name no
            // device. The shortest lifetime cannot make the refresh late.
            let nameless = contacts().filter(|contact| contact.param("+sip.instance").is_none());
            nameless.filter_map(expires).filter(|seconds| ours.is_none() && *seconds > 0).min()
        });
        (binding, seconds)
    }
}

/// Takes the identity and the routes from the 200 into `access`.
pub(super) fn read_identity_and_routes(
    headers: &Headers,
    access: &mut Access,
    impu: &str,
    security: Security,
) {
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
}
