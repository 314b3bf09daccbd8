//! Finds the IP packet under link-layer headers, of a frame or inside a tunnel.

use super::coverage::Skip;

// The link types of pcap.
const NULL: u16 = 0;
const ETHERNET: u16 = 1;
const PPP: u16 = 9;
/// `DLT_RAW` as most systems number it.
const OLD_RAW: u16 = 12;
const OPENBSD_RAW: u16 = 14;
const PPP_HDLC: u16 = 50;
const PPP_ETHER: u16 = 51;
pub(super) const RAW: u16 = 101;
const CISCO_HDLC: u16 = 104;
const LOOP: u16 = 108;
const LINUX_SLL: u16 = 113;
const PPP_WITH_DIRECTION: u16 = 204;
const IPV4: u16 = 228;
const IPV6: u16 = 229;
const NFLOG: u16 = 239;
pub(super) const EXPORTED_PDU: u16 = 252;
const LINUX_SLL2: u16 = 276;

// EtherTypes.
const TYPE_IPV4: u16 = 0x0800;
const TYPE_ETHERNET: u16 = 0x6558;
const TYPE_VLAN: u16 = 0x8100;
const TYPE_IPV6: u16 = 0x86dd;
const TYPE_PPP: u16 = 0x880b;
const TYPE_MPLS: u16 = 0x8847;
const TYPE_MPLS_MULTICAST: u16 = 0x8848;
const TYPE_PPPOE: u16 = 0x8864;
const TYPE_PROVIDER_VLAN: u16 = 0x88a8;
const TYPE_MACSEC: u16 = 0x88e5;
const TYPE_OLD_PROVIDER_VLAN: u16 = 0x9100;

/// Bytes, with what the header before them says that they are.
#[derive(Clone, Copy)]
pub(super) enum Layer<'a> {
    Ip(&'a [u8]),
    Ethernet(&'a [u8]),
    /// With its EtherType.
    Typed(u16, &'a [u8]),
    Mpls(&'a [u8]),
    Ppp(&'a [u8]),
    /// It could hold SIP, but cannot be read.
    Closed(Skip),
}

/// The outermost layer of a frame. `None` if the frame is too short to have one.
pub(super) fn of_frame(link: u16, frame: &[u8]) -> Option<Layer<'_>> {
    Some(match link {
        RAW | OLD_RAW | OPENBSD_RAW | IPV4 | IPV6 => Layer::Ip(frame),
        NULL | LOOP => Layer::Ip(frame.get(4..)?),
        ETHERNET => Layer::Ethernet(frame),
        LINUX_SLL => typed(frame, 14, 16)?,
        LINUX_SLL2 => typed(frame, 0, 20)?,
        CISCO_HDLC => typed(frame, 2, 4)?,
        PPP | PPP_HDLC => Layer::Ppp(frame),
        PPP_WITH_DIRECTION => Layer::Ppp(frame.get(1..)?),
        PPP_ETHER => Layer::Typed(TYPE_PPPOE, frame),
        NFLOG => Layer::Ip(nflog_payload(frame)?),
        _ => Layer::Closed(Skip::Link(link)),
    })
}

/// Takes off headers until IP is left. `Ok(None)` if something else is, such as ARP.
pub(super) fn ip_packet(mut layer: Layer<'_>) -> Result<Option<&[u8]>, Skip> {
    // Within two steps a header has gone, so this ends.
    loop {
        let inner = match layer {
            Layer::Ip(packet) => return Ok(Some(packet)),
            Layer::Closed(kind) => return Err(kind),
            Layer::Ethernet(frame) => typed(frame, 12, 14),
            Layer::Typed(ether_type, payload) => by_ether_type(ether_type, payload),
            Layer::Mpls(labels) => under_labels(labels),
            Layer::Ppp(frame) => in_ppp(frame),
        };
        let Some(inner) = inner else { return Ok(None) };
        layer = inner;
    }
}

/// The big-endian 16-bit field at `at`.
pub(super) fn field(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

/// What begins at `start`, as described by the EtherType at `type_at`.
pub(super) fn typed(bytes: &[u8], type_at: usize, start: usize) -> Option<Layer<'_>> {
    Some(Layer::Typed(field(bytes, type_at)?, bytes.get(start..)?))
}

fn by_ether_type(ether_type: u16, payload: &[u8]) -> Option<Layer<'_>> {
    match ether_type {
        TYPE_IPV4 | TYPE_IPV6 => Some(Layer::Ip(payload)),
        TYPE_VLAN | TYPE_PROVIDER_VLAN | TYPE_OLD_PROVIDER_VLAN => typed(payload, 2, 4),
        TYPE_ETHERNET => Some(Layer::Ethernet(payload)),
        TYPE_MPLS | TYPE_MPLS_MULTICAST => Some(Layer::Mpls(payload)),
        // RFC 2516 4
        TYPE_PPPOE => payload.get(6..).map(Layer::Ppp),
        TYPE_PPP => Some(Layer::Ppp(payload)),
        TYPE_MACSEC => Some(Layer::Closed(Skip::Tunnel)),
        _ => None,
    }
}

/// RFC 3032 2.1. Nothing names the payload, so its first bytes must tell (RFC 4928 2).
fn under_labels(labels: &[u8]) -> Option<Layer<'_>> {
    let bottom = labels.chunks_exact(4).position(|label| label[2] & 1 == 1)?;
    let payload = &labels[4 * (bottom + 1)..];
    let has_type_at = |at| matches!(field(payload, at), Some(TYPE_IPV4 | TYPE_IPV6 | TYPE_VLAN));
    Some(match payload.first()? >> 4 {
        4 | 6 => Layer::Ip(payload),
        // The control word of a pseudowire (RFC 4448 4.6).
        0 if has_type_at(16) => Layer::Ethernet(&payload[4..]),
        _ => Layer::Ethernet(payload),
    })
}

/// The address and control bytes may be left out, and the protocol may have one byte (RFC 1661 6.5).
fn in_ppp(frame: &[u8]) -> Option<Layer<'_>> {
    let (protocol, payload) = match frame.strip_prefix(&[0xff, 0x03]).unwrap_or(frame) {
        [low, payload @ ..] if low & 1 == 1 => (u16::from(*low), payload),
        [high, low, payload @ ..] => (u16::from_be_bytes([*high, *low]), payload),
        _ => return None,
    };
    match protocol {
        0x0021 | 0x0057 => Some(Layer::Ip(payload)),
        0x0281 => Some(Layer::Mpls(payload)),
        // Control protocols, which carry no packets.
        0x8000.. => None,
        _ => Some(Layer::Closed(Skip::Tunnel)),
    }
}

/// The attributes are in the byte order of the host that captured, which their small types show.
fn nflog_payload(frame: &[u8]) -> Option<&[u8]> {
    const PAYLOAD: u16 = 9;
    let mut rest = frame.get(4..)?;
    let is_big_endian = *rest.get(2)? == 0;
    let ordered = |value: u16| if is_big_endian { value } else { value.swap_bytes() };
    while ordered(field(rest, 2)?) != PAYLOAD {
        let length = usize::from(ordered(field(rest, 0)?));
        rest = rest.get(length.max(4).next_multiple_of(4)..)?;
    }
    rest.get(4..)
}
