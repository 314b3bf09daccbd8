//! Brings a bearer up and down: the module's context, the integrator's hook, the Linux interface.

use std::collections::HashMap;
use std::fmt::Display;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::path::PathBuf;
use std::time::Duration;

use ecall_core::Purpose;
use tokio::sync::watch;
use tokio::task::{AbortHandle, JoinHandle, JoinSet};
use tokio::time::timeout;

use super::endpoints::Route;
use crate::config::{self, Config, Ims};
use crate::future::next_value;
use crate::modem::{Bearer, Modem};
use crate::net::{Indices, Interfaces, Outcome, Probe, hook};

/// The longest that the hook may run.
const HOOK_LIMIT: Duration = Duration::from_secs(5);
/// How long the emergency bearer waits for an interface that is missing. That covers the 2 s of
/// `ecall-ivs-links.service`. A longer wait would hold up the attempt on CS.
const INTERFACE_PATIENCE: Duration = Duration::from_secs(3);

/// What [`Bearers::next`] has waited for.
pub(super) enum Change {
    /// The bearer has opened, or has failed to and so has no routes.
    Opened(Purpose, Vec<Route>),
    /// The bearer's interface has been made, or made again.
    InterfaceAppeared(Purpose),
}

pub(super) struct Bearers {
    ims: Ims,
    modem: Option<config::Modem>,
    slots: HashMap<Purpose, Slot>,
    steps: JoinSet<(Purpose, Step)>,
    interfaces: Interfaces,
    probe: Probe,
}

/// The host's side of one bearer.
#[derive(Default)]
struct Slot {
    /// The task that runs the current step of opening the bearer.
    opening: Option<AbortHandle>,
    /// The active context, from the moment that the hook's `up` is started for it.
    bearer: Option<Bearer>,
    /// Whether the hook and the interface are set up for `bearer`. A restart of the module clears
    /// it, and so does the loss of the interface.
    is_configured: bool,
    /// The interface's index when it was last configured or looked at.
    index: Option<u32>,
    /// The interface's clean-up and the hook's `down`, which must end before the next `up`.
    down_hook: Option<JoinHandle<()>>,
}

/// A finished step of opening a bearer: first the module activates it, then the hook runs and
/// the interface is configured.
enum Step {
    Activated(Result<Bearer, String>),
    /// With the index of the interface that was tried.
    Configured((Outcome, Option<u32>)),
}

impl Bearers {
    pub(super) fn new(config: &Config) -> Self {
        Self {
            ims: config.ims.clone(),
            modem: config.modem.clone(),
            slots: HashMap::new(),
            steps: JoinSet::new(),
            interfaces: Interfaces::start(|purpose| config.modem.as_ref()?.interface_for(purpose)),
            probe: Probe::default(),
        }
    }

    /// With no modem the routes are known at once. Otherwise they come from [`Self::next`].
    pub(super) fn open(&mut self, purpose: Purpose, modem: Option<&Modem>) -> Option<Vec<Route>> {
        let Some(modem) = modem else { return Some(self.host_routes()) };
        let activating = modem.open_bearer(purpose);
        self.start_step(purpose, async { Step::Activated(activating.await) });
        None
    }

    /// Runs the bearer's next step, and aborts one that is still running.
    fn start_step(&mut self, purpose: Purpose, step: impl Future<Output = Step> + Send + 'static) {
        let task = self.steps.spawn(async move { (purpose, step.await) });
        let earlier = self.slots.entry(purpose).or_default().opening.replace(task);
        earlier.inspect(AbortHandle::abort);
    }

    /// Which interfaces exist, from now on.
    pub(super) fn interface_indices(&self) -> watch::Receiver<Indices> {
        self.interfaces.indices.clone()
    }

    /// Cancel-safe.
    pub(super) async fn next(&mut self) -> Change {
        loop {
            for purpose in [Purpose::Emergency, Purpose::Normal] {
                if self.take_new_interface(purpose) {
                    return Change::InterfaceAppeared(purpose);
                }
            }
            let (task, (purpose, step)) = tokio::select! {
                biased;
                Some(done) = self.steps.join_next_with_id() => match done {
                    Ok(done) => done,
                    Err(_) => continue,
                },
                _ = next_value(&mut self.interfaces.indices) => continue,
            };
            let slot = self.slots.entry(purpose).or_default();
            if slot.opening.take_if(|current| current.id() == task).is_none() {
                continue;
            }
            match step {
                Step::Activated(Err(error)) => {
                    tracing::warn!(%error, ?purpose, "the bearer did not come up");
                    self.tear_down(purpose);
                }
                Step::Activated(Ok(bearer)) => {
                    self.configure(purpose, bearer);
                    continue;
                }
                // The routes are tried even after a failure, since another program may have
                // configured the interface.
                Step::Configured((outcome, index)) => {
                    slot.is_configured = matches!(outcome, Outcome::Configured);
                    slot.index = index;
                }
            }
            let bearer = self.slots.get(&purpose).and_then(|slot| slot.bearer.as_ref());
            return Change::Opened(purpose, bearer.map(|it| self.routes(it)).unwrap_or_default());
        }
    }

    /// Whether the bearer has an interface that it has not tried. If the bearer is open, it is put
    /// on that at once, so that a registration or a call can go on.
    ///
    /// A bearer that is being opened is left until that has ended. An interface that its own hook
    /// has made is then not new.
    fn take_new_interface(&mut self, purpose: Purpose) -> bool {
        let index = self.interfaces.indices.borrow()[purpose as usize];
        let slot = self.slots.entry(purpose).or_default();
        if slot.opening.is_some() || std::mem::replace(&mut slot.index, index) == index {
            return false;
        }
        slot.is_configured = false;
        if index.is_some() && slot.bearer.is_some() {
            drop(self.interfaces.set(purpose, slot.bearer.clone()));
        }
        index.is_some()
    }

    /// Takes an activated context in place of any earlier one, and starts to set up the host for
    /// it: first the hook's `up`, unless that still holds, and then the interface. That is
    /// configured every time, since anything may have been done to it.
    fn configure(&mut self, purpose: Purpose, bearer: Bearer) {
        let index = self.interfaces.indices.borrow()[purpose as usize];
        let slot = self.slots.entry(purpose).or_default();
        let hook_holds =
            slot.is_configured && slot.index == index && slot.bearer.as_ref() == Some(&bearer);
        if !hook_holds {
            self.tear_down(purpose);
        }
        let [up, up_again] = [(); 2].map(|()| Box::pin(self.hook("up", purpose, &bearer)));
        let slot = self.slots.entry(purpose).or_default();
        slot.bearer = Some(bearer.clone());
        let down_hook = slot.down_hook.take();
        let mut interfaces = self.interfaces.clone();
        self.start_step(purpose, async move {
            if let Some(down_hook) = down_hook {
                let _ = down_hook.await;
            }
            let hook_has_worked = hook_holds || up.await;
            let result = interfaces.set(purpose, Some(bearer.clone())).await;
            let is_missing = matches!(result, (Outcome::Missing, _));
            if purpose == Purpose::Emergency && is_missing && !host_has_address(&bearer) {
                let appears = interfaces.indices.wait_for(|it| it[purpose as usize].is_some());
                if timeout(INTERFACE_PATIENCE, appears).await.is_ok() {
                    if !hook_has_worked {
                        up_again.await;
                    }
                    return Step::Configured(interfaces.set(purpose, Some(bearer)).await);
                }
            }
            Step::Configured(result)
        });
    }

    /// The module has restarted: the next `open` runs the hook again.
    pub(super) fn mark_in_doubt(&mut self, purpose: Purpose) {
        self.slots.entry(purpose).or_default().is_configured = false;
    }

    pub(super) fn close(&mut self, purpose: Purpose, modem: Option<&Modem>) {
        if let (true, Some(modem)) = (self.tear_down(purpose), modem) {
            modem.close_bearer(purpose);
        }
    }

    /// Undoes the host's side, and returns whether the bearer was open or being opened.
    pub(super) fn tear_down(&mut self, purpose: Purpose) -> bool {
        let Some(slot) = self.slots.get_mut(&purpose) else { return false };
        let was_opening = slot.opening.take().inspect(AbortHandle::abort).is_some();
        slot.is_configured = false;
        let Some(bearer) = slot.bearer.take() else { return was_opening };
        let removed = self.interfaces.set(purpose, None);
        let hook = self.hook("down", purpose, &bearer);
        let down = tokio::spawn(async {
            removed.await;
            hook.await;
        });
        self.slots.entry(purpose).or_default().down_hook = Some(down);
        true
    }

    pub(super) async fn shut_down(mut self) {
        for purpose in [Purpose::Emergency, Purpose::Normal] {
            self.tear_down(purpose);
        }
        for down_hook in self.slots.into_values().filter_map(|slot| slot.down_hook) {
            let _ = down_hook.await;
        }
    }

    /// Runs `modem.hook`, if there is one, and gives false if it fails. That is logged, and the
    /// call goes on.
    fn hook(
        &self,
        action: &'static str,
        purpose: Purpose,
        bearer: &Bearer,
    ) -> impl Future<Output = bool> + use<> {
        let modem = self.modem.as_ref();
        let program: Option<PathBuf> = modem.and_then(|modem| modem.hook.clone());
        let variables = vec![
            (
                "ECALL_BEARER",
                if purpose == Purpose::Emergency { "emergency" } else { "normal" }.to_owned(),
            ),
            ("ECALL_CID", bearer.cid.to_string()),
            (
                "ECALL_INTERFACE",
                space_separated(modem.and_then(|modem| modem.interface_for(purpose))),
            ),
            (
                "ECALL_ADDRESSES",
                space_separated(bearer.addresses.iter().map(|(address, _)| address)),
            ),
            ("ECALL_GATEWAYS", space_separated(&bearer.gateways)),
            ("ECALL_PCSCFS", space_separated(&bearer.pcscfs)),
            ("ECALL_MTU", space_separated(bearer.mtu)),
        ];
        async move {
            if let Some(program) = program
                && let Err(error) = hook::run(&program, action, variables, HOOK_LIMIT).await
            {
                tracing::warn!(%error, action, "modem.hook failed");
                return false;
            }
            true
        }
    }

    /// Pairs each P-CSCF with one of the bearer's addresses of the same IP version.
    fn routes(&self, bearer: &Bearer) -> Vec<Route> {
        let given = bearer.pcscfs.iter().map(|ip| SocketAddr::new(*ip, self.ims.pcscf_port));
        let pcscfs: Vec<SocketAddr> = match (&self.ims.pcscf[..], &bearer.pcscfs[..]) {
            ([], []) => self.ims.pcscf_fallback.clone(),
            ([], _) => given.collect(),
            (configured, _) => configured.to_vec(),
        };
        let local_addresses =
            self.ims.local_address.into_iter().chain(bearer.addresses.iter().map(|(ip, _)| *ip));
        let routes = pcscfs.into_iter().filter_map(|pcscf| {
            // With only a link-local address, the global one comes by router advertisement.
            let local = match local_addresses
                .clone()
                .filter(|ip| ip.is_ipv4() == pcscf.is_ipv4())
                .min_by_key(is_link_local)?
            {
                ip if is_link_local(&ip) => Probe::default().source_address(pcscf).ok()?,
                ip => ip,
            };
            Some(Route { pcscf, local, mtu: bearer.mtu })
        });
        let routes: Vec<Route> = routes.collect();
        if routes.is_empty() {
            tracing::warn!("the bearer has no P-CSCF of an IP version that it has an address for");
        }
        routes
    }

    /// The routes to `ims.pcscf` over the host's own network.
    fn host_routes(&mut self) -> Vec<Route> {
        let routes = self.ims.pcscf.iter().filter_map(|&pcscf| {
            let local = self.ims.local_address.map_or_else(|| self.probe.source_address(pcscf), Ok);
            let local = local
                .inspect_err(|error| tracing::warn!(%error, %pcscf, "no route to this P-CSCF"));
            Some(Route { pcscf, local: local.ok()?, mtu: None })
        });
        routes.collect()
    }
}

/// Whether another program has given the host an address of the bearer.
fn host_has_address(bearer: &Bearer) -> bool {
    bearer.addresses.iter().any(|&(address, _)| UdpSocket::bind((address, 0)).is_ok())
}

fn is_link_local(ip: &IpAddr) -> bool {
    matches!(ip, IpAddr::V6(ip) if ip.is_unicast_link_local())
}

fn space_separated(items: impl IntoIterator<Item: Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(" ")
}
