//! What several procedures read from a UE's request.

use std::net::SocketAddr;

use ecall_sip::syntax::{DEFAULT_PORT, SipUri};
use ecall_sip::transaction::Incoming;
use ecall_sip::{Request, Transport};

/// Where the UE listens. The IP address is always the INVITE's source, so that no header can point
/// the simulator at another host.
pub(super) fn listener(Incoming { request, flow, .. }: &Incoming) -> SocketAddr {
    let (source, via) = (flow.remote, request.headers.via());
    let rport = via.as_ref().is_some_and(|via| via.params.get("rport").is_some());
    if rport && flow.transport == Transport::Udp {
        return source;
    }
    let contact = request.headers.field("Contact").and_then(|field| SipUri::parse(field.uri()));
    let contact = contact.and_then(|uri| uri.host_port.address());
    contact.filter(|contact| contact.ip() == source.ip()).unwrap_or_else(|| {
        SocketAddr::new(source.ip(), via.and_then(|via| via.sent_by.port).unwrap_or(DEFAULT_PORT))
    })
}

/// Whether a REGISTER is for emergency (TS 24.229 5.1.6.2).
pub(super) fn is_sos(request: &Request) -> bool {
    let contact = request.headers.field("Contact").and_then(|field| SipUri::parse(field.uri()));
    contact.is_some_and(|uri| uri.params.get("sos").is_some())
}
