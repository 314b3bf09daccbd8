//! Starts the library's threads, in a host that may not ignore SIGPIPE as Rust programs do.

use std::thread::{Builder, JoinHandle};

use nix::sys::signal::{SigSet, Signal};

use crate::error::Error;

/// Every write to a pipe or a socket happens on such a thread, or on one that it starts. SIGPIPE
/// goes to the thread that wrote, so with it blocked there the write merely fails.
pub(crate) fn spawn(
    name: &str,
    body: impl FnOnce() + Send + 'static,
) -> Result<JoinHandle<()>, Error> {
    let thread = Builder::new().name(name.into()).spawn(|| {
        if let Err(error) = SigSet::from(Signal::SIGPIPE).thread_block() {
            tracing::error!(%error, "cannot block SIGPIPE");
        }
        body();
    });
    thread.map_err(|cause| Error::system("a thread", cause))
}
