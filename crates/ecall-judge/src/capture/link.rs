//! Finds the IP packet in a frame.

use etherparse::EtherType;

const NULL: u16 = 0;
const ETHERNET: u16 = 1;
/// `DLT_RAW` as most systems number it, and as OpenBSD does.
const OLD_RAW: [u16; 2] = [12, 14];
const RAW: u16 = 101;
const LOOP: u16 = 108;
const LINUX_SLL: u16 = 113;
const IPV4: u16 = 228;
const IPV6: u16 = 229;
const LINUX_SLL2: u16 = 276;

/// The link type is none of those above.
pub(super) struct UnknownLink;

/// `None` for a frame that carries something else.
pub(super) fn ip_packet(link: u16, frame: &[u8]) -> Result<Option<&[u8]>, UnknownLink> {
    match link {
        NULL | LOOP => Ok(frame.get(4..)),
        ETHERNET => Ok(after_tags(frame, 12, 14)),
        LINUX_SLL => Ok(after_tags(frame, 14, 16)),
        LINUX_SLL2 => Ok(after_tags(frame, 0, 20)),
        RAW | IPV4 | IPV6 => Ok(Some(frame)),
        _ if OLD_RAW.contains(&link) => Ok(Some(frame)),
        _ => Err(UnknownLink),
    }
}

/// Steps over any VLAN tags, given the places of the first EtherType and of what it describes.
fn after_tags(frame: &[u8], mut type_at: usize, mut start: usize) -> Option<&[u8]> {
    loop {
        match EtherType(u16::from_be_bytes(*frame.get(type_at..)?.first_chunk()?)) {
            EtherType::IPV4 | EtherType::IPV6 => return frame.get(start..),
            EtherType::VLAN_TAGGED_FRAME
            | EtherType::PROVIDER_BRIDGING
            | EtherType::VLAN_DOUBLE_TAGGED_FRAME => (type_at, start) = (start + 2, start + 4),
            _ => return None,
        }
    }
}
