//! The command sequences that set the module up and read its state.

use std::time::Duration;

use tokio::time::Instant;

use crate::agenda::Topic;
use crate::at::{Command, Reply};
use crate::channel::{Channel, Stream};
use crate::network::{Domain, Operator};
use crate::{Error, SimState, identity};

/// How long a command that reaches the card may take.
const SIM_TIMEOUT: Duration = Duration::from_secs(5);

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

/// Configures the module and reads everything once, since URCs tell only of changes.
pub(crate) async fn set_up<S: Stream>(channel: &mut Channel<S>) -> Result<(), Error> {
    channel.greet().await?;
    for setting in CONFIGURATION {
        if send(channel, setting).await?.timed_out() {
            send(channel, setting).await?;
        }
    }
    for topic in Topic::ALL {
        read(channel, topic).await?;
    }
    channel.tracker.finish_set_up();
    Ok(())
}

/// Reads one topic into the status.
pub(crate) async fn read<S: Stream>(channel: &mut Channel<S>, topic: Topic) -> Result<(), Error> {
    channel.tracker.agenda.remove(topic);
    let reading = match topic {
        Topic::Imei => read_imei(channel).await?,
        Topic::Sim => read_sim(channel).await?,
        Topic::Registration(domain) => read_registration(channel, domain).await?,
        Topic::Support => read_support(channel).await?,
        Topic::Operator => read_operator(channel).await?,
    };
    if reading == Reading::TryAgain {
        channel.tracker.agenda.retry(topic, Instant::now());
    }
    Ok(())
}

async fn read_imei<S: Stream>(channel: &mut Channel<S>) -> Result<Reading, Error> {
    let imei = identity::imei(&send(channel, "AT+CGSN").await?);
    let reading = Reading::try_again_if(imei.is_none());
    channel.tracker.update(|status| status.imei = imei);
    Ok(reading)
}

async fn read_sim<S: Stream>(channel: &mut Channel<S>) -> Result<Reading, Error> {
    let to_card = |text| Command::new(text).within(SIM_TIMEOUT);
    let sim = identity::sim_state(&channel.execute(to_card("AT+CPIN?")).await?);
    let (mut imsi, mut mnc_length) = (None, None);
    let mut unfinished = sim == SimState::Busy;
    if matches!(sim, SimState::Ready | SimState::Unknown) {
        imsi = identity::imsi(&channel.execute(to_card("AT+CIMI")).await?);
        unfinished = imsi.is_none();
    }
    if imsi.is_some() {
        let reply = channel.execute(to_card(READ_EF_AD)).await?;
        mnc_length = identity::mnc_length(&reply);
        unfinished = reply.timed_out() || identity::sim_state(&reply) == SimState::Busy;
    }
    // All at once, so that no status pairs one card's IMSI with another's MNC length.
    channel.tracker.update(|status| {
        status.sim = sim;
        status.imsi = imsi;
        status.mnc_length = mnc_length;
    });
    Ok(Reading::try_again_if(unfinished))
}

/// The tracker takes the reply's line itself, in order with the URCs around it.
async fn read_registration<S: Stream>(
    channel: &mut Channel<S>,
    domain: Domain,
) -> Result<Reading, Error> {
    let name = domain.command();
    if !channel.tracker.is_watching(domain) && send(channel, &format!("AT{name}=2")).await?.is_ok()
    {
        channel.tracker.watch(domain);
    }
    let reply = send(channel, &format!("AT{name}?")).await?;
    // A domain that does only one of the two is there, but was not ready.
    let is_half_done = reply.is_ok() != channel.tracker.is_watching(domain);
    Ok(Reading::try_again_if(reply.timed_out() || is_half_done))
}

/// The tracker takes the replies' lines itself. A refusal leaves what a URC may have said.
async fn read_support<S: Stream>(channel: &mut Channel<S>) -> Result<Reading, Error> {
    let mut timed_out = false;
    for query in ["AT+CIREP?", "AT+CNEM?", "AT+CIREG?"] {
        timed_out |= send(channel, query).await?.timed_out();
    }
    Ok(Reading::try_again_if(timed_out))
}

async fn read_operator<S: Stream>(channel: &mut Channel<S>) -> Result<Reading, Error> {
    let mut changes_before = channel.tracker.network_changes();
    let mut reply = send(channel, "AT+COPS?").await?;
    // Some modules refuse or forget the format while they have no card or network.
    if Operator::parse(&reply) == Operator::Named && send(channel, NUMERIC_OPERATOR).await?.is_ok()
    {
        reply = send(channel, "AT+COPS?").await?;
    }
    // A registration URC came meanwhile, and may have overtaken the answer.
    if channel.tracker.agenda.is_due(Topic::Operator) {
        changes_before = channel.tracker.network_changes();
        reply = send(channel, "AT+COPS?").await?;
    }
    if channel.tracker.network_changes() != changes_before {
        // The answer may name the network that was just left. The change has queued a new read.
        return Ok(Reading::Settled);
    }
    // A module that repeats its registration in every reply must not keep this read going.
    channel.tracker.agenda.remove(Topic::Operator);
    let operator = match Operator::parse(&reply) {
        Operator::Numeric(digits) => Some(digits),
        Operator::Named | Operator::Unknown => None,
    };
    let is_missing = operator.is_none() && channel.tracker.is_registered();
    channel.tracker.update(|status| status.operator = operator);
    Ok(Reading::try_again_if(is_missing || reply.timed_out()))
}

async fn send<S: Stream>(channel: &mut Channel<S>, command: &str) -> Result<Reply, Error> {
    let reply = channel.execute(Command::new(command)).await?;
    if !reply.is_ok() {
        tracing::debug!(command, outcome = ?reply.outcome, "a modem command failed");
    }
    Ok(reply)
}
