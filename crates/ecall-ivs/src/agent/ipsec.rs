//! The protected ports, and the kernel's associations behind them.

use std::collections::HashMap;
use std::error::Error;
use std::net::{IpAddr, SocketAddr};

use ecall_aka::{Associations, Suite};
use ecall_core::{ProtectedPorts, Purpose, Security};
use ecall_xfrm::Xfrm;

use crate::net::Sockets;

pub(super) struct Ipsec {
    xfrm: Xfrm,
    ports: HashMap<(Purpose, IpAddr), ProtectedPorts>,
}

impl Ipsec {
    /// `None` if `security` needs no IPsec, or the kernel gives none.
    pub(super) fn open_for(security: Security) -> Option<Self> {
        if security != Security::Ipsec {
            return None;
        }
        let xfrm = Xfrm::open().inspect_err(
            |error| tracing::warn!(%error, "no IPsec, so calls will go out unregistered"),
        );
        Some(Self { xfrm: xfrm.ok()?, ports: HashMap::new() })
    }

    pub(super) fn suites(&self) -> Vec<Suite> {
        self.xfrm.suites().to_vec()
    }

    /// A bearer's protected ports at one address. The first call binds them, and has the kernel
    /// block unprotected traffic on them.
    pub(super) fn ports(
        &mut self,
        purpose: Purpose,
        ip: IpAddr,
        sockets: &mut Sockets,
    ) -> Option<ProtectedPorts> {
        if let Some(ports) = self.ports.get(&(purpose, ip)) {
            return Some(*ports);
        }
        let mut bound = [0; 5];
        if let Err(error) = bound.iter_mut().try_for_each(|port| self.bind(ip, port, sockets)) {
            tracing::warn!(%error, "cannot set up the protected ports");
            self.unbind(ip, bound, sockets);
            return None;
        }
        let [server, clients @ ..] = bound;
        self.ports.insert((purpose, ip), ProtectedPorts { server, clients });
        Some(ProtectedPorts { server, clients })
    }

    fn bind(
        &mut self,
        ip: IpAddr,
        port: &mut u16,
        sockets: &mut Sockets,
    ) -> Result<(), Box<dyn Error>> {
        let local = sockets.listen(SocketAddr::new(ip, 0))?;
        *port = local.port();
        Ok(self.xfrm.guard(local)?)
    }

    fn unbind(&mut self, ip: IpAddr, ports: impl IntoIterator<Item = u16>, sockets: &mut Sockets) {
        for local in ports.into_iter().map(|port| SocketAddr::new(ip, port)) {
            sockets.stop_listening(local);
            self.xfrm.unguard(local);
        }
    }

    /// Gives up the ports at an address that no bearer has any more.
    pub(super) fn release(&mut self, ip: IpAddr, sockets: &mut Sockets) {
        let released: Vec<_> = self.ports.extract_if(|(_, at), _| *at == ip).collect();
        for (_, ProtectedPorts { server, clients }) in released {
            self.unbind(ip, clients.into_iter().chain([server]), sockets);
        }
    }

    pub(super) fn install(&mut self, set: &Associations) -> bool {
        self.xfrm
            .install(set)
            .inspect_err(|error| tracing::warn!(%error, "cannot install IPsec"))
            .is_ok()
    }

    pub(super) fn remove(&mut self, set: &Associations, sockets: &mut Sockets) {
        // Only our client port's connections are closed. A newer set may use the same two server
        // ports, so a connection between those is left for the peer to close.
        sockets.disconnect(SocketAddr::new(set.local.address, set.local.port_c));
        self.xfrm.remove(set);
    }
}
