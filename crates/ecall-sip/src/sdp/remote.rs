//! Finds the audio stream in the peer's session description.

use std::net::{IpAddr, SocketAddr};

use sdp_types::{Attribute, Bandwidth, Media, Session};

use super::format::{Codec, Events, Format};
use super::payload_types::Meaning;
use super::stream::{SdpError, Stream};

const MAX_MEDIA_LINES: usize = 16;
/// RTP has 128 payload types.
const MAX_FORMATS: usize = 128;

pub(super) struct Remote {
    rtp: SocketAddr,
    rtcp: SocketAddr,
    sends: bool,
    receives: bool,
    /// Those that we run, in the peer's order.
    pub(super) formats: Vec<Format>,
    pub(super) preferred: Format,
    pub(super) events: Vec<Events>,
    /// Every payload type in the media line.
    pub(super) payload_types: Vec<(u8, Meaning)>,
    uses_rtcp: bool,
    /// The direction in which the peer has its resources, if it uses preconditions.
    pub(super) reserved: Option<&'static str>,
    /// Our refusals of the media lines before and after this one.
    pub(super) refused: (String, String),
}

fn read(sdp: &[u8]) -> Result<Session, SdpError> {
    // A slip in a line that we never read must not cost the voice path.
    let is_read = |line: &&str| {
        let rtcp_rate = line.strip_prefix("b=RS:").or(line.strip_prefix("b=RR:"));
        ["c=", "m=", "a="].iter().any(|kind| line.starts_with(kind))
            || rtcp_rate.is_some_and(|rate| rate.parse::<u32>().is_ok())
    };
    let text = String::from_utf8_lossy(sdp);
    let lines: Vec<&str> = ["v=0"]
        .into_iter()
        .chain(text.split(['\r', '\n']).map(str::trim).filter(is_read))
        .collect();
    let session = Session::parse(lines.join("\n").as_bytes()).ok();
    session.filter(|session| session.medias.len() <= MAX_MEDIA_LINES).ok_or(SdpError::Malformed)
}

/// If `sdp` is a session description that opens no stream, our refusals of its media lines.
pub(super) fn without_media(sdp: &[u8]) -> Option<String> {
    let session = read(sdp).ok().filter(|_| sdp.trim_ascii_start().starts_with(b"v=0"))?;
    session.medias.iter().all(|media| media.port == 0).then(|| refusals(&session.medias))
}

impl Remote {
    pub(super) fn parse(sdp: &[u8], local: SocketAddr, codecs: &[Codec]) -> Result<Self, SdpError> {
        let session = read(sdp)?;
        let mut usable =
            session.medias.iter().enumerate().filter_map(|(index, media)| {
                Some((index, Self::of(&session, media, local, codecs)?))
            });
        let (index, remote) = usable.next().ok_or(SdpError::NoAudio)?;
        let refused = (refusals(&session.medias[..index]), refusals(&session.medias[index + 1..]));
        Ok(Self { refused, ..remote })
    }

    fn of(session: &Session, media: &Media, local: SocketAddr, codecs: &[Codec]) -> Option<Self> {
        if media.media != "audio" || media.port == 0 || media.proto != "RTP/AVP" {
            return None;
        }
        let connection = media.connections.first().or(session.connection.as_ref())?;
        let ip: IpAddr = connection.connection_address.trim_matches(['[', ']']).parse().ok()?;
        if ip.is_multicast() || (ip.is_ipv4() != local.is_ipv4() && !ip.is_unspecified()) {
            return None;
        }
        let (mut formats, mut events, mut payload_types) = (Vec::new(), Vec::new(), Vec::new());
        for word in media.fmt.split_whitespace().take(MAX_FORMATS) {
            let Some(number) = word.parse().ok().filter(|number| *number < 128) else { continue };
            let about = |name| values(media, name).find_map(|value| after_word(value, word));
            let format = Format::parse(number, about("rtpmap"), about("fmtp"));
            let event = about("rtpmap").and_then(|rtpmap| Events::parse(number, rtpmap));
            let meaning = match (&format, event) {
                (Some(format), _) => format.into(),
                (None, Some(event)) => Meaning::Events(event.clock_rate),
                (None, None) => Meaning::Other,
            };
            payload_types.push((number, meaning));
            formats.extend(format.filter(|format| codecs.contains(&format.codec)));
            events.extend(event);
        }
        let rtcp_rate = |kind| rate(&media.bandwidths, kind).or(rate(&session.bandwidths, kind));
        let direction = direction(&media.attributes).or(direction(&session.attributes));
        let (sends, receives) = direction.unwrap_or((true, true));
        let rtcp = values(media, "rtcp").find_map(|value| rtcp_address(value, ip));
        let reserved = values(media, "curr").find_map(|value| after_word(value, "qos local"));
        Some(Self {
            rtp: SocketAddr::new(ip, media.port),
            rtcp: rtcp.unwrap_or(SocketAddr::new(ip, media.port.saturating_add(1))),
            sends,
            // The unspecified address is the hold of RFC 2543.
            receives: receives && !ip.is_unspecified(),
            preferred: *formats.first()?,
            formats,
            events,
            payload_types,
            uses_rtcp: [rtcp_rate("RS"), rtcp_rate("RR")] != [Some(0); 2],
            reserved: reserved.map(|status| match status {
                "sendrecv" => "sendrecv",
                "send" => "recv",
                "recv" => "send",
                _ => "none",
            }),
            refused: Default::default(),
        })
    }

    /// `events` are those that we have said we take.
    pub(super) fn stream(
        &self,
        local: SocketAddr,
        receive_formats: Vec<Format>,
        events: &[Events],
    ) -> Stream {
        Stream {
            local,
            remote: self.rtp,
            remote_rtcp: self.rtcp,
            send_format: self.preferred,
            receive_formats,
            event_payload_types: events.iter().map(|events| events.payload_type).collect(),
            uses_rtcp: self.uses_rtcp,
            sending: self.receives,
            receiving: self.sends,
            reserved: self.reserved.is_none_or(|status| status != "none"),
        }
    }
}

fn rate(bandwidths: &[Bandwidth], kind: &str) -> Option<u64> {
    bandwidths.iter().find(|found| found.bwtype == kind).map(|found| found.bandwidth)
}

fn values<'a>(media: &'a Media, name: &'a str) -> impl Iterator<Item = &'a str> {
    let named = media.attributes.iter().filter(move |found| found.attribute == name);
    named.filter_map(|found| found.value.as_deref())
}

/// Reads `port [IN IP4 address]` (RFC 3605 2.1). An address that we cannot use gives way to RTP's.
fn rtcp_address(value: &str, rtp: IpAddr) -> Option<SocketAddr> {
    let mut words = value.split_whitespace();
    let port = words.next()?.parse().ok()?;
    let usable =
        |ip: &IpAddr| ip.is_ipv4() == rtp.is_ipv4() && !ip.is_multicast() && !ip.is_unspecified();
    let ip = words.nth(2).and_then(|ip| ip.parse().ok()).filter(usable);
    Some(SocketAddr::new(ip.unwrap_or(rtp), port))
}

fn after_word<'a>(value: &'a str, word: &str) -> Option<&'a str> {
    Some(value.trim_start().strip_prefix(word)?.strip_prefix(' ')?.trim())
}

/// Whether the peer sends, and whether it receives.
fn direction(attributes: &[Attribute]) -> Option<(bool, bool)> {
    attributes.iter().find_map(|found| match found.attribute.as_str() {
        "sendrecv" => Some((true, true)),
        "sendonly" => Some((true, false)),
        "recvonly" => Some((false, true)),
        "inactive" => Some((false, false)),
        _ => None,
    })
}

fn refusals(medias: &[Media]) -> String {
    medias
        .iter()
        .map(|media| format!("m={} 0 {} {}\r\n", media.media, media.proto, media.fmt))
        .collect()
}
