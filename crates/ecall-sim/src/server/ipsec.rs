//! The protected ports and the kernel's IPsec, for a [`Server`] that may use them.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};

use ecall_aka::Suite;
use ecall_sip::Flow;
use ecall_xfrm::Xfrm;
use tokio::net::TcpSocket;

use super::{Server, bind_pair, connections};
use crate::network::{Ipsec, SecurityChange};

pub(super) struct Kernel {
    /// Bound and idle, so that no other program takes the TCP twins of the client ports.
    clients: Vec<TcpSocket>,
    xfrm: Xfrm,
}

impl Server {
    /// Opens protected ports and lets the network agree to IPsec, with `only` that suite or with
    /// any that the kernel runs. Returns the protected server address.
    ///
    /// # Errors
    ///
    /// Without `CAP_NET_ADMIN`, or if the kernel has no ESP or lacks the suite. The server then
    /// goes on answering 420.
    pub async fn enable_ipsec(&mut self, only: Option<Suite>) -> io::Result<SocketAddr> {
        if self.kernel.is_some() {
            return Err(io::Error::other("IPsec is already on"));
        }
        let xfrm = Xfrm::open().map_err(io::Error::other)?;
        let mut suites = xfrm.suites().to_vec();
        suites.retain(|suite| only.is_none_or(|only| only == *suite));
        if suites.is_empty() {
            return Err(io::Error::other("the kernel lacks that suite"));
        }

        let (mut kernel, any) =
            (Kernel { clients: Vec::new(), xfrm }, SocketAddr::new(self.address.ip(), 0));
        let (listener, socket) = bind_pair(any).await?;
        let (server, mut sockets) = (socket.local_addr()?, vec![socket]);
        kernel.guard(server)?;
        let mut ports_c = [0; Ipsec::CLIENT_PORTS];
        for port in &mut ports_c {
            let (_, socket) = bind_pair(any).await?;
            let address = socket.local_addr()?;
            kernel.clients.push(connections::bound(address)?);
            kernel.guard(address)?;
            sockets.push(socket);
            *port = address.port();
        }

        self.udp.extend(sockets);
        self.connections.protect(listener, server.port(), &ports_c);
        self.network.set_ipsec(Ipsec::new(server.port(), ports_c, &suites));
        self.kernel = Some(kernel);
        Ok(server)
    }

    /// Carries out the network's changes, up to the first that the kernel refuses.
    pub(super) fn apply_security(&mut self) -> Result<(), ecall_xfrm::Error> {
        while let Some(change) = self.network.poll_security() {
            // Whoever gave the network its own `Ipsec` has the kernel in hand too.
            let Some(kernel) = &mut self.kernel else { continue };
            match change {
                SecurityChange::Install(set) => kernel.xfrm.install(&set)?,
                SecurityChange::Remove(set) => {
                    let (local, remote) = (set.local, set.remote);
                    let pairs = [(local.port_s, remote.port_c), (local.port_c, remote.port_s)];
                    self.connections.close(|flow: &Flow| {
                        flow.remote.ip() == remote.address
                            && pairs.contains(&(flow.local.port(), flow.remote.port()))
                    });
                    kernel.xfrm.remove(&set);
                }
            }
        }
        Ok(())
    }
}

impl Kernel {
    fn guard(&mut self, address: SocketAddr) -> io::Result<()> {
        // The IPv6 wildcard takes IPv4 too.
        if address.is_ipv6() && address.ip().is_unspecified() {
            self.guard((Ipv4Addr::UNSPECIFIED, address.port()).into())?;
        }
        self.xfrm.guard(address).map_err(io::Error::other)
    }
}
