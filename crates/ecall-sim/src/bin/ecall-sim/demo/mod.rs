//! `ecall-sim demo`: the real agent calls the simulated network through the virtual modem.

mod caption;
mod ladder;
mod verdict;

use std::net::Ipv4Addr;
use std::time::Duration;

use ecall_ivs::{Agent, Config, Kind};
use ecall_msd::Msd;
use ecall_sim::modem::{ModemSettings, VirtualModem};
use ecall_sim::network::Event;
use ecall_sim::scenario::Scenario;
use ecall_sim::server::Server;
use ecall_sip::Method;
use tokio::time::{Instant, sleep_until};

use self::ladder::Ladder;
use self::verdict::Verdict;
use crate::Failure;
use crate::terminal::{print, print_msd};

/// When a call that has gone wrong is given up.
const PATIENCE: Duration = Duration::from_secs(15);
/// `timers.emergency_request`, in seconds, where nothing answers.
const SHORT_TIMER: u8 = 1;

pub(crate) async fn run(scenario: Scenario) -> Result<(), Failure> {
    let mut server = crate::listen((Ipv4Addr::LOCALHOST, 0).into(), scenario, None).await?;
    let mut settings = ModemSettings::default();
    // Without the flag a UE prefers the CS domain, if there is one (TS 23.167 table H.2).
    settings.network.cs = scenario.ecall_flag;
    let modem = VirtualModem::start(settings)
        .map_err(|error| format!("cannot make the virtual modem's pseudo-terminal: {error}"))?;
    let config = configure(&scenario, &server, &modem)?;

    print(format!("{}: {}", scenario.name, scenario.summary))?;
    let (port, address) = (modem.path().display(), server.address());
    print(format!("Virtual modem on {port}, network on {address}. Nothing leaves this machine."))?;
    if scenario.registration {
        print("The modem's card registers with AKA. IPsec is left out: the demo has no root.")?;
    }
    if scenario.status.is_none() {
        print(format!("timers.emergency_request is shortened to {SHORT_TIMER} s for this demo."))?;
    }

    let mut agent = Agent::start_with(config, ecall_ivs::Options::default());
    let mut verdict = Verdict::new(&scenario);
    agent.trigger(if scenario.manual { Kind::Manual } else { Kind::Automatic });
    let msds = follow(&mut agent, &mut server, &mut verdict).await;
    agent.shutdown().await;

    show_msds(&msds?)?;
    print("")?;
    let faults = verdict.faults();
    if faults.is_empty() {
        return verdict::outcome(&scenario).iter().try_for_each(print);
    }
    faults.iter().try_for_each(|fault| print(format!("✗ {fault}")))?;
    Err(format!("the scenario {} did not go as it should", scenario.name).into())
}

fn configure(
    scenario: &Scenario,
    server: &Server,
    modem: &VirtualModem,
) -> Result<Config, Failure> {
    let mut overrides = vec![
        format!("modem.port='{}'", modem.path().display()),
        format!("ims.pcscf='{}'", server.address()),
    ];
    if !scenario.ecall_flag {
        overrides.push("modem.ecall_over_ims=no".into());
    }
    if !scenario.registration {
        overrides.push("ims.security=unregistered".into());
    }
    if scenario.status.is_none() {
        overrides.push(format!("timers.emergency_request={SHORT_TIMER}"));
    }
    Ok(Config::parse(include_str!("vehicle.toml"), &overrides)?)
}

/// Draws the call until both ends have finished, and returns the MSDs that the PSAP decoded.
async fn follow(
    agent: &mut Agent,
    server: &mut Server,
    verdict: &mut Verdict,
) -> Result<Vec<(Method, Msd)>, Failure> {
    let ladder = Ladder::open()?;
    let (mut msds, mut deadline, mut ended) = (Vec::new(), Instant::now() + PATIENCE, false);
    while !(ended && verdict.is_complete()) {
        tokio::select! {
            biased;
            () = sleep_until(deadline) => break,
            Some(event) = agent.next_event() => {
                ladder.note(&event.to_string())?;
                verdict.agent(&serde_json::to_value(&event)?);
                if matches!(event, ecall_ivs::Event::Ended { .. }) {
                    // The agent's last message may still be on its way.
                    (ended, deadline) = (true, Instant::now() + PATIENCE / 5);
                }
            }
            event = server.next_event() => {
                verdict.network(&event);
                match event {
                    Event::Message(record) => ladder.arrow(&record)?,
                    Event::Msd { method, msd: Ok(msd), .. } => msds.push((method, msd)),
                    _ => {}
                }
            }
        }
    }
    ladder.close()?;
    Ok(msds)
}

/// The first MSD in full, and of each later one the fields that differ.
fn show_msds(msds: &[(Method, Msd)]) -> Result<(), Failure> {
    let Some(((method, first), updates)) = msds.split_first() else { return Ok(()) };
    print("")?;
    print(format!("The MSD in the {method}, as the PSAP decoded it"))?;
    print_msd(first)?;
    let first = first.to_string();
    for (method, update) in updates {
        print("")?;
        print(format!("The MSD in the {method} differs in"))?;
        for line in update.to_string().lines().filter(|line| first.lines().all(|old| old != *line))
        {
            print(format!("  {line}"))?;
        }
    }
    Ok(())
}
