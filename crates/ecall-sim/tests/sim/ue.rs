//! A scripted UE's messages.

use ecall_msd::{Delta, Direction, Energy, Msd, Position, Propulsion, VehicleType};
use ecall_sip::{Message, Method, Request, Response};

pub(crate) const URN: &str = "urn:service:sos.ecall.automatic";

pub(crate) fn msd() -> Msd {
    let propulsion = Propulsion::from_iter([Energy::Diesel]);
    let mut msd = Msd::new("WVWZZZ1JZXW386752".parse().unwrap(), VehicleType::M1, propulsion);
    msd.timestamp = 1_579_992_331;
    msd.occupants = Some(3);
    msd.automatic_activation = true;
    msd.position = Position::from_degrees(52.22123, 5.2387).unwrap();
    msd.direction = Direction::from_degrees(90.0);
    msd.recent_location_n1 = Delta::new(17, 35);
    msd.recent_location_n2 = Delta::new(-99, 77);
    msd
}

/// A request from `via`, such as `UDP 127.0.0.1:5070`, outside any dialog.
pub(crate) fn request(method: Method, cseq: u32, via: &str) -> Request {
    Request::new(method.clone(), URN)
        .with("Via", format!("SIP/2.0/{via};branch=z9hG4bK{method}{cseq}"))
        .with("From", "<sip:car@ims.example>;tag=ue")
        .with("To", format!("<{URN}>"))
        .with("Call-ID", "call")
        .with("CSeq", format!("{cseq} {method}"))
        .with("Contact", format!("<sip:car@{}>", &via[4..]))
}

/// A request in the dialog that `response` made.
pub(crate) fn within(response: &Response, method: Method, cseq: u32, via: &str) -> Request {
    let mut request = request(method, cseq, via);
    request.headers.set("To", response.headers.get("To").unwrap());
    request
}

/// For a network that has no sockets.
pub(crate) fn invite(via: &str, msd: &[u8]) -> Request {
    invite_with_media_at(4000, via, msd)
}

/// RTP and RTCP both come to `port`.
pub(crate) fn invite_with_media_at(port: u16, via: &str, msd: &[u8]) -> Request {
    let address = if via.contains('[') { "IP6 ::1" } else { "IP4 127.0.0.1" };
    let sdp = format!(
        "v=0\r\no=- 1 1 IN {address}\r\ns=-\r\nc=IN {address}\r\nt=0 0\r\n\
         m=audio {port} RTP/AVP 8\r\na=rtcp:{port}\r\n"
    );
    let head = format!(
        "--b\r\nContent-Type: application/sdp\r\n\r\n{sdp}\r\n--b\r\n\
         Content-Type: application/EmergencyCallData.eCall.MSD\r\nContent-ID: <m1@ue>\r\n\r\n"
    );
    request(Method::Invite, 1, via)
        .with("Supported", "100rel")
        .with("Recv-Info", "EmergencyCallData.eCall.MSD")
        .with_body("multipart/mixed;boundary=b", [head.as_bytes(), msd, b"\r\n--b--"].concat())
}

pub(crate) fn as_request(bytes: &[u8]) -> Request {
    match Message::parse(bytes).unwrap() {
        Message::Request(request) => request,
        Message::Response(response) => panic!("expected a request, got {}", response.status),
    }
}

pub(crate) fn as_response(bytes: &[u8]) -> Response {
    match Message::parse(bytes).unwrap() {
        Message::Response(response) => response,
        Message::Request(request) => panic!("expected a response, got {}", request.method),
    }
}
