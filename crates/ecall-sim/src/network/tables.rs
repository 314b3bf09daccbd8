//! The network's messages, from the tables of TS 34.229-1 annex A.
//!
//! Names and bodies are spelt out here and shared with no UE code, so that a mistake on one side
//! cannot cancel one on the other. The tables' misprints are not copied: a part's headers end in an
//! empty line, the last delimiter closes, and XML tags match.

use std::net::SocketAddr;

use ecall_sip::xml::escaped;
use ecall_sip::{ContentId, Dialog, Message, Method, Request, Response};

use super::binding::Binding;

const ALLOW: &str = "INVITE, ACK, CANCEL, BYE, PRACK, UPDATE, INFO, OPTIONS, REGISTER, SUBSCRIBE";
/// The package as the tables spell it in Recv-Info.
pub(super) const RECV_INFO: &str = "emergencyCallData.eCall.MSD";
/// The Content-ID of the control part in the PSAP's INFO.
pub(super) const INFO_ID: &str = "test-info@3gpp.org";
/// The Contact of the registrar, as a notifier.
pub(super) const SCSCF: &str = "<sip:scscf.3gpp.org>";

const ACCEPT: &str = "application/sdp, application/pidf+xml, \
    application/EmergencyCallData.Control+xml, application/emergencyCallData.eCall.MSD";
const RESPONSE_CONTROL_TYPE: &str = "application/EmergencyCallData.eCall.Control+xml";

/// An `ack` element: which MSD part, and whether it was received.
pub(super) struct Ack {
    pub(super) part: ContentId,
    pub(super) received: bool,
}

impl Ack {
    pub(super) fn element(&self) -> String {
        let reference = escaped(&self.part.to_string());
        format!("<ack received=\"{}\" ref=\"{reference}\"/>", self.received)
    }
}

/// The `request` element of A.2.20.
pub(super) fn send_data(datatype: &str) -> String {
    format!("<request action=\"send-data\" datatype=\"{}\"/>", escaped(datatype))
}

/// The PSAP's Contact. It names the simulator, so that no UE has a name to look up.
pub(super) fn contact(pcscf: SocketAddr) -> String {
    format!("<sip:psap@{pcscf}>")
}

/// A response that makes a dialog, with the Record-Route of A.3.1, conditions A6 and A7.
pub(super) fn in_dialog(invite: &Request, status: u16, pcscf: SocketAddr) -> Response {
    let mut response = invite
        .response(status)
        .with("Record-Route", format!("<sip:orig@ecscf.other.com;lr>, <sip:{pcscf};lr>"));
    response.headers.copy("Record-Route", &invite.headers);
    response.with("Contact", contact(pcscf))
}

/// A.3.1: the 200 to the INVITE, with conditions A12 and A13 or A14 if there is an ack.
pub(super) fn answer(
    invite: &Request,
    pcscf: SocketAddr,
    sdp: Option<&[u8]>,
    ack: Option<&Ack>,
) -> Response {
    let response = in_dialog(invite, 200, pcscf).with("P-Asserted-Identity", "<tel:112>");
    match (ack, sdp) {
        (Some(ack), _) => {
            with_ack(response, "psap@3gpp.org", "EmergencyCallData.Control", sdp, ack)
        }
        (None, Some(sdp)) => response.with_body("application/sdp", sdp),
        (None, None) => response,
    }
}

/// A.2.21 to A.2.23: a failure, with condition A1 if there is an ack.
pub(super) fn rejection(invite: &Request, status: u16, ack: Option<&Ack>) -> Response {
    let (response, id) = (invite.response(status), format!("test-{status}@3gpp.org"));
    match ack {
        Some(ack) => with_ack(response, &id, "EmergencyCallData.eCall.Control", None, ack),
        None => response,
    }
}

/// TS 24.229 5.2.10.5 and 7.6: the UE is to make its emergency call some other way.
pub(super) fn alternative_service(invite: &Request, pcscf: SocketAddr) -> Response {
    let body = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n\
        <ims-3gpp version=\"1\"><alternative-service><type>emergency</type>\
        <reason>No emergency service here</reason></alternative-service></ims-3gpp>\r\n";
    invite
        .response(380)
        .with("P-Asserted-Identity", format!("<sip:{pcscf};lr>"))
        .with_body("application/3gpp-ims+xml", body)
}

fn with_ack(head: Response, id: &str, purpose: &str, sdp: Option<&[u8]>, ack: &Ack) -> Response {
    let mut body = Vec::new();
    if let Some(sdp) = sdp {
        body = [b"--boundary1\r\nContent-Type: application/sdp\r\n\r\n", sdp, b"\r\n"].concat();
    }
    body.extend(last_part("boundary1", RESPONSE_CONTROL_TYPE, id, &ack.element()).bytes());
    head.with("Call-Info", format!("<cid:{id}>;purpose={purpose}"))
        .with("Accept", ACCEPT)
        .with("Recv-Info", RECV_INFO)
        .with_body("multipart/mixed;boundary=boundary1", body)
}

/// The PSAP's callback to a registered contact, with the mark of RFC 7090.
pub(super) fn callback(binding: &Binding, tag: &str, call_id: &str, sdp: Vec<u8>) -> Request {
    let pcscf = binding.hop.local;
    Request::new(Method::Invite, &binding.contact)
        .with("Record-Route", format!("<sip:{pcscf};lr>"))
        .with("From", format!("<sip:psap@psap.3gpp.org>;tag={tag}"))
        .with("To", format!("<{}>", binding.identity))
        .with("Call-ID", call_id)
        .with("CSeq", "1 INVITE")
        .with("Contact", contact(pcscf))
        .with("P-Called-Party-ID", format!("<{}>", binding.identity))
        .with("Priority", "psap-callback")
        .with("Accept", ACCEPT)
        .with("Recv-Info", RECV_INFO)
        .with_body("application/sdp", sdp)
}

/// A.2.20: the PSAP's INFO, with `element` in its control block.
pub(super) fn info(dialog: &mut Dialog, tag: &str, element: &str) -> Request {
    let control_type = "application/EmergencyCallData.Control+xml";
    let mut info = dialog.request(Method::Info);
    info.headers.set("From", format!("<sip:psap@psap.3gpp.org>;tag={tag}"));
    info.with("Call-Info", format!("<cid:{INFO_ID}>;purpose=EmergencyCallData.Control"))
        .with("Info-Package", "EmergencyCallData.eCall.MSD")
        .with("Content-Disposition", "Info-Package")
        .with_body(
            "multipart/mixed;boundary=boundaryXXX",
            last_part("boundaryXXX", control_type, INFO_ID, element),
        )
}

fn last_part(boundary: &str, media_type: &str, id: &str, element: &str) -> String {
    format!(
        "--{boundary}\r\n\
         Content-Type: {media_type}\r\n\
         Content-ID: <{id}>\r\n\
         Content-Disposition: by-reference\r\n\
         \r\n\
         <?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n\
         <EmergencyCallData.Control xmlns=\"urn:ietf:params:xml:ns:EmergencyCallData:control\">\r\n\
         {element}\r\n\
         </EmergencyCallData.Control>\r\n\
         --{boundary}--\r\n"
    )
}

/// Gives a request the two Vias of A.2.20, as if the P-CSCF had relayed it from the PSAP. The second
/// branch follows from the first, so a retransmission is identical. A response is left as it is.
pub(super) fn relayed(bytes: Vec<u8>) -> Vec<u8> {
    let Ok(Message::Request(mut request)) = Message::parse(&bytes) else { return bytes };
    let (Some(via), Some(top)) = (request.headers.via(), request.headers.get("Via")) else {
        return bytes;
    };
    let vias = format!(
        "{}, SIP/2.0/{} psap.3gpp.org;branch={}.psap",
        top.trim_end_matches(";rport"),
        via.transport,
        via.params.get("branch").unwrap_or_default()
    );
    request.headers.set("Via", vias);
    request.to_bytes()
}

/// The response to a method that plays no part in a call.
pub(super) fn other_method(request: &Request) -> Response {
    let status = match request.method {
        Method::Options => 200,
        Method::Unknown(_) => 501,
        _ => 405,
    };
    request.response(status).with("Allow", ALLOW)
}
