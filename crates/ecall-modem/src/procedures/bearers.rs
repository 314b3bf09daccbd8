//! The command sequences that define, activate, read and deactivate a context.

use std::net::IpAddr;
use std::time::Duration;

use ecall_core::Purpose;
use tokio::time::{Instant, sleep};

use super::calls::{execute_after_jobs, serve_one_job};
use super::radio;
use crate::at::{Command, Outcome, Reply};
use crate::bearer::lines::{self, Definition};
use crate::bearer::parameters::Bearer;
use crate::bearer::state::PURPOSES;
use crate::channel::{Channel, Stream};
use crate::error::Error;
use crate::requests::Responder;
use crate::role::Role;
use crate::shared::State;

const DEACTIVATION_TIMEOUT: Duration = Duration::from_secs(10);
/// A module that is silent in the normal bearer's activation may be waiting for the network, or hung.
/// After this long the command is aborted and sent anew, once. A module that ignores the probes in
/// between could take no eCall either, and so counts as unavailable within 10 s.
const NORMAL_PATIENCE: Duration = Duration::from_millis(4500);

/// The context numbers (cids) that we may define. Modules use 0 or 1 to attach to the network.
const FREE_CIDS: std::ops::RangeInclusive<u8> = 2..=24;

/// The outer error means that the port has failed. The inner error fails only this request.
type BearerResult<T> = Result<Result<T, Error>, Error>;

/// Finds or defines the emergency context before it is needed. Returns false if that failed.
pub(crate) async fn find_emergency_context<S: Stream>(
    channel: &mut Channel<S>,
) -> Result<bool, Error> {
    let found = find_or_define(channel, Purpose::Emergency).await?;
    if let Err(error) = &found {
        tracing::debug!(%error, "the modem has no emergency context");
    }
    channel.shared().with(|state| state.bearers.emergency_cid = found.as_ref().ok().copied());
    Ok(found.is_ok())
}

/// Opens the emergency bearer. Returns false if the program had not asked for it.
pub(crate) async fn serve_emergency_request<S: Stream>(
    channel: &mut Channel<S>,
) -> Result<bool, Error> {
    serve_request(channel, Purpose::Emergency).await
}

/// Opens the normal bearer, deactivates a context or checks the open bearers, whichever is due
/// first in that order. Returns false if none was due.
pub(crate) async fn serve_routine_job<S: Stream>(channel: &mut Channel<S>) -> Result<bool, Error> {
    let shared = channel.shared();
    if serve_request(channel, Purpose::Normal).await? {
        return Ok(true);
    }
    // A deactivation can block the port for seconds, in which a call on it would go unwatched.
    if !shared.with(|state| state.calls.has_call_on(Role::Main)) {
        for purpose in PURPOSES {
            if deactivate(channel, purpose).await? {
                return Ok(true);
            }
        }
    }
    if shared.with(|state| state.bearers.next_check_at()).is_none_or(|at| Instant::now() < at) {
        return Ok(false);
    }
    let reply = execute_after_jobs(channel, Command::new("AT+CGACT?")).await?;
    let is_inactive = |cid| lines::is_active(&reply, cid) == Some(false);
    shared.with(|state| state.bearers.handle_check(is_inactive, Instant::now()));
    Ok(true)
}

/// Deactivates every context that we activated and that the program has closed.
pub(crate) async fn deactivate_unwanted<S: Stream>(channel: &mut Channel<S>) -> Result<(), Error> {
    for purpose in PURPOSES {
        deactivate(channel, purpose).await?;
    }
    Ok(())
}

/// Deactivates the context of `purpose`. Returns false if it is not ours or is still wanted.
async fn deactivate<S: Stream>(channel: &mut Channel<S>, purpose: Purpose) -> Result<bool, Error> {
    let shared = channel.shared();
    let Some(cid) = shared.with(|state| state.bearers.cid_to_deactivate(purpose)) else {
        return Ok(false);
    };
    let command = Command::new(format!("AT+CGACT=0,{cid}")).within(DEACTIVATION_TIMEOUT);
    let urgent = shared.until(Role::Main, |state| {
        state.calls.has_urgent_job(Role::Main) || state.bearers.has_emergency_request()
    });
    if channel.execute_unless(command, urgent).await?.is_some() {
        shared.with(|state| state.bearers.set_activated_by_us(purpose, None));
    }
    Ok(true)
}

/// Serves the waiting request for the bearer of `purpose`. Returns false if there was none.
async fn serve_request<S: Stream>(
    channel: &mut Channel<S>,
    purpose: Purpose,
) -> Result<bool, Error> {
    let shared = channel.shared();
    let Some(mut responder) = shared.with(|state| state.bearers.take_request(purpose)) else {
        return Ok(false);
    };
    let result = if responder.caller_is_waiting() {
        open(channel, purpose, &mut responder).await
    } else {
        Ok(Err(Error::TimedOut { limit: responder.limit() }))
    };
    let (opened, is_waiting) = (result.clone().flatten(), responder.caller_is_waiting());
    responder.send(
        shared.with(|state| {
            state.bearers.finish_opening(purpose, opened, is_waiting, Instant::now())
        }),
    );
    result.map(|_| true)
}

/// Activates the context of `purpose`, and reads its parameters.
async fn open<S: Stream>(
    channel: &mut Channel<S>,
    purpose: Purpose,
    responder: &mut Responder<Bearer>,
) -> BearerResult<Bearer> {
    let shared = channel.shared();
    let is_emergency = purpose == Purpose::Emergency;
    radio::ensure_on(channel).await?;
    let cid = match shared.with(|state| state.bearers.emergency_cid).filter(|_| is_emergency) {
        Some(cid) => cid,
        None => match find_or_define(channel, purpose).await? {
            Ok(cid) => cid,
            Err(error) => return Ok(Err(error)),
        },
    };
    // The module may keep its IMS context active by itself, and then it is not ours to end.
    let is_already_active = !is_emergency && is_active(channel, cid).await?;
    if !is_already_active
        && let Err(error) = activate_with_radio_on(channel, purpose, cid, responder).await?
    {
        return Ok(Err(error));
    }
    shared.with(|state| state.bearers.begin_opening(purpose, cid));
    let reply = execute_after_jobs(channel, Command::new(format!("AT+CGCONTRDP={cid}"))).await?;
    let mut bearer = lines::parameters(&reply, cid);
    let is_link_local = |it: &IpAddr| matches!(it, IpAddr::V6(it) if it.is_unicast_link_local());
    if bearer.addresses.iter().all(|(address, _)| is_link_local(address)) {
        let reply = execute_after_jobs(channel, Command::new(format!("AT+CGPADDR={cid}"))).await?;
        lines::add_assigned(&mut bearer, &reply);
    }
    Ok(Ok(bearer))
}

async fn is_active<S: Stream>(channel: &mut Channel<S>, cid: u8) -> Result<bool, Error> {
    Ok(lines::is_active(&execute_after_jobs(channel, Command::new("AT+CGACT?")).await?, cid)
        == Some(true))
}

/// Activates the context, and tries again if the radio turns out to be off or has only just been
/// switched on.
async fn activate_with_radio_on<S: Stream>(
    channel: &mut Channel<S>,
    purpose: Purpose,
    cid: u8,
    responder: &mut Responder<Bearer>,
) -> BearerResult<()> {
    loop {
        let result = activate(channel, purpose, cid, responder).await?;
        if !matches!(result, Err(Error::Bearer { .. })) {
            return Ok(result);
        }
        while serve_one_job(channel).await? {}
        if radio::is_warming_up(channel) {
            channel.pause(crate::radio::WARM_UP_PAUSE).await?;
        } else if !radio::recover(channel).await? {
            return Ok(result);
        }
    }
}

/// Sends `+CGACT=1`, and aborts it if more urgent work comes or the caller gives up.
async fn activate<S: Stream>(
    channel: &mut Channel<S>,
    purpose: Purpose,
    cid: u8,
    responder: &mut Responder<Bearer>,
) -> BearerResult<()> {
    let shared = channel.shared();
    let before = shared.with(|state| state.bearers.set_activated_by_us(purpose, Some(cid)));
    let must_make_way = shared.until(Role::Main, |State { calls, bearers, .. }| {
        calls.has_urgent_job(Role::Main)
            || bearers.is_unwanted(purpose)
            || (purpose == Purpose::Normal && bearers.has_emergency_request())
    });
    let limit = responder.limit();
    let mut given_up = std::pin::pin!(async {
        tokio::select! {
            biased;
            () = must_make_way => {}
            () = responder.caller_gives_up() => {}
        }
    });
    let mut is_overdue = false;
    let given_up_or_overdue = async {
        tokio::select! {
            biased;
            () = &mut given_up => {}
            () = sleep(NORMAL_PATIENCE), if purpose == Purpose::Normal => is_overdue = true,
        }
    };
    let command = Command::new(format!("AT+CGACT=1,{cid}")).within(limit);
    let mut reply = channel.execute_unless(command.clone(), given_up_or_overdue).await?;
    if is_overdue {
        reply = channel.execute_unless(command, given_up).await?;
    }
    Ok(match reply {
        Some(reply) if reply.is_ok() => Ok(()),
        Some(reply) if reply.timed_out() => Err(Error::TimedOut { limit }),
        Some(reply) => {
            shared.with(|state| state.bearers.set_activated_by_us(purpose, before));
            // On a second attempt the context may be active already, and some modules then refuse.
            if is_active(channel, cid).await? { Ok(()) } else { Err(refusal("+CGACT", &reply)) }
        }
        None => Err(Error::Interrupted),
    })
}

/// The cid of the module's context for `purpose`. If there is none, a new context is defined; an
/// existing definition is never overwritten.
async fn find_or_define<S: Stream>(channel: &mut Channel<S>, purpose: Purpose) -> BearerResult<u8> {
    let apn = channel.shared().settings.ims_apn.clone();
    let is_apn = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '.' | '_');
    if purpose == Purpose::Normal && (apn.is_empty() || !apn.chars().all(is_apn)) {
        return Ok(Err(Error::bearer(format!("{apn:?} is not an APN"))));
    }
    let mut reply = execute_after_jobs(channel, Command::new("AT+CGDCONT?")).await?;
    if !reply.is_ok() {
        return Ok(Err(refusal("+CGDCONT?", &reply)));
    }
    let defined = lines::definitions(&reply);
    let fits = |it: &&Definition| match purpose {
        Purpose::Emergency => it.is_emergency,
        Purpose::Normal => !it.is_emergency && it.apn.eq_ignore_ascii_case(&apn),
    };
    if let Some(definition) = defined.iter().find(fits) {
        return Ok(Ok(definition.cid));
    }
    // A module need not list a context that has no APN, so the emergency cid may look free.
    let emergency = channel.shared().with(|state| state.bearers.emergency_cid);
    let taken = emergency.filter(|_| purpose == Purpose::Normal);
    let is_free = |cid: &u8| Some(*cid) != taken && defined.iter().all(|it| it.cid != *cid);
    let Some(cid) = FREE_CIDS.into_iter().find(is_free) else {
        return Ok(Err(Error::bearer("the modem has no free context")));
    };
    // First with P-CSCF discovery by NAS signalling, then without the fields that ask for it.
    let (apn, endings) = match purpose {
        Purpose::Emergency => ("", [",,0,0,0,1,1,0", ",,0,0,0,1"]),
        Purpose::Normal => (apn.as_str(), [",,0,0,0,0,1,0", ""]),
    };
    for ending in endings {
        let command = format!("AT+CGDCONT={cid},\"IPV4V6\",\"{apn}\"{ending}");
        reply = execute_after_jobs(channel, Command::new(command)).await?;
        if reply.is_ok() {
            return Ok(Ok(cid));
        }
    }
    Ok(Err(refusal("+CGDCONT", &reply)))
}

fn refusal(command: &str, reply: &Reply) -> Error {
    Error::bearer(match &reply.outcome {
        Outcome::CmeCode(code) => format!("{command} gave +CME ERROR: {code}"),
        Outcome::CmeText(text) => format!("{command} gave +CME ERROR: {text}"),
        Outcome::TimedOut => format!("{command} was not answered"),
        _ => format!("{command} gave ERROR"),
    })
}
