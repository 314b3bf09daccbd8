//! The signals that ask the program to stop, and those that must do nothing to it.

use std::io;

use nix::libc;
use nix::sys::signal::{SigSet, Signal::SIGTTIN, Signal::SIGTTOU};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::AbortHandle;

/// These would kill the process, though no one who sends them means to end a call. Rust's start-up
/// code has dealt with SIGPIPE.
const STRAYS: [libc::c_int; 9] = [
    libc::SIGUSR1,
    libc::SIGUSR2,
    libc::SIGALRM,
    libc::SIGVTALRM,
    libc::SIGPROF,
    libc::SIGIO,
    libc::SIGPWR,
    libc::SIGXCPU,
    libc::SIGXFSZ,
];

/// These two stop a background job that uses its terminal. A handler would only make the kernel
/// repeat the call and the signal for ever. Threads that start later inherit the mask.
pub(super) fn block_terminal_stops() -> io::Result<()> {
    Ok(SigSet::from_iter([SIGTTIN, SIGTTOU]).thread_block()?)
}

/// The strays and SIGHUP are caught rather than blocked, because `modem.hook` would inherit a mask.
/// Returns the task that logs each SIGHUP as ignored.
pub(super) fn catch_strays() -> io::Result<AbortHandle> {
    for stray in STRAYS {
        // tokio's handler stays after its listener is dropped.
        drop(signal(SignalKind::from_raw(stray))?);
    }
    let mut hangups = signal(SignalKind::hangup())?;
    let task = tokio::spawn(async move {
        while hangups.recv().await.is_some() {
            tracing::info!("SIGHUP is ignored");
        }
    });
    Ok(task.abort_handle())
}

pub(super) struct Stop([Signal; 2]);

impl Stop {
    pub(super) fn watch() -> io::Result<Self> {
        Ok(Self([signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?]))
    }

    /// Cancel-safe.
    pub(super) async fn requested(&mut self) {
        let [interrupt, terminate] = &mut self.0;
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    }
}
