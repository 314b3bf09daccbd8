//! The sets of IPsec security associations that the host holds for us, and the ports that they
//! occupy. A set is the four associations of one agreement with a P-CSCF (TS 33.203 7.1).

use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use ecall_aka::{Associations, End};
use ecall_sip::transaction::Timers;
use ecall_sip::{Flow, Random, Transport};

use crate::outbox::Outbox;
use crate::{Output, ProtectedPorts};

/// The sets of both bearers, oldest first. Each set holds one client port, so the number of those
/// ports limits the number of sets.
#[derive(Default)]
pub(crate) struct AssociationSets(Vec<Set>);

struct Set {
    associations: Associations,
    /// `None` while a registration uses the set. A retired set stays until its transactions have
    /// ended (TS 33.203 7.4), and this is when it is removed.
    remove_at: Option<Instant>,
}

impl AssociationSets {
    /// If a set protects `flow`, the flow on which UDP leaves that set (TS 33.203 7.1).
    pub(crate) fn outbound_for(&self, flow: &Flow) -> Option<Flow> {
        self.0.iter().rev().find_map(|set| {
            let Associations { local, remote, .. } = &set.associations;
            let ports = (flow.local.port(), flow.remote.port());
            let protects = (flow.local.ip(), flow.remote.ip()) == (local.address, remote.address)
                && (ports == (local.port_s, remote.port_c)
                    || ports == (local.port_c, remote.port_s));
            protects.then_some(Flow {
                transport: Transport::Udp,
                local: SocketAddr::new(local.address, local.port_c),
                remote: SocketAddr::new(remote.address, remote.port_s),
            })
        })
    }

    /// Our side of a new set, with unused SPIs. Its client port is, by preference: not held by a
    /// set in use, not `previous`, and the longest out of use.
    pub(crate) fn fresh_end(
        &self,
        random: &mut Random,
        address: IpAddr,
        ports: ProtectedPorts,
        previous: Option<u16>,
    ) -> End {
        let mut candidates = ports.clients;
        let turn = random.number() as usize % candidates.len();
        candidates.rotate_left(turn);
        let cost = |port: &u16| {
            let holder = self.holder_of(address, *port);
            (
                holder.is_some_and(|set| set.remove_at.is_none()),
                previous == Some(*port),
                holder.map(|set| set.remove_at),
            )
        };
        let port_c = candidates.into_iter().min_by_key(cost).unwrap_or(ports.server);
        // SPIs have only five digits, because every entry of Security-Client repeats them and the
        // REGISTER should fit one datagram.
        let spi_c = loop {
            let spi = 10_000 + random.number() % 45_000 * 2;
            if self.0.iter().all(|set| set.associations.local.spi_c != spi) {
                break spi;
            }
        };
        End { address, port_c, port_s: ports.server, spi_c, spi_s: spi_c + 1 }
    }

    fn holder_of(&self, address: IpAddr, port_c: u16) -> Option<&Set> {
        self.0.iter().find(|set| {
            (set.associations.local.address, set.associations.local.port_c) == (address, port_c)
        })
    }

    /// Has the host install a set, after removing any retired set with the same port or SPIs.
    pub(crate) fn install(&mut self, outbox: &mut Outbox, new: Associations) {
        let spis = [new.remote.spi_c, new.remote.spi_s];
        self.remove_where(outbox, |set| {
            let Associations { local, remote, .. } = &set.associations;
            let same_port = (local.address, local.port_c) == (new.local.address, new.local.port_c);
            let same_spi = remote.address == new.remote.address
                && (spis.contains(&remote.spi_c) || spis.contains(&remote.spi_s));
            set.remove_at.is_some() && (same_port || same_spi)
        });
        outbox.push(Output::InstallSecurity(new.clone()));
        self.0.push(Set { associations: new, remove_at: None });
    }

    /// Removes the set whose end on our side is `local`, at once.
    pub(crate) fn remove(&mut self, outbox: &mut Outbox, local: &End) {
        self.remove_where(outbox, |set| set.associations.local == *local);
    }

    /// Removes the set whose end on our side is `local` once its transactions have had time to end.
    /// A set that is retired already keeps its time.
    pub(crate) fn retire(&mut self, now: Instant, local: &End) {
        for set in self.0.iter_mut().filter(|set| set.associations.local == *local) {
            set.remove_at.get_or_insert(now + Timers::IMS.lifetime());
        }
    }

    /// A call still goes over the set whose end on our side is `local`. If the set is retired, its
    /// removal is put off.
    pub(crate) fn keep(&mut self, now: Instant, local: &End) {
        for set in self.0.iter_mut().filter(|set| set.associations.local == *local) {
            set.remove_at = set.remove_at.map(|_| now + Timers::IMS.lifetime());
        }
    }

    /// Removes the retired sets whose time has come.
    pub(crate) fn advance(&mut self, now: Instant, outbox: &mut Outbox) {
        self.remove_where(outbox, |set| set.remove_at.is_some_and(|due| due <= now));
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.0.iter().filter_map(|set| set.remove_at).min()
    }

    fn remove_where(&mut self, outbox: &mut Outbox, is_meant: impl Fn(&Set) -> bool) {
        for set in self.0.extract_if(.., |set| is_meant(set)) {
            outbox.push(Output::RemoveSecurity(set.associations));
        }
    }
}
