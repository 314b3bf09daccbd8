//! One run of our agent, in this process, on the virtual modem and loopback.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::panic::resume_unwind;
use std::pin::pin;
use std::time::Duration;

use ecall_ivs::{Agent, Config, Event, Kind, Options};
use tokio::runtime::Builder;
use tokio::sync::oneshot;
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use super::{Seen, TestCase, Variant};
use crate::deviation::{Deviation, Rewriter};
use crate::findings::Case;
use crate::modem::{ModemSettings, VirtualModem};
use crate::network::{Access, Network};
use crate::server::Server;

/// How long a step may take.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long the agent may take to read its card and register.
const START_UP: Duration = Duration::from_secs(30);

/// Runs the case and judges it, on a thread of its own, so that no other run holds up its audio.
/// Dropping the future stops it.
pub async fn run(case: TestCase, variant: Variant, deviations: Vec<Deviation>) -> Case {
    let (_wanted, abandoned) = oneshot::channel::<()>();
    let thread = spawn_blocking(move || {
        let runtime = Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(|error| format!("cannot start a runtime: {error}"))?;
        let seen = runtime.block_on(async {
            tokio::select! {
                seen = observe(case, variant, deviations) => seen,
                _ = abandoned => Err("interrupted".into()),
            }
        })?;
        Ok(case.judge(Some(variant), seen))
    });
    match thread.await {
        Ok(result) => result.unwrap_or_else(|why| case.not_run(variant.to_string(), why)),
        // A crash must not look like a host that cannot run the case.
        Err(error) if error.is_panic() => resume_unwind(error.into_panic()),
        Err(error) => case.not_run(variant.to_string(), error.to_string()),
    }
}

/// Runs the case.
///
/// # Errors
///
/// With the reason, if this host cannot run it or its initial conditions are not reached.
pub async fn observe(
    case: TestCase,
    variant: Variant,
    deviations: Vec<Deviation>,
) -> Result<Seen, String> {
    let host: IpAddr =
        if variant.ipv6 { Ipv6Addr::LOCALHOST.into() } else { Ipv4Addr::LOCALHOST.into() };
    let mut server = start_network(&case, variant, host).await?;
    let modem = start_modem(variant, host)?;
    let config = configure(variant, &server, &modem)?;
    let mut options = Options::default();
    options.stay_registered = true;
    options.rewrite = Rewriter::new(deviations, false).hook();
    let mut agent = Agent::start_with(config, options);

    let mut seen = Seen { cs: Some(Vec::new()), ..Seen::default() };
    let outcome = await_registration(&mut agent, &mut server, &mut seen, variant.access).await;
    if outcome.is_ok() {
        seen.note("step 1: the eCall is triggered");
        agent.trigger(if case.scenario.manual { Kind::Manual } else { Kind::Automatic });
        case.watch(&mut server, Some(&modem), &mut seen, PATIENCE).await;
    }
    // The network answers the agent's farewells, which are no part of the case.
    let mut stopped = pin!(agent.shutdown());
    loop {
        tokio::select! {
            _ = &mut stopped => return outcome.map(|()| seen),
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

fn start_modem(variant: Variant, host: IpAddr) -> Result<VirtualModem, String> {
    let mut settings = ModemSettings::default();
    settings.network.radio = variant.radio;
    settings.card.isim.take_if(|_| !variant.isim);
    for bearer in [&mut settings.bearers.emergency, &mut settings.bearers.normal] {
        (bearer.address, bearer.pcscfs) = (host, vec![host]);
    }
    VirtualModem::start(settings)
        .map_err(|error| format!("cannot make the virtual modem's pseudo-terminal: {error}"))
}

fn configure(variant: Variant, server: &Server, modem: &VirtualModem) -> Result<Config, String> {
    let overrides = [
        format!("modem.port='{}'", modem.path().display()),
        format!("ims.pcscf_port={}", server.address().port()),
        format!("ims.transport={}", if variant.tcp { "tcp" } else { "udp" }),
        format!("ims.security={:?}", variant.access),
    ];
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
