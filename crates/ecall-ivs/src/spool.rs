//! Writes to a stream on a thread of its own, so that no reader and no disk can hold up a call.
//!
//! A thread is the only way that works for every stream. `O_NONBLOCK` does nothing for a file, and
//! on an inherited descriptor it would change the parent's too. A terminal that `poll` calls
//! writable may still block.

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use tokio::sync::Notify;

use crate::thread;

/// The most memory that waiting records may take. Beyond it the oldest are lost.
const MAX_BACKLOG: usize = 1 << 20;
/// What a record takes beside its bytes.
const RECORD_OVERHEAD: usize = 48;

/// What a spool does after a write has failed.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(crate) enum AfterFailure {
    /// Goes on with the next record, as suits lines of text.
    Continue,
    /// Writes nothing more, because a record that is cut short makes all later ones unreadable.
    Stop,
}

/// A bounded queue of records for one stream. Once this is dropped, the thread writes what is left
/// and ends.
#[derive(Debug)]
pub(crate) struct Spool(Arc<Shared>);

#[derive(Debug, Default)]
struct Shared {
    state: Mutex<State>,
    changed: Condvar,
    /// Notified whenever the stream has taken something.
    progress: Notify,
}

#[derive(Debug, Default)]
struct State {
    records: VecDeque<Vec<u8>>,
    /// The memory that `records` take.
    backlog: usize,
    /// Whether the thread holds a record that it has not finished.
    is_writing: bool,
    is_closed: bool,
    lost: u64,
    failure: Option<Errno>,
}

impl State {
    fn pop(&mut self) -> Option<Vec<u8>> {
        self.records.pop_front().inspect(|record| self.backlog -= record.len() + RECORD_OVERHEAD)
    }

    fn is_busy(&self) -> bool {
        self.is_writing || !self.records.is_empty()
    }
}

impl Spool {
    /// `name` is the thread's, and names the stream in a warning.
    pub(crate) fn start(
        name: &'static str,
        stream: impl AsFd + Send + 'static,
        after_failure: AfterFailure,
    ) -> io::Result<Self> {
        let spool = Self(Arc::default());
        let shared = Arc::clone(&spool.0);
        thread::spawn(name, move || shared.serve(name, stream.as_fd(), after_failure))?;
        Ok(spool)
    }

    /// Queues a record, which is written whole or lost whole. It never waits.
    pub(crate) fn push(&self, record: Vec<u8>) {
        let mut state = self.0.lock();
        if state.is_closed {
            return;
        }
        let size = record.len() + RECORD_OVERHEAD;
        while state.backlog + size > MAX_BACKLOG && state.pop().is_some() {
            state.lost += 1;
        }
        state.backlog += size;
        state.records.push_back(record);
        drop(state);
        self.0.changed.notify_all();
    }

    /// Waits until all is written, or until the stream has taken nothing for as long as `patience`.
    pub(crate) async fn drain(&self, patience: Duration) {
        loop {
            let progress = self.0.progress.notified();
            if !self.0.lock().is_busy() || tokio::time::timeout(patience, progress).await.is_err() {
                return;
            }
        }
    }

    /// Blocks until all is written, however long that takes.
    pub(crate) fn block_until_drained(&self) {
        drop(self.0.changed.wait_while(self.0.lock(), |state| state.is_busy()));
    }

    /// The error of the first write that failed.
    pub(crate) fn failure(&self) -> Option<io::Error> {
        self.0.lock().failure.map(io::Error::from)
    }
}

impl Drop for Spool {
    fn drop(&mut self) {
        self.0.lock().is_closed = true;
        self.0.changed.notify_all();
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The thread's work. It logs only while it holds no lock, since the log may be this spool.
    fn serve(&self, name: &str, stream: BorrowedFd<'_>, after_failure: AfterFailure) {
        while let Some(record) = self.next_record() {
            if let Err(error) = self.write(stream, &record) {
                self.lock().failure.get_or_insert(error);
                if after_failure == AfterFailure::Stop {
                    tracing::warn!(%error, "cannot write the {name}; recording has stopped");
                    let mut state = self.lock();
                    state.is_closed = true;
                    while state.pop().is_some() {}
                }
            }
            if let Some(lost) = self.take_losses() {
                tracing::warn!(lost, "the oldest records for {name} were not read in time");
            }
            self.lock().is_writing = false;
            self.changed.notify_all();
            self.progress.notify_waiters();
        }
    }

    fn next_record(&self) -> Option<Vec<u8>> {
        let waits = |state: &mut State| state.records.is_empty() && !state.is_closed;
        let mut state =
            self.changed.wait_while(self.lock(), waits).unwrap_or_else(PoisonError::into_inner);
        state.pop().inspect(|_| state.is_writing = true)
    }

    /// How many records were lost, once the stream has caught up.
    fn take_losses(&self) -> Option<u64> {
        let mut state = self.lock();
        (state.lost > 0 && state.records.is_empty()).then(|| std::mem::take(&mut state.lost))
    }

    fn write(&self, stream: BorrowedFd<'_>, mut bytes: &[u8]) -> Result<(), Errno> {
        while !bytes.is_empty() {
            // A long record goes in pieces, so that `drain` sees a slow reader's progress.
            match nix::unistd::write(stream, &bytes[..bytes.len().min(nix::libc::PIPE_BUF)]) {
                Ok(0) => return Err(Errno::EIO),
                Ok(written) => {
                    bytes = &bytes[written..];
                    self.progress.notify_waiters();
                }
                Err(Errno::EINTR) => {}
                // The descriptor is non-blocking. If this wait fails, the next write says why.
                Err(Errno::EAGAIN) => {
                    _ = poll(&mut [PollFd::new(stream, PollFlags::POLLOUT)], PollTimeout::NONE);
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reader_that_comes_late_gets_the_newest_records_whole_and_in_order() {
        let (reader, writer) = io::pipe().unwrap();
        let spool = Spool::start("pipe", writer, AfterFailure::Continue).unwrap();
        (0..10_000).for_each(|number| spool.push(format!("{number:999}\n").into_bytes()));
        drop(spool);
        let text = io::read_to_string(reader).unwrap();
        assert!(text.len() < 2 * MAX_BACKLOG && text.lines().all(|line| line.len() == 999));
        let numbers: Vec<u32> = text.lines().map(|line| line.trim().parse().unwrap()).collect();
        assert!(numbers.is_sorted() && numbers.ends_with(&Vec::from_iter(9000..10_000)));
    }
}
