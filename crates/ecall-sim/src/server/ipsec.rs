//! The protected ports and the kernel's IPsec, for a server that may use them.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use ecall_aka::Suite;
use ecall_sip::Flow;
use ecall_xfrm::Xfrm;
use tokio::net::{TcpListener, TcpSocket, UdpSocket};

use super::connections::{self, Connections};
use super::sockets::bind_pair;
use crate::network::{Ipsec, SecurityChange};

pub(super) struct Kernel {
    /// Bound and idle, so that no other program takes the TCP twins of the client ports.
    clients: Vec<TcpSocket>,
    xfrm: Xfrm,
}

/// The P-CSCF's protected ports, bound and closed to anything that is not ESP.
pub(super) struct ProtectedPorts {
    /// The protected server address.
    pub(super) server: SocketAddr,
    pub(super) listener: TcpListener,
    /// The UDP socket of the server port, then one for each client port.
    pub(super) udp: Vec<UdpSocket>,
    pub(super) ports_c: [u16; Ipsec::CLIENT_PORTS],
}

impl Kernel {
    /// Opens XFRM. Also returns the suites that the kernel runs, or just `only` if that is given.
    pub(super) fn open(only: Option<Suite>) -> io::Result<(Self, Vec<Suite>)> {
        let xfrm = Xfrm::open().map_err(io::Error::other)?;
        let mut suites = xfrm.suites().to_vec();
        suites.retain(|suite| only.is_none_or(|only| only == *suite));
        if suites.is_empty() {
            return Err(io::Error::other("the kernel lacks that suite"));
        }
        Ok((Self { clients: Vec::new(), xfrm }, suites))
    }

    /// Takes free ports at `ip` for the protected server port and the client ports.
    pub(super) async fn bind(&mut self, ip: IpAddr) -> io::Result<ProtectedPorts> {
        let any = SocketAddr::new(ip, 0);
        let (listener, socket) = bind_pair(any).await?;
        let server = socket.local_addr()?;
        let mut udp = vec![socket];
        self.guard(server)?;
        let mut ports_c = [0; Ipsec::CLIENT_PORTS];
        for port in &mut ports_c {
            let (_, socket) = bind_pair(any).await?;
            let address = socket.local_addr()?;
            self.clients.push(connections::bound(address)?);
            self.guard(address)?;
            udp.push(socket);
            *port = address.port();
        }
        Ok(ProtectedPorts { server, listener, udp, ports_c })
    }

    /// Installs or removes associations. A removal first closes the connections that used them.
    pub(super) fn apply(
        &mut self,
        change: SecurityChange,
        connections: &mut Connections,
    ) -> Result<(), ecall_xfrm::Error> {
        match change {
            SecurityChange::Install(set) => self.xfrm.install(&set)?,
            SecurityChange::Remove(set) => {
                let (local, remote) = (set.local, set.remote);
                let pairs = [(local.port_s, remote.port_c), (local.port_c, remote.port_s)];
                connections.close(|flow: &Flow| {
                    flow.remote.ip() == remote.address
                        && pairs.contains(&(flow.local.port(), flow.remote.port()))
                });
                self.xfrm.remove(&set);
            }
        }
        Ok(())
    }

    fn guard(&mut self, address: SocketAddr) -> io::Result<()> {
        // The IPv6 wildcard takes IPv4 too.
        if address.is_ipv6() && address.ip().is_unspecified() {
            self.guard((Ipv4Addr::UNSPECIFIED, address.port()).into())?;
        }
        self.xfrm.guard(address).map_err(io::Error::other)
    }
}
