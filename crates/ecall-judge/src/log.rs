//! What a test system knows of a run beside its SIP messages, and how the run's capture carries it.
//!
//! The capture has a record before the run's first message, one for each event, and one after the
//! last message. A record is a syslog message (RFC 5424), which Wireshark shows. It goes from the
//! unspecified address to the same, so no message that a UE sent can be taken for one.

use std::collections::{BTreeSet, HashSet};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use ecall_sip::Transport;
use serde_json::{Value, json};

use crate::checks::{Kind, Radio};
use crate::findings::{Packet, Side};

const NOWHERE: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::UNSPECIFIED), 514);
/// The syslog header, up to the message's type.
const HEADER: &str = "<134>1 - - ecall-sim - ";
const KINDS: [(&str, Kind); 3] =
    [("manual", Kind::Manual), ("automatic", Kind::Automatic), ("test", Kind::Test)];
const RADIOS: [(&str, Radio); 2] = [("e-utran", Radio::Eutran), ("nr", Radio::Nr)];

/// The test system's own account of one run.
#[derive(Clone, Debug, Default)]
pub struct Log {
    /// The name of the case that it played.
    pub case: String,
    /// The conditions in words, such as `TCP, IPv6, AKA, ISIM, NR`.
    pub variant: String,
    /// The access, if the test system chose it.
    pub radio: Option<Radio>,
    /// Whether it set the UE up for IPsec, if it knows.
    pub ipsec: Option<bool>,
    /// Whether it gave the UE a position, if it knows.
    pub position_known: Option<bool>,
    /// Whether it would have learnt of a CS call.
    pub sees_cs: bool,
    /// Whether it would have learnt of the MSD in that call too.
    pub sees_cs_msd: bool,
    /// Who told it of the CS domain afterwards, if it did not watch that itself.
    pub cs_witness: Option<String>,
    /// Whether its in-band modem would have understood the UE's.
    pub hears_inband: bool,
    /// Why it stopped before the UE had had its time. Otherwise what is missing is missing.
    pub cut_short: Option<String>,
    /// Why the run must not pass, although it ran to its end.
    pub void: Option<String>,
    /// In order, each with its time since 1970.
    pub events: Vec<(Duration, Event)>,
}

/// Something that happened outside SIP.
#[derive(Clone, Debug, Eq, PartialEq)]
pub enum Event {
    /// A remark for the report, which no step depends on.
    Note(String),
    /// The PSAP's in-band modem recovered these bytes.
    InbandMsd(Vec<u8>),
    /// The UE dialled a CS call: an eCall of this kind, or else another call.
    CsCall(Option<Kind>),
    /// The PSAP received these bytes in the CS call.
    CsMsd(Vec<u8>),
}

impl Event {
    /// A few words for the ladder.
    pub(crate) fn caption(&self) -> String {
        match self {
            Self::Note(text) => text.clone(),
            Self::InbandMsd(_) => "MSD in-band".into(),
            Self::CsCall(None) => "CS call dialled, which is no eCall".into(),
            Self::CsCall(kind) => format!("CS eCall dialled: {}", word(&KINDS, *kind)),
            Self::CsMsd(_) => "MSD in the CS call".into(),
        }
    }

    fn record(&self, time: Duration) -> Packet {
        match self {
            Self::Note(text) => record(time, "note", text),
            Self::InbandMsd(bytes) => record(time, "inband-msd", &hex::encode(bytes)),
            Self::CsCall(kind) => record(time, "cs-call", word(&KINDS, *kind)),
            Self::CsMsd(bytes) => record(time, "cs-msd", &hex::encode(bytes)),
        }
    }

    fn read(kind: &str, text: &str) -> Option<Self> {
        Some(match kind {
            "note" => Self::Note(text.into()),
            "inband-msd" => Self::InbandMsd(hex::decode(text).ok()?),
            "cs-call" => Self::CsCall(meaning(&KINDS, text)),
            "cs-msd" => Self::CsMsd(hex::decode(text).ok()?),
            _ => return None,
        })
    }
}

impl Log {
    /// The records for a capture of these messages: `begin`, the events, and `end`.
    pub(crate) fn records(&self, messages: &[(Side, Packet)]) -> Vec<Packet> {
        let ports = |protected: Option<bool>| -> BTreeSet<String> {
            let own = messages.iter().filter(|(_, it)| it.protected == protected);
            let network = own.map(|(side, it)| if *side == Side::Ue { it.to } else { it.from });
            network
                .map(|address| SocketAddr::new(address.ip(), address.port()).to_string())
                .collect()
        };
        let facts = json!({
            "case": self.case, "variant": self.variant, "cut_short": self.cut_short,
            "void": self.void,
            "radio": self.radio.map(|radio| word(&RADIOS, Some(radio))),
            "ipsec": self.ipsec, "position_known": self.position_known,
            "sees_cs": self.sees_cs, "sees_cs_msd": self.sees_cs_msd,
            "cs_witness": self.cs_witness, "hears_inband": self.hears_inband,
            "clear": ports(Some(false)), "protected": ports(Some(true)), "network": ports(None),
            "messages": distinct(messages),
        });
        let times = messages.iter().map(|(_, it)| it.time).chain(self.events.iter().map(|it| it.0));
        let (first, last) = (times.clone().min(), times.max());
        let mut records = vec![record(first.unwrap_or_default(), "begin", &facts.to_string())];
        records.extend(self.events.iter().map(|(time, event)| event.record(*time)));
        records.push(record(last.unwrap_or_default(), "end", &self.case));
        records
    }
}

/// Whether a datagram between these addresses is a record of a log.
pub(crate) fn is_record(from: SocketAddr, to: SocketAddr, payload: &[u8]) -> bool {
    from == NOWHERE && to == NOWHERE && payload.starts_with(HEADER.as_bytes())
}

/// One run, as it is read back from a capture.
#[derive(Debug)]
pub(crate) struct Replay {
    pub(crate) log: Log,
    pub(crate) messages: Vec<(Side, Packet)>,
    /// The network's addresses, and whether IPsec protected each.
    network: Vec<(SocketAddr, Option<bool>)>,
    /// How many different messages the run had.
    announced: Option<u64>,
    bytes: usize,
    pub(crate) has_ended: bool,
}

impl Replay {
    /// The most messages and events kept, and the most bytes. A live run stops well before.
    const MAX_KEPT: usize = 2048;
    const MAX_BYTES: usize = 4 << 20;

    /// The run that this packet begins, if it is such a record.
    pub(crate) fn begun_by(packet: &Packet) -> Option<Self> {
        let ("begin", text) = fields(packet)? else { return None };
        let facts: Value = serde_json::from_str(text).ok()?;
        let text = |key: &str| facts[key].as_str().map(str::to_owned);
        let ports = |key: &str, protected| {
            let listed = facts[key].as_array().into_iter().flatten();
            listed.filter_map(move |it| Some((it.as_str()?.parse().ok()?, protected)))
        };
        let log = Log {
            case: text("case")?,
            variant: text("variant").unwrap_or_default(),
            radio: text("radio").and_then(|it| meaning(&RADIOS, &it)),
            ipsec: facts["ipsec"].as_bool(),
            position_known: facts["position_known"].as_bool(),
            sees_cs: facts["sees_cs"] == true,
            sees_cs_msd: facts["sees_cs_msd"] == true,
            cs_witness: text("cs_witness"),
            hears_inband: facts["hears_inband"] == true,
            cut_short: text("cut_short"),
            void: text("void"),
            events: Vec::new(),
        };
        let network = ports("clear", Some(false)).chain(ports("protected", Some(true)));
        let network = network.chain(ports("network", None)).collect();
        let announced = facts["messages"].as_u64();
        Some(Self { log, messages: Vec::new(), network, announced, bytes: 0, has_ended: false })
    }

    /// Takes a record or a message of the run. It gives back a message between other parties.
    pub(crate) fn take(&mut self, mut packet: Packet) -> Option<Packet> {
        let has_room = self.messages.len() + self.log.events.len() < Self::MAX_KEPT
            && self.bytes < Self::MAX_BYTES;
        if let Some((kind, text)) = fields(&packet) {
            self.has_ended |= kind == "end";
            self.bytes += text.len();
            let event = Event::read(kind, text).filter(|_| has_room);
            self.log.events.extend(event.map(|event| (packet.time, event)));
            return None;
        }
        let port = |address| self.network.iter().find(|(known, _)| *known == address);
        let (side, protected) = match (port(packet.from), port(packet.to)) {
            (Some((_, protected)), _) => (Side::Network, *protected),
            (None, Some((_, protected))) => (Side::Ue, *protected),
            (None, None) => return Some(packet),
        };
        packet.protected = protected;
        if has_room {
            self.bytes += packet.bytes.len();
            self.messages.push((side, packet));
        }
        None
    }

    /// What the capture lacks of the run, if anything.
    pub(crate) fn loss(&self) -> Option<String> {
        let (held, announced) = (distinct(&self.messages), self.announced.unwrap_or_default());
        if !self.has_ended {
            Some("the capture ends before the run does".into())
        } else if held < announced || self.bytes >= Self::MAX_BYTES {
            Some(format!("the capture gives {held} of the run's {announced} messages"))
        } else {
            None
        }
    }
}

fn record(time: Duration, kind: &str, text: &str) -> Packet {
    Packet {
        time,
        from: NOWHERE,
        to: NOWHERE,
        transport: Transport::Udp,
        protected: None,
        frame: None,
        flaw: None,
        bytes: format!("{HEADER}{kind} - {text}").into_bytes(),
    }
}

/// A record's type and text.
fn fields(packet: &Packet) -> Option<(&str, &str)> {
    is_record(packet.from, packet.to, &packet.bytes).then_some(())?;
    str::from_utf8(&packet.bytes).ok()?.strip_prefix(HEADER)?.split_once(" - ")
}

/// Leaves out keep-alives and copies, as the reader of a capture may.
fn distinct(messages: &[(Side, Packet)]) -> u64 {
    let texts = messages.iter().map(|(_, packet)| packet.bytes.trim_ascii());
    texts.filter(|text| !text.is_empty()).collect::<HashSet<_>>().len() as u64
}

fn word<T: Copy + PartialEq>(words: &[(&'static str, T)], value: Option<T>) -> &'static str {
    words.iter().find(|(_, it)| Some(*it) == value).map_or("other", |(word, _)| word)
}

fn meaning<T: Copy>(words: &[(&str, T)], word: &str) -> Option<T> {
    words.iter().find(|(it, _)| *it == word).map(|(_, value)| *value)
}
