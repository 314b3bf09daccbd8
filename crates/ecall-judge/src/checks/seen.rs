//! A message, parsed once, and its ties to the messages before it.

use std::cell::OnceCell;
use std::net::SocketAddr;
use std::time::Duration;

use ecall_msd::{DecodeError, Msd};
use ecall_sip::syntax::Field;
use ecall_sip::xml::{Element, XmlError};
use ecall_sip::{Headers, Message, Method, ParseError, Part, Transport};

use super::grammar::{self, Fault};
use super::salvage;
use crate::findings::{Flaw, Packet, Side};

/// The Info package, which is also the purpose of an MSD.
pub(super) const PACKAGE: &str = "EmergencyCallData.eCall.MSD";

/// Where a message's lines are in its bytes.
#[derive(Debug)]
pub(super) struct Layout {
    pub(super) start: usize,
    /// One for each header field.
    pub(super) fields: Vec<usize>,
    pub(super) body: usize,
}

#[derive(Debug)]
pub(super) struct Seen {
    /// Its place in the case.
    pub(super) index: usize,
    /// Its place among the linked messages, which have no retransmissions.
    pub(super) order: usize,
    pub(super) side: Side,
    pub(super) time: Duration,
    /// When it was last retransmitted, or else `time`.
    pub(super) last_time: Duration,
    pub(super) source: SocketAddr,
    pub(super) destination: SocketAddr,
    pub(super) transport: Transport,
    pub(super) protected: Option<bool>,
    pub(super) flaw: Option<Flaw>,
    /// Its retransmissions that had other ports or another flaw.
    pub(super) strays: Vec<Self>,
    pub(super) layout: Layout,
    /// What is wrong with its bytes.
    pub(super) faults: Vec<Fault>,
    /// A request's method, or the one in a response's CSeq.
    pub(super) method: Method,
    /// `None` for a request.
    pub(super) status: Option<u16>,
    /// The Request-URI.
    pub(super) uri: String,
    pub(super) headers: Headers,
    pub(super) call_id: String,
    pub(super) cseq: Option<u32>,
    pub(super) branch: String,
    /// Whether it is an INVITE outside a dialog.
    pub(super) opens: bool,
    /// The bytes after the header fields, and how many of those at the end are white space.
    pub(super) body_len: (usize, usize),
    /// Whether its datagram goes on after a whole body. The receiver discards the rest.
    pub(super) has_surplus: bool,
    pub(super) parts: Vec<Part>,
    pub(super) msd: Option<Result<Msd, DecodeError>>,
    /// The first control block.
    pub(super) control: Option<Result<Element, XmlError>>,
    /// The PIDF-LO, parsed when it is first asked for.
    presence: OnceCell<Result<Element, XmlError>>,
    /// The order of the request that a response answers.
    pub(super) request: Option<usize>,
    /// The order of the INVITE that opened its dialog.
    pub(super) invite: Option<usize>,
}

impl Layout {
    fn of(bytes: &[u8]) -> Self {
        let start = bytes.len() - bytes.trim_ascii_start().len();
        let (mut fields, mut at) = (Vec::with_capacity(24), start);
        for end in memchr::memchr_iter(b'\n', &bytes[start..]).map(|end| start + end) {
            let line = &bytes[at..end];
            if matches!(line, b"" | b"\r") {
                return Self { start, fields, body: end + 1 };
            }
            let token = |byte: &u8| byte.is_ascii_alphanumeric() || b"-.!%*_+`'~".contains(byte);
            let name = line.iter().take_while(|byte| token(byte)).count();
            if name > 0 && line[name..].trim_ascii_start().starts_with(b":") {
                fields.push(at);
            }
            at = end + 1;
        }
        Self { start, fields, body: bytes.len() }
    }
}

impl Seen {
    pub(super) fn read(packet: &Packet) -> Result<Self, ParseError> {
        let layout = Layout::of(&packet.bytes);
        let mut message = salvage::parse(&packet.bytes)?;
        let rest = &packet.bytes[layout.body..];
        let has_surplus =
            packet.transport == Transport::Udp && has_surplus(message.headers(), rest);
        let body = match &mut message {
            Message::Request(request) => &mut request.body,
            Message::Response(response) => &mut response.body,
        };
        if !has_surplus && body.len() < rest.trim_ascii_end().len() {
            *body = rest.to_vec();
        }
        let parts = message.parts().unwrap_or_default();
        let (cseq, named) = message.headers().cseq().unzip();
        let (method, status, uri, headers) = match message {
            Message::Request(request) => (request.method, None, request.uri, request.headers),
            Message::Response(response) => {
                let method = named.unwrap_or(Method::Unknown(String::new()));
                (method, Some(response.status), String::new(), response.headers)
            }
        };
        // A method in lower case is a fault of syntax, and the message is judged as what was meant.
        let method = match method {
            Method::Unknown(name) => name.to_ascii_uppercase().as_str().into(),
            known => known,
        };
        let branch = headers.field("Via").and_then(|via| via.param("branch"));
        Ok(Self {
            index: 0,
            order: 0,
            side: Side::Ue,
            time: packet.time,
            last_time: packet.time,
            source: packet.from,
            destination: packet.to,
            transport: packet.transport,
            protected: packet.protected,
            flaw: packet.flaw,
            strays: Vec::new(),
            layout,
            faults: grammar::inspect(&packet.bytes),
            opens: status.is_none()
                && method == Method::Invite
                && (headers.tag("To").is_none() || parts.iter().any(Part::is_msd)),
            method,
            status,
            uri,
            call_id: headers.call_id().unwrap_or_default().into(),
            cseq,
            branch: branch.unwrap_or_default().into(),
            headers,
            body_len: (rest.len(), rest.len() - rest.trim_ascii_end().len()),
            msd: parts.iter().find(|part| part.is_msd()).map(|part| Msd::decode(&part.content)),
            has_surplus,
            control: None,
            presence: OnceCell::new(),
            parts,
            request: None,
            invite: None,
        })
    }

    pub(super) fn placed(self, index: usize, side: Side) -> Self {
        Self { index, side, ..self }
    }

    /// Whether it is that request of that side.
    pub(super) fn is(&self, side: Side, method: &Method) -> bool {
        self.side == side && self.status.is_none() && self.method == *method
    }

    pub(super) fn is_success(&self) -> bool {
        matches!(self.status, Some(200..=299))
    }

    pub(super) fn is_final(&self) -> bool {
        self.status >= Some(200)
    }

    /// Whether it is an INFO of the eCall package, by any of its marks.
    pub(super) fn is_ecall_info(&self, side: Side) -> bool {
        self.is(side, &Method::Info)
            && (self.headers.contains("Info-Package", PACKAGE) || self.data_part().is_some())
    }

    /// The URI in a header, or nothing.
    pub(super) fn address(&self, header: &str) -> &str {
        self.headers.field(header).map_or("", Field::uri)
    }

    pub(super) fn msd_part(&self) -> Option<&Part> {
        self.parts.iter().find(|part| part.is_msd())
    }

    pub(super) fn control_part(&self) -> Option<&Part> {
        self.parts.iter().find(|part| part.is_control())
    }

    pub(super) fn pidf_part(&self) -> Option<&Part> {
        self.parts.iter().find(|part| part.is("application/pidf+xml"))
    }

    /// The root of the PIDF-LO.
    pub(super) fn presence(&self) -> Option<&Result<Element, XmlError>> {
        let part = self.pidf_part()?;
        Some(self.presence.get_or_init(|| Element::parse(&part.content, "presence")))
    }

    /// The MSD, or else the control block.
    pub(super) fn data_part(&self) -> Option<&Part> {
        self.msd_part().or_else(|| self.control_part())
    }

    pub(super) fn decoded(&self) -> Option<&Msd> {
        self.msd.as_ref()?.as_ref().ok()
    }

    /// The elements of that name in the control block.
    pub(super) fn elements(&self, name: &str) -> impl Iterator<Item = &Element> {
        self.control.iter().flatten().flat_map(move |root| root.children(name))
    }

    /// The data types that its control block asks for.
    pub(super) fn asks_for(&self) -> impl Iterator<Item = &str> {
        let sends = |request: &&Element| request.attribute("action") == Some("send-data");
        self.elements("request").filter(sends).filter_map(|request| request.attribute("datatype"))
    }

    /// The ACK for a repeated 2xx may be made anew, under another branch. A copy that has another
    /// target, another body or a new fault is no retransmission, and must be judged.
    fn repeats(&self, earlier: &Self) -> bool {
        (self.cseq, self.status, self.side) == (earlier.cseq, earlier.status, earlier.side)
            && (&self.method, &self.call_id) == (&earlier.method, &earlier.call_id)
            && (self.branch == earlier.branch || self.method == Method::Ack)
            && self.headers.tag("To") == earlier.headers.tag("To")
            && (self.faults.is_empty() || self.faults == earlier.faults)
            && (self.flaw != Some(Flaw::Incomplete) || self.flaw == earlier.flaw)
            && (self.status.is_some() || (&self.uri, &self.parts) == (&earlier.uri, &earlier.parts))
    }

    /// Two of Call-ID, CSeq and branch name a request, so that a fault in the third can be shown.
    fn request_among(&self, earlier: &[Self]) -> Option<usize> {
        let likeness = |request: &Self| {
            u8::from(request.call_id == self.call_id)
                + u8::from(request.cseq == self.cseq && request.method == self.method)
                + u8::from(request.branch.eq_ignore_ascii_case(&self.branch))
        };
        let requests = earlier.iter().filter(|request| {
            request.status.is_none() && request.side != self.side && request.method != Method::Ack
        });
        let (score, order) = requests.map(|request| (likeness(request), request.order)).max()?;
        (score >= 2).then_some(order)
    }

    /// Whether this is a response with the branch and the CSeq of that request.
    pub(super) fn has_transaction_of(&self, request: &Self) -> bool {
        (self.status.is_some() && request.status.is_none() && !self.branch.is_empty())
            && (&self.branch, self.cseq, &self.method)
                == (&request.branch, request.cseq, &request.method)
    }

    /// Whether both messages have the same two tags, either way round.
    pub(super) fn has_tags_of(&self, other: &Self) -> bool {
        let [own, others] =
            [self, other].map(|it| it.headers.tag("From").zip(it.headers.tag("To")));
        own.is_some_and(|(from, to)| others == Some((from, to)) || others == Some((to, from)))
    }

    /// Under a Call-ID of no dialog, a message is placed by its tags, and an eCall INFO in the latest call.
    fn invite_among(&self, earlier: &[Self]) -> Option<usize> {
        let mut invites = earlier.iter().rev().filter(|invite| invite.opens);
        let own = invites.clone().find(|invite| invite.call_id == self.call_id);
        let stray = || invites.next().filter(|_| self.is_ecall_info(self.side));
        let tagged = || earlier.iter().rev().find(|it| self.has_tags_of(it))?.invite;
        own.or_else(stray).map(|invite| invite.order).or_else(tagged)
    }
}

/// Whether Content-Length leaves bytes over, and the body is whole without them (RFC 3261 18.3).
fn has_surplus(headers: &Headers, rest: &[u8]) -> bool {
    let cut = headers.number("Content-Length").and_then(|it| rest.split_at_checked(it as usize));
    let Some((body, over)) = cut.filter(|(_, over)| !over.trim_ascii().is_empty()) else {
        return false;
    };
    let Some(media_type) = headers.field("Content-Type") else { return body.is_empty() };
    match media_type.param("boundary") {
        Some(boundary) => body.trim_ascii_end().ends_with(format!("\n--{boundary}--").as_bytes()),
        None => {
            let is_sdp_line = over.trim_ascii_start().get(1) == Some(&b'=');
            media_type.is("application/sdp") && body.ends_with(b"\n") && !is_sdp_line
        }
    }
}

/// Drops retransmissions, and ties each message to its request and its dialog.
pub(super) fn link(messages: Vec<Seen>) -> Vec<Seen> {
    let mut all: Vec<Seen> = Vec::with_capacity(messages.len());
    messages.into_iter().for_each(|message| attach(&mut all, message));
    all
}

/// The same for one more message.
pub(super) fn attach(all: &mut Vec<Seen>, mut this: Seen) {
    if let Some(first) = all.iter_mut().find(|earlier| this.repeats(earlier)) {
        first.last_time = this.time;
        let way = |it: &Seen| (it.source, it.destination, it.flaw);
        if way(&this) != way(first) {
            first.strays.push(this);
        }
        return;
    }
    this.order = all.len();
    this.request = this.status.and_then(|_| this.request_among(all));
    this.invite = match this.request {
        Some(request) => all[request].invite,
        None if this.opens => Some(this.order),
        None if this.method == Method::Register => None,
        None => this.invite_among(all),
    };
    let block = |part: &Part| Element::parse(&part.content, "EmergencyCallData.Control");
    this.control = this.control_part().map(block);
    all.push(this);
}
