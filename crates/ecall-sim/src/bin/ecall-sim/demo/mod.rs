//! `ecall-sim demo`: the real agent calls the simulated network through the virtual modem.

mod ladder;
mod verdict;

use std::net::Ipv4Addr;
use std::time::Duration;

use ecall_ivs::{Agent, Config, Kind};
use ecall_msd::Msd;
use ecall_sim::modem::{CsEvent, ModemSettings, VirtualModem};
use ecall_sim::network::{Event, Order};
use ecall_sim::scenario::Scenario;
use ecall_sim::server::Server;
use tokio::time::{Instant, sleep_until};

use self::ladder::Ladder;
use self::verdict::Verdict;
use crate::failure::Failure;
use crate::listen::listen;
use crate::terminal::{print, print_msd};

/// When a call that has gone wrong is given up.
const PATIENCE: Duration = Duration::from_secs(15);
/// The same with the in-band modem, which may take 20 s before it fails.
const INBAND_PATIENCE: Duration = Duration::from_secs(40);
/// `timers.emergency_request`, in seconds, where nothing answers.
const SHORT_TIMER: u8 = 1;
/// How long the CS PSAP stays on the line.
const CS_TALK: Duration = Duration::from_millis(500);

pub(crate) async fn run(scenario: Scenario) -> Result<(), Failure> {
    let mut server = listen((Ipv4Addr::LOCALHOST, 0).into(), scenario, None, None).await?;
    let mut settings = ModemSettings::default();
    settings.network.cs = scenario.cs;
    settings.network.ecall_over_ims = Some(scenario.ecall_flag);
    settings.cs_psap.talk_time = CS_TALK;
    let modem = VirtualModem::start(settings)
        .map_err(|error| format!("cannot make the virtual modem's pseudo-terminal: {error}"))?;
    let config = configure(&scenario, &server, &modem)?;

    print(format!("{}: {}", scenario.name, scenario.summary))?;
    let (port, address) = (modem.path().display(), server.address());
    print(format!("Virtual modem on {port}, network on {address}. Nothing leaves this machine."))?;
    if scenario.registration && verdict::uses_ims(&scenario) {
        print("The modem's card registers with AKA. IPsec is left out: the demo has no root.")?;
    }
    if scenario.status.is_none() {
        print(format!("timers.emergency_request is shortened to {SHORT_TIMER} s for this demo."))?;
    }
    let mut patience = PATIENCE;
    if verdict::uses_inband(&scenario) {
        patience = INBAND_PATIENCE;
        print("The in-band modems use lab tables, which a real PSAP could not decode.")?;
    }

    let mut options = ecall_ivs::Options::default();
    options.await_callback = scenario.callback;
    let mut agent = Agent::start_with(config, options);
    let mut verdict = Verdict::new(&scenario);
    agent.trigger(if scenario.manual { Kind::Manual } else { Kind::Automatic });
    let operator = scenario.operator;
    let msds = follow(&mut agent, &mut server, &modem, &mut verdict, patience, operator).await;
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
        format!("ims.pcscf_port={}", server.address().port()),
    ];
    if !scenario.registration {
        overrides.push("ims.security=unregistered".into());
    }
    if scenario.status.is_none() {
        overrides.push(format!("timers.emergency_request={SHORT_TIMER}"));
    }
    Ok(Config::parse(include_str!("vehicle.toml"), &overrides)?)
}

/// Draws the call until both ends have finished, and returns each MSD that a PSAP decoded, with
/// what carried it.
async fn follow(
    agent: &mut Agent,
    server: &mut Server,
    modem: &VirtualModem,
    verdict: &mut Verdict,
    patience: Duration,
    operator: bool,
) -> Result<Vec<(String, Msd)>, Failure> {
    let ladder = Ladder::open()?;
    let (mut msds, deadline, mut ended) = (Vec::new(), Instant::now() + patience, false);
    while !(ended && verdict.is_complete()) {
        tokio::select! {
            biased;
            () = sleep_until(deadline) => break,
            event = modem.next_cs_event() => {
                ladder.cs_arrow(&event)?;
                verdict.cs(&event);
                if let CsEvent::MsdReceived(bytes) = event {
                    msds.extend(Msd::decode(&bytes).map(|msd| ("CS call".into(), msd)));
                }
            }
            Some(event) = agent.next_event() => {
                if !matches!(event, ecall_ivs::Event::StateChanged(_)) {
                    ladder.note(&event.to_string())?;
                    verdict.agent(&serde_json::to_value(&event)?);
                }
                ended |= matches!(event, ecall_ivs::Event::Ended { .. });
            }
            event = server.next_event() => {
                verdict.network(&event);
                match event {
                    Event::Message(record) => {
                        ladder.arrow(&record)?;
                        // The demo is its own operator. A repeated ACK finds the call ended.
                        if operator && record.bytes.starts_with(b"ACK ") {
                            let _ = server.order(Order::HangUp);
                        }
                    }
                    Event::Msd { method, msd: Ok(msd), .. } => msds.push((method.to_string(), msd)),
                    Event::Inband { signal, .. } => ladder.signal(signal)?,
                    Event::InbandMsd { msd: Ok(msd), .. } => {
                        ladder.inband_msd(&msd)?;
                        msds.push(("voice path".into(), msd));
                    }
                    _ => {}
                }
            }
        }
    }
    ladder.close()?;
    Ok(msds)
}

/// The first MSD in full, and of each later one the fields that differ.
fn show_msds(msds: &[(String, Msd)]) -> Result<(), Failure> {
    let Some(((carrier, first), updates)) = msds.split_first() else { return Ok(()) };
    print("")?;
    print(format!("The MSD in the {carrier}, as the PSAP decoded it"))?;
    print_msd(first)?;
    let first = first.to_string();
    for (carrier, update) in updates {
        print("")?;
        let update = update.to_string();
        let verb = if update == first { "is the same" } else { "differs in" };
        print(format!("The MSD in the {carrier} {verb}"))?;
        for line in update.lines().filter(|line| first.lines().all(|old| old != *line)) {
            print(format!("  {line}"))?;
        }
    }
    Ok(())
}
