//! What the test system has seen of one run.

use std::time::{Duration, Instant, SystemTime};

use ecall_sip::{Message, Method, Request};

use crate::checks::Kind;
use crate::findings::{Packet, Side};
use crate::log::{self, Log};
use crate::modem::{CsCall, CsEvent};
use crate::network::{Direction, Event, Record};

/// Why a run that a signal has stopped was not run to its end.
pub const INTERRUPTED: &str = "interrupted";

/// The most messages, and the most notes, of one run. One that reaches it is cut short.
const MAX_KEPT: usize = 512;

/// The evidence that a run is judged by. Its capture holds all of it.
#[derive(Clone, Debug, Default)]
pub struct Seen {
    /// In order.
    pub messages: Vec<(Side, Packet)>,
    /// What happened outside SIP, and what the test system can see of that. By default it sees
    /// neither a CS call nor a foreign in-band modem.
    pub log: Log,
}

impl Seen {
    /// Takes an event of the network whose unprotected port is `port`.
    pub(super) fn network(&mut self, event: Event, port: u16) {
        match event {
            Event::Message(record) => self.messages.push(sighting(&record, port)),
            Event::Inband { signal, .. } => self.note(format!("in-band {signal}")),
            Event::InbandMsd { msd, .. } => {
                let bytes = msd.and_then(|msd| msd.encode().map_err(|error| error.to_string()));
                if let Err(cause) = &bytes {
                    self.note(format!("the in-band MSD cannot be read: {cause}"));
                }
                self.record(log::Event::InbandMsd(bytes.unwrap_or_default()));
            }
            Event::InbandFailed { .. } => self.note("no MSD came in-band"),
            Event::Denied { method, status, cause } => {
                self.note(format!("{status} to a {:.32}: {cause}", method.as_str()));
            }
            Event::Discarded { cause, .. } => self.note(format!("dropped a message: {cause}")),
            Event::KernelRefused { cause } => self.note(format!("IPsec failed: {cause}")),
            _ => {}
        }
    }

    /// Takes an event of the CS domain. If someone reports it afterwards, set `log.cs_witness` too.
    pub(super) fn circuit(&mut self, event: CsEvent) {
        let note = |text: String| log::Event::Note(text);
        self.record(match event {
            CsEvent::Dialled(call) => log::Event::CsCall(match call {
                CsCall::Manual => Some(Kind::Manual),
                CsCall::Automatic => Some(Kind::Automatic),
                CsCall::Test => Some(Kind::Test),
                CsCall::Reconfiguration | CsCall::Plain => None,
            }),
            CsEvent::MsdReceived(bytes) => log::Event::CsMsd(bytes),
            CsEvent::Answered => note("CS call answered".into()),
            CsEvent::Released(cause) => note(format!("CS call released with cause {cause}")),
            CsEvent::HungUp => note("CS call ended by the UE".into()),
        });
    }

    pub(super) fn note(&mut self, text: impl Into<String>) {
        self.record(log::Event::Note(text.into()));
    }

    fn record(&mut self, event: log::Event) {
        self.log.events.push((since_1970(Instant::now()), event));
    }

    /// Says why the run stopped before the UE had had its time. What has failed by then stays failed.
    pub(super) fn cut_short(&mut self, why: impl Into<String>) {
        self.log.cut_short.get_or_insert(why.into());
    }

    pub(super) fn is_full(&self) -> bool {
        self.messages.len().max(self.log.events.len()) >= MAX_KEPT
    }

    /// The request at this place.
    pub(super) fn request(&self, at: usize) -> Option<Request> {
        match Message::parse(&self.messages.get(at)?.1.bytes).ok()? {
            Message::Request(request) => Some(request),
            Message::Response(_) => None,
        }
    }
}

fn sighting(record: &Record, port: u16) -> (Side, Packet) {
    let flow = record.flow;
    let (side, from, to) = match record.direction {
        Direction::Uplink => (Side::Ue, flow.remote, flow.local),
        Direction::Downlink => (Side::Network, flow.local, flow.remote),
    };
    // The kernel lets nothing but ESP reach the other ports.
    let protected = Some(flow.local.port() != port);
    let (time, bytes, transport) = (since_1970(record.at), record.bytes.to_vec(), flow.transport);
    (side, Packet { time, from, to, transport, protected, frame: None, flaw: None, bytes })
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
