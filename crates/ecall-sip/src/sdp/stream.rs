//! What a negotiation yields: the agreed audio stream, or the reason why there is none.

use std::net::SocketAddr;

use super::format::Format;

/// Why a peer's session description cannot be used.
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SdpError {
    /// A line that we need cannot be read, or there are more than 16 media lines.
    #[error("the session description is malformed")]
    Malformed,
    /// No RTP audio stream has an address of our family and a codec that we run.
    #[error("the session description has no audio stream that we can use")]
    NoAudio,
}

/// The audio stream that both ends agreed on.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Stream {
    /// Our RTP address. RTCP uses the next port.
    pub local: SocketAddr,
    /// The peer's RTP address.
    pub remote: SocketAddr,
    /// The peer's RTCP address.
    pub remote_rtcp: SocketAddr,
    /// What to send, under the peer's payload type.
    pub send_format: Format,
    /// What the peer may send, under our payload types.
    pub receive_formats: Vec<Format>,
    /// The payload types under which the peer may send `telephone-event` (RFC 4733).
    pub event_payload_types: Vec<u8>,
    /// False if the peer has turned RTCP off with `b=RS:0` and `b=RR:0` (RFC 3556 2).
    pub uses_rtcp: bool,
    /// Whether we may send.
    pub sending: bool,
    /// Whether the peer may send.
    pub receiving: bool,
    /// False while the peer uses preconditions and has not reserved its resources (RFC 3312).
    pub reserved: bool,
}
