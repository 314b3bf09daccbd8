//! The pieces of the far end's SIP messages.

use ecall_sip::syntax::SipUri;
use ecall_sip::transaction::Incoming;
use ecall_sip::{Hop, Method, Part, Request, Transport, TransportPolicy};

pub(super) const CONTACT: &str = "<sip:psap@192.0.2.7>";
pub(super) const PACKAGE: &str = "EmergencyCallData.eCall.MSD";
pub(super) const SDP_TYPE: &str = "application/sdp";

/// Each call has an RTP port of its own, which shows what call the UE's voice path belongs to.
const FIRST_RTP_PORT: usize = 7000;

pub(super) fn sdp(call: usize) -> String {
    format!("v=0\r\nc=IN IP4 192.0.2.1\r\nm=audio {} RTP/AVP 8\r\n", FIRST_RTP_PORT + 2 * call)
}

pub(super) fn call_at_port(port: u16) -> usize {
    (usize::from(port) - FIRST_RTP_PORT) / 2
}

pub(super) fn control(content: &str) -> Part {
    Part::new(
        "application/EmergencyCallData.Control+xml",
        format!("<EmergencyCallData.Control>{content}</EmergencyCallData.Control>"),
    )
}

/// From the P-CSCF that a request came to, to the request's Contact.
pub(super) fn hop_to_contact(incoming: &Incoming) -> Hop {
    let contact = SipUri::parse(incoming.request.headers.field("Contact").unwrap().uri()).unwrap();
    let policy = TransportPolicy::Only(Transport::Udp);
    Hop::new(incoming.flow.local, contact.host_port.address().unwrap(), policy)
}

pub(super) fn invite_to_ue(call: usize, hop: Hop) -> Request {
    Request::new(Method::Invite, format!("sip:{}", hop.remote))
        .with("From", "<sip:psap@ims>;tag=psap")
        .with("To", "<sip:car@ims>")
        .with("Call-ID", format!("callback-{call}"))
        .with("CSeq", "1 INVITE")
        .with("Contact", CONTACT)
        .with("Recv-Info", PACKAGE)
        .with_body(SDP_TYPE, sdp(call))
}
