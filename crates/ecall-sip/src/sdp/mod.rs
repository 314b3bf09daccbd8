//! Offer and answer for one audio stream (RFC 3264, RFC 4867 8, TS 26.445 A.3).

mod evs;
mod format;
mod payload_types;
mod remote;
mod stream;

use std::fmt::Write;
use std::net::SocketAddr;

pub use evs::{EvsLimits, EvsParameters, EvsRequests};
use format::Events;
pub use format::{Codec, Format};
use payload_types::{Meaning, PayloadTypes};
use remote::Remote;
pub use stream::{SdpError, Stream};

use crate::Random;

/// The RTCP rates in bit/s that we ask for, for senders and for receivers (RFC 3556).
const RTCP_RATES: &str = "b=RS:600\r\nb=RR:2000\r\n";
const NO_RTCP: &str = "b=RS:0\r\nb=RR:0\r\n";

/// Our side of the negotiation in one dialog.
#[derive(Clone, Debug)]
pub struct Negotiator {
    local: SocketAddr,
    codecs: Vec<Codec>,
    session_id: u32,
    version: u32,
    /// The formats of our latest description.
    formats: Vec<Format>,
    events: Vec<Events>,
    payload_types: PayloadTypes,
    /// The peer's other media lines, refused, before and after the audio.
    refused: (String, String),
    /// Our latest description after its `o=` line, to tell whether the next one differs.
    latest: String,
}

impl Negotiator {
    /// A negotiation of these codecs, best first, for RTP at `local`.
    pub fn new(local: SocketAddr, codecs: &[Codec], random: &mut Random) -> Self {
        Self {
            local,
            codecs: codecs.to_vec(),
            session_id: random.number() >> 1,
            version: 0,
            formats: Vec::new(),
            events: Vec::new(),
            payload_types: PayloadTypes::default(),
            refused: Default::default(),
            latest: String::new(),
        }
    }

    /// An offer. A later one keeps the media lines and payload types in use (RFC 3264 8).
    pub fn offer(&mut self) -> Vec<u8> {
        if self.formats.is_empty() {
            self.add_every_codec();
        }
        self.describe(RTCP_RATES, "a=sendrecv\r\n")
    }

    /// An offer of every codec, with those in use first, as the 200 to an INVITE without an offer
    /// must have (RFC 3261 14.2).
    pub fn offer_every_codec(&mut self) -> Vec<u8> {
        self.add_every_codec();
        self.offer()
    }

    /// Adds each format that is missing, and `telephone-event` at each clock rate (TS 26.114 G.3).
    fn add_every_codec(&mut self) {
        for mut format in format::offered(&self.codecs) {
            if !self.formats.iter().any(|ours| ours.is_like(&format))
                && let Some(number) =
                    self.payload_types.assign((&format).into(), format.payload_type)
            {
                format.payload_type = number;
                self.formats.push(format);
            }
        }
        for clock_rate in self.formats.iter().map(|format| format.codec.sample_rate()) {
            let usual = if clock_rate == 8_000 { 101 } else { 100 };
            if self.events.iter().all(|events| events.clock_rate != clock_rate)
                && let Some(payload_type) =
                    self.payload_types.assign(Meaning::Events(clock_rate), usual)
            {
                self.events.push(Events { payload_type, clock_rate });
            }
        }
    }

    /// Takes the answer to our offer.
    pub fn accept(&self, answer: &[u8]) -> Result<Stream, SdpError> {
        let mut remote = Remote::parse(answer, self.local, &self.codecs)?;
        // An answer should keep our payload types, but a peer that does not will send by either.
        let mut formats = if self.formats.is_empty() {
            format::offered(&self.codecs)
        } else {
            self.formats.clone()
        };
        remote.preferred = remote.preferred.within(&formats);
        remote.formats = remote.formats.iter().map(|theirs| theirs.within(&formats)).collect();
        formats.retain_mut(|ours| {
            let theirs = remote.formats.iter().find(|theirs| theirs.is_like(ours));
            // An answer may add EVS parameters, such as `hf-only`, that hold in both directions.
            theirs.inspect(|theirs| ours.evs = theirs.evs).is_some()
        });
        for theirs in &remote.formats {
            if formats.iter().all(|ours| ours.payload_type != theirs.payload_type) {
                formats.push(*theirs);
            }
        }
        Ok(remote.stream(self.local, formats, &[&self.events[..], &remote.events].concat()))
    }

    /// Answers an offer with its first format that we run. A refused offer changes nothing.
    pub fn answer(&mut self, offer: &[u8]) -> Result<(Vec<u8>, Stream), SdpError> {
        let mut remote = Remote::parse(offer, self.local, &self.codecs)?;
        remote.preferred = remote.preferred.answer();
        self.formats = vec![remote.preferred];
        // `telephone-event` should have the codec's clock rate, but one at another is not refused.
        let rate = remote.preferred.codec.sample_rate();
        let events = remote.events.iter().find(|events| events.clock_rate == rate);
        self.events = events.or(remote.events.first()).copied().into_iter().collect();
        for (number, meaning) in &remote.payload_types {
            self.payload_types.note(*number, *meaning);
        }
        let stream = remote.stream(self.local, self.formats.clone(), &self.events);
        self.refused = remote.refused;
        let mut attributes = String::from(match (stream.sending, stream.receiving) {
            (true, true) => "a=sendrecv\r\n",
            (true, false) => "a=sendonly\r\n",
            (false, true) => "a=recvonly\r\n",
            (false, false) => "a=inactive\r\n",
        });
        if let Some(theirs) = remote.reserved {
            // Our resources count as ready: a host-side stack cannot see its bearers (RFC 3312).
            let _ = write!(
                attributes,
                "a=curr:qos local sendrecv\r\na=curr:qos remote {theirs}\r\n\
                 a=des:qos mandatory local sendrecv\r\na=des:qos mandatory remote sendrecv\r\n"
            );
            if theirs != "sendrecv" {
                // Unless asked, the peer need not say when its own become ready (RFC 3312 7).
                attributes.push_str("a=conf:qos remote sendrecv\r\n");
            }
        }
        let rtcp = if stream.uses_rtcp { RTCP_RATES } else { NO_RTCP };
        Ok((self.describe(rtcp, &attributes), stream))
    }

    /// Answers an offer that opens no stream: it has no media line (RFC 3264 5), or only lines with
    /// port 0. `None` for any other offer.
    pub fn answer_without_media(&mut self, offer: &[u8]) -> Option<Vec<u8>> {
        let refusals = remote::without_media(offer)?;
        Some(self.with_origin(format!("s=-\r\nc={}\r\nt=0 0\r\n{refusals}", self.address())))
    }

    fn address(&self) -> String {
        let ip = self.local.ip();
        format!("IN {} {ip}", if ip.is_ipv4() { "IP4" } else { "IP6" })
    }

    fn describe(&mut self, rtcp: &str, attributes: &str) -> Vec<u8> {
        let (ip, address) = (self.local.ip(), self.address());
        let bandwidth = self.formats.iter().map(|format| format.bandwidth(ip)).max();
        let bandwidth = bandwidth.unwrap_or(0);
        let (mut types, mut formats) = (String::new(), String::new());
        let speech = self.formats.iter().map(|format| (format.payload_type, format.attributes()));
        let events = self.events.iter().map(|events| (events.payload_type, events.attributes()));
        for (number, lines) in speech.chain(events) {
            let _ = write!(types, " {number}");
            formats.push_str(&lines);
        }
        let (port, (before, after)) = (self.local.port(), &self.refused);
        self.with_origin(format!(
            "s=-\r\nc={address}\r\nb=AS:{bandwidth}\r\nt=0 0\r\n{before}\
             m=audio {port} RTP/AVP{types}\r\nb=AS:{bandwidth}\r\n{rtcp}\
             {formats}a=ptime:20\r\na=maxptime:240\r\n{attributes}{after}"
        ))
    }

    /// Puts `v=` and `o=` before `description`. The version rises if it differs from the last.
    fn with_origin(&mut self, description: String) -> Vec<u8> {
        let address = self.address();
        if description != self.latest {
            self.version = self.version.wrapping_add(1);
            self.latest = description;
        }
        format!("v=0\r\no=- {} {} {address}\r\n{}", self.session_id, self.version, self.latest)
            .into_bytes()
    }
}
