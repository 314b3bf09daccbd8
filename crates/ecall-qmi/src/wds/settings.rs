//! What the network has given a session.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::session::IpVersion;
use crate::error::Malformed;
use crate::request::{Indication, Request};
use crate::service::Service;
use crate::tlv::{Reader, Tlvs, Writer};

/// Asks for the address, the gateway, the P-CSCF flag and addresses, the MTU and the IP version.
const WANTED: u32 = 1 << 8 | 1 << 9 | 1 << 10 | 1 << 11 | 1 << 13 | 1 << 15;

/// A session's settings. One that is absent, broken or all zeros is left empty, so that it does not
/// cost the others.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Settings {
    /// Our address, with its prefix length if that was given.
    pub address: Option<(IpAddr, Option<u8>)>,
    /// The gateway.
    pub gateway: Option<IpAddr>,
    /// The P-CSCFs of both IP versions, since a module may list them all for either session. Those
    /// of one version are in the network's order.
    pub pcscfs: Vec<IpAddr>,
    /// The link's MTU.
    pub mtu: Option<u16>,
}

/// A session's settings have changed, and must be read again.
pub const SETTINGS_CHANGED: Indication<()> = Indication::new(Service::WDS, 0x8C, |_| Ok(()));

/// Registers this client for [`SETTINGS_CHANGED`].
pub fn report_changed_settings() -> Request<()> {
    Request::new(Service::WDS, 0x03, Writer::new().tlv(0x12).u8(1), |_| Ok(()))
}

/// Reads the settings of this client's session, which is of this IP version.
pub fn current_settings(version: IpVersion) -> Request<Settings> {
    let read = match version {
        IpVersion::V4 => |tlvs: Tlvs<'_>| Ok(ipv4_settings(tlvs)),
        IpVersion::V6 => |tlvs: Tlvs<'_>| Ok(ipv6_settings(tlvs)),
    };
    Request::new(Service::WDS, 0x2D, Writer::new().tlv(0x10).u32(WANTED), read)
}

fn ipv4_settings(tlvs: Tlvs<'_>) -> Settings {
    let mask = tlvs.optional(0x21, Reader::u32);
    let is_prefix = |mask: &u32| *mask != 0 && mask.leading_ones() == mask.count_ones();
    let prefix = mask.filter(is_prefix).map(|mask| mask.count_ones() as u8);
    Settings {
        address: address(tlvs, 0x1E, ipv4).map(|address| (address, prefix)),
        gateway: address(tlvs, 0x20, ipv4),
        ..common_settings(tlvs)
    }
}

fn ipv6_settings(tlvs: Tlvs<'_>) -> Settings {
    let prefix = tlvs.get(0x25).and_then(|mut tlv| tlv.rest().get(16).copied());
    let prefix = prefix.filter(|prefix| (1..=128).contains(prefix));
    Settings {
        address: address(tlvs, 0x25, ipv6).map(|address| (address, prefix)),
        gateway: address(tlvs, 0x26, ipv6),
        ..common_settings(tlvs)
    }
}

fn common_settings(tlvs: Tlvs<'_>) -> Settings {
    let mut pcscfs = Vec::new();
    for (tag, read) in [(0x23, ipv4 as ReadAddress), (0x2E, ipv6)] {
        let Some(mut list) = tlvs.get(tag) else { continue };
        let listed = (0..list.u8().unwrap_or(0)).map_while(|_| read(&mut list).ok());
        pcscfs.extend(listed.filter(|address| !address.is_unspecified()));
    }
    let mtu = tlvs.get(0x29).and_then(|mut tlv| u16::try_from(tlv.u32().ok()?).ok());
    Settings { pcscfs, mtu: mtu.filter(|&mtu| mtu != 0), ..Settings::default() }
}

type ReadAddress = fn(&mut Reader<'_>) -> Result<IpAddr, Malformed>;

fn address(tlvs: Tlvs<'_>, tag: u8, read: ReadAddress) -> Option<IpAddr> {
    tlvs.optional(tag, read).filter(|address| !address.is_unspecified())
}

/// An IPv4 address is a little-endian number.
fn ipv4(tlv: &mut Reader<'_>) -> Result<IpAddr, Malformed> {
    Ok(Ipv4Addr::from_bits(tlv.u32()?).into())
}

/// An IPv6 address is in network order.
fn ipv6(tlv: &mut Reader<'_>) -> Result<IpAddr, Malformed> {
    Ok(Ipv6Addr::from(tlv.array::<16>()?).into())
}
