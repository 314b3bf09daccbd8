//! The state of "our call": the one circuit-switched call that the program dialled, answered or
//! adopted, or that SRVCC handed over. Nothing here does I/O; the commands are sent by
//! `procedures/calls.rs` and `qmi/calls/`.

mod attribution;
pub(crate) mod control;
pub(crate) mod job;
pub(crate) mod lines;
mod other_calls;
mod our_call;
mod ports;
mod routing;
mod transfer;
