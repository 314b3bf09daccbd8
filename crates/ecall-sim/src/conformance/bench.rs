//! One run of our agent, in this process, on the virtual modem and loopback.

use std::future::pending;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::panic::resume_unwind;
use std::pin::pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use ecall_ivs::{Agent, Config, Event, Kind, Options};
use tokio::runtime::Builder;
use tokio::sync::oneshot;
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use super::{INTERRUPTED, Seen, TestCase, Variant};
use crate::checks::{self, Conditions};
use crate::deviation::{Deviation, Rewriter};
use crate::findings::Case;
use crate::modem::{Card, ModemSettings, VirtualModem};
use crate::network::{Access, Network};
use crate::server::Server;

/// How long a step may take.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long the agent may take to read its card and register.
const START_UP: Duration = Duration::from_secs(30);
/// The seconds that the agent waits for a network that keeps silent. TS 24.229 7.8 allows 5 to 15.
const EMERGENCY_REQUEST: u8 = 6;

/// What every run of our agent in one command shares.
#[derive(Clone, Debug, Default)]
pub struct Bench {
    /// The agent's faults.
    pub deviations: Vec<Deviation>,
    /// What the user has stated, such as the expected values.
    pub conditions: Conditions,
    /// The record of each run so far. Clones share it.
    rewriters: Arc<Mutex<Vec<Rewriter>>>,
}

impl Bench {
    /// A bench that has made no run yet.
    pub fn new(deviations: Vec<Deviation>, conditions: Conditions) -> Self {
        Self { deviations, conditions, rewriters: Arc::default() }
    }

    /// A deviation that has changed nothing in any run, if there has been a run.
    pub fn never_happened(&self) -> Option<Deviation> {
        let runs = self.rewriters.lock().unwrap_or_else(PoisonError::into_inner);
        runs.first()?.never_happened().into_iter().find(|deviation| {
            runs.iter().all(|run| run.never_happened().iter().any(|it| it.name == deviation.name))
        })
    }

    /// Runs the case and judges it, on a thread of its own, so that no other run holds up its audio.
    /// Once `stop` completes, the run is judged as far as it has come.
    pub async fn run(
        mut self,
        case: TestCase,
        variant: Variant,
        stop: impl Future<Output = ()>,
    ) -> Case {
        self.conditions.subscriber = Some(Card::default().algorithm);
        let rewriter = Rewriter::new(self.deviations, case.definition.offers_evs);
        self.rewriters.lock().unwrap_or_else(PoisonError::into_inner).push(rewriter.clone());
        // Dropping the sender stops the thread, so dropping this future does too.
        let (wanted, stopped) = oneshot::channel::<()>();
        let mut thread = spawn_blocking(move || {
            let runtime = Builder::new_current_thread().enable_all().build();
            let runtime = runtime.map_err(|error| format!("cannot start a runtime: {error}"))?;
            let stop = async { drop(stopped.await) };
            let seen = runtime.block_on(observe_until(case, variant, rewriter, stop))?;
            Ok(case.judge(Some(variant), seen, &self.conditions))
        });
        let result = tokio::select! {
            result = &mut thread => result,
            () = stop => {
                drop(wanted);
                thread.await
            }
        };
        match result {
            Ok(result) => result.unwrap_or_else(|why| case.not_run(variant.to_string(), why)),
            // A crash must not look like a host that cannot run the case.
            Err(error) if error.is_panic() => resume_unwind(error.into_panic()),
            Err(error) => case.not_run(variant.to_string(), error.to_string()),
        }
    }
}

/// Runs the case to its end and judges it, with no expected values.
pub async fn run(case: TestCase, variant: Variant, deviations: Vec<Deviation>) -> Case {
    Bench { deviations, ..Bench::default() }.run(case, variant, pending()).await
}

/// Runs the case to its end.
///
/// # Errors
///
/// With the reason, if this host cannot run it or its initial conditions are not reached.
pub async fn observe(
    case: TestCase,
    variant: Variant,
    deviations: Vec<Deviation>,
) -> Result<Seen, String> {
    let rewriter = Rewriter::new(deviations, case.definition.offers_evs);
    observe_until(case, variant, rewriter, pending()).await
}

async fn observe_until(
    case: TestCase,
    variant: Variant,
    rewriter: Rewriter,
    stop: impl Future<Output = ()>,
) -> Result<Seen, String> {
    if case.definition.position_known == Some(false) {
        return Err("on this bench our agent always knows its position".into());
    }
    let host: IpAddr =
        if variant.ipv6 { Ipv6Addr::LOCALHOST.into() } else { Ipv4Addr::LOCALHOST.into() };
    let mut server = start_network(&case, variant, host).await?;
    let modem = start_modem(&case, variant, host)?;
    let config = configure(&case, variant, &server, &modem)?;
    let mut options = Options::default();
    options.stay_registered = case.scenario.registration;
    options.await_callback = case.scenario.callback;
    options.rewrite = rewriter.hook();
    let mut agent = Agent::start_with(config, options);

    let mut seen = Seen::default();
    (seen.log.sees_cs, seen.log.sees_cs_msd, seen.log.hears_inband) = (true, true, true);
    let play = async {
        if case.scenario.registration {
            await_registration(&mut agent, &mut server, &mut seen, variant.access).await?;
        }
        if case.definition.offers_evs {
            seen.note(Rewriter::EVS_NOTE);
        }
        seen.note("step 1: the eCall is triggered");
        agent.trigger(match case.definition.kind {
            checks::Kind::Manual => Kind::Manual,
            checks::Kind::Automatic => Kind::Automatic,
            checks::Kind::Test => Kind::Test,
        });
        case.watch(&mut server, Some(&modem), &mut seen, PATIENCE, |_| {}).await;
        Ok(())
    };
    let outcome: Option<Result<(), String>> = tokio::select! {
        outcome = play => Some(outcome),
        () = stop => None,
    };
    match (&outcome, rewriter.never_happened().first()) {
        (None, _) => seen.cut_short(INTERRUPTED),
        // A pass would say that the test system overlooks the fault.
        (_, Some(unused)) => {
            seen.log.void = Some(format!("the deviation {} never happened", unused.name))
        }
        _ => {}
    }
    // The network answers the agent's farewells, which are no part of the case.
    let mut stopped = pin!(agent.shutdown());
    loop {
        tokio::select! {
            _ = &mut stopped => return outcome.transpose().map(|_| seen),
            _ = server.next_event() => {}
        }
    }
}

async fn start_network(case: &TestCase, variant: Variant, host: IpAddr) -> Result<Server, String> {
    let mut seed = [0; 32];
    getrandom::fill(&mut seed).map_err(|error| format!("cannot get random numbers: {error}"))?;
    let server = Server::bind((host, 0).into(), Network::new(case.scenario, seed)).await;
    let mut server = server.map_err(|error| format!("cannot listen on {host}: {error}"))?;
    if variant.access == Access::Ipsec {
        server.enable_ipsec(None).await.map_err(|error| error.to_string())?;
    }
    Ok(server)
}

fn start_modem(case: &TestCase, variant: Variant, host: IpAddr) -> Result<VirtualModem, String> {
    let mut settings = ModemSettings::default();
    settings.network.radio = variant.radio;
    settings.network.cs = case.scenario.cs;
    settings.network.ecall_over_ims = Some(case.scenario.ecall_flag);
    settings.card.isim.take_if(|_| !variant.isim);
    for bearer in [&mut settings.bearers.emergency, &mut settings.bearers.normal] {
        (bearer.address, bearer.pcscfs) = (host, vec![host]);
    }
    VirtualModem::start(settings)
        .map_err(|error| format!("cannot make the virtual modem's pseudo-terminal: {error}"))
}

fn configure(
    case: &TestCase,
    variant: Variant,
    server: &Server,
    modem: &VirtualModem,
) -> Result<Config, String> {
    let mut overrides = vec![
        format!("modem.port='{}'", modem.path().display()),
        format!("ims.pcscf_port={}", server.address().port()),
        format!("ims.transport={}", if variant.tcp { "tcp" } else { "udp" }),
        format!("ims.security={:?}", variant.access),
    ];
    if case.scenario.status.is_none() {
        overrides.push(format!("timers.emergency_request={EMERGENCY_REQUEST}"));
    }
    Config::parse(include_str!("vehicle.toml"), &overrides).map_err(|error| error.to_string())
}

/// The initial conditions of TS 34.229-1 21.5.4. A fallback on other security does not meet them.
async fn await_registration(
    agent: &mut Agent,
    server: &mut Server,
    seen: &mut Seen,
    access: Access,
) -> Result<(), String> {
    let (port, mut deadline) = (server.address().port(), pin!(sleep(START_UP)));
    let why = loop {
        tokio::select! {
            biased;
            event = server.next_event() => match event {
                crate::network::Event::Registered { access: used, .. } if used != access => {
                    break format!("the UE registered with {used}");
                }
                event => seen.network(event, port),
            },
            Some(event) = agent.next_event() => match event {
                Event::Registered { .. } => return Ok(()),
                Event::RegistrationFailed { .. } => break event.to_string(),
                _ => {}
            },
            () = &mut deadline => break "the UE did not register".into(),
        }
    };
    Err(format!("the initial conditions were not reached: {why}"))
}
