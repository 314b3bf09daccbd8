//! The command sequences that define, activate, read and deactivate a context.

use std::net::IpAddr;
use std::time::Duration;

use tokio::time::Instant;

use super::lines::{self, Definition, Loss};
use super::state::{Link, PURPOSES};
use crate::at::{Command, Outcome, Reply};
use crate::channel::{Channel, Stream};
use crate::requests::Answer;
use crate::shared::{Role, State};
use crate::{Bearer, Error, Modem, Purpose};

const DEACTIVATION_TIMEOUT: Duration = Duration::from_secs(10);

/// The numbers that a new context may take. Modules attach with 0 or 1.
const FREE_CIDS: std::ops::RangeInclusive<u8> = 2..=24;

/// The outer error is the port's and ends its use. The inner one fails only this request.
type Attempt<T> = Result<Result<T, Error>, Error>;

/// Finds or defines the emergency context ahead of need, and says whether there is one.
pub(crate) async fn find_emergency_context<S: Stream>(
    channel: &mut Channel<S>,
) -> Result<bool, Error> {
    let found = find(channel, Purpose::Emergency).await?;
    if let Err(error) = &found {
        tracing::debug!(%error, "the modem has no emergency context");
    }
    channel.tracker.shared.with(|it| it.bearers.emergency_cid = found.as_ref().ok().copied());
    Ok(found.is_ok())
}

/// Serves a request for the emergency bearer, and says whether there was one.
pub(crate) async fn serve_emergency<S: Stream>(channel: &mut Channel<S>) -> Result<bool, Error> {
    serve_request(channel, Purpose::Emergency).await
}

/// Does one job that can wait, and says whether there was one.
pub(crate) async fn serve_rest<S: Stream>(channel: &mut Channel<S>) -> Result<bool, Error> {
    let shared = channel.tracker.shared.clone();
    if serve_request(channel, Purpose::Normal).await? {
        return Ok(true);
    }
    // A deactivation that sticks would leave a call on this port unattended.
    if !shared.with(|it| it.calls.is_followed_on(Role::Main)) {
        for purpose in PURPOSES {
            if deactivate(channel, purpose).await? {
                return Ok(true);
            }
        }
    }
    if shared.with(|it| it.bearers.check_at()).is_none_or(|at| Instant::now() < at) {
        return Ok(false);
    }
    let reply = channel.execute(Command::new("AT+CGACT?")).await?;
    shared.with(|State { bearers, .. }| {
        bearers.checked(Instant::now());
        for purpose in PURPOSES {
            if let Link::Up(cid) = bearers.context(purpose).link
                && lines::is_active(&reply, cid) == Some(false)
            {
                bearers.lose(Loss::Context(cid));
            }
        }
    });
    Ok(true)
}

pub(crate) async fn deactivate_all<S: Stream>(channel: &mut Channel<S>) -> Result<(), Error> {
    for purpose in PURPOSES {
        deactivate(channel, purpose).await?;
    }
    Ok(())
}

/// Deactivates a context that we activated and no one wants, and says whether there was one.
async fn deactivate<S: Stream>(channel: &mut Channel<S>, purpose: Purpose) -> Result<bool, Error> {
    let shared = channel.tracker.shared.clone();
    let unwanted = shared.with(|it| {
        let context = it.bearers.context(purpose);
        context.activated.filter(|_| context.is_unwanted)
    });
    let Some(cid) = unwanted else { return Ok(false) };
    let command = Command::new(format!("AT+CGACT=0,{cid}")).within(DEACTIVATION_TIMEOUT);
    let urgent = shared.until(Role::Main, |it| {
        it.calls.is_urgent(Role::Main) || it.bearers.is_emergency_waiting()
    });
    if channel.execute_unless(command, urgent).await?.is_some() {
        shared.with(|it| it.bearers.context(purpose).activated = None);
    }
    Ok(true)
}

async fn serve_request<S: Stream>(
    channel: &mut Channel<S>,
    purpose: Purpose,
) -> Result<bool, Error> {
    let shared = channel.tracker.shared.clone();
    let Some(mut answer) = shared.with(|it| it.bearers.context(purpose).request.take()) else {
        return Ok(false);
    };
    let result = if answer.is_awaited() {
        open(channel, purpose, &mut answer).await
    } else {
        Ok(Err(Error::TimedOut { limit: Modem::BEARER_LIMIT }))
    };
    let is_awaited = answer.is_awaited();
    let outcome = shared.with(|State { bearers, .. }| {
        let context = bearers.context(purpose);
        let outcome = result.clone().flatten().and_then(|bearer| match context.link {
            _ if !is_awaited || context.is_unwanted => Err(Error::Interrupted),
            Link::Opening(_) => Ok(bearer),
            _ => Err(failure("the network took it down at once")),
        });
        match (&outcome, context.link) {
            (Ok(bearer), _) => bearers.set_up(purpose, bearer.cid, Instant::now()),
            // An activation that was given up may yet succeed, and is undone.
            (Err(_), Link::Down | Link::Opening(_)) => {
                context.link = Link::Down;
                context.is_unwanted = context.request.is_none();
            }
            (Err(_), Link::Up(_) | Link::InDoubt(_)) => {}
        }
        outcome
    });
    answer.give(outcome);
    result.map(|_| true)
}

async fn open<S: Stream>(
    channel: &mut Channel<S>,
    purpose: Purpose,
    answer: &mut Answer<Bearer>,
) -> Attempt<Bearer> {
    let shared = channel.tracker.shared.clone();
    let is_emergency = purpose == Purpose::Emergency;
    let cid = match shared.with(|it| it.bearers.emergency_cid).filter(|_| is_emergency) {
        Some(cid) => cid,
        None => match find(channel, purpose).await? {
            Ok(cid) => cid,
            Err(error) => return Ok(Err(error)),
        },
    };
    // The module may keep its IMS context active by itself, and then it is not ours to end.
    let is_its_own = !is_emergency && is_active(channel, cid).await?;
    if !is_its_own && let Err(error) = activate(channel, purpose, cid, answer).await? {
        return Ok(Err(error));
    }
    shared.with(|it| it.bearers.context(purpose).link = Link::Opening(cid));
    let reply = channel.execute(Command::new(format!("AT+CGCONTRDP={cid}"))).await?;
    let mut bearer = lines::parameters(&reply, cid);
    let is_link_local = |it: &IpAddr| matches!(it, IpAddr::V6(it) if it.is_unicast_link_local());
    if bearer.addresses.iter().all(|(address, _)| is_link_local(address)) {
        let reply = channel.execute(Command::new(format!("AT+CGPADDR={cid}"))).await?;
        lines::add_assigned(&mut bearer, &reply);
    }
    Ok(Ok(bearer))
}

async fn is_active<S: Stream>(channel: &mut Channel<S>, cid: u8) -> Result<bool, Error> {
    Ok(lines::is_active(&channel.execute(Command::new("AT+CGACT?")).await?, cid) == Some(true))
}

async fn activate<S: Stream>(
    channel: &mut Channel<S>,
    purpose: Purpose,
    cid: u8,
    answer: &mut Answer<Bearer>,
) -> Attempt<()> {
    let shared = channel.tracker.shared.clone();
    let before = shared.with(|it| it.bearers.context(purpose).activated.replace(cid));
    let overtaken = shared.until(Role::Main, |State { calls, bearers }| {
        calls.is_urgent(Role::Main)
            || bearers.is_unwanted(purpose)
            || (purpose == Purpose::Normal && bearers.is_emergency_waiting())
    });
    let given_up = async {
        tokio::select! {
            () = overtaken => {}
            () = answer.abandoned() => {}
        }
    };
    let command = Command::new(format!("AT+CGACT=1,{cid}")).within(Modem::BEARER_LIMIT);
    Ok(match channel.execute_unless(command, given_up).await? {
        Some(reply) if reply.is_ok() => Ok(()),
        Some(reply) if reply.timed_out() => Err(Error::TimedOut { limit: Modem::BEARER_LIMIT }),
        Some(reply) => {
            shared.with(|it| it.bearers.context(purpose).activated = before);
            // A re-attempt finds the context active, and not every module lets that pass.
            if is_active(channel, cid).await? { Ok(()) } else { Err(refusal("+CGACT", &reply)) }
        }
        None => Err(Error::Interrupted),
    })
}

/// The module's own context for `purpose`, or else a new one. None is ever overwritten.
async fn find<S: Stream>(channel: &mut Channel<S>, purpose: Purpose) -> Attempt<u8> {
    let apn = channel.tracker.shared.settings.ims_apn.clone();
    let is_apn = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '.' | '_');
    if purpose == Purpose::Normal && (apn.is_empty() || !apn.chars().all(is_apn)) {
        return Ok(Err(failure(format!("{apn:?} is not an APN"))));
    }
    let mut reply = channel.execute(Command::new("AT+CGDCONT?")).await?;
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
    // A module need not list a context that has no APN.
    let emergency = channel.tracker.shared.with(|it| it.bearers.emergency_cid);
    let taken = emergency.filter(|_| purpose == Purpose::Normal);
    let is_free = |cid: &u8| Some(*cid) != taken && defined.iter().all(|it| it.cid != *cid);
    let Some(cid) = FREE_CIDS.into_iter().find(is_free) else {
        return Ok(Err(failure("the modem has no free context")));
    };
    // First with P-CSCF discovery by NAS signalling, then without the fields that ask for it.
    let (apn, endings) = match purpose {
        Purpose::Emergency => ("", [",,0,0,0,1,1,0", ",,0,0,0,1"]),
        Purpose::Normal => (apn.as_str(), [",,0,0,0,0,1,0", ""]),
    };
    for ending in endings {
        let command = format!("AT+CGDCONT={cid},\"IPV4V6\",\"{apn}\"{ending}");
        reply = channel.execute(Command::new(command)).await?;
        if reply.is_ok() {
            return Ok(Ok(cid));
        }
    }
    Ok(Err(refusal("+CGDCONT", &reply)))
}

fn refusal(command: &str, reply: &Reply) -> Error {
    failure(match &reply.outcome {
        Outcome::CmeCode(code) => format!("{command} gave +CME ERROR: {code}"),
        Outcome::CmeText(text) => format!("{command} gave +CME ERROR: {text}"),
        Outcome::TimedOut => format!("{command} was not answered"),
        _ => format!("{command} gave ERROR"),
    })
}

fn failure(cause: impl Into<String>) -> Error {
    Error::Bearer { cause: cause.into() }
}
