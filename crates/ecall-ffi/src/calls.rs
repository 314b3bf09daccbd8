//! Placing and cancelling calls, and asking how things stand.

use std::pin::pin;
use std::task::{Context, Poll, Waker};

use ecall_ivs::{Control, Kind, Receipt, State};

use crate::agent::Agent;
use crate::arguments::{handle, out};
use crate::error::{Code, ECALL_ERROR_BUSY, Error, guard};

/// In a status: there is no incident.
pub const ECALL_KIND_NONE: i32 = 0;
/// An eCall that a crash sensor starts.
pub const ECALL_KIND_AUTOMATIC: i32 = 1;
/// An eCall that an occupant starts.
pub const ECALL_KIND_MANUAL: i32 = 2;
/// A test call, which gets no emergency treatment.
pub const ECALL_KIND_TEST: i32 = 3;

/// A state that has no number in this version of the interface.
pub const ECALL_STATE_OTHER: i32 = 0;
/// Waiting for a trigger.
pub const ECALL_STATE_IDLE: i32 = 1;
/// Trying to reach the PSAP.
pub const ECALL_STATE_CALLING: i32 = 2;
/// In a call with the PSAP.
pub const ECALL_STATE_CONNECTED: i32 = 3;
/// The call is over, and the PSAP may call back.
pub const ECALL_STATE_AWAITING_CALLBACK: i32 = 4;

/// A flag: the PSAP has an MSD of the latest incident.
pub const ECALL_STATUS_MSD_DELIVERED: u32 = 1;
/// A flag: the normal registration holds.
pub const ECALL_STATUS_REGISTERED: u32 = 2;

const KINDS: [(i32, Kind); 3] = [
    (ECALL_KIND_AUTOMATIC, Kind::Automatic),
    (ECALL_KIND_MANUAL, Kind::Manual),
    (ECALL_KIND_TEST, Kind::Test),
];

/// A command that was not queued has its answer at once.
fn command(agent: &Agent, give: impl FnOnce(&Control) -> Receipt) -> Result<(), Error> {
    let receipt = pin!(give(agent.control()?));
    if receipt.poll(&mut Context::from_waker(Waker::noop())) == Poll::Ready(None) {
        agent.control()?;
        return Err(Error::new(ECALL_ERROR_BUSY, "the agent is not taking commands"));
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
        let (_, kind) = KINDS.into_iter().find(|(code, _)| *code == kind).ok_or_else(|| {
            Error::argument(format_args!(
                "kind is {kind}; it must be ECALL_KIND_AUTOMATIC, _MANUAL or _TEST"
            ))
        })?;
        command(agent, |control| control.trigger(kind))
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

/// How things stand, at one moment: an ECALL_STATE_*, the ECALL_KIND_* of the latest incident, and
/// the ECALL_STATUS_* flags.
///
/// # Safety
///
/// `agent` has not been freed. `state`, `kind` and `flags` are three different places.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_status(
    agent: *const Agent,
    state: *mut i32,
    kind: *mut i32,
    flags: *mut u32,
) -> Code {
    guard(|| {
        // SAFETY: the caller gives a live handle, and room for three numbers.
        let (agent, state, kind, flags) = unsafe {
            (
                handle(agent, "agent")?,
                out(state, "state")?,
                out(kind, "kind")?,
                out(flags, "flags")?,
            )
        };
        let status = agent.control()?.status();
        state.write(match status.state {
            State::Idle => ECALL_STATE_IDLE,
            State::Calling => ECALL_STATE_CALLING,
            State::Connected => ECALL_STATE_CONNECTED,
            State::AwaitingCallback => ECALL_STATE_AWAITING_CALLBACK,
            _ => ECALL_STATE_OTHER,
        });
        let known = KINDS.into_iter().find(|(_, kind)| Some(*kind) == status.kind);
        kind.write(known.map_or(ECALL_KIND_NONE, |(code, _)| code));
        let flag = |is_set, flag| if is_set { flag } else { 0 };
        flags.write(
            flag(status.msd_delivered, ECALL_STATUS_MSD_DELIVERED)
                | flag(status.registered, ECALL_STATUS_REGISTERED),
        );
        Ok(())
    })
}
