//! What the whole-system tests share: our binaries, outside tools, ports and child processes.
//!
//! Every wait is for a condition and has a deadline. Every child dies with its handle, and prints
//! what it said if the test is failing.
//!
//! ```
//! use std::process::Command;
//!
//! let mut echo = ecall_tests::Process::spawn(Command::new("echo").arg("hello"));
//! assert_eq!(echo.next_line().as_deref(), Some("hello"));
//! assert_eq!(echo.wait(), Some(0));
//! ```
#![expect(clippy::expect_used, clippy::panic, reason = "a fault here is a failed test")]

mod agent;
mod binaries;
mod capture;
mod flood;
mod guest;
mod kamailio;
mod modem_bench;
mod namespace;
mod port;
mod ports;
mod process;
mod sipp;
mod skip;
mod tap;

pub use agent::Agent;
pub use binaries::{c_libraries, ivs, shipped_agent, sim, workspace};
pub use capture::{Capture, Packet};
pub use flood::Flood;
pub use guest::in_guest;
pub use kamailio::Kamailio;
pub use modem_bench::ModemBench;
pub use namespace::Namespace;
pub use port::{Port, Protocol};
pub use ports::Ports;
pub use process::{DEADLINE, Process, wait_until};
pub use sipp::Sipp;
pub use skip::{has_tools, shared_data, skip};
pub use tap::Tap;
