//! The C interface to the agent: `libecall_ffi.a`, `libecall_ffi.so` and `include/ecall.h`.
//!
//! The header is generated from the comments here, and opens with the rules that hold for every
//! function. Rust programs use the crate `ecall-ivs` instead.
//!
//! ```c
//! ecall_agent *agent;
//! if (ecall_agent_start_file("ivs.toml", NULL, 0, &agent) != ECALL_OK)
//!     errx(2, "%s", ecall_last_error());
//! ecall_agent_trigger(agent, ECALL_KIND_AUTOMATIC);
//!
//! ecall_event *event;
//! while (ecall_agent_next_event(agent, -1, &event) == ECALL_OK) {
//!     puts(ecall_event_text(event));
//!     ecall_event_free(event);
//! }
//! ecall_agent_free(agent);
//! ```

mod agent;
mod arguments;
mod calls;
mod error;
mod event;
mod faults;
mod log;
mod queue;
mod status;
mod thread;
mod vehicle;
mod workshop;

use std::ffi::c_char;

/// The library's version, such as "0.1.0". The string is never freed.
#[unsafe(no_mangle)]
pub extern "C" fn ecall_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}
