//! Starts the library's threads, in a host that may not ignore SIGPIPE as Rust programs do.

use std::thread::{Builder, JoinHandle};

use nix::sys::signal::{SigSet, Signal};

use crate::error::Error;

/// Every write happens on such a thread, or on one that it starts. SIGPIPE and SIGXFSZ go to the
/// thread that wrote, so with them blocked there the write merely fails. With SIGTTOU blocked, a
/// background job may write to its terminal.
pub(crate) fn spawn(
    name: &str,
    body: impl FnOnce() + Send + 'static,
) -> Result<JoinHandle<()>, Error> {
    let thread = Builder::new().name(name.into()).spawn(|| {
        let signals = SigSet::from_iter([Signal::SIGPIPE, Signal::SIGXFSZ, Signal::SIGTTOU]);
        if let Err(error) = signals.thread_block() {
            tracing::error!(%error, "cannot block the signals of a write");
        }
        body();
    });
    thread.map_err(|cause| Error::system("a thread", cause))
}
