//! What a factory, a workshop or an inspector asks of the agent. Each function waits for the answer.

use std::ffi::{CString, c_char};
use std::ptr;
use std::time::Duration;

use ecall_ivs::{Answer, AudioLoopError, Control, Reloaded};
use serde::Serialize;

use crate::agent::Agent;
use crate::arguments::{handle, out};
use crate::error::{
    Code, ECALL_ERROR_ARGUMENT, ECALL_ERROR_BUSY, ECALL_ERROR_CONFIG, ECALL_ERROR_INTERNAL, Error,
    c_string, guard,
};

/// The most bytes that an MSD has.
pub const ECALL_MSD_MAX: usize = 140;

fn wait<T>(agent: &Agent, ask: impl FnOnce(&Control) -> Answer<T>) -> Result<T, Error> {
    ask(agent.control()?).wait().ok_or_else(|| agent.why_unanswered())
}

/// # Safety
///
/// As for [`ecall_agent_self_test`].
unsafe fn answer_in_json<T: Serialize>(
    agent: *const Agent,
    json: *mut *mut c_char,
    ask: impl FnOnce(&Agent) -> Result<T, Error>,
) -> Code {
    guard(|| {
        // SAFETY: the caller gives room for a pointer.
        let json = unsafe { out(json, "json") }?.write(ptr::null_mut());
        // SAFETY: the caller gives a live handle.
        let answer = ask(unsafe { handle(agent, "agent") }?)?;
        let text = serde_json::to_string(&answer);
        *json =
            c_string(&text.map_err(|error| Error::new(ECALL_ERROR_INTERNAL, error))?).into_raw();
        Ok(())
    })
}

/// Runs the self-test now, which takes up to 3 s, or 10 s just after the start. Afterwards
/// ecall_agent_faults() has the result. `*json` becomes an object with the faults and their details,
/// the version, and the hashes of the library and the configuration, as `ecall-ivs selftest --json`
/// prints it. Free it with ecall_string_free(). On failure it is NULL.
///
/// # Safety
///
/// `agent` has not been freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_self_test(
    agent: *const Agent,
    json: *mut *mut c_char,
) -> Code {
    // SAFETY: the caller gives a live handle, and room for a pointer.
    unsafe { answer_in_json(agent, json, |agent| wait(agent, Control::self_test)) }
}

/// Makes `*json` a list of the latest steps of eCalls and the latest faults, oldest first. Free it
/// with ecall_string_free(). On failure it is NULL.
///
/// # Safety
///
/// `agent` has not been freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_history(agent: *const Agent, json: *mut *mut c_char) -> Code {
    // SAFETY: the caller gives a live handle, and room for a pointer.
    unsafe { answer_in_json(agent, json, |agent| wait(agent, Control::history)) }
}

/// Plays a tone for a second. Then, for 1 to 30 `seconds`, plays what the microphone heard a second
/// before. `*json` becomes an object with tone_heard and microphone_dbfs. Free it with
/// ecall_string_free(). On failure it is NULL. A call ends the loop, with ECALL_ERROR_BUSY.
///
/// # Safety
///
/// `agent` has not been freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_audio_loop(
    agent: *const Agent,
    seconds: u32,
    json: *mut *mut c_char,
) -> Code {
    let run = |agent: &Agent| {
        let heard = wait(agent, |control| control.audio_loop(Duration::from_secs(seconds.into())))?;
        heard.map_err(|error| match error {
            AudioLoopError::Length => Error::new(ECALL_ERROR_ARGUMENT, error),
            AudioLoopError::NoDevice => Error::new(ECALL_ERROR_CONFIG, error),
            _ => Error::new(ECALL_ERROR_BUSY, error),
        })
    };
    // SAFETY: the caller gives a live handle, and room for a pointer.
    unsafe { answer_in_json(agent, json, run) }
}

/// Frees a string that a function has told you to free. NULL does nothing.
///
/// # Safety
///
/// No thread uses `string`, now or later, and none has changed its length.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_string_free(string: *mut c_char) {
    if !string.is_null() {
        // SAFETY: it came from `CString::into_raw` above, and the caller gives it up.
        drop(unsafe { CString::from_raw(string) });
    }
}

/// Writes into `msd` the MSD that a test call would carry now, and its length in bytes into
/// `*length`. No call is placed.
///
/// # Safety
///
/// `agent` has not been freed. `msd` has room for ECALL_MSD_MAX bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_present_msd(
    agent: *const Agent,
    msd: *mut u8,
    length: *mut usize,
) -> Code {
    guard(|| {
        // SAFETY: the caller gives a live handle, and room for an MSD and a number.
        let (agent, msd, length) = unsafe {
            (
                handle(agent, "agent")?,
                out(msd.cast::<[u8; ECALL_MSD_MAX]>(), "msd")?,
                out(length, "length")?,
            )
        };
        let bytes = wait(agent, Control::present_msd)?;
        msd.write(std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0)));
        length.write(bytes.len().min(ECALL_MSD_MAX));
        Ok(())
    })
}

/// Reads the configuration's file again, with the same overrides. `*applied` becomes 1 if the agent
/// now uses it, and 0 if it will once the incident is over. A file with any fault gives
/// ECALL_ERROR_CONFIG, and the old configuration stays.
///
/// # Safety
///
/// `agent` has not been freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_reload(agent: *const Agent, applied: *mut i32) -> Code {
    guard(|| {
        // SAFETY: the caller gives a live handle, and room for a number.
        let (agent, applied) = unsafe { (handle(agent, "agent")?, out(applied, "applied")?) };
        let when =
            wait(agent, Control::reload)?.map_err(|error| Error::new(ECALL_ERROR_CONFIG, error))?;
        applied.write((when == Reloaded::Now).into());
        Ok(())
    })
}
