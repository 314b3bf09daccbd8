//! How things stand, for a lamp, an audio manager and a power manager.

use ecall_ivs::{Domain, State};

use crate::agent::Agent;
use crate::arguments::{handle, out};
use crate::calls::kind_code;
use crate::error::{Code, guard};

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
/// A flag: the present call or attempt is on IMS, so its audio goes through the agent's devices.
pub const ECALL_STATUS_DOMAIN_IMS: u32 = 4;
/// A flag: the present call or attempt is circuit-switched, so its audio is the module's.
pub const ECALL_STATUS_DOMAIN_CS: u32 = 8;
/// A flag: the present call is an incoming one.
pub const ECALL_STATUS_CALLBACK: u32 = 16;
/// A flag: our call rings at the PSAP.
pub const ECALL_STATUS_RINGING: u32 = 32;
/// A flag: an in-band modem has the voice path, so the occupants can neither hear nor be heard.
pub const ECALL_STATUS_CABIN_MUTED: u32 = 64;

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
        kind.write(kind_code(status.kind));
        let all = [
            (status.msd_delivered, ECALL_STATUS_MSD_DELIVERED),
            (status.registered, ECALL_STATUS_REGISTERED),
            (status.domain == Some(Domain::Ims), ECALL_STATUS_DOMAIN_IMS),
            (status.domain == Some(Domain::Cs), ECALL_STATUS_DOMAIN_CS),
            (status.callback, ECALL_STATUS_CALLBACK),
            (status.ringing, ECALL_STATUS_RINGING),
            (status.cabin_muted, ECALL_STATUS_CABIN_MUTED),
        ];
        flags.write(all.into_iter().filter(|(is_set, _)| *is_set).map(|(_, flag)| flag).sum());
        Ok(())
    })
}

/// Says until when the host may suspend, in Unix milliseconds by its own calendar. That is 0 if it
/// may not suspend now, and INT64_MAX if no timer runs. Once you have called this,
/// ECALL_EVENT_STATE_CHANGED also comes whenever its answer changes.
///
/// # Safety
///
/// `agent` has not been freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_suspend_until(agent: *const Agent, unix_ms: *mut i64) -> Code {
    guard(|| {
        // SAFETY: the caller gives a live handle, and room for a number.
        let (agent, unix_ms) = unsafe { (handle(agent, "agent")?, out(unix_ms, "unix_ms")?) };
        agent.queue().tell_of_suspend();
        let status = agent.control()?.status();
        let until = status.suspend_until_unix_ms.and_then(|until| until.try_into().ok());
        unix_ms.write(if status.may_suspend { until.unwrap_or(i64::MAX) } else { 0 });
        Ok(())
    })
}
