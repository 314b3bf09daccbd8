//! Threads for what may block, which the agent's own thread must never do.

use std::io;
use std::thread::Builder;

use nix::sys::signal::{SigSet, Signal};
use tokio::runtime::Handle;
use tokio::sync::oneshot;

/// A quarter of Rust's default, because a limit on the process's data counts each stack in full.
const STACK_SIZE: usize = 512 * 1024;

/// Starts a thread that nobody joins, so that one stuck in a driver cannot hold up the exit.
///
/// The kernel sends these signals to the thread whose write caused them. With them blocked, a write
/// to a closed pipe or past a size limit merely fails, and one to a terminal succeeds.
pub(crate) fn spawn(name: &str, body: impl FnOnce() + Send + 'static) -> io::Result<()> {
    let thread = Builder::new().name(name.into()).stack_size(STACK_SIZE).spawn(|| {
        let signals = SigSet::from_iter([Signal::SIGPIPE, Signal::SIGXFSZ, Signal::SIGTTOU]);
        // It fails only for a signal that does not exist.
        let _ = signals.thread_block();
        body();
    });
    thread.map(drop)
}

/// Does `work` on a new thread, in the current runtime's context. If the future is dropped, the
/// work still ends, and its result is dropped.
///
/// tokio's `spawn_blocking` would not do: it panics if no thread can be had, and a runtime that is
/// dropped waits for its work.
pub(crate) async fn run<T: Send + 'static>(
    name: &str,
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    let (runtime, (sender, result)) = (Handle::current(), oneshot::channel());
    spawn(name, move || {
        let _context = runtime.enter();
        let _ = sender.send(work());
    })?;
    result.await.map_err(|_| io::Error::other("its thread failed"))?
}
