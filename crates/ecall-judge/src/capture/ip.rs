//! IPv4 and IPv6 headers, with their extensions. Checksums are not looked at.

use std::net::IpAddr;

use etherparse::{IpNumber, Ipv4HeaderSlice, Ipv6HeaderSlice, Ipv6RawExtHeaderSlice};

/// What an IP packet carries.
#[derive(Clone, Copy, Hash)]
pub(super) struct Datagram<'a> {
    pub(super) from: IpAddr,
    pub(super) to: IpAddr,
    pub(super) protocol: IpNumber,
    pub(super) payload: &'a [u8],
}

/// The place of a payload in a larger one.
#[derive(Clone, Copy, Hash)]
pub(super) struct Fragment {
    pub(super) id: u32,
    /// In units of 8 bytes.
    pub(super) offset: u16,
    pub(super) more: bool,
}

impl Datagram<'_> {
    /// The same ends with another payload, less the IPv6 extension headers that it opens with.
    pub(super) fn carrying(self, protocol: IpNumber, payload: &[u8]) -> Option<Datagram<'_>> {
        let mut inner = Datagram { from: self.from, to: self.to, protocol, payload };
        while let IpNumber::IPV6_HEADER_HOP_BY_HOP
        | IpNumber::IPV6_ROUTE_HEADER
        | IpNumber::IPV6_DESTINATION_OPTIONS = inner.protocol
        {
            let header = Ipv6RawExtHeaderSlice::from_slice(inner.payload).ok()?;
            inner.protocol = header.next_header();
            inner.payload = inner.payload.get(header.slice().len()..)?;
        }
        Some(inner)
    }
}

/// `None` if it is not IP, or not all there.
pub(super) fn parse(packet: &[u8]) -> Option<(Datagram<'_>, Option<Fragment>)> {
    let (datagram, fragment) = if packet.first()? >> 4 == 4 { v4(packet)? } else { v6(packet)? };
    Some((datagram, fragment.filter(|fragment| fragment.more || fragment.offset > 0)))
}

fn v4(packet: &[u8]) -> Option<(Datagram<'_>, Option<Fragment>)> {
    let header = Ipv4HeaderSlice::from_slice(packet).ok()?;
    let datagram = Datagram {
        from: header.source_addr().into(),
        to: header.destination_addr().into(),
        protocol: header.protocol(),
        payload: sized(packet, header.total_len())?.get(header.slice().len()..)?,
    };
    let (id, offset) = (header.identification().into(), header.fragments_offset().value());
    Some((datagram, Some(Fragment { id, offset, more: header.more_fragments() })))
}

fn v6(packet: &[u8]) -> Option<(Datagram<'_>, Option<Fragment>)> {
    let header = Ipv6HeaderSlice::from_slice(packet).ok()?;
    let outer = Datagram {
        from: header.source_addr().into(),
        to: header.destination_addr().into(),
        protocol: header.next_header(),
        payload: sized(packet.get(header.slice().len()..)?, header.payload_length())?,
    };
    let datagram = outer.carrying(outer.protocol, outer.payload)?;
    if datagram.protocol != IpNumber::IPV6_FRAGMENTATION_HEADER {
        return Some((datagram, None));
    }
    // RFC 8200 4.5
    let (&[next, _, high, low, id @ ..], payload) = datagram.payload.split_first_chunk::<8>()?;
    let offset = u16::from_be_bytes([high, low]) >> 3;
    let fragment = Fragment { id: u32::from_be_bytes(id), offset, more: low & 1 == 1 };
    Some((Datagram { protocol: IpNumber(next), payload, ..datagram }, Some(fragment)))
}

/// Drops the link's padding. A sender that leaves segmentation to its hardware may give no length.
fn sized(bytes: &[u8], length: u16) -> Option<&[u8]> {
    if length == 0 { Some(bytes) } else { bytes.get(..length.into()) }
}
