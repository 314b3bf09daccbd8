//! The PSAP's messages, as the tables of TS 34.229-1 annex A print them.

use ecall_msd::Msd;
use ecall_sip::{Method, Request, Response};

pub(crate) const SDP: &str = "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\n\
    m=audio 6000 RTP/AVP 96\r\na=rtpmap:96 AMR-WB/16000/1\r\n";
pub(crate) const CONTACT: &str = "sip:psap@192.0.2.7:5080";
pub(crate) const SEND_MSD: &str = r#"<request action="send-data" datatype="eCall.MSD"/>"#;
const MULTIPART: &str = "multipart/mixed; boundary=boundary1";

pub(crate) fn msd_in(request: &Request) -> Msd {
    Msd::decode(&request.parts().unwrap().iter().find(|part| part.is_msd()).unwrap().content)
        .unwrap()
}

/// With no empty line after the headers and no `--` at the end.
fn control_part(content: &str) -> String {
    format!(
        "--boundary1\r\nContent-Type: application/EmergencyCallData.eCall.Control+xml\r\n\
         Content-ID: <test-info@3gpp.org>\r\nContent-Disposition: by-reference\r\n\
         <?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n\
         <emergencyCallData.Control xmlns=\"urn:ietf:params:xml:ns:EmergencyCallData:control\">\r\n\
         {content}\r\n</EmergencyCallData.control>\r\n--boundary1"
    )
}

pub(crate) fn callback(branch: &str) -> Request {
    Request::new(Method::Invite, "sip:192.0.2.9:5070")
        .with("Via", format!("SIP/2.0/UDP 192.0.2.1:5060;branch=z9hG4bK{branch}"))
        .with("Record-Route", "<sip:192.0.2.1:5060;lr>, <sip:scscf;lr>")
        .with("From", "<sip:psap@3gpp.org>;tag=psap")
        .with("To", "<sip:car@ims>")
        .with("Call-ID", "callback")
        .with("CSeq", "4710 INVITE")
        .with("Contact", format!("<{CONTACT}>"))
        .with("Recv-Info", "EmergencyCallData.eCall.MSD")
        .with_body("application/sdp", SDP)
}

pub(crate) struct Psap {
    pub(crate) invite: Request,
    pub(crate) tag: &'static str,
    cseq: u32,
}

impl Psap {
    pub(crate) fn new(invite: Request) -> Self {
        Self { invite, tag: "psap", cseq: 4710 }
    }

    /// The far end of a callback, once the UE's response has given the dialog its tag.
    pub(crate) fn calling_back(response: &Response) -> Self {
        let as_if_ours = Request::new(Method::Invite, "sip:psap")
            .with("From", response.headers.get("To").unwrap())
            .with("Call-ID", "callback")
            .with("Contact", response.headers.get("Contact").unwrap());
        Self::new(as_if_ours)
    }

    /// A response with no body.
    pub(crate) fn bare(&self, status: u16) -> Response {
        let response = self.invite.response(status).tagged(self.tag);
        response
            .with("Record-Route", "<sip:orig@ecscf.other.com;lr>, <sip:192.0.2.1:5060;lr>")
            .with("Contact", format!("<{CONTACT}>"))
    }

    pub(crate) fn answer(&self, status: u16, received: Option<bool>) -> Response {
        let Some(received) = received else {
            return self.bare(status).with_body("application/sdp", SDP);
        };
        let id =
            self.invite.headers.field("Call-Info").unwrap().uri().strip_prefix("cid:").unwrap();
        self.answer_with(status, &format!(r#"<ack received="{received}" ref=" {id}"/>"#))
    }

    pub(crate) fn answer_with(&self, status: u16, control: &str) -> Response {
        let body = format!(
            "--boundary1\r\nContent-Type: application/sdp\r\n\r\n{SDP}\r\n{}",
            control_part(control)
        );
        self.bare(status)
            .with("Recv-Info", "emergencyCallData.eCall.MSD")
            .with_body(MULTIPART, body)
    }

    pub(crate) fn request(&mut self, method: Method) -> Request {
        self.cseq += 1;
        let (ours, cseq) = (&self.invite.headers, self.cseq);
        Request::new(method.clone(), ours.field("Contact").unwrap().uri())
            .with("Via", format!("SIP/2.0/UDP 192.0.2.1:5060;branch=z9hG4bK{}{cseq}", self.tag))
            .with("Via", "SIP/2.0/UDP psap.3gpp.org;branch=z9hG4bKpsap")
            .with("From", format!("<sip:psap@3gpp.org>;tag={}", self.tag))
            .with("To", ours.get("From").unwrap())
            .with("Call-ID", ours.call_id().unwrap())
            .with("CSeq", format!("{cseq} {method}"))
    }

    /// The ACK for the UE's response to the latest request.
    pub(crate) fn ack(&mut self) -> Request {
        self.cseq -= 1;
        self.request(Method::Ack)
    }

    pub(crate) fn info(&mut self, control: &str) -> Request {
        self.request(Method::Info)
            .with("Call-Info", "<cid:test-info@3gpp.org>;purpose=EmergencyCallData.Control")
            .with("Info-Package", "EmergencyCallData.eCall.MSD")
            .with("Content-Disposition", "Info-Package")
            .with_body(MULTIPART, control_part(control))
    }
}
