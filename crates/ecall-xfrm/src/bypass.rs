//! The sysctls under which the kernel takes policies and then ignores them.
//!
//! Linux sets both `disable_xfrm` and `disable_policy` for IPv4 on the loopback interface.

use std::fs;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};

use crate::Error;

/// Fails if traffic with `peer` would skip IPsec, by a setting of all interfaces or of loopback.
pub(crate) fn check(peer: IpAddr, is_on_this_host: bool) -> Result<(), Error> {
    let family = if peer.is_ipv4() { "ipv4" } else { "ipv6" };
    let interfaces: &[&str] = if is_on_this_host { &["all", "lo"] } else { &["all"] };
    for interface in interfaces {
        for setting in ["disable_xfrm", "disable_policy"] {
            let name = format!("net/{family}/conf/{interface}/{setting}");
            if fs::read_to_string(format!("/proc/sys/{name}")).is_ok_and(|on| on.trim() != "0") {
                return Err(Error::Bypassed { sysctl: name.replace('/', ".") });
            }
        }
    }
    Ok(())
}

/// Whether traffic to `peer` goes over the loopback interface. Nothing is sent.
pub(crate) fn is_on_this_host(peer: IpAddr) -> bool {
    let any: IpAddr =
        if peer.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    // The kernel reaches one of its own addresses from that same address.
    let source = || {
        let socket = UdpSocket::bind((any, 0))?;
        socket.connect((peer, 9))?;
        socket.local_addr()
    };
    peer.is_loopback() || source().is_ok_and(|source| source.ip() == peer)
}
