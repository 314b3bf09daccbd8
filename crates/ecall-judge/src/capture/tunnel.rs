//! The headers of tunnels over IP and over UDP.

use etherparse::IpNumber;

use super::coverage::Skip;
use super::link::{Layer, field, typed};

const GTP_U_PORT: u16 = 2152;
const IPSEC_NAT_PORT: u16 = 4500;
const GRE_PORT: u16 = 4754;
const VXLAN_PORT: u16 = 4789;
const VXLAN_GPE_PORT: u16 = 4790;
const GENEVE_PORT: u16 = 6081;
const MPLS_PORT: u16 = 6635;
/// Linux's default, which is older than the assigned port.
const LINUX_VXLAN_PORT: u16 = 8472;
const TZSP_PORT: u16 = 37008;
const WIREGUARD_PORT: u16 = 51820;

/// What an IP packet of this protocol carries, if it is a tunnel.
pub(super) fn over_ip(protocol: IpNumber, payload: &[u8]) -> Option<Layer<'_>> {
    const MPLS_IN_IP: IpNumber = IpNumber(137);
    match protocol {
        IpNumber::IPV4 | IpNumber::IPV6 => Some(Layer::Ip(payload)),
        IpNumber::GRE => Some(gre(payload).unwrap_or(Layer::Closed(Skip::Tunnel))),
        MPLS_IN_IP => Some(Layer::Mpls(payload)),
        _ => None,
    }
}

/// What a UDP datagram carries, if one of its ports is that of a tunnel.
pub(super) fn over_udp([from, to]: [u16; 2], payload: &[u8]) -> Option<Layer<'_>> {
    [to, from].into_iter().find_map(|port| match port {
        VXLAN_PORT | LINUX_VXLAN_PORT | VXLAN_GPE_PORT => vxlan(payload),
        GENEVE_PORT => geneve(payload),
        GRE_PORT => gre(payload),
        MPLS_PORT => Some(Layer::Mpls(payload)),
        TZSP_PORT => tzsp(payload),
        WIREGUARD_PORT if payload.starts_with(&[4, 0, 0, 0]) => Some(Layer::Closed(Skip::Tunnel)),
        _ => None,
    })
}

/// Whether a UDP datagram is ESP, and neither IKE nor a keep-alive (RFC 3948 2).
pub(super) fn is_esp(ports: [u16; 2], payload: &[u8]) -> bool {
    ports.contains(&IPSEC_NAT_PORT) && payload.first_chunk().is_some_and(|spi| *spi != [0; 4])
}

/// The user's packet in a G-PDU (TS 29.281 5.1 and 5.2). Labs move GTP-U to other ports, where the
/// header is known by a length that is exactly right.
pub(super) fn gtp_u(ports: [u16; 2], payload: &[u8]) -> Option<Layer<'_>> {
    const G_PDU: u8 = 255;
    const HAS_EXTENSION: u8 = 0x04;
    let (&[flags @ 0x30..=0x3f, G_PDU, high, low, ..], mut rest) =
        payload.split_first_chunk::<8>()?
    else {
        return None;
    };
    if !ports.contains(&GTP_U_PORT) && usize::from(u16::from_be_bytes([high, low])) != rest.len() {
        return None;
    }
    // Any of the flags E, S and PN brings all three optional fields.
    if flags & 0x07 != 0 {
        let mut next = if flags & HAS_EXTENSION == 0 { 0 } else { *rest.get(3)? };
        rest = rest.get(4..)?;
        while next != 0 {
            let (header, after) = rest.split_at_checked(4 * usize::from(*rest.first()?))?;
            (next, rest) = (*header.last()?, after);
        }
    }
    // A PDU session of 5G can also be of the type Ethernet.
    Some(if matches!(rest.first()? >> 4, 4 | 6) { Layer::Ip(rest) } else { Layer::Ethernet(rest) })
}

/// RFC 2784 and RFC 2890, and the acknowledgement number of RFC 2637 4.1.
fn gre(packet: &[u8]) -> Option<Layer<'_>> {
    const CHECKSUM: u16 = 0x8000;
    const ROUTING: u16 = 0x4000;
    const KEY: u16 = 0x2000;
    const SEQUENCE: u16 = 0x1000;
    const ACKNOWLEDGEMENT: u16 = 0x0080;
    const ERSPAN_1_OR_2: u16 = 0x88be;
    const ERSPAN_3: u16 = 0x22eb;
    let flags = field(packet, 0).filter(|flags| flags & ROUTING == 0)?;
    let options = (flags & (CHECKSUM | KEY | SEQUENCE | ACKNOWLEDGEMENT)).count_ones() as usize;
    let payload = packet.get(4 + 4 * options..)?;
    Some(match field(packet, 2)? {
        // Type I has neither a sequence number nor a header.
        ERSPAN_1_OR_2 if flags & SEQUENCE == 0 => Layer::Ethernet(payload),
        ERSPAN_1_OR_2 => Layer::Ethernet(payload.get(8..)?),
        ERSPAN_3 => {
            let last = field(payload, 10)?;
            let (is_ip, has_subheader) = (last >> 10 & 0x1f == 2, last & 1 == 1);
            let mirrored = payload.get(if has_subheader { 20 } else { 12 }..)?;
            if is_ip { Layer::Ip(mirrored) } else { Layer::Ethernet(mirrored) }
        }
        ether_type => Layer::Typed(ether_type, payload),
    })
}

/// RFC 7348 5, and the generic protocol extension, in which the fourth byte names the payload.
fn vxlan(packet: &[u8]) -> Option<Layer<'_>> {
    const HAS_PROTOCOL: u8 = 0x04;
    let (&[flags, _, _, protocol, ..], payload) = packet.split_first_chunk::<8>()?;
    let is_ip = flags & HAS_PROTOCOL != 0 && matches!(protocol, 1 | 2);
    Some(if is_ip { Layer::Ip(payload) } else { Layer::Ethernet(payload) })
}

/// RFC 8926 3.4, version 0.
fn geneve(packet: &[u8]) -> Option<Layer<'_>> {
    let option_words = packet.first().filter(|first| *first >> 6 == 0)?;
    typed(packet, 2, 8 + 4 * usize::from(*option_words))
}

/// The TaZmen Sniffer Protocol, in which MikroTik routers send what they capture.
fn tzsp(packet: &[u8]) -> Option<Layer<'_>> {
    // Version 1, a packet that was received or sent, Ethernet.
    let [1, 0 | 1, 0, 1, tags @ ..] = packet else { return None };
    let mut rest = tags;
    loop {
        rest = match rest {
            [0, after_padding @ ..] => after_padding,
            [1, frame @ ..] => return Some(Layer::Ethernet(frame)),
            [_, length, value @ ..] => value.get(usize::from(*length)..)?,
            _ => return None,
        };
    }
}
