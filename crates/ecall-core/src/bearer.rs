//! A bearer as the UE sees it: the ways to its P-CSCFs.

use std::net::SocketAddr;

/// Which of the two bearers is meant. Each has its own addresses and registration (TS 23.167 H.2).
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub enum Purpose {
    /// For emergency calls.
    Emergency,
    /// For test calls and callbacks.
    Normal,
}

/// One P-CSCF, with the sockets that the host has bound to reach it.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Path {
    /// The P-CSCF's unprotected address.
    pub pcscf: SocketAddr,
    /// Our unprotected address, listening on UDP and TCP.
    pub local: SocketAddr,
    /// Our even RTP port at the same address. RTCP uses the next.
    pub media_port: u16,
    /// The path's MTU, if known.
    pub mtu: Option<u16>,
}

impl Path {
    /// A path whose MTU is unknown.
    pub fn new(pcscf: SocketAddr, local: SocketAddr, media_port: u16) -> Self {
        Self { pcscf, local, media_port, mtu: None }
    }

    /// The largest request that should go by UDP (RFC 3261 18.1.1).
    pub(crate) fn udp_limit(&self) -> usize {
        self.mtu.map_or(1300, |mtu| mtu.saturating_sub(200).into())
    }
}
