//! Reads each topic of the agenda from the module into the status.
//!
//! Many replies are not parsed here. The tracker sees every line as it arrives, and so applies a
//! reply in the right order with the URCs around it.

use tokio::time::Instant;

use crate::agenda::Topic;
use crate::at::{Command, Reply};
use crate::channel::Stream;
use crate::error::Error;
use crate::identity;
use crate::network::{Domain, Operator};
use crate::procedures::set_up::NUMERIC_OPERATOR;
use crate::procedures::{bearers, radio};
use crate::scheduler::Scheduler;
use crate::status::SimState;
use crate::uicc::port;
use crate::uicc::reading::{self, Card};

/// READ BINARY of the first four bytes of EF_AD (6FAD), in decimal as `+CRSM` wants it.
const READ_EF_AD: &str = "AT+CRSM=176,28589,0,0,4";

/// How a read ended.
#[derive(PartialEq)]
enum ReadResult {
    /// The module gave the value or refused for good, so a retry would bring nothing.
    Settled,
    /// The module was slow, busy or not ready.
    TryAgain,
}

impl ReadResult {
    fn try_again_if(condition: bool) -> Self {
        if condition { Self::TryAgain } else { Self::Settled }
    }
}

/// Reads one topic into the status.
pub(crate) async fn read<S: Stream>(
    scheduler: &mut Scheduler<'_, S>,
    topic: Topic,
) -> Result<(), Error> {
    scheduler.channel.tracker.agenda.remove(topic);
    scheduler.current_read = Some(topic);
    let calls_only = scheduler.channel.shared().settings.calls_only;
    let result = match topic {
        Topic::Sim | Topic::EmergencyContext if calls_only => ReadResult::Settled,
        Topic::Imei => read_imei(scheduler).await?,
        Topic::Sim => read_sim(scheduler).await?,
        Topic::Registration(domain) => read_registration(scheduler, domain).await?,
        Topic::ImsSupport => read_ims_support(scheduler).await?,
        Topic::EmergencyContext => {
            scheduler.serve_urgent_work().await?;
            ReadResult::try_again_if(
                !bearers::find_emergency_context(&mut scheduler.channel).await?,
            )
        }
        Topic::EcallFlag => read_ecall_flag(scheduler).await?,
        Topic::Operator => read_operator(scheduler).await?,
        Topic::Radio => {
            ReadResult::try_again_if(send(scheduler, radio::READ_LEVEL).await?.timed_out())
        }
        Topic::ImsVoiceAvailable => {
            let state = u8::from(scheduler.ims_voice_available == Some(true));
            let reply = send(scheduler, &format!("AT+CAVIMS={state}")).await?;
            ReadResult::try_again_if(reply.timed_out())
        }
    };
    scheduler.current_read = None;
    if result == ReadResult::TryAgain {
        scheduler.channel.tracker.agenda.retry(topic, Instant::now());
    }
    Ok(())
}

/// Plain `+CGSN` gives whatever serial number the vendor likes, and many modules lack `+CGSN=1`
/// (TS 27.007 5.4). So each form is tried until one gives a number with a correct check digit.
async fn read_imei<S: Stream>(scheduler: &mut Scheduler<'_, S>) -> Result<ReadResult, Error> {
    let mut imei = None;
    for command in ["AT+CGSN", "AT+CGSN=1", "AT+GSN"] {
        let reply = send(scheduler, command).await?;
        let (found, is_checked) = (identity::imei(&reply), identity::has_checked_imei(&reply));
        // Of two numbers that cannot be checked, the one that was asked for as the IMEI counts.
        imei = if is_checked || command == "AT+CGSN=1" { found.or(imei) } else { imei.or(found) };
        if is_checked || reply.timed_out() {
            break;
        }
    }
    let result = ReadResult::try_again_if(imei.is_none());
    scheduler.channel.tracker.update(|status| status.imei = imei);
    Ok(result)
}

/// Reads the least that an emergency registration needs: the IMEI, and the USIM's identity.
pub(super) async fn read_early_identities<S: Stream>(
    scheduler: &mut Scheduler<'_, S>,
) -> Result<(), Error> {
    read(scheduler, Topic::Imei).await?;
    if !scheduler.channel.shared().settings.calls_only
        && let Some(imsi) = identity::imsi(&ask_card(scheduler, "AT+CIMI").await?)
    {
        let mnc_length = identity::mnc_length(&ask_card(scheduler, READ_EF_AD).await?);
        scheduler.card.use_usim_for_now();
        scheduler.channel.tracker.update(|status| {
            status.imsi = Some(imsi);
            status.mnc_length = mnc_length;
            // Most modules pass APDUs on, and the first challenge shows whether this one does.
            status.can_authenticate = true;
        });
    }
    scheduler.has_early_identities = true;
    Ok(())
}

async fn read_sim<S: Stream>(scheduler: &mut Scheduler<'_, S>) -> Result<ReadResult, Error> {
    let sim = identity::sim_state(&ask_card(scheduler, "AT+CPIN?").await?);
    let mut imsi = None;
    let shared = scheduler.channel.shared();
    // While a module powers its card up, it may say that there is none.
    let mut needs_retry = sim == SimState::Busy
        || (sim.is_unusable() && shared.with(|state| state.radio.is_warming_up(Instant::now())));
    if matches!(sim, SimState::Ready | SimState::Unknown) {
        imsi = identity::imsi(&ask_card(scheduler, "AT+CIMI").await?);
        needs_retry = imsi.is_none();
    }
    let mut card = Card::default();
    if imsi.is_some() {
        let reply = ask_card(scheduler, READ_EF_AD).await?;
        card = reading::read(scheduler, identity::mnc_length(&reply)).await?;
        let was_busy = reply.timed_out() || identity::sim_state(&reply) == SimState::Busy;
        needs_retry = card.is_incomplete || (was_busy && card.mnc_length.is_none());
    } else {
        port::release(scheduler).await?;
        // The card may only have been switched off with the radio.
        if scheduler.channel.tracker.is_new_card_state(sim) {
            send(scheduler, radio::READ_LEVEL).await?;
        }
    }
    shared.with(|state| state.test_number.clone_from(&card.ecall.test_number));
    scheduler.channel.tracker.note_card_state(sim, imsi.is_some());
    scheduler.channel.tracker.update(|status| card.describe_in(imsi, status));
    Ok(ReadResult::try_again_if(needs_retry))
}

/// Turns the domain's registration URCs on, unless they are. Returns false if that is refused.
pub(super) async fn enable_urcs<S: Stream>(
    scheduler: &mut Scheduler<'_, S>,
    domain: Domain,
) -> Result<bool, Error> {
    if !scheduler.channel.tracker.has_urcs_enabled(domain)
        && send(scheduler, &format!("AT{}=2", domain.command())).await?.is_ok()
    {
        scheduler.channel.tracker.note_urcs_enabled(domain);
    }
    Ok(scheduler.channel.tracker.has_urcs_enabled(domain))
}

/// Turns the domain's registration URCs on, and asks for its state.
async fn read_registration<S: Stream>(
    scheduler: &mut Scheduler<'_, S>,
    domain: Domain,
) -> Result<ReadResult, Error> {
    enable_urcs(scheduler, domain).await?;
    let reply = send(scheduler, &format!("AT{}?", domain.command())).await?;
    // If only one of the two commands succeeded, the module has this domain but was not ready.
    let is_half_done = reply.is_ok() != scheduler.channel.tracker.has_urcs_enabled(domain);
    Ok(ReadResult::try_again_if(reply.timed_out() || is_half_done))
}

/// If the module refuses a query, the value from an earlier URC stays in the status.
async fn read_ims_support<S: Stream>(
    scheduler: &mut Scheduler<'_, S>,
) -> Result<ReadResult, Error> {
    let mut timed_out = false;
    for query in ["AT+CIREP?", "AT+CNEM?", "AT+CIREG?"] {
        timed_out |= send(scheduler, query).await?.timed_out();
    }
    Ok(ReadResult::try_again_if(timed_out))
}

/// Asks whether the serving cell supports eCall over IMS, if the profile has a query for that.
async fn read_ecall_flag<S: Stream>(scheduler: &mut Scheduler<'_, S>) -> Result<ReadResult, Error> {
    let shared = scheduler.channel.shared();
    let Some(query) = shared.settings.profile.ecall_flag_query() else {
        return Ok(ReadResult::Settled);
    };
    let reply = send(scheduler, query).await?;
    // After a change of cell, the answer may be that of the cell that was just left.
    if !reply.is_ok() || scheduler.channel.tracker.agenda.is_due(Topic::EcallFlag) {
        scheduler.channel.tracker.update(|status| status.ecall_over_ims = None);
    }
    Ok(ReadResult::try_again_if(reply.timed_out()))
}

/// Reads the serving network's MCC and MNC. If they may be outdated, the operator stays unknown.
async fn read_operator<S: Stream>(scheduler: &mut Scheduler<'_, S>) -> Result<ReadResult, Error> {
    let mut changes_before = scheduler.channel.tracker.network_changes();
    let mut reply = send(scheduler, "AT+COPS?").await?;
    // Some modules refuse or forget the format while they have no card or network.
    if Operator::parse(&reply) == Operator::Named
        && send(scheduler, NUMERIC_OPERATOR).await?.is_ok()
    {
        reply = send(scheduler, "AT+COPS?").await?;
    }
    // A registration URC came meanwhile, so the answer may be outdated. Ask once more.
    if scheduler.channel.tracker.agenda.is_due(Topic::Operator) {
        changes_before = scheduler.channel.tracker.network_changes();
        reply = send(scheduler, "AT+COPS?").await?;
    }
    if scheduler.channel.tracker.network_changes() != changes_before {
        // The answer may name the network that was just left. The change has queued a new read.
        return Ok(ReadResult::Settled);
    }
    // A module that repeats its registration in every reply must not keep this read going.
    scheduler.channel.tracker.agenda.remove(Topic::Operator);
    let operator = match Operator::parse(&reply) {
        Operator::Numeric(digits) => Some(digits),
        Operator::Named | Operator::Unknown => None,
    };
    let is_missing = operator.is_none() && scheduler.channel.tracker.is_registered();
    scheduler.channel.tracker.update(|status| status.operator = operator);
    Ok(ReadResult::try_again_if(is_missing || reply.timed_out()))
}

/// Like [`send`], with the longer time-out of a command that reaches the card.
async fn ask_card<S: Stream>(
    scheduler: &mut Scheduler<'_, S>,
    command: &str,
) -> Result<Reply, Error> {
    scheduler.serve_urgent_work().await?;
    scheduler.send_to_card(command.to_owned()).await
}

/// Lets more urgent work go first, and then sends `command`.
pub(super) async fn send<S: Stream>(
    scheduler: &mut Scheduler<'_, S>,
    command: &str,
) -> Result<Reply, Error> {
    scheduler.serve_urgent_work().await?;
    let reply = scheduler.channel.execute(Command::new(command)).await?;
    if !reply.is_ok() {
        tracing::debug!(command, outcome = ?reply.outcome, "a modem command failed");
    }
    Ok(reply)
}
