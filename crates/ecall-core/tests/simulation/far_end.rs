//! A registrar and PSAP that misbehave by the dice, and that know which MSDs they really have.

use std::time::{Duration, Instant};

use base64::Engine;
use ecall_aka::Algorithm;
use ecall_msd::Msd;
use ecall_sip::syntax::SipUri;
use ecall_sip::transaction::{Event, Incoming, Timers, Transactions};
use ecall_sip::{Dialog, Hop, Method, Part, Request, Response, Transport, TransportPolicy};

use crate::plan::Dice;

pub(crate) const PORT_C: u16 = 6001;
pub(crate) const PORT_S: u16 = 6000;
const CONTROL: &str = "application/EmergencyCallData.Control+xml";
const SDP: &str = "v=0\r\nc=IN IP4 192.0.2.1\r\nm=audio 7000 RTP/AVP 8\r\n";

pub(crate) fn algorithm() -> Algorithm {
    Algorithm::xor(&[7; 16])
}

/// What the PSAP does next in a call.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Move {
    Answer,
    Ask,
    Refresh,
    HangUp,
    /// The network's BYE, which names a fault.
    Drop,
}

pub(crate) struct Call {
    pub(crate) incoming: Incoming,
    dialog: Dialog,
    hop: Hop,
    pub(crate) is_up: bool,
    is_over: bool,
    arrived: Instant,
}

pub(crate) struct FarEnd {
    pub(crate) sip: Transactions,
    pub(crate) calls: Vec<Call>,
    pub(crate) msds: Vec<Msd>,
    /// Moves for the world to schedule: after how long, and in which call.
    pub(crate) moves: Vec<(Duration, usize, Move)>,
    /// Percent of requests to treat badly.
    pub(crate) trouble: u32,
    /// When the trigger came that no MSD has told of yet.
    pub(crate) uninformed_since: Option<Instant>,
    dice: Dice,
    sqn: u64,
}

impl FarEnd {
    pub(crate) fn new(dice: &mut Dice, trouble: u32) -> Self {
        let sip = Transactions::new(Timers::IMS, dice.0.fork());
        Self {
            sip,
            calls: Vec::new(),
            msds: Vec::new(),
            moves: Vec::new(),
            trouble,
            uninformed_since: None,
            dice: Dice(dice.0.fork()),
            sqn: 0,
        }
    }

    pub(crate) fn advance(&mut self, now: Instant) {
        while let Some(event) = self.sip.poll_event() {
            match event {
                Event::Request(incoming) => self.on_request(now, incoming),
                Event::Cancelled(id) | Event::Unacknowledged(id) => {
                    self.calls.iter_mut().filter(|call| call.incoming.id == id).for_each(Call::end);
                }
                _ => {}
            }
        }
    }

    fn on_request(&mut self, now: Instant, incoming: Incoming) {
        let request = &incoming.request;
        let troubled = self.dice.chance(self.trouble);
        let call = self.calls.iter().position(|call| call.dialog.owns(request) && !call.is_over);
        let response = match (&request.method, call) {
            (Method::Invite, _) => return self.on_invite(now, incoming, troubled),
            (Method::Register, _) if troubled => {
                request.response(self.dice.pick(&[401, 403, 420, 423, 500, 503]))
            }
            (Method::Register, _) => self.register(request),
            (Method::Subscribe, _) => request.response(200),
            (_, None) => request.response(481),
            (Method::Info, _) if troubled => request.response(self.dice.pick(&[404, 469, 500])),
            (method, Some(at)) => {
                if *method == Method::Bye {
                    self.calls[at].end();
                }
                self.take_msd(request);
                request.response(200)
            }
        };
        self.sip.respond(now, incoming.id, response);
    }

    fn register(&mut self, request: &Request) -> Response {
        let authorization = request.headers.get("Authorization").unwrap_or_default();
        let is_answered =
            authorization.contains("nc=00000001") && !authorization.contains("response=\"\"");
        if authorization.is_empty() || is_answered {
            return request.response(200).with("Expires", self.dice.pick(&[40, 600]));
        }
        self.sqn += 2;
        let (challenge, _) = algorithm().vector([self.sqn as u8; 16], self.sqn, [0; 2]);
        let nonce =
            base64::prelude::BASE64_STANDARD.encode([challenge.rand, challenge.autn].concat());
        let spi = 1000 + self.sqn;
        request
            .response(401)
            .with("WWW-Authenticate", format!("Digest realm=\"r\",nonce=\"{nonce}\",algorithm=AKAv1-MD5,qop=auth"))
            .with("Security-Server", format!("ipsec-3gpp;alg=hmac-sha-1-96;spi-c={spi};spi-s={};port-c={PORT_C};port-s={PORT_S}", spi + 1))
    }

    fn take_msd(&mut self, request: &Request) -> Option<String> {
        let part = request.parts().unwrap().into_iter().find(Part::is_msd)?;
        self.msds.push(Msd::decode(&part.content).unwrap());
        Some(part.id()?.to_string())
    }

    fn on_invite(&mut self, now: Instant, incoming: Incoming, troubled: bool) {
        let request = &incoming.request;
        if troubled && self.dice.chance(50) {
            // Only a PSAP that has taken the MSD acknowledges it; a proxy's failure has no body.
            let status = self.dice.pick(&[100, 380, 403, 415, 424, 480, 486, 503, 600, 603]);
            let response = if matches!(status, 486 | 600 | 603) {
                self.acknowledging(request, status, "busy")
            } else if status == 503 && self.dice.chance(50) {
                request.response(status).with("Retry-After", self.dice.pick(&[5, 3600]))
            } else {
                request.response(status)
            };
            return self.sip.respond(now, incoming.id, response);
        }
        let contact = SipUri::parse(request.headers.field("Contact").unwrap().uri()).unwrap();
        let hop = Hop::new(
            incoming.flow.local,
            contact.host_port.address().unwrap(),
            TransportPolicy::Only(Transport::Udp),
        );
        let at = self.calls.len();
        for (tag, status) in [("fork", 183), ("psap", 180)] {
            if self.dice.chance(30) {
                self.sip.respond(now, incoming.id, request.response(status).tagged(tag));
            }
        }
        self.calls.push(Call {
            dialog: Dialog::from_request(request, "psap"),
            incoming,
            hop,
            is_up: false,
            is_over: false,
            arrived: now,
        });
        let pause = self.dice.pick(&[1, 3000]);
        self.moves.push((self.dice.within(pause), at, Move::Answer));
    }

    /// While there is trouble the MSD may be lost on the way in, and the ack then says so, names
    /// another part, or is left out.
    fn acknowledging(&mut self, request: &Request, status: u16, tag: &str) -> Response {
        let ack = match request.headers.field("Call-Info").map(|info| info.uri()) {
            Some(id) if self.dice.chance(self.trouble) => {
                let lost = format!(r#"<ack received="false" ref="{id}"/>"#);
                self.dice
                    .pick(&[lost.as_str(), r#"<ack received="true" ref="other@x"/>"#, ""])
                    .to_owned()
            }
            _ => self
                .take_msd(request)
                .map_or(String::new(), |id| format!(r#"<ack received="true" ref="{id}"/>"#)),
        };
        let response = request
            .response(status)
            .tagged(tag)
            .with("Contact", "<sip:psap@192.0.2.7>")
            .with("Recv-Info", "EmergencyCallData.eCall.MSD");
        response.with_parts(&[Part::new("application/sdp", SDP), control(&ack)], &mut self.dice.0)
    }

    pub(crate) fn make(&mut self, now: Instant, at: usize, next: Move) {
        if self.calls[at].is_over {
            return;
        }
        let call = &mut self.calls[at];
        let request = match next {
            Move::Answer => return self.answer(now, at),
            // An operator does not hang up without the data.
            Move::HangUp if call.lacks_data(self.uninformed_since) => {
                return self.moves.push((Duration::from_secs(20), at, Move::HangUp));
            }
            Move::HangUp => call.dialog.request(Method::Bye),
            Move::Drop => call.dialog.request(Method::Bye).with("Reason", "SIP;cause=503"),
            Move::Refresh => call.dialog.request(Method::Update).with_body("application/sdp", SDP),
            Move::Ask => {
                let info = call
                    .dialog
                    .request(Method::Info)
                    .with("Info-Package", "EmergencyCallData.eCall.MSD");
                info.with_parts(
                    &[control(r#"<request action="send-data" datatype="eCall.MSD"/>"#)],
                    &mut self.dice.0,
                )
            }
        };
        if request.method == Method::Bye {
            call.end();
        }
        self.sip.request(now, request, call.hop);
    }

    fn answer(&mut self, now: Instant, at: usize) {
        let Incoming { id, request, flow, .. } = self.calls[at].incoming.clone();
        let answer = self.acknowledging(&request, 200, "psap");
        self.calls[at].is_up = true;
        self.sip.respond(now, id, answer);
        if self.dice.chance(10) {
            // A second fork answers too, and is as good a PSAP as the first.
            let bytes = self.acknowledging(&request, 200, "fork").to_bytes();
            let flow = if flow.transport == Transport::Udp {
                self.calls[at].hop.flow(Transport::Udp)
            } else {
                flow
            };
            self.sip.send(ecall_sip::Transmit { flow, bytes });
            self.calls.push(Call {
                dialog: Dialog::from_request(&request, "fork"),
                incoming: self.calls[at].incoming.clone(),
                ..self.calls[at]
            });
            self.moves.push((Duration::from_secs(30), self.calls.len() - 1, Move::HangUp));
        }
        for (percent, longest, next) in [
            (40, 50, Move::Ask),
            (30, 9000, Move::Ask),
            (20, 9000, Move::Refresh),
            (self.trouble / 2, 5000, Move::Drop),
            (95, 30_000, Move::HangUp),
        ] {
            if self.dice.chance(percent) {
                self.moves.push((self.dice.within(longest), at, next));
            }
        }
    }
}

impl Call {
    /// An operator cannot know of a crash that happened after the call came in.
    pub(crate) fn lacks_data(&self, uninformed_since: Option<Instant>) -> bool {
        uninformed_since.is_some_and(|since| since <= self.arrived)
    }

    fn end(&mut self) {
        (self.is_up, self.is_over) = (false, true);
    }
}

fn control(content: &str) -> Part {
    Part::new(CONTROL, format!("<EmergencyCallData.Control>{content}</EmergencyCallData.Control>"))
}
