//! Registration with GIBA, AKA, or AKA and IPsec, as the REGISTER asks (TS 34.229-1 A.1.3, C.2, C.20).
//!
//! There is no subscriber database: any identity may register, and is bound to its IP address.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use ecall_sip::syntax::Field;
use ecall_sip::transaction::Incoming;
use ecall_sip::{Flow, Request, Response, Transport};

use super::authentication::{Authenticator, Step};
use super::binding::{Binding, MAX_EXPIRES, NUMBER};
use super::denial::Denial;
use super::event::{Access, Event};
use super::link::Link;
use super::request::{is_sos, listener};
use super::security::server_of;
use super::{digest, subscription};
use crate::scenario::Scenario;

/// The most bindings kept. The oldest makes room for a new one.
const MAX_BINDINGS: usize = 256;
pub(super) struct Registrar {
    pub(super) authenticator: Authenticator,
    bindings: VecDeque<Binding>,
}

impl Registrar {
    pub(super) fn new() -> Self {
        Self { authenticator: Authenticator::new(), bindings: VecDeque::new() }
    }

    pub(super) fn register(
        &mut self,
        now: Instant,
        incoming: &Incoming,
        scenario: &Scenario,
        link: &mut Link,
    ) -> Result<Response, Denial> {
        let Incoming { request, flow, .. } = incoming;
        let headers = &request.headers;
        let (Some(to), Some(contact)) = (headers.field("To"), headers.field("Contact")) else {
            return Ok(request.response(200));
        };
        let (identity, address, emergency) = (to.uri(), flow.remote.ip(), is_sos(request));
        let asked = contact.param("expires").and_then(|seconds| seconds.parse().ok());
        let asked = asked.or(headers.number("Expires")).unwrap_or(3600).min(MAX_EXPIRES);
        self.bindings.retain(|binding| binding.expires > now);
        let at = self.bindings.iter().position(|old| {
            (old.identity.as_str(), old.address, old.emergency) == (identity, address, emergency)
        });
        let old = at.and_then(|at| self.bindings.get(at));

        let (proof, end) = if asked == 0 && old.is_some_and(|old| old.trusts(incoming, link)) {
            (None, None)
        } else if digest::credentials(request).is_some() {
            match self.authenticator.step(now, incoming, scenario.flaw, link)? {
                Step::Challenged(response) => return Ok(response),
                Step::Authenticated(proof, end) => (Some(proof), end),
            }
        } else if link.security.offer(incoming)?.is_some() {
            return Err(Denial::new(400, "Security-Client comes without Authorization"));
        } else {
            (None, None)
        };

        let old = at.and_then(|at| self.bindings.remove(at));
        let renewed = old.as_ref().is_some_and(|old| old.short);
        let shortened = scenario.short_registration.filter(|_| emergency && !renewed);
        let seconds = shortened.map_or(asked, |seconds| seconds.min(asked));
        let expires = now + Duration::from_secs(seconds.into());
        if let Some(end) = end {
            link.security.prolong(end, expires);
        }
        if seconds == 0 {
            if let Some(old) = old {
                unbind(now, old, link);
            }
            return Ok(request.response(200));
        }

        let access = match (&proof, end) {
            (None, _) => Access::Giba,
            (Some(_), None) => Access::Aka,
            (Some(_), Some(_)) => Access::Ipsec,
        };
        let binding = Binding {
            identity: identity.to_owned(),
            contact: contact.uri().to_owned(),
            gruu: gruu(request, contact, identity),
            subscription: old.and_then(|old| old.subscription),
            hop: link.hop_to(incoming),
            listener: listener(incoming),
            emergency,
            address,
            proof,
            protected: end.map(server_of),
            short: shortened.is_some(),
            expires,
        };
        let response = granted(request, &binding, seconds, binding.hop.local);
        if self.bindings.len() == MAX_BINDINGS {
            self.bindings.pop_front();
        }
        self.bindings.push_back(binding);
        link.report(Event::Registered { identity: identity.to_owned(), emergency, access });
        Ok(response)
    }

    /// Ends an identity's normal registrations from the network's side (TS 24.229 5.4.1.5).
    pub(super) fn deregister(&mut self, now: Instant, identity: &str, link: &mut Link) {
        let is_meant = |binding: &Binding| binding.identity == identity && !binding.emergency;
        while let Some(at) = self.bindings.iter().position(is_meant)
            && let Some(mut binding) = self.bindings.remove(at)
        {
            subscription::notify(now, &mut binding, Some("deactivated"), link);
            unbind(now, binding, link);
        }
    }

    /// Takes a SUBSCRIBE, which only a normal registration entitles a UE to.
    pub(super) fn subscribe(
        &mut self,
        now: Instant,
        incoming: &Incoming,
        link: &mut Link,
    ) -> Result<(), Denial> {
        let request = &incoming.request;
        if !request.headers.field("Event").is_some_and(|event| event.is("reg")) {
            return Err(Denial::new(489, "the event package is not reg"));
        }
        let binding = self
            .bindings
            .iter_mut()
            .find(|binding| !binding.emergency && is_sender(now, binding, incoming, link))
            .ok_or(Denial::forbidden("the subscriber has no normal registration"))?;
        let known = binding.subscription.as_ref().is_some_and(|old| old.owns(request));
        if request.headers.tag("To").is_some() && !known {
            return Err(Denial::new(481, "there is no such subscription"));
        }
        subscription::subscribe(now, binding, incoming, link);
        Ok(())
    }

    /// Whether a request comes from a registered identity, by the way that it registered.
    pub(super) fn knows(&self, now: Instant, incoming: &Incoming, link: &Link) -> bool {
        self.bindings.iter().any(|binding| is_sender(now, binding, incoming, link))
    }

    /// The latest normal registration, or else the latest emergency one, of the UE that has this
    /// address. Its two bearers have different addresses, so an identity in common counts too.
    pub(super) fn reach(&self, now: Instant, address: IpAddr) -> Option<&Binding> {
        let live = self.bindings.iter().filter(|binding| binding.expires > now);
        let identity = &live.clone().rfind(|binding| binding.address == address)?.identity;
        live.filter(|binding| binding.identity == *identity)
            .max_by_key(|binding| !binding.emergency)
    }

    pub(super) fn transport_failed(&mut self, flow: Flow) {
        for binding in self.bindings.iter_mut().filter(|it| it.hop.flow(Transport::Tcp) == flow) {
            binding.hop.remote = binding.listener;
        }
    }

    /// Whether the UE at this address has yet to refresh a registration that was cut short.
    pub(super) fn awaits_refresh(&self, address: IpAddr) -> bool {
        self.bindings.iter().any(|binding| binding.short && binding.address == address)
    }

    /// Where the UE listens, if the request's Contact is a GRUU of its own (RFC 5627 6.1).
    pub(super) fn resolve_gruu(&self, incoming: &Incoming) -> Option<SocketAddr> {
        let uri = incoming.request.headers.field("Contact")?.uri();
        let is_named = |binding: &&Binding| {
            binding.gruu.as_deref() == Some(uri) && binding.address == incoming.flow.remote.ip()
        };
        self.bindings.iter().find(is_named).map(|binding| binding.listener)
    }
}

fn is_sender(now: Instant, binding: &Binding, incoming: &Incoming, link: &Link) -> bool {
    let from = incoming.request.headers.field("From").map_or("", Field::uri);
    binding.expires > now
        && binding.is_source(incoming, link)
        && (from == binding.identity || from == NUMBER)
}

fn unbind(now: Instant, binding: Binding, link: &mut Link) {
    if let Some(ue) = binding.protected {
        link.security.release(now, ue);
    }
    link.report(Event::Deregistered { identity: binding.identity });
}

/// A public GRUU, if the UE can use one (RFC 5627 5.2). Each kind of registration has its own.
fn gruu(request: &Request, contact: Field<'_>, identity: &str) -> Option<String> {
    let instance = contact.param("+sip.instance")?;
    let opaque: String = instance.chars().filter(char::is_ascii_alphanumeric).collect();
    let kind = if is_sos(request) { "-sos" } else { "" };
    request.headers.contains("Supported", "gruu").then(|| format!("{identity};gr={opaque}{kind}"))
}

/// The 200 of A.1.3.
fn granted(request: &Request, binding: &Binding, seconds: u32, pcscf: SocketAddr) -> Response {
    let mut contact = format!("<{}>;expires={seconds}", binding.contact);
    let instance = request.headers.field("Contact").and_then(|field| field.param("+sip.instance"));
    for (name, value) in [("+sip.instance", instance), ("pub-gruu", binding.gruu.as_deref())] {
        contact.extend(value.map(|value| format!(";{name}=\"{value}\"")));
    }
    let identities = match binding.emergency && binding.proof.is_some() {
        true => format!("<{}>", binding.identity),
        false => format!("<{}>, <{NUMBER}>", binding.identity),
    };
    let response = request
        .response(200)
        .with("Contact", contact)
        .with("P-Associated-URI", identities)
        .with("Path", format!("<sip:{pcscf};lr>"));
    match binding.emergency {
        true => response,
        false => response.with("Service-Route", "<sip:orig@scscf.3gpp.org;lr>"),
    }
}
