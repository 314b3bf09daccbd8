//! Where messages go and come from.

use std::fmt;
use std::net::SocketAddr;

use crate::Request;

/// What every branch starts with (RFC 3261 8.1.1.7).
pub(crate) const BRANCH_COOKIE: &str = "z9hG4bK";

/// A transport protocol.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Transport {
    /// Datagrams; the transaction layer retransmits.
    Udp,
    /// A stream; see [`Framer`](crate::Framer).
    Tcp,
}

impl fmt::Display for Transport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Udp => "UDP",
            Self::Tcp => "TCP",
        })
    }
}

/// A transport between two addresses: one TCP connection, or one pair of UDP ports.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct Flow {
    /// The protocol.
    pub transport: Transport,
    /// Our end.
    pub local: SocketAddr,
    /// The peer's end.
    pub remote: SocketAddr,
}

/// One message to put on the wire. For TCP, connect from `flow.local` first if need be.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Transmit {
    /// Where it goes.
    pub flow: Flow,
    /// The whole message.
    pub bytes: Vec<u8>,
}

/// How a request's transport is chosen.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum TransportPolicy {
    /// Always this one.
    Only(Transport),
    /// TCP for a request of more bytes than this, and UDP if TCP then fails (RFC 3261 18.1.1).
    TcpAbove(usize),
}

/// The next hop of a request.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Hop {
    /// The address that we send from.
    pub local: SocketAddr,
    /// The address that we send to.
    pub remote: SocketAddr,
    /// The address in our Via. Under IPsec it differs from `local` (TS 33.203 7.1).
    pub sent_by: SocketAddr,
    /// How the transport is chosen.
    pub policy: TransportPolicy,
}

impl Hop {
    /// A hop whose responses come back to the address that we send from.
    pub fn new(local: SocketAddr, remote: SocketAddr, policy: TransportPolicy) -> Self {
        Self { local, remote, sent_by: local, policy }
    }

    /// How many bytes `request` would take as a datagram on this hop, its Via included.
    pub fn udp_len(&self, request: &Request) -> usize {
        let udp = Self { policy: TransportPolicy::Only(Transport::Udp), ..*self };
        udp.add_via(&mut request.clone(), &format!("{BRANCH_COOKIE}{:016}", 0)).bytes.len()
    }

    /// This hop over `transport`.
    pub fn flow(&self, transport: Transport) -> Flow {
        Flow { transport, local: self.local, remote: self.remote }
    }

    /// Chooses the transport, and gives `request` a Via that says so (RFC 3261 18.1.1).
    pub(crate) fn add_via(&self, request: &mut Request, branch: &str) -> Transmit {
        request.headers.prepend("Via", "");
        match self.policy {
            TransportPolicy::Only(transport) => self.set_via(transport, request, branch),
            TransportPolicy::TcpAbove(limit) => match self.set_via(Transport::Udp, request, branch)
            {
                wire if wire.bytes.len() <= limit => wire,
                _ => self.set_via(Transport::Tcp, request, branch),
            },
        }
    }

    /// Rewrites the Via of `request` for `transport`, and returns what to send.
    pub(crate) fn set_via(
        &self,
        transport: Transport,
        request: &mut Request,
        branch: &str,
    ) -> Transmit {
        // Under IPsec the response must go to the protected server port, which rport would override.
        let rport =
            if transport == Transport::Udp && self.sent_by == self.local { ";rport" } else { "" };
        // An IPv6 zone means something on this host alone, and SIP has no syntax for it.
        let sent_by = SocketAddr::new(self.sent_by.ip(), self.sent_by.port());
        request.headers.set("Via", format!("SIP/2.0/{transport} {sent_by};branch={branch}{rport}"));
        Transmit { flow: self.flow(transport), bytes: request.to_bytes() }
    }
}
