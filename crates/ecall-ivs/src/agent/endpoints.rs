//! The sockets and protected ports at each address that a bearer gives us.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::io;
use std::net::{IpAddr, SocketAddr};

use ecall_aka::{Associations, Suite};
use ecall_core::{Input, Path, Purpose, Security};

use super::ipsec::Ipsec;
use crate::capture::Capture;
use crate::config::Ims;
use crate::net::{MediaPorts, MediaSockets, Sockets};

/// A P-CSCF, and the address of ours that reaches it.
pub(super) struct Route {
    pub(super) pcscf: SocketAddr,
    pub(super) local: IpAddr,
    pub(super) mtu: Option<u16>,
}

pub(super) struct Endpoints {
    pub(super) sockets: Sockets,
    ipsec: Option<Ipsec>,
    sip_port: u16,
    /// Our SIP address and media ports at each local address in use.
    bound: HashMap<IpAddr, (SocketAddr, MediaPorts)>,
    paths: HashMap<Purpose, Vec<Path>>,
}

impl Endpoints {
    pub(super) fn new(ims: &Ims, capture: Option<Capture>) -> Self {
        Self {
            sockets: Sockets::new(capture),
            ipsec: (ims.security == Security::Ipsec).then(Ipsec::open).flatten(),
            sip_port: ims.local_port.unwrap_or(0),
            bound: HashMap::new(),
            paths: HashMap::new(),
        }
    }

    /// The IPsec algorithms that the kernel can run. Empty if IPsec is off or unavailable.
    pub(super) fn suites(&self) -> Vec<Suite> {
        self.ipsec.as_ref().map(Ipsec::suites).unwrap_or_default()
    }

    /// Replaces the bearer's routes, and returns a path for each route whose sockets could be
    /// bound. Sockets at an address that no bearer uses any more are closed.
    pub(super) fn bind(&mut self, purpose: Purpose, routes: Vec<Route>) -> Vec<Path> {
        let paths = routes.iter().filter_map(|route| {
            let path = self.path(purpose, route);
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
    ) -> io::Result<Path> {
        let (local, media) = match self.bound.entry(ip) {
            Entry::Occupied(bound) => bound.into_mut(),
            Entry::Vacant(free) => {
                let media = MediaPorts::bind(ip)?;
                let local = self.sockets.listen((ip, self.sip_port).into()).or_else(|error| {
                    tracing::warn!(%error, port = self.sip_port, "cannot listen on ims.local_port; taking any");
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
