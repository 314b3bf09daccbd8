//! A bearer as the UE sees it: its P-CSCFs, and the local sockets from which each is reached.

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
    /// Our ports for IPsec at the same address, if the host can do it.
    pub protected: Option<ProtectedPorts>,
}

/// Ports that listen on UDP and TCP and never carry plain traffic (TS 33.203 7.1). Each bearer
/// has its own.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct ProtectedPorts {
    /// The protected server port.
    pub server: u16,
    /// Client ports. Each new set of associations takes another, while the old one still holds its own.
    pub clients: [u16; 4],
}

impl Path {
    /// A path whose MTU is unknown.
    pub fn new(pcscf: SocketAddr, local: SocketAddr, media_port: u16) -> Self {
        Self { pcscf, local, media_port, mtu: None, protected: None }
    }

    /// The largest request that should go by UDP (RFC 3261 18.1.1).
    pub(crate) fn udp_limit(&self) -> usize {
        self.mtu.map_or(1300, |mtu| mtu.saturating_sub(200).into())
    }
}
