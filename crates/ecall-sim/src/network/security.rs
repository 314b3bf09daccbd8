//! The P-CSCF's security associations, from the challenge to their end (TS 33.203 7).

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use ecall_aka::{Associations, End, Keys, Suite};
use ecall_sip::syntax;
use ecall_sip::transaction::Incoming;
use ecall_sip::{Flow, Hop, Method, Random, Transport};

use super::denial::Denial;
use super::limits::TIMERS;
use super::offer::{Offer, canonical, check_fresh};

/// How long a challenge and its temporary associations last: reg-await-auth.
pub(super) const AWAIT_AUTH: Duration = Duration::from_secs(240);
/// How long associations outlast their registration (TS 24.229 5.2.2.2).
const GRACE: Duration = Duration::from_secs(30);
/// The most sets of associations. The oldest makes room for a new one.
const MAX_SETS: usize = 64;

/// The P-CSCF's protected ports, and the algorithms that it can use.
#[derive(Clone, Debug)]
pub struct Ipsec {
    port_s: u16,
    ports_c: [u16; Self::CLIENT_PORTS],
    suites: Vec<Suite>,
}

impl Ipsec {
    /// How many client ports the P-CSCF takes in turn. Each set of one UE needs its own.
    pub(crate) const CLIENT_PORTS: usize = 4;

    /// `suites` is in order of preference.
    pub fn new(port_s: u16, ports_c: [u16; Self::CLIENT_PORTS], suites: &[Suite]) -> Self {
        Self { port_s, ports_c, suites: suites.to_vec() }
    }
}

/// What the host's IPsec must do before the next message is sent.
#[derive(Clone, Debug, Eq, PartialEq)]
pub enum SecurityChange {
    /// Add these associations. The network is their local end.
    Install(Associations),
    /// Take them away.
    Remove(Associations),
}

struct Set {
    associations: Associations,
    /// The Security-Server that announced it.
    server: String,
    temporary: bool,
    expires: Instant,
}

impl Set {
    /// The UE's protected server address, which names it from one set to the next.
    fn ue(&self) -> SocketAddr {
        server_of(self.associations.remote)
    }

    /// Whether `flow` joins a client port to the other end's server port.
    fn carries(&self, flow: Flow) -> bool {
        let Associations { local, remote, .. } = &self.associations;
        let ports = (flow.local.port(), flow.remote.port());
        flow.remote.ip() == remote.address
            && [(local.port_s, remote.port_c), (local.port_c, remote.port_s)].contains(&ports)
    }

    fn client(&self) -> SocketAddr {
        SocketAddr::new(self.associations.local.address, self.associations.local.port_c)
    }
}

#[derive(Default)]
pub(super) struct Security {
    pub(super) ipsec: Option<Ipsec>,
    /// Oldest first.
    sets: Vec<Set>,
    turn: usize,
    pub(super) changes: VecDeque<SecurityChange>,
}

impl Security {
    /// The REGISTER's Security-Client, or `None` if it asks for no agreement.
    pub(super) fn offer(&self, incoming: &Incoming) -> Result<Option<Offer>, Denial> {
        Offer::read(incoming, self.ipsec.as_ref().map(|ipsec| &ipsec.suites[..]))
    }

    /// Makes the temporary set for a challenge, and returns its Security-Server.
    pub(super) fn propose(
        &mut self,
        now: Instant,
        flow: Flow,
        offer: &Offer,
        keys: &Keys,
        random: &mut Random,
    ) -> Result<String, Denial> {
        let (remote, (suite, second)) = (offer.end, offer.suites);
        if let Some(old) = self.set(flow).map(|set| set.associations.remote) {
            if old.port_s != remote.port_s {
                return Err(Denial::forbidden("port-s has changed in a re-authentication"));
            }
            check_fresh(old, remote)?;
        }
        // Two sets cannot join the same ports, and a UE has one temporary set at most.
        self.remove(|set| {
            let other = set.associations.remote;
            other.address == remote.address
                && (other.port_c == remote.port_c || set.temporary && other.port_s == remote.port_s)
        });
        let ipsec = self.ipsec.as_ref().ok_or(Denial::new(420, "the network has no IPsec"))?;
        let in_use = |port: &u16| {
            self.sets
                .iter()
                .any(|set| set.ue() == server_of(remote) && set.client().port() == *port)
        };
        self.turn = (self.turn + 1) % Ipsec::CLIENT_PORTS;
        let mut ports = ipsec.ports_c.iter().cycle().skip(self.turn).take(Ipsec::CLIENT_PORTS);
        let port_c = ports.find(|port| !in_use(port));
        let port_c = *port_c.ok_or(Denial::new(503, "the UE has too many sets of associations"))?;
        let (port_s, spi_c) = (ipsec.port_s, self.free_spis(remote, random));
        let local = End { address: flow.local.ip(), port_c, port_s, spi_c, spi_s: spi_c + 1 };

        let entry = |(suite, q): (Suite, &str)| {
            format!(
                "ipsec-3gpp;q={q};alg={};ealg={};prot=esp;mod=trans;spi-c={spi_c};spi-s={};\
                 port-c={port_c};port-s={port_s}",
                suite.alg(),
                suite.ealg(),
                local.spi_s
            )
        };
        let entries = [suite].into_iter().chain(second).zip(["0.9", "0.7"]).map(entry);
        let server = entries.collect::<Vec<_>>().join(", ");
        if self.sets.len() == MAX_SETS {
            // A flood of challenges must not cost a registered UE its associations.
            let at = self.sets.iter().position(|set| set.temporary).unwrap_or(0);
            self.changes.push_back(SecurityChange::Remove(self.sets.remove(at).associations));
        }
        let associations = Associations { local, remote, suite, keys: keys.clone() };
        self.changes.push_back(SecurityChange::Install(associations.clone()));
        let expires = now + AWAIT_AUTH;
        self.sets.push(Set { associations, server: server.clone(), temporary: true, expires });
        Ok(server)
    }

    /// An even SPI such that neither it nor the next is reserved or in use (TS 33.203 7.1).
    fn free_spis(&self, ue: End, random: &mut Random) -> u32 {
        let ends =
            self.sets.iter().flat_map(|set| [set.associations.local, set.associations.remote]);
        let used: Vec<u32> = ends.chain([ue]).flat_map(|end| [end.spi_c, end.spi_s]).collect();
        loop {
            let spi = random.number() & !1;
            if spi > 255 && !used.contains(&spi) && !used.contains(&(spi + 1)) {
                return spi;
            }
        }
    }

    /// The answer to a challenge comes over its temporary set and repeats the offer (7.2).
    pub(super) fn check_answer(&self, incoming: &Incoming, first: &Offer) -> Result<(), Denial> {
        if self.set(incoming.flow).is_none_or(|set| set.associations.remote != first.end) {
            return Err(Denial::forbidden("the answer did not come over the new associations"));
        }
        if canonical(incoming.request.headers.list("Security-Client")) != first.entries {
            return Err(Denial::new(494, "Security-Client is not that of the first REGISTER"));
        }
        Ok(())
    }

    /// Ends the set of a challenge that the UE refused. Its next offer must be a new one.
    pub(super) fn abandon(&mut self, refused: &Offer, next: Option<&Offer>) -> Result<(), Denial> {
        self.remove(|set| set.temporary && set.associations.remote == refused.end);
        next.map_or(Ok(()), |next| check_fresh(refused.end, next.end))
    }

    /// Makes a temporary set permanent. Older ones stay in use only after a re-authentication.
    pub(super) fn establish(&mut self, now: Instant, end: End, reauthentication: bool) {
        for set in self.sets.iter_mut().filter(|set| set.ue() == server_of(end)) {
            if set.associations.remote == end {
                (set.temporary, set.expires) = (false, now);
            } else if !reauthentication {
                set.expires = set.expires.min(now + TIMERS.lifetime());
            }
        }
    }

    /// Lets a set last as long as its registration, or as an older set if that is longer.
    pub(super) fn prolong(&mut self, end: End, registered_until: Instant) {
        let mut expires = registered_until + GRACE;
        for set in self.sets.iter_mut().filter(|set| set.ue() == server_of(end)) {
            expires = expires.max(set.expires);
            if set.associations.remote == end {
                set.expires = expires;
            }
        }
    }

    /// Ends a UE's sets, once the transactions on them have had their time.
    pub(super) fn release(&mut self, now: Instant, ue: SocketAddr) {
        for set in self.sets.iter_mut().filter(|set| set.ue() == ue) {
            set.expires = set.expires.min(now + TIMERS.lifetime());
        }
    }

    /// Applies the port rules of 7.1 to what arrives, and returns the flow for any response.
    pub(super) fn arrive(
        &mut self,
        now: Instant,
        flow: Flow,
    ) -> Result<Option<Flow>, &'static str> {
        if !self.is_protected(flow.local) {
            return Ok(None);
        }
        let at = self.sets.iter().position(|set| set.carries(flow));
        let (older, rest) = self.sets.split_at_mut(at.unwrap_or_default());
        let set = at.and(rest.first()).ok_or("no association joins these ports")?;
        let reply = match flow.transport {
            Transport::Udp if flow.local.port() == set.client().port() => {
                return Err("UDP must go from the UE's client port to the P-CSCF's server port");
            }
            Transport::Udp => Flow { local: set.client(), remote: set.ue(), ..flow },
            _ => flow,
        };
        // The UE has taken this set into use, which retires those before it (7.4.2a).
        for old in older.iter_mut().filter(|old| !set.temporary && old.ue() == set.ue()) {
            old.expires = old.expires.min(now + TIMERS.lifetime());
        }
        Ok(Some(reply))
    }

    /// Checks a request that came over associations (RFC 3329 2.3.1; TS 24.229 5.2.2.2).
    pub(super) fn admit(&self, Incoming { request, flow, .. }: &Incoming) -> Result<(), Denial> {
        let Some(set) = self.set(*flow) else { return Ok(()) };
        if set.temporary && request.method != Method::Register {
            return Err(Denial::forbidden("temporary associations carry only REGISTER"));
        }
        if canonical(request.headers.list("Security-Verify"))
            != canonical(syntax::list(&set.server))
        {
            return Err(Denial::new(494, "Security-Verify is not the Security-Server"));
        }
        Ok(())
    }

    /// The Security-Server in force on a flow.
    pub(super) fn server(&self, flow: Flow) -> Option<&str> {
        self.set(flow).map(|set| set.server.as_str())
    }

    /// The two protected server addresses behind a flow: ours, then the UE's.
    pub(super) fn peer(&self, flow: Flow) -> Option<(SocketAddr, SocketAddr)> {
        self.set(flow).map(|set| (server_of(set.associations.local), set.ue()))
    }

    /// Moves a hop between two protected server addresses to the client port now in use. That is
    /// the oldest set's, unless it is about to expire (TS 24.229 5.2.2.2).
    pub(super) fn route(&self, now: Instant, mut hop: Hop) -> Hop {
        let mut sets = self
            .sets
            .iter()
            .filter(|set| !set.temporary && set.ue() == hop.remote && self.is_protected(hop.local));
        let lasting = sets.clone().find(|set| set.expires > now + TIMERS.lifetime());
        if let Some(set) = lasting.or(sets.next_back()) {
            hop.local = set.client();
        }
        hop
    }

    /// Whether a message on this flow would leave a protected port in the clear.
    pub(super) fn would_leak(&self, flow: Flow) -> bool {
        self.is_protected(flow.local) && self.set(flow).is_none()
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.sets.iter().map(|set| set.expires).min()
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) {
        self.remove(|set| set.expires <= now);
    }

    fn is_protected(&self, local: SocketAddr) -> bool {
        let port = local.port();
        self.ipsec.as_ref().is_some_and(|ours| ours.port_s == port || ours.ports_c.contains(&port))
    }

    fn set(&self, flow: Flow) -> Option<&Set> {
        self.sets.iter().find(|set| set.carries(flow))
    }

    fn remove(&mut self, ends: impl Fn(&Set) -> bool) {
        let ended = self.sets.extract_if(.., |set| ends(set));
        self.changes.extend(ended.map(|set| SecurityChange::Remove(set.associations)));
    }
}

pub(super) fn server_of(end: End) -> SocketAddr {
    SocketAddr::new(end.address, end.port_s)
}
