//! Ten times each limit, and floods, given to the real programs under a cap on their memory.
//! `docs/assurance/robustness.md` says what is tried.

mod devices;
mod files;
mod floods;
mod library;
pub(crate) mod pcscf;
mod simulator;
mod sip;
pub(crate) mod unit;

use std::process::Command;

use ecall_tests::has_tools;

/// The cap on a program's heap, thread stacks and other writable memory.
const MEMORY_MIB: usize = 16;

/// `program` under a cap, with no arguments yet. Beyond the cap it aborts.
fn capped(program: &Command, memory_mib: usize) -> Option<Command> {
    let mut command = Command::new("prlimit");
    command.arg(format!("--data={}", memory_mib << 20)).arg("--core=0").arg(program.get_program());
    has_tools("the limits", &["prlimit"]).then_some(command)
}

/// Whether the far end has closed or reset a stream that does not block. What it sent is dropped.
fn is_closed(mut stream: impl std::io::Read) -> bool {
    let end = std::io::copy(&mut stream, &mut std::io::sink());
    !end.is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock)
}
