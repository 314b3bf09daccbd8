//! The sockets and protected ports at each address that a bearer gives us.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::io;
use std::net::{IpAddr, SocketAddr};

use ecall_aka::{Associations, Suite};
use ecall_core::{Input, Path, Purpose};

use super::ipsec::Ipsec;
use crate::capture::Capture;
use crate::config::Ims;
use crate::net::{MediaPorts, MediaSockets, Probe, Sockets};

/// The port that we listen on if we can. Kamailio's P-CSCF takes a first REGISTER from any other
/// for a re-registration, and agrees on associations that cannot work.
const SIP_PORT: u16 = 5060;

/// A P-CSCF, and the address of ours that reaches it.
pub(super) struct Route {
    pub(super) pcscf: SocketAddr,
    pub(super) local: IpAddr,
    pub(super) mtu: Option<u16>,
}

pub(super) struct Endpoints {
    pub(super) sockets: Sockets,
    ipsec: Option<Ipsec>,
    /// `ims.local_port`.
    sip_port: Option<u16>,
    /// Our SIP address and media ports at each local address in use.
    bound: HashMap<IpAddr, (SocketAddr, MediaPorts)>,
    paths: HashMap<Purpose, Vec<Path>>,
}

impl Endpoints {
    pub(super) fn new(ims: &Ims, capture: Option<Capture>) -> Self {
        Self {
            sockets: Sockets::new(capture),
            ipsec: Ipsec::open_for(ims.security),
            sip_port: ims.local_port,
            bound: HashMap::new(),
            paths: HashMap::new(),
        }
    }

    /// Takes new settings, once no bearer is bound. The old associations are removed.
    pub(super) fn reconfigure(&mut self, ims: &Ims) {
        self.ipsec = None;
        self.ipsec = Ipsec::open_for(ims.security);
        self.sip_port = ims.local_port;
    }

    /// The IPsec algorithms that the kernel can run. Empty if IPsec is off or unavailable.
    pub(super) fn suites(&self) -> Vec<Suite> {
        self.ipsec.as_ref().map(Ipsec::suites).unwrap_or_default()
    }

    /// Replaces the bearer's routes, and returns a path for each route whose sockets could be
    /// bound. Sockets at an address that no bearer uses any more are closed.
    pub(super) fn bind(&mut self, purpose: Purpose, routes: Vec<Route>) -> Vec<Path> {
        let paths = routes.iter().filter_map(|route| {
            let path = self.path(purpose, route, &routes);
            path.inspect_err(|error| tracing::warn!(%error, address = %route.local, "cannot bind"))
                .ok()
        });
        let paths: Vec<Path> = paths.collect();
        self.paths.insert(purpose, paths.clone());
        self.sockets.set_pcscfs(self.paths.values().flatten().map(|path| path.pcscf.ip()));
        let in_use = |ip: &IpAddr| self.paths.values().flatten().any(|path| path.local.ip() == *ip);
        for (ip, (local, _)) in self.bound.extract_if(|ip, _| !in_use(ip)) {
            self.sockets.stop_listening(local);
            if let Some(ipsec) = &mut self.ipsec {
                ipsec.release(ip, &mut self.sockets);
            }
        }
        paths
    }

    fn path(
        &mut self,
        purpose: Purpose,
        &Route { pcscf, local: ip, mtu }: &Route,
        all: &[Route],
    ) -> io::Result<Path> {
        let (local, media) = match self.bound.entry(ip) {
            Entry::Occupied(bound) => bound.into_mut(),
            Entry::Vacant(free) => {
                let media = MediaPorts::bind(ip)?;
                let port = self.sip_port.unwrap_or_else(|| default_port(all));
                let local = self.sockets.listen((ip, port).into()).or_else(|error| {
                    tracing::warn!(%error, port, "cannot listen for SIP on this port; taking any");
                    self.sockets.listen((ip, 0).into())
                })?;
                free.insert((local, media))
            }
        };
        let mut path = Path::new(pcscf, *local, media.port);
        path.mtu = mtu;
        path.protected =
            self.ipsec.as_mut().and_then(|ipsec| ipsec.ports(purpose, ip, &mut self.sockets));
        Ok(path)
    }

    /// The RTP and RTCP sockets at this address, for the voice task.
    pub(super) fn media_sockets(&self, ip: IpAddr) -> Option<MediaSockets> {
        self.bound.get(&ip).map(|(_, media)| media.sockets.clone())
    }

    /// Installs a set of IPsec associations, and returns whether that worked.
    pub(super) fn install(&mut self, set: &Associations) -> bool {
        self.ipsec.as_mut().is_some_and(|ipsec| ipsec.install(set))
    }

    pub(super) fn remove(&mut self, set: &Associations) {
        if let Some(ipsec) = &mut self.ipsec {
            ipsec.remove(set, &mut self.sockets);
        }
    }

    /// Waits for a SIP message or a transport failure. Cancel-safe.
    pub(super) async fn next_input(&mut self) -> Input {
        self.sockets.next_input().await
    }

    /// Sends what is queued. Only then is `self` dropped, which removes the IPsec associations.
    pub(super) async fn close(self) {
        self.sockets.close().await;
    }
}

/// [`SIP_PORT`], or 0 for any if a P-CSCF is on this host: it needs that port itself, even if it has
/// not started yet.
fn default_port(routes: &[Route]) -> u16 {
    let mut probe = Probe::default();
    let is_on_this_host = |&Route { pcscf, local, .. }: &Route| {
        pcscf.ip().is_loopback()
            || pcscf.ip() == local
            || probe.source_address(pcscf).is_ok_and(|source| source == pcscf.ip())
    };
    if routes.iter().any(is_on_this_host) { 0 } else { SIP_PORT }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The SIP port of a bearer at 127.50.60.`host`. Nothing is sent to the P-CSCFs.
    fn port(endpoints: &mut Endpoints, purpose: Purpose, host: u8, pcscfs: &[&str]) -> u16 {
        let local = IpAddr::from([127, 50, 60, host]);
        let route = |pcscf: &&str| Route { pcscf: pcscf.parse().unwrap(), local, mtu: None };
        endpoints.bind(purpose, pcscfs.iter().map(route).collect())[0].local.port()
    }

    #[tokio::test]
    async fn port_5060_is_taken_unless_it_is_in_use_or_a_pcscf_is_on_this_host() {
        const FAR: &str = "192.0.2.1:5060";
        let endpoints = &mut Endpoints {
            sockets: Sockets::new(None),
            ipsec: None,
            sip_port: None,
            bound: HashMap::new(),
            paths: HashMap::new(),
        };
        assert_eq!(port(endpoints, Purpose::Normal, 1, &[FAR]), 5060);
        assert_eq!(port(endpoints, Purpose::Emergency, 1, &[FAR]), 5060);
        assert_eq!(port(endpoints, Purpose::Emergency, 2, &[FAR]), 5060);
        assert_ne!(port(endpoints, Purpose::Emergency, 3, &[FAR, "127.0.0.1:5060"]), 5060);

        let _udp = std::net::UdpSocket::bind("127.50.60.4:5060").unwrap();
        let _tcp = std::net::TcpListener::bind("127.50.60.5:5060").unwrap();
        assert_ne!(port(endpoints, Purpose::Emergency, 4, &[FAR]), 5060);
        assert_ne!(port(endpoints, Purpose::Emergency, 5, &[FAR]), 5060);
    }
}
