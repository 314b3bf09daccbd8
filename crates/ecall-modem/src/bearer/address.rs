//! Parses an IP address in each notation that modules use (TS 27.007 8.62).

use std::net::{IpAddr, Ipv6Addr};

/// An address, with its prefix length if the module gave one.
pub(super) type Address = (IpAddr, Option<u8>);

/// The addresses in one field, without the zeros that stand for "none".
pub(super) fn addresses(field: &str) -> Vec<Address> {
    let mut found = written_addresses(field);
    found.retain(|(address, _)| !address.is_unspecified());
    found
}

/// The addresses in one field, which may hold both families, or an address and then its mask.
pub(super) fn written_addresses(field: &str) -> Vec<Address> {
    let mut found: Vec<Address> = Vec::new();
    for (address, prefix) in field.split([' ', ',', '"']).filter_map(address) {
        match (found.last_mut(), prefix_of(address).filter(|&bits| bits >= 8)) {
            (Some((last, length @ None)), Some(bits)) if last.is_ipv4() == address.is_ipv4() => {
                *length = Some(bits);
            }
            _ => found.push((address, prefix)),
        }
    }
    found
}

/// Parses IPv6 colon notation or dotted octets: 4 or 16 for an address alone, and 8 or 32 for an
/// address followed by its mask.
fn address(text: &str) -> Option<Address> {
    let (text, length) = text.split_once('/').unwrap_or((text, ""));
    let (address, prefix) = if text.contains(':') {
        (text.parse::<Ipv6Addr>().ok()?.into(), None)
    } else {
        let octets = text.split('.').map(|it| it.parse().ok()).collect::<Option<Vec<u8>>>()?;
        match from_octets(&octets) {
            Some(address) => (address, None),
            None => {
                let (address, mask) = octets.split_at(octets.len() / 2);
                (from_octets(address)?, prefix_of(from_octets(mask)?))
            }
        }
    };
    let longest = if address.is_ipv4() { 32 } else { 128 };
    Some((address, prefix.or(length.parse().ok()).filter(|bits| (1..=longest).contains(bits))))
}

fn from_octets(octets: &[u8]) -> Option<IpAddr> {
    let v4 = <[u8; 4]>::try_from(octets).map(IpAddr::from);
    v4.or_else(|_| <[u8; 16]>::try_from(octets).map(IpAddr::from)).ok()
}

/// The prefix length of `mask`, or `None` if its bits do not form a network mask.
pub(super) fn prefix_of(mask: IpAddr) -> Option<u8> {
    let bits = match mask {
        IpAddr::V4(mask) => u128::from(mask.to_bits()) << 96,
        IpAddr::V6(mask) => mask.to_bits(),
    };
    u8::try_from(bits.leading_ones()).ok().filter(|&ones| u32::from(ones) == bits.count_ones())
}
