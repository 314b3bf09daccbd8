//! The guards and associations of one owner, and how the kernel is kept in step with them.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::{fmt, io};

use ecall_aka::{Associations, Suite};
use rustix::io::Errno;

use crate::netlink::Netlink;
use crate::policy::{self, Action, Traffic};
use crate::state::{Algorithms, State};
use crate::{Error, bypass, leftovers, probe};

/// A hold on the kernel's IPsec, in the network namespace of the thread that opened it.
///
/// Dropping it removes everything that it put there. Close the protected sockets first, and reset
/// their TCP connections: whatever they send afterwards goes in the clear.
pub struct Xfrm {
    netlink: Netlink,
    suites: Vec<Suite>,
    guards: HashSet<SocketAddr>,
    /// The oldest first.
    sets: Vec<Installed>,
    /// What the kernel holds for us.
    policies: HashMap<Traffic, Action>,
}

struct Installed {
    set: Associations,
    /// The states that we added. Where both ends are on one host, the first to install has them.
    states: Vec<State>,
}

impl Xfrm {
    /// Removes what a dead process of ours left behind, and finds out which suites the kernel runs.
    /// The entries of a live process, and those of other software, are left alone.
    pub fn open() -> Result<Self, Error> {
        let mut netlink = Netlink::open().map_err(|cause| match Errno::from_io_error(&cause) {
            Some(Errno::PROTONOSUPPORT) => Error::NoEsp(cause),
            _ => Error::kernel("open an XFRM netlink socket", cause),
        })?;
        let removed = leftovers::remove(&mut netlink)
            .map_err(|cause| Error::kernel("remove leftover IPsec entries", cause))?;
        if removed > 0 {
            tracing::info!(removed, "removed the IPsec entries of a process that died");
        }
        let suites = probe::suites(&mut netlink)?;
        Ok(Self { netlink, suites, guards: HashSet::new(), sets: vec![], policies: HashMap::new() })
    }

    /// The suites that this kernel runs, in our order of preference. There is at least one.
    pub fn suites(&self) -> &[Suite] {
        &self.suites
    }

    /// Drops plain UDP and TCP to and from this port, whether or not it has associations. An
    /// unspecified address stands for every address of its family. Guarding twice changes nothing.
    pub fn guard(&mut self, local: SocketAddr) -> Result<(), Error> {
        let local = canonical(local);
        if local.port() == 0 {
            return Err(Error::Invalid("the protected port is 0"));
        }
        bypass::check(local.ip(), local.ip().is_loopback())?;
        if !self.guards.insert(local) {
            return Ok(());
        }
        self.apply_policies().inspect_err(|_| self.unguard(local))
    }

    /// Undoes [`guard`](Self::guard).
    pub fn unguard(&mut self, local: SocketAddr) {
        self.guards.remove(&canonical(local));
        self.withdraw_policies();
    }

    /// Installs the four associations and their policies, or on an error nothing. Installing the
    /// same set twice changes nothing.
    ///
    /// Where two sets join the same ports, what arrives may use either, and what leaves uses the
    /// one installed last.
    pub fn install(&mut self, set: &Associations) -> Result<(), Error> {
        if self.sets.iter().any(|installed| installed.set == *set) {
            return Ok(());
        }
        let states =
            [State::between(&set.remote, &set.local), State::between(&set.local, &set.remote)];
        states.iter().flatten().try_for_each(|state| state.check())?;
        let peer = set.remote.address.to_canonical();
        bypass::check(peer, bypass::is_on_this_host(peer))?;
        let algorithms = Algorithms::of(set)?;

        let mut added = Vec::new();
        let outcome = states.into_iter().flatten().try_for_each(|state| {
            added.extend(self.add_state(state, &algorithms)?);
            Ok(())
        });
        if let Err(error) = outcome {
            self.delete_states(&added);
            return Err(error);
        }
        self.sets.push(Installed { set: set.clone(), states: added });
        self.apply_policies().inspect_err(|_| self.remove(set))
    }

    /// Removes a set, if it is installed. Other sets and the guards stay whole.
    pub fn remove(&mut self, set: &Associations) {
        if let Some(index) = self.sets.iter().position(|installed| installed.set == *set) {
            let Installed { states, .. } = self.sets.remove(index);
            self.withdraw_policies();
            self.delete_states(&states);
        }
    }

    /// Returns the state if we added it, and `None` if the other end has done so on this host.
    fn add_state(&mut self, state: State, algorithms: &Algorithms) -> Result<Option<State>, Error> {
        let us = self.netlink.owner();
        let failed = |cause| Error::kernel(format!("add the association {}", state.flow), cause);
        match self.netlink.request(&state.add(algorithms, us)) {
            Ok(()) => Ok(Some(state)),
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {
                let mut is_twin = false;
                let compare = |entry: &[u8]| is_twin = state.is_twin(entry, algorithms, us);
                self.netlink.query(&state.get(), compare).map_err(failed)?;
                let (address, spi) = (state.flow.to.ip(), state.spi);
                if is_twin { Ok(None) } else { Err(Error::SpiInUse { address, spi }) }
            }
            Err(cause) => Err(failed(cause)),
        }
    }

    fn delete_states(&mut self, states: &[State]) {
        for state in states {
            if let Err(error) = self.netlink.delete(&state.delete()) {
                tracing::warn!(%error, "cannot delete the association {}", state.flow);
            }
        }
    }

    /// Brings the kernel's policies into line with the guards and sets. It goes on past a failure,
    /// and returns the first.
    fn apply_policies(&mut self) -> Result<(), Error> {
        let guarding = self.guards.iter().copied().flat_map(policy::guarding);
        let protecting = self.sets.iter().flat_map(|installed| policy::protecting(&installed.set));
        // For the same traffic, a newer set overwrites an older.
        let wanted: HashMap<_, _> = guarding.chain(protecting).collect();
        let unwanted = self.policies.keys().filter(|traffic| !wanted.contains_key(traffic));
        let changes: Vec<_> = (wanted.iter().map(|(&traffic, &action)| (traffic, Some(action))))
            .chain(unwanted.map(|&traffic| (traffic, None)))
            .collect();

        let mut outcome = Ok(());
        for (traffic, action) in changes {
            if let (Err(cause), Ok(())) = (self.set_policy(traffic, action), &outcome) {
                outcome = Err(Error::kernel(format!("set the policy {}", traffic.flow), cause));
            }
        }
        outcome
    }

    /// The same, after a removal. What fails is tried again at the next change.
    fn withdraw_policies(&mut self) {
        if let Err(error) = self.apply_policies() {
            tracing::warn!("{error}");
        }
    }

    fn set_policy(&mut self, traffic: Traffic, wanted: Option<Action>) -> io::Result<()> {
        let us = self.netlink.owner();
        match (self.policies.get(&traffic), wanted) {
            (Some(&held), Some(action)) if held == action => return Ok(()),
            (Some(_), Some(action)) => self.netlink.request(&traffic.replace(action, us))?,
            (None, Some(action)) => self.netlink.request(&traffic.add(action, us))?,
            (_, None) => self.netlink.delete(&traffic.delete())?,
        }
        match wanted {
            Some(action) => self.policies.insert(traffic, action),
            None => self.policies.remove(&traffic),
        };
        Ok(())
    }
}

impl Drop for Xfrm {
    fn drop(&mut self) {
        if let Err(error) = leftovers::remove(&mut self.netlink) {
            tracing::warn!(%error, "cannot remove our IPsec entries; the next start will");
        }
    }
}

impl fmt::Debug for Xfrm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Xfrm")
            .field("suites", &self.suites)
            .field("guards", &self.guards)
            .field("sets", &self.sets.len())
            .finish_non_exhaustive()
    }
}

/// The address as the kernel's selectors see it: with no scope, and IPv4 not mapped into IPv6.
fn canonical(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}
