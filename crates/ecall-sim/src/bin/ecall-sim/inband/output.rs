//! What the `inband` commands print, and how they fail.

use std::io::{self, Write};

use ecall_inband::Tables;

use crate::terminal;

/// Why a command did not succeed.
pub(super) enum Stop {
    /// The user gave something wrong: exit status 2.
    Input(String),
    /// Exit status 1.
    Failed(String),
}

pub(super) fn warn_if_lab(tables: &Tables) {
    if tables.is_lab() {
        tell("warning", "the lab tables are in use; no real PSAP or vehicle understands them");
    }
}

pub(super) fn print(line: &str) -> Result<(), Stop> {
    terminal::print(line).map_err(|failure| Stop::Failed(failure.to_string()))
}

pub(super) fn tell(level: &str, message: &str) {
    // If standard error is closed, the status is all that is left to tell.
    let _ = writeln!(io::stderr(), "{level}: {}", terminal::printable(message));
}
