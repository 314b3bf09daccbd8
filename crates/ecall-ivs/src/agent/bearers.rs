//! Turns "open a bearer" into bound sockets and a path to each P-CSCF.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::io;
use std::net::{IpAddr, SocketAddr};

use ecall_core::{Input, Path, Purpose};

use super::ipsec::Ipsec;
use crate::config::Ims;
use crate::net::{self, MediaPorts, Sockets};

pub(super) struct Bearers {
    ims: Ims,
    /// Our SIP address and media ports at each local address in use.
    bound: HashMap<IpAddr, (SocketAddr, MediaPorts)>,
}

impl Bearers {
    pub(super) fn new(ims: &Ims) -> Self {
        Self { ims: ims.clone(), bound: HashMap::new() }
    }

    pub(super) fn is_pcscf(&self, host: IpAddr) -> bool {
        self.ims.pcscf.iter().any(|pcscf| pcscf.ip() == host)
    }

    pub(super) fn open(
        &mut self,
        purpose: Purpose,
        sockets: &mut Sockets,
        mut ipsec: Option<&mut Ipsec>,
    ) -> Input {
        let paths = self.ims.pcscf.clone().into_iter().filter_map(|pcscf| {
            let path = self.path_to(pcscf, sockets);
            let mut path = path
                .inspect_err(|error| tracing::warn!(%error, %pcscf, "no path to this P-CSCF"))
                .ok()?;
            path.protected =
                ipsec.as_mut().and_then(|ipsec| ipsec.ports(purpose, path.local.ip(), sockets));
            Some(path)
        });
        Input::BearerUp(purpose, paths.collect())
    }

    fn path_to(&mut self, pcscf: SocketAddr, sockets: &mut Sockets) -> io::Result<Path> {
        let ip = self.ims.local_address.map_or_else(|| net::source_address(pcscf), Ok)?;
        let (local, media) = match self.bound.entry(ip) {
            Entry::Occupied(bound) => bound.into_mut(),
            Entry::Vacant(free) => {
                let media = MediaPorts::bind(ip)?;
                let port = self.ims.local_port.unwrap_or(0);
                let local = sockets.listen((ip, port).into()).or_else(|error| {
                    tracing::warn!(%error, port, "cannot listen on ims.local_port; taking any");
                    sockets.listen((ip, 0).into())
                })?;
                free.insert((local, media))
            }
        };
        Ok(Path::new(pcscf, *local, media.port))
    }
}
