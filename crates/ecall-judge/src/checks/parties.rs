//! Tells a UE from a proxy, where a capture has several hops of a call.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use ecall_sip::Method;

use super::seen::Seen;

/// The UE that a user names: its IP address, and its port if the network shares that address.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct UeAddress {
    ip: IpAddr,
    port: Option<u16>,
}

impl UeAddress {
    pub(super) fn is(self, address: SocketAddr) -> bool {
        self.is_at(address) && self.port.is_none_or(|port| port == address.port())
    }

    pub(super) fn has_port(self) -> bool {
        self.port.is_some()
    }

    /// With IPsec or TCP a UE has several ports, so only its first request must come from the named one.
    pub(super) fn is_at(self, address: SocketAddr) -> bool {
        self.ip.to_canonical() == address.ip().to_canonical()
    }
}

impl FromStr for UeAddress {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let with_port =
            text.parse().map(|it: SocketAddr| Self { ip: it.ip(), port: Some(it.port()) });
        let bare = text.trim_start_matches('[').trim_end_matches(']').parse();
        with_port
            .or(bare.map(|ip| Self { ip, port: None }))
            .map_err(|_| "give an IP address, such as 192.0.2.10, 2001:db8::10 or 127.0.0.1:5062")
    }
}

impl fmt::Display for UeAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.port {
            Some(port) => SocketAddr::new(self.ip, port).fmt(f),
            None => self.ip.fmt(f),
        }
    }
}

/// Whether a request bears the marks of a proxy (RFC 3261 16.6, RFC 3327 5.2).
pub(super) fn has_passed_a_proxy(request: &Seen) -> bool {
    let recorded = if request.method == Method::Register { "Path" } else { "Record-Route" };
    // A Via that is merely written twice is its sender's fault, and no second hop.
    let mut vias = request.headers.list("Via");
    vias.next().is_some_and(|top| vias.any(|it| it != top))
        || request.headers.get(recorded).is_some()
}
