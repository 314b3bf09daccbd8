//! The command sequences that set the module up and read its state.

use tokio::time::Instant;

use crate::agenda::Topic;
use crate::at::{Command, Reply};
use crate::channel::{Channel, Stream};
use crate::network::{Domain, Operator};
use crate::requests::Module;
use crate::shared::Role;
use crate::uicc::{self, Card};
use crate::{Error, SimState, bearer, identity};

const NUMERIC_OPERATOR: &str = "AT+COPS=3,2";

/// READ BINARY of the first four bytes of EF_AD (6FAD), in decimal as `+CRSM` wants it.
const READ_EF_AD: &str = "AT+CRSM=176,28589,0,0,4";

/// A module may refuse any of these.
const CONFIGURATION: [&str; 12] = [
    "ATE0",
    "ATV1",
    "AT+CMEE=1",
    "AT+CFUN?",
    NUMERIC_OPERATOR,
    "AT+CIREP=1",
    "AT+CNEM=1",
    "AT+CIREG=1",
    "AT+CEN=1",
    "AT+CGEREP=2",
    "AT+CRC=1",
    "AT+CLIP=1",
];

/// Those that bear on calls, for the control port.
const CALL_CONFIGURATION: [&str; 5] = ["ATE0", "ATV1", "AT+CMEE=1", "AT+CIREP=1", "AT+CRC=1"];

/// Whether a read got its answer, be that a refusal, or is worth another try.
#[derive(PartialEq)]
enum Reading {
    Settled,
    TryAgain,
}

impl Reading {
    fn try_again_if(condition: bool) -> Self {
        if condition { Self::TryAgain } else { Self::Settled }
    }
}

/// Brings a port to where it can control calls.
pub(crate) async fn configure<S: Stream>(channel: &mut Channel<S>) -> Result<(), Error> {
    let (shared, role) = (channel.tracker.shared.clone(), channel.tracker.role);
    let standard: &[&str] = if role == Role::Main { &CONFIGURATION } else { &CALL_CONFIGURATION };
    channel.greet().await?;
    let commands: Vec<_> =
        standard.iter().copied().chain(shared.settings.profile.set_up()).collect();
    for command in commands {
        let mut reply = channel.execute(Command::new(command)).await?;
        if reply.timed_out() {
            reply = channel.execute(Command::new(command)).await?;
        }
        if !reply.is_ok() {
            tracing::debug!(command, outcome = ?reply.outcome, "a modem command failed");
        }
    }
    shared.change(|state| state.calls.port_is_ready(role));
    Ok(())
}

/// Configures the module and reads everything once, since URCs tell only of changes.
pub(crate) async fn set_up<S: Stream>(module: &mut Module<'_, S>) -> Result<(), Error> {
    configure(&mut module.channel).await?;
    let shared = module.channel.tracker.shared.clone();
    if shared.settings.nmea || shared.settings.start_gnss {
        // A receiver that is already running refuses, which does no harm.
        for command in shared.settings.profile.start_gnss() {
            send(module, command).await?;
        }
    }
    for topic in Topic::ALL {
        read(module, topic).await?;
    }
    module.channel.tracker.finish_set_up();
    Ok(())
}

/// Reads one topic into the status.
pub(crate) async fn read<S: Stream>(module: &mut Module<'_, S>, topic: Topic) -> Result<(), Error> {
    module.channel.tracker.agenda.remove(topic);
    module.topic = Some(topic);
    let reading = match topic {
        Topic::Imei => read_imei(module).await?,
        Topic::Sim => read_sim(module).await?,
        Topic::Registration(domain) => read_registration(module, domain).await?,
        Topic::Support => read_support(module).await?,
        Topic::EmergencyContext => {
            module.serve_waiting().await?;
            Reading::try_again_if(!bearer::find_emergency_context(&mut module.channel).await?)
        }
        Topic::EcallFlag => read_ecall_flag(module).await?,
        Topic::Operator => read_operator(module).await?,
    };
    module.topic = None;
    if reading == Reading::TryAgain {
        module.channel.tracker.agenda.retry(topic, Instant::now());
    }
    Ok(())
}

async fn read_imei<S: Stream>(module: &mut Module<'_, S>) -> Result<Reading, Error> {
    let imei = identity::imei(&send(module, "AT+CGSN").await?);
    let reading = Reading::try_again_if(imei.is_none());
    module.channel.tracker.update(|status| status.imei = imei);
    Ok(reading)
}

async fn read_sim<S: Stream>(module: &mut Module<'_, S>) -> Result<Reading, Error> {
    let sim = identity::sim_state(&ask_card(module, "AT+CPIN?").await?);
    let mut imsi = None;
    let mut unfinished = sim == SimState::Busy;
    if matches!(sim, SimState::Ready | SimState::Unknown) {
        imsi = identity::imsi(&ask_card(module, "AT+CIMI").await?);
        unfinished = imsi.is_none();
    }
    let mut card = Card::default();
    if imsi.is_some() {
        let reply = ask_card(module, READ_EF_AD).await?;
        card = uicc::read(module, identity::mnc_length(&reply)).await?;
        let was_busy = reply.timed_out() || identity::sim_state(&reply) == SimState::Busy;
        unfinished = card.is_incomplete || (was_busy && card.mnc_length.is_none());
    } else {
        module.uicc.release(&mut module.channel).await?;
    }
    // All at once, so that no status pairs one card's IMSI with another's files.
    module.channel.tracker.update(|status| {
        status.sim = sim;
        status.imsi = imsi;
        status.mnc_length = card.mnc_length;
        status.isim = card.isim;
        status.can_authenticate = card.can_authenticate;
        status.ecall = card.ecall;
    });
    Ok(Reading::try_again_if(unfinished))
}

/// The tracker takes the reply's line itself, in order with the URCs around it.
async fn read_registration<S: Stream>(
    module: &mut Module<'_, S>,
    domain: Domain,
) -> Result<Reading, Error> {
    let name = domain.command();
    if !module.channel.tracker.is_watching(domain)
        && send(module, &format!("AT{name}=2")).await?.is_ok()
    {
        module.channel.tracker.watch(domain);
    }
    let reply = send(module, &format!("AT{name}?")).await?;
    // A domain that does only one of the two is there, but was not ready.
    let is_half_done = reply.is_ok() != module.channel.tracker.is_watching(domain);
    Ok(Reading::try_again_if(reply.timed_out() || is_half_done))
}

/// The tracker takes the replies' lines itself. A refusal leaves what a URC may have said.
async fn read_support<S: Stream>(module: &mut Module<'_, S>) -> Result<Reading, Error> {
    let mut timed_out = false;
    for query in ["AT+CIREP?", "AT+CNEM?", "AT+CIREG?"] {
        timed_out |= send(module, query).await?.timed_out();
    }
    Ok(Reading::try_again_if(timed_out))
}

/// The tracker takes the reply's line itself, in order with any change of cell.
async fn read_ecall_flag<S: Stream>(module: &mut Module<'_, S>) -> Result<Reading, Error> {
    let shared = module.channel.tracker.shared.clone();
    let Some(query) = shared.settings.profile.ecall_flag_query() else {
        return Ok(Reading::Settled);
    };
    let reply = send(module, query).await?;
    // After a change of cell, the answer may be that of the cell that was just left.
    if !reply.is_ok() || module.channel.tracker.agenda.is_due(Topic::EcallFlag) {
        module.channel.tracker.update(|status| status.ecall_over_ims = None);
    }
    Ok(Reading::try_again_if(reply.timed_out()))
}

async fn read_operator<S: Stream>(module: &mut Module<'_, S>) -> Result<Reading, Error> {
    let mut changes_before = module.channel.tracker.network_changes();
    let mut reply = send(module, "AT+COPS?").await?;
    // Some modules refuse or forget the format while they have no card or network.
    if Operator::parse(&reply) == Operator::Named && send(module, NUMERIC_OPERATOR).await?.is_ok() {
        reply = send(module, "AT+COPS?").await?;
    }
    // A registration URC came meanwhile, and may have overtaken the answer.
    if module.channel.tracker.agenda.is_due(Topic::Operator) {
        changes_before = module.channel.tracker.network_changes();
        reply = send(module, "AT+COPS?").await?;
    }
    if module.channel.tracker.network_changes() != changes_before {
        // The answer may name the network that was just left. The change has queued a new read.
        return Ok(Reading::Settled);
    }
    // A module that repeats its registration in every reply must not keep this read going.
    module.channel.tracker.agenda.remove(Topic::Operator);
    let operator = match Operator::parse(&reply) {
        Operator::Numeric(digits) => Some(digits),
        Operator::Named | Operator::Unknown => None,
    };
    let is_missing = operator.is_none() && module.channel.tracker.is_registered();
    module.channel.tracker.update(|status| status.operator = operator);
    Ok(Reading::try_again_if(is_missing || reply.timed_out()))
}

async fn ask_card<S: Stream>(module: &mut Module<'_, S>, command: &str) -> Result<Reply, Error> {
    module.serve_waiting().await?;
    module.channel.execute(Command::new(command).within(uicc::TIMEOUT)).await
}

async fn send<S: Stream>(module: &mut Module<'_, S>, command: &str) -> Result<Reply, Error> {
    module.serve_waiting().await?;
    let reply = module.channel.execute(Command::new(command)).await?;
    if !reply.is_ok() {
        tracing::debug!(command, outcome = ?reply.outcome, "a modem command failed");
    }
    Ok(reply)
}
