//! Placing and ending calls.

use std::pin::pin;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, SystemTime};

use ecall_ivs::{Control, Kind, Receipt};

use crate::agent::Agent;
use crate::arguments::handle;
use crate::error::{Code, ECALL_ERROR_TIME, Error, guard};

/// In a status: there is no incident.
pub const ECALL_KIND_NONE: i32 = 0;
/// An eCall that a crash sensor starts.
pub const ECALL_KIND_AUTOMATIC: i32 = 1;
/// An eCall that an occupant starts.
pub const ECALL_KIND_MANUAL: i32 = 2;
/// A test call, which gets no emergency treatment.
pub const ECALL_KIND_TEST: i32 = 3;

const KINDS: [(i32, Kind); 3] = [
    (ECALL_KIND_AUTOMATIC, Kind::Automatic),
    (ECALL_KIND_MANUAL, Kind::Manual),
    (ECALL_KIND_TEST, Kind::Test),
];

pub(crate) fn kind_code(kind: Option<Kind>) -> i32 {
    let known = KINDS.into_iter().find(|(_, known)| Some(*known) == kind);
    known.map_or(ECALL_KIND_NONE, |(code, _)| code)
}

fn kind_of(code: i32) -> Result<Kind, Error> {
    let known = KINDS.into_iter().find(|(known, _)| *known == code);
    known.map(|(_, kind)| kind).ok_or_else(|| {
        Error::argument(format_args!(
            "kind is {code}; it must be ECALL_KIND_AUTOMATIC, _MANUAL or _TEST"
        ))
    })
}

/// A command that was not queued has its answer at once.
fn command(agent: &Agent, give: impl FnOnce(&Control) -> Receipt) -> Result<(), Error> {
    let receipt = pin!(give(agent.control()?));
    if receipt.poll(&mut Context::from_waker(Waker::noop())) == Poll::Ready(None) {
        return Err(agent.why_unanswered());
    }
    Ok(())
}

/// Places an eCall of an ECALL_KIND_*, with all the vehicle data set so far. It does not wait:
/// ECALL_EVENT_TRIGGERED or ECALL_EVENT_TRIGGER_IGNORED follows.
///
/// # Safety
///
/// `agent` has not been freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_trigger(agent: *const Agent, kind: i32) -> Code {
    guard(|| {
        // SAFETY: the caller gives a live handle.
        let agent = unsafe { handle(agent, "agent") }?;
        let kind = kind_of(kind)?;
        command(agent, |control| control.trigger(kind))
    })
}

/// As ecall_agent_trigger(), for a crash that happened earlier, as when a third-party service has
/// failed. The MSD gets the time `unix_ms`.
///
/// A time before 2025, over a minute ahead or over 12 hours ago gives ECALL_ERROR_TIME. The call has then
/// been placed all the same, with the present time.
///
/// # Safety
///
/// `agent` has not been freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_trigger_at(
    agent: *const Agent,
    kind: i32,
    unix_ms: i64,
) -> Code {
    guard(|| {
        // SAFETY: the caller gives a live handle.
        let (agent, kind) = (unsafe { handle(agent, "agent") }?, kind_of(kind)?);
        let since = Duration::from_millis(unix_ms.try_into().unwrap_or(0));
        let happened = SystemTime::UNIX_EPOCH.checked_add(since).unwrap_or(SystemTime::UNIX_EPOCH);
        let (receipt, time) = agent.control()?.trigger_at(kind, happened);
        command(agent, |_| receipt)?;
        time.map_err(|error| Error::new(ECALL_ERROR_TIME, format_args!("unix_ms: {error}")))
    })
}

/// Takes back a manual or test call that the PSAP has yet to answer. It does not wait:
/// ECALL_EVENT_ENDED or ECALL_EVENT_CANCEL_IGNORED follows.
///
/// # Safety
///
/// `agent` has not been freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_cancel(agent: *const Agent) -> Code {
    // SAFETY: the caller gives a live handle.
    guard(|| command(unsafe { handle(agent, "agent") }?, Control::cancel))
}

/// Ends a test call in whatever state it is, and the time after it in which any caller is answered.
/// It never affects an emergency. It does not wait, and if there is no test,
/// ECALL_EVENT_CANCEL_IGNORED follows.
///
/// # Safety
///
/// `agent` has not been freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_end_test(agent: *const Agent) -> Code {
    // SAFETY: the caller gives a live handle.
    guard(|| command(unsafe { handle(agent, "agent") }?, Control::end_test))
}
