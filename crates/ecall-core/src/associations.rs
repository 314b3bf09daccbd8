//! The sets of security associations that the host holds for us, and the ports that they occupy.

use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use ecall_aka::{Associations, End};
use ecall_sip::transaction::Timers;
use ecall_sip::{Flow, Transport};

use crate::context::Context;
use crate::{Output, ProtectedPorts};

/// Oldest first. Each holds one client port, so the ports bound their number.
#[derive(Default)]
pub(crate) struct Installed(Vec<Set>);

struct Set {
    associations: Associations,
    /// Once no registration uses it, it stays until its transactions have ended (TS 33.203 7.4).
    until: Option<Instant>,
}

impl Installed {
    /// If a set protects `flow`, the flow on which UDP leaves that set (TS 33.203 7.1).
    pub(crate) fn outbound_for(&self, flow: &Flow) -> Option<Flow> {
        self.0.iter().rev().find_map(
            |Set { associations: Associations { local, remote, .. }, .. }| {
                let ports = (flow.local.port(), flow.remote.port());
                let protects = (flow.local.ip(), flow.remote.ip())
                    == (local.address, remote.address)
                    && (ports == (local.port_s, remote.port_c)
                        || ports == (local.port_c, remote.port_s));
                protects.then_some(Flow {
                    transport: Transport::Udp,
                    local: SocketAddr::new(local.address, local.port_c),
                    remote: SocketAddr::new(remote.address, remote.port_s),
                })
            },
        )
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.0.iter().filter_map(|set| set.until).min()
    }

    fn holder(&self, address: IpAddr, port_c: u16) -> Option<&Set> {
        self.0.iter().find(|set| {
            (set.associations.local.address, set.associations.local.port_c) == (address, port_c)
        })
    }
}

impl Context<'_> {
    /// Our side of a new set: unused SPIs, and the client port after `previous` that is the
    /// longest out of use.
    pub(crate) fn fresh_end(
        &mut self,
        address: IpAddr,
        ports: ProtectedPorts,
        previous: Option<u16>,
    ) -> End {
        let mut candidates = ports.clients;
        let turn = self.random.number() as usize % candidates.len();
        candidates.rotate_left(turn);
        let cost = |port: &u16| {
            let holder = self.installed.holder(address, *port);
            (
                holder.is_some_and(|set| set.until.is_none()),
                previous == Some(*port),
                holder.map(|set| set.until),
            )
        };
        let port_c = candidates.into_iter().min_by_key(cost).unwrap_or(ports.server);
        // Five digits: each is repeated in every entry of a header that should fit one datagram.
        let spi_c = loop {
            let spi = 10_000 + self.random.number() % 45_000 * 2;
            if self.installed.0.iter().all(|set| set.associations.local.spi_c != spi) {
                break spi;
            }
        };
        End { address, port_c, port_s: ports.server, spi_c, spi_s: spi_c + 1 }
    }

    /// A retired set that holds the same port or SPIs goes first.
    pub(crate) fn install(&mut self, new: Associations) {
        let spis = [new.remote.spi_c, new.remote.spi_s];
        self.remove_sets(|Set { associations: Associations { local, remote, .. }, until }| {
            let same_port = (local.address, local.port_c) == (new.local.address, new.local.port_c);
            let same_spi = remote.address == new.remote.address
                && (spis.contains(&remote.spi_c) || spis.contains(&remote.spi_s));
            until.is_some() && (same_port || same_spi)
        });
        self.output(Output::InstallSecurity(new.clone()));
        self.installed.0.push(Set { associations: new, until: None });
    }

    pub(crate) fn uninstall(&mut self, local: &End) {
        self.remove_sets(|set| set.associations.local == *local);
    }

    pub(crate) fn retire(&mut self, local: &End) {
        let until = self.now + Timers::IMS.lifetime();
        for set in self.installed.0.iter_mut().filter(|set| set.associations.local == *local) {
            set.until = Some(until);
        }
    }

    pub(crate) fn remove_retired_sets(&mut self) {
        let now = self.now;
        self.remove_sets(|set| set.until.is_some_and(|until| until <= now));
    }

    fn remove_sets(&mut self, which: impl Fn(&Set) -> bool) {
        while let Some(at) = self.installed.0.iter().position(&which) {
            let set = self.installed.0.remove(at);
            self.output(Output::RemoveSecurity(set.associations));
        }
    }
}
