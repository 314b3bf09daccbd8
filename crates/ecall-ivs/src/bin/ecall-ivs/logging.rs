//! Logs on standard error.

use std::io::{self, Write};

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::output;

/// `RUST_LOG`, such as `info,ecall_modem=trace`, decides unless `-v` is given.
pub(crate) fn start(verbosity: u8) {
    let level = |level| Targets::new().with_default(level);
    let targets = match verbosity {
        0 => std::env::var("RUST_LOG")
            .ok()
            .and_then(|filter| filter.parse().ok().filter(|_| !filter.is_empty()))
            .unwrap_or_else(|| level(Level::INFO)),
        1 => level(Level::DEBUG),
        _ => level(Level::TRACE),
    };
    let format = tracing_subscriber::fmt::layer().with_writer(|| Lossy).log_internal_errors(false);
    tracing_subscriber::registry().with(format).with(targets).init();
}

/// Standard error, less whatever a stalled reader has no room for.
struct Lossy;

impl Write for Lossy {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if output::has_room(io::stderr()) {
            // A pipe that reports room takes this much without blocking.
            io::stderr().write(&bytes[..bytes.len().min(nix::libc::PIPE_BUF)])
        } else {
            Ok(bytes.len())
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
