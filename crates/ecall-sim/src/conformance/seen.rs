//! What the test system has seen of one run.

use std::time::{Duration, Instant, SystemTime};

use ecall_msd::Msd;
use ecall_sip::{Message, Method, Request};

use crate::findings::{Packet, Side};
use crate::modem::CsEvent;
use crate::network::{Direction, Event, Record};

/// The most messages, and the most notes, of one run. One that reaches it is cut short.
const MAX_KEPT: usize = 512;

/// The evidence that the steps are held against.
#[derive(Clone, Debug, Default)]
pub struct Seen {
    /// In order.
    pub messages: Vec<Sighting>,
    /// What the PSAP's in-band modem recovered.
    pub inband: Option<Result<Msd, String>>,
    /// Whether that modem may be unable to understand the UE's.
    pub inband_is_foreign: bool,
    /// What happened on CS, or `None` if that cannot be seen.
    pub cs: Option<Vec<CsEvent>>,
    /// Whether the network has finished with the call.
    pub(super) is_over: bool,
    pub(super) notes: Vec<(Duration, String)>,
}

/// One message.
#[derive(Clone, Debug)]
pub struct Sighting {
    pub(super) side: Side,
    pub(super) packet: Packet,
    pub(super) message: Option<Message>,
}

impl Seen {
    /// Takes an event of the network whose unprotected port is `port`.
    pub(super) fn network(&mut self, event: Event, port: u16) {
        match event {
            Event::Message(record) => self.messages.push(Sighting::new(&record, port)),
            Event::Inband { signal, .. } => self.note(format!("in-band {signal}")),
            Event::InbandMsd { msd, .. } => {
                self.note("MSD in-band");
                self.inband.get_or_insert(msd);
            }
            Event::InbandFailed { .. } => self.note("no MSD came in-band"),
            Event::Denied { method, status, cause } => {
                self.note(format!("{status} to a {method}: {cause}"));
            }
            Event::Discarded { cause, .. } => self.note(format!("dropped a message: {cause}")),
            Event::KernelRefused { cause } => self.note(format!("IPsec failed: {cause}")),
            Event::Ended { .. } => self.is_over = true,
            _ => {}
        }
    }

    pub(super) fn circuit(&mut self, event: CsEvent) {
        self.note(match &event {
            CsEvent::Dialled(call) => format!("CS call dialled: {call:?}"),
            CsEvent::Answered => "CS call answered".into(),
            CsEvent::MsdReceived(_) => "MSD in the CS call".into(),
            CsEvent::Released(cause) => format!("CS call released with cause {cause}"),
            CsEvent::HungUp => "CS call ended by the UE".into(),
        });
        self.cs.get_or_insert_default().push(event);
    }

    pub(super) fn note(&mut self, text: impl Into<String>) {
        self.notes.push((since_1970(Instant::now()), text.into()));
    }

    pub(super) fn is_full(&self) -> bool {
        self.messages.len().max(self.notes.len()) >= MAX_KEPT
    }

    /// The request at this place.
    pub(super) fn request(&self, at: usize) -> Option<&Request> {
        match self.messages.get(at)?.message.as_ref()? {
            Message::Request(request) => Some(request),
            Message::Response(_) => None,
        }
    }

    /// The status of the response at this place, and the request that it answers.
    pub(super) fn response(&self, at: usize) -> Option<(u16, &Request)> {
        let sighting = self.messages.get(at)?;
        let Some(Message::Response(response)) = &sighting.message else { return None };
        let earlier = (0..at).filter(|&before| self.messages[before].side != sighting.side);
        let request = earlier.filter_map(|before| self.request(before)).find(|request| {
            request.headers.call_id() == response.headers.call_id()
                && request.headers.cseq() == response.headers.cseq()
        });
        Some((response.status, request?))
    }

    /// Every response, as [`response`](Self::response) gives it.
    pub(super) fn responses(&self) -> impl Iterator<Item = (u16, &Request)> {
        (0..self.messages.len()).filter_map(|at| self.response(at))
    }
}

impl Sighting {
    fn new(record: &Record, port: u16) -> Self {
        let flow = record.flow;
        let (side, from, to) = match record.direction {
            Direction::Uplink => (Side::Ue, flow.remote, flow.local),
            Direction::Downlink => (Side::Network, flow.local, flow.remote),
        };
        // The kernel lets nothing but ESP reach the other ports.
        let protected = Some(flow.local.port() != port);
        let (time, bytes) = (since_1970(record.at), record.bytes.to_vec());
        let packet = Packet {
            time,
            from,
            to,
            transport: flow.transport,
            protected,
            frame: None,
            flaw: None,
            bytes,
        };
        Self { side, message: Message::parse(&packet.bytes).ok(), packet }
    }

    pub(super) fn start_line(&self) -> String {
        let line = self.packet.bytes.split(|byte| b"\r\n".contains(byte)).next();
        String::from_utf8_lossy(line.unwrap_or_default()).into_owned()
    }
}

/// For a REGISTER that is no deregistration, whether it is for emergency (TS 24.229 5.1.6.2).
pub(super) fn registers_for_emergency(request: &Request) -> Option<bool> {
    let contact =
        request.headers.field("Contact").filter(|_| request.method == Method::Register)?;
    let expires = contact.param("expires").or(request.headers.get("Expires"));
    let mut parameters = contact.uri().split(';').skip(1);
    (expires != Some("0")).then(|| parameters.any(|name| name.eq_ignore_ascii_case("sos")))
}

fn since_1970(at: Instant) -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(at.elapsed())
}
