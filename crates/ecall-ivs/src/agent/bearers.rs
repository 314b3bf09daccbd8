//! Brings a bearer up and down: the module's context, the integrator's hook, the Linux interface.

use std::collections::HashMap;
use std::fmt::Display;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use ecall_core::Purpose;
use ecall_modem::{Bearer, Modem};
use tokio::task::{AbortHandle, JoinHandle, JoinSet};

use super::endpoints::Route;
use crate::Config;
use crate::config::{self, Ims};
use crate::net::{Interface, Probe, hook};

/// The longest that the hook may run.
const HOOK_LIMIT: Duration = Duration::from_secs(5);

pub(super) struct Bearers {
    ims: Ims,
    modem: Option<config::Modem>,
    slots: HashMap<Purpose, Slot>,
    steps: JoinSet<(Purpose, Step)>,
    probe: Probe,
}

#[derive(Default)]
struct Slot {
    /// The step under way.
    opening: Option<AbortHandle>,
    /// The context that the hook has been told of.
    bearer: Option<Bearer>,
    /// Whether the hook has finished for it, and the module has not restarted since.
    ready: bool,
    interface: Option<Interface>,
    /// The hook's `down`, which must end before the next `up`.
    leaving: Option<JoinHandle<()>>,
}

enum Step {
    Activated(Result<Bearer, ecall_modem::Error>),
    Hooked,
}

impl Bearers {
    pub(super) fn new(config: &Config) -> Self {
        Self {
            ims: config.ims.clone(),
            modem: config.modem.clone(),
            slots: HashMap::new(),
            steps: JoinSet::new(),
            probe: Probe::default(),
        }
    }

    /// With no modem the routes are known at once. Otherwise they come from [`Self::next`].
    pub(super) fn open(&mut self, purpose: Purpose, modem: Option<&Modem>) -> Option<Vec<Route>> {
        let Some(modem) = modem else { return Some(self.host_routes()) };
        let activating = modem.open_bearer(purpose);
        self.begin(purpose, async { Step::Activated(activating.await) });
        None
    }

    fn begin(&mut self, purpose: Purpose, step: impl Future<Output = Step> + Send + 'static) {
        let task = self.steps.spawn(async move { (purpose, step.await) });
        let earlier = self.slots.entry(purpose).or_default().opening.replace(task);
        earlier.inspect(AbortHandle::abort);
    }

    /// The next bearer that has opened, or has failed to and so has no routes. Cancel-safe.
    pub(super) async fn next(&mut self) -> (Purpose, Vec<Route>) {
        loop {
            let (task, (purpose, step)) = match self.steps.join_next_with_id().await {
                Some(Ok(done)) => done,
                Some(Err(_)) => continue,
                None => std::future::pending().await,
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
                Step::Activated(Ok(bearer))
                    if slot.ready && slot.bearer.as_ref() == Some(&bearer) => {}
                Step::Activated(Ok(bearer)) => {
                    self.attach(purpose, bearer);
                    continue;
                }
                Step::Hooked => self.configure(purpose),
            }
            let bearer = self.slots.get(&purpose).and_then(|slot| slot.bearer.as_ref());
            return (purpose, bearer.map(|bearer| self.routes(bearer)).unwrap_or_default());
        }
    }

    fn attach(&mut self, purpose: Purpose, bearer: Bearer) {
        self.tear_down(purpose);
        let up = self.hook("up", purpose, &bearer);
        let slot = self.slots.entry(purpose).or_default();
        slot.bearer = Some(bearer);
        let leaving = slot.leaving.take();
        self.begin(purpose, async {
            if let Some(leaving) = leaving {
                let _ = leaving.await;
            }
            up.await;
            Step::Hooked
        });
    }

    /// If this fails, binding will show whether someone else has done the job.
    fn configure(&mut self, purpose: Purpose) {
        let name = self.modem.as_ref().and_then(|modem| modem.interface_for(purpose));
        let slot = self.slots.entry(purpose).or_default();
        slot.ready = true;
        slot.interface = name.zip(slot.bearer.as_ref()).and_then(|(name, bearer)| {
            Interface::configure(name, &bearer.addresses, &bearer.gateways, bearer.mtu)
                .inspect_err(|error| tracing::warn!(%error, name, "cannot configure the interface"))
                .ok()
        });
    }

    /// The module has restarted: the next `open` runs the hook again.
    pub(super) fn doubt(&mut self, purpose: Purpose) {
        self.slots.entry(purpose).or_default().ready = false;
    }

    pub(super) fn close(&mut self, purpose: Purpose, modem: Option<&Modem>) {
        if let (true, Some(modem)) = (self.tear_down(purpose), modem) {
            modem.close_bearer(purpose);
        }
    }

    /// Undoes the host's side, and returns whether there was a context.
    pub(super) fn tear_down(&mut self, purpose: Purpose) -> bool {
        let Some(slot) = self.slots.get_mut(&purpose) else { return false };
        slot.opening.take().inspect(AbortHandle::abort);
        (slot.interface, slot.ready) = (None, false);
        let Some(bearer) = slot.bearer.take() else { return false };
        let down = tokio::spawn(self.hook("down", purpose, &bearer));
        self.slots.entry(purpose).or_default().leaving = Some(down);
        true
    }

    pub(super) async fn shut_down(mut self) {
        for purpose in [Purpose::Emergency, Purpose::Normal] {
            self.tear_down(purpose);
        }
        for leaving in self.slots.into_values().filter_map(|slot| slot.leaving) {
            let _ = leaving.await;
        }
    }

    /// A hook that fails is logged, and the call goes on.
    fn hook(
        &self,
        action: &'static str,
        purpose: Purpose,
        bearer: &Bearer,
    ) -> impl Future<Output = ()> + use<> {
        let modem = self.modem.as_ref();
        let program: Option<PathBuf> = modem.and_then(|modem| modem.hook.clone());
        let variables = vec![
            (
                "ECALL_BEARER",
                if purpose == Purpose::Emergency { "emergency" } else { "normal" }.to_owned(),
            ),
            ("ECALL_CID", bearer.cid.to_string()),
            ("ECALL_INTERFACE", spaced(modem.and_then(|modem| modem.interface_for(purpose)))),
            ("ECALL_ADDRESSES", spaced(bearer.addresses.iter().map(|(address, _)| address))),
            ("ECALL_GATEWAYS", spaced(&bearer.gateways)),
            ("ECALL_PCSCFS", spaced(&bearer.pcscfs)),
            ("ECALL_MTU", spaced(bearer.mtu)),
        ];
        async move {
            if let Some(program) = program
                && let Err(error) = hook::run(&program, action, variables, HOOK_LIMIT).await
            {
                tracing::warn!(%error, action, "modem.hook failed");
            }
        }
    }

    fn routes(&self, bearer: &Bearer) -> Vec<Route> {
        let given = bearer.pcscfs.iter().map(|ip| SocketAddr::new(*ip, self.ims.pcscf_port));
        let pcscfs: Vec<SocketAddr> = match (&self.ims.pcscf[..], &bearer.pcscfs[..]) {
            ([], []) => self.ims.pcscf_fallback.clone(),
            ([], _) => given.collect(),
            (configured, _) => configured.to_vec(),
        };
        let ours =
            self.ims.local_address.into_iter().chain(bearer.addresses.iter().map(|(ip, _)| *ip));
        let routes = pcscfs.into_iter().filter_map(|pcscf| {
            // With only a link-local address, the global one comes by router advertisement.
            let local = match ours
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

fn is_link_local(ip: &IpAddr) -> bool {
    matches!(ip, IpAddr::V6(ip) if ip.is_unicast_link_local())
}

fn spaced(items: impl IntoIterator<Item: Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(" ")
}
