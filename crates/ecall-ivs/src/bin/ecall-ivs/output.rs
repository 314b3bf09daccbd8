//! Results on standard output, which `println!` would panic on once it is closed.

use std::fmt::Display;

use ecall_ivs::program;

use crate::failure::Failure;

pub(crate) fn print_line(line: impl Display) -> Result<(), Failure> {
    program::write_stdout(format!("{line}\n")).map_err(|error| Failure::Failed(error.to_string()))
}
