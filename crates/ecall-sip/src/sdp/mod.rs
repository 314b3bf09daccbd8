//! Offer and answer for one audio stream (RFC 3264, RFC 4867 8).

mod format;
mod remote;
mod stream;

use std::fmt::Write;
use std::net::SocketAddr;

pub use format::{Codec, Format};
use remote::Remote;
pub use stream::{SdpError, Stream};

use crate::Random;

/// Our side of the negotiation in one dialog.
#[derive(Clone, Debug)]
pub struct Negotiator {
    local: SocketAddr,
    codecs: Vec<Codec>,
    session_id: u32,
    version: u32,
    /// The formats of our latest description.
    formats: Vec<Format>,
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
            formats: format::offered(codecs),
            refused: Default::default(),
            latest: String::new(),
        }
    }

    /// An offer. A later one keeps the media lines and payload types in use (RFC 3264 8).
    pub fn offer(&mut self) -> Vec<u8> {
        self.describe("a=sendrecv\r\n")
    }

    /// Takes the answer to our offer.
    pub fn accept(&self, answer: &[u8]) -> Result<Stream, SdpError> {
        let remote = Remote::parse(answer, self.local, &self.codecs)?;
        // An answer should keep our payload types, but a peer that does not will send by either.
        let mut formats = self.formats.clone();
        formats.retain(|ours| remote.formats.iter().any(|theirs| theirs.is_like(ours)));
        for theirs in &remote.formats {
            if formats.iter().all(|ours| ours.payload_type != theirs.payload_type) {
                formats.push(*theirs);
            }
        }
        Ok(remote.stream(self.local, formats))
    }

    /// Answers an offer with its first format that we run. A refused offer changes nothing.
    pub fn answer(&mut self, offer: &[u8]) -> Result<(Vec<u8>, Stream), SdpError> {
        let remote = Remote::parse(offer, self.local, &self.codecs)?;
        let stream = remote.stream(self.local, vec![remote.preferred]);
        self.formats = vec![remote.preferred];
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
        Ok((self.describe(&attributes), stream))
    }

    fn describe(&mut self, attributes: &str) -> Vec<u8> {
        let ip = self.local.ip();
        let address = format!("IN {} {ip}", if ip.is_ipv4() { "IP4" } else { "IP6" });
        let bandwidth = self.formats.iter().map(|format| format.codec.bandwidth(ip)).max();
        let bandwidth = bandwidth.unwrap_or(0);
        let types: String = self.formats.iter().map(|f| format!(" {}", f.payload_type)).collect();
        let formats: String = self.formats.iter().map(Format::attributes).collect();
        let (port, (before, after)) = (self.local.port(), &self.refused);
        let description = format!(
            "s=-\r\nc={address}\r\nb=AS:{bandwidth}\r\nt=0 0\r\n{before}\
             m=audio {port} RTP/AVP{types}\r\nb=AS:{bandwidth}\r\nb=RS:600\r\nb=RR:2000\r\n\
             {formats}a=ptime:20\r\na=maxptime:240\r\n{attributes}{after}"
        );
        if description != self.latest {
            self.version = self.version.wrapping_add(1);
            self.latest = description;
        }
        format!("v=0\r\no=- {} {} {address}\r\n{}", self.session_id, self.version, self.latest)
            .into_bytes()
    }
}
