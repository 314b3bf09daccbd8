//! Asks the routing table which of our addresses reaches a peer.

use std::io;
use std::net::{IpAddr, SocketAddr};

use socket2::{Domain, Socket, Type};

/// Keeps one UDP socket for each IP version, because creating one takes a sixth of the time from
/// trigger to INVITE. Between look-ups the socket is disconnected and holds no port.
#[derive(Default)]
pub(crate) struct Probe {
    v4: Option<Socket>,
    v6: Option<Socket>,
}

impl Probe {
    /// The address that the routing table sends from now. No packet is sent.
    pub(crate) fn source_address(&mut self, peer: SocketAddr) -> io::Result<IpAddr> {
        let kept = if peer.is_ipv4() { &mut self.v4 } else { &mut self.v6 };
        let fresh = || Socket::new(Domain::for_address(peer), Type::DGRAM, None);
        let socket = kept.take().map_or_else(fresh, Ok)?;
        socket.connect(&peer.into())?;
        let local = socket.local_addr()?.as_socket().ok_or(io::ErrorKind::AddrNotAvailable)?;
        // Disconnect it, or it would keep this source address for any later peer.
        *kept = rustix::net::connect_unspec(&socket).is_ok().then_some(socket);
        Ok(local.ip())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_kept_socket_remembers_no_address_or_port() {
        let mut probe = Probe::default();
        let peer = SocketAddr::from(([127, 0, 0, 1], 9));
        for _ in 0..2 {
            assert_eq!(probe.source_address(peer).unwrap(), peer.ip());
            let kept = probe.v4.as_ref().unwrap().local_addr().unwrap().as_socket();
            assert_eq!(kept, Some(([0, 0, 0, 0], 0).into()));
        }
    }
}
