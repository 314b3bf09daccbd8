//! Results, each thread's last error, and the guard that keeps a panic from reaching C.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// ECALL_OK, or a negative ECALL_ERROR_*.
pub type Code = i32;

/// Done.
pub const ECALL_OK: Code = 0;
/// An argument is NULL, not UTF-8, or out of range. Nothing has changed.
pub const ECALL_ERROR_ARGUMENT: Code = -1;
/// The configuration cannot be read, or is wrong.
pub const ECALL_ERROR_CONFIG: Code = -2;
/// Another agent has agent.state_dir, too many commands are waiting, or a call has the audio.
pub const ECALL_ERROR_BUSY: Code = -3;
/// No event came in time.
pub const ECALL_ERROR_TIMEOUT: Code = -4;
/// The agent has stopped.
pub const ECALL_ERROR_STOPPED: Code = -5;
/// The system refused a thread or a descriptor.
pub const ECALL_ERROR_SYSTEM: Code = -6;
/// A fault in the library.
pub const ECALL_ERROR_INTERNAL: Code = -7;
/// The time of the crash is implausible. The call has been placed all the same.
pub const ECALL_ERROR_TIME: Code = -8;

thread_local! {
    static LAST: RefCell<CString> = RefCell::default();
}

#[derive(Clone, Debug)]
pub(crate) struct Error {
    code: Code,
    message: String,
}

impl Error {
    pub(crate) fn new(code: Code, message: impl Display) -> Self {
        Self { code, message: message.to_string() }
    }

    pub(crate) fn argument(message: impl Display) -> Self {
        Self::new(ECALL_ERROR_ARGUMENT, message)
    }

    pub(crate) fn system(what: &str, cause: impl Display) -> Self {
        Self::new(ECALL_ERROR_SYSTEM, format_args!("cannot create {what}: {cause}"))
    }

    pub(crate) fn stopped() -> Self {
        Self::new(ECALL_ERROR_STOPPED, "the agent has stopped")
    }
}

/// Runs the body of an exported function.
pub(crate) fn guard(body: impl FnOnce() -> Result<(), Error>) -> Code {
    let error = match catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(())) => return ECALL_OK,
        Ok(Err(error)) => error,
        Err(panic) => {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or(panic.downcast_ref().copied()).unwrap_or("a panic");
            Error::new(ECALL_ERROR_INTERNAL, format_args!("internal error: {text}"))
        }
    };
    // A thread that is exiting has nowhere to keep the message.
    let _ = LAST.try_with(|last| last.replace(c_string(&error.message)));
    error.code
}

/// As [`guard`], for a function that returns a value in place of a result.
pub(crate) fn guard_or<T>(mut value: T, body: impl FnOnce() -> Result<T, Error>) -> T {
    guard(|| body().map(|made| value = made));
    value
}

/// Text from the network may hold a zero byte, which would cut it short.
pub(crate) fn c_string(text: &str) -> CString {
    CString::new(text.replace('\0', "\u{fffd}")).unwrap_or_default()
}

/// Why this thread's latest failed call failed, for people; "" if none has. Never NULL. The string
/// holds until this thread's next call that fails, or its exit.
#[unsafe(no_mangle)]
pub extern "C" fn ecall_last_error() -> *const c_char {
    LAST.try_with(|last| last.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_an_error() {
        assert_eq!(guard(|| panic!("zero\0byte")), ECALL_ERROR_INTERNAL);
        LAST.with_borrow(|last| assert_eq!(last.to_str(), Ok("internal error: zero\u{fffd}byte")));
    }
}
