//! Registration by GIBA (TS 33.203 annex T; TS 34.229-1 A.1.3).
//!
//! There is no subscriber database: any identity may register, and is bound to its IP address.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use ecall_sip::syntax::{Field, SipUri};
use ecall_sip::transaction::Incoming;
use ecall_sip::{Request, Response};

use super::{Event, Link};

/// The most bindings kept. The oldest makes room for a new one.
const MAX_BINDINGS: usize = 256;
/// The longest registration granted, in seconds, which is what a UE asks for.
const MAX_EXPIRES: u32 = 600_000;
/// The number given to every UE (TS 23.167 K.3), from a range reserved for fiction.
const NUMBER: &str = "tel:+12025550112";

struct Binding {
    identity: String,
    address: IpAddr,
    emergency: bool,
    expires: Instant,
}

#[derive(Default)]
pub(super) struct Registrar {
    bindings: VecDeque<Binding>,
}

impl Registrar {
    pub(super) fn register(&mut self, now: Instant, new: &Incoming, link: &mut Link) -> Response {
        let Incoming { request, flow, .. } = new;
        let headers = &request.headers;
        if ["Require", "Proxy-Require"].iter().any(|name| headers.contains(name, "sec-agree")) {
            return request.response(420).with("Unsupported", "sec-agree");
        }
        let (Some(to), Some(contact)) = (headers.field("To"), headers.field("Contact")) else {
            return request.response(200);
        };
        let (identity, address) = (to.uri().to_owned(), flow.remote.ip());
        let asked = contact.param("expires").and_then(|seconds| seconds.parse().ok());
        let seconds = asked.or(headers.number("Expires")).unwrap_or(3600).min(MAX_EXPIRES);
        let emergency =
            SipUri::parse(contact.uri()).is_some_and(|uri| uri.params.get("sos").is_some());
        self.bindings.retain(|old| {
            (&old.identity, old.address, old.emergency) != (&identity, address, emergency)
        });
        if seconds == 0 {
            return request.response(200);
        }

        let mut response = request
            .response(200)
            .with("Contact", granted(request, contact, &identity, seconds))
            .with("P-Associated-URI", format!("<{identity}>, <{NUMBER}>"))
            .with("Path", format!("<sip:{};lr>", flow.local));
        if !emergency {
            response.headers.push("Service-Route", "<sip:orig@scscf.3gpp.org;lr>");
        }
        if self.bindings.len() == MAX_BINDINGS {
            self.bindings.pop_front();
        }
        link.report(Event::Registered { identity: identity.clone(), emergency });
        let expires = now + Duration::from_secs(seconds.into());
        self.bindings.push_back(Binding { identity, address, emergency, expires });
        response
    }

    /// Whether a request comes from a registered identity, at the address bound to it.
    pub(super) fn knows(&self, now: Instant, incoming: &Incoming) -> bool {
        let from = incoming.request.headers.field("From").map_or("", Field::uri);
        self.bindings.iter().any(|binding| {
            binding.expires > now
                && binding.address == incoming.flow.remote.ip()
                && (from == binding.identity || from == NUMBER)
        })
    }
}

/// The UE's Contact with its expiry, and a public GRUU if it can use one (RFC 5627 5.2).
fn granted(request: &Request, contact: Field<'_>, identity: &str, seconds: u32) -> String {
    let mut granted = format!("<{}>;expires={seconds}", contact.uri());
    if let Some(instance) = contact.param("+sip.instance") {
        granted += &format!(";+sip.instance=\"{instance}\"");
        if request.headers.contains("Supported", "gruu") {
            let opaque: String = instance.chars().filter(char::is_ascii_alphanumeric).collect();
            granted += &format!(";pub-gruu=\"{identity};gr={opaque}\"");
        }
    }
    granted
}
