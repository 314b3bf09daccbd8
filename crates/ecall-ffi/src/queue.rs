//! The events not yet read, and a descriptor that is readable while there are any.

use std::collections::VecDeque;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use nix::sys::eventfd::{EfdFlags, EventFd};

use crate::error::{ECALL_ERROR_TIMEOUT, Error};

/// A slow reader loses the oldest, and never delays a call.
const MAX_EVENTS: usize = 256;

/// An event, and how long after the start it came.
pub(crate) type Timed = (ecall_ivs::Event, Duration);

pub(crate) struct Queue {
    state: Mutex<State>,
    changed: Condvar,
    /// Changed only under the lock, so that it always agrees with the state.
    readable: EventFd,
    start: Instant,
}

#[derive(Default)]
struct State {
    events: VecDeque<Timed>,
    closed: bool,
}

impl State {
    fn must_wait(&self) -> bool {
        self.events.is_empty() && !self.closed
    }
}

impl Queue {
    pub(crate) fn new() -> Result<Self, Error> {
        let readable = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)
            .map_err(|cause| Error::system("the event descriptor", cause))?;
        let (state, changed) = Default::default();
        Ok(Self { state, changed, readable, start: Instant::now() })
    }

    pub(crate) fn descriptor(&self) -> RawFd {
        self.readable.as_raw_fd()
    }

    pub(crate) fn push(&self, event: ecall_ivs::Event) {
        self.change(|state| {
            if state.events.len() == MAX_EVENTS {
                state.events.pop_front();
                tracing::warn!("an event was not read in time");
            }
            state.events.push_back((event, self.start.elapsed()));
        });
    }

    pub(crate) fn close(&self) {
        self.change(|state| state.closed = true);
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.lock().closed
    }

    pub(crate) fn pop(&self, limit: Option<Duration>) -> Result<Timed, Error> {
        let waits = |state: &mut State| state.must_wait();
        let mut state = match limit {
            Some(limit) => {
                let outcome = self.changed.wait_timeout_while(self.lock(), limit, waits);
                outcome.unwrap_or_else(PoisonError::into_inner).0
            }
            None => {
                self.changed.wait_while(self.lock(), waits).unwrap_or_else(PoisonError::into_inner)
            }
        };
        let event = state.events.pop_front();
        if state.must_wait() {
            // It fails only if it was not readable.
            let _ = self.readable.read();
        }
        event.ok_or_else(|| match state.closed {
            true => Error::stopped(),
            false => Error::new(ECALL_ERROR_TIMEOUT, "no event came in time"),
        })
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        let mut state = self.lock();
        change(&mut state);
        if let Err(error) = self.readable.write(1) {
            tracing::error!(%error, "cannot signal the event descriptor");
        }
        self.changed.notify_all();
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_reader_loses_the_oldest() {
        let queue = Queue::new().unwrap();
        queue.push(ecall_ivs::Event::Ready);
        (0..MAX_EVENTS).for_each(|_| queue.push(ecall_ivs::Event::CancelIgnored));
        queue.close();
        let left: Vec<_> = std::iter::from_fn(|| Some(queue.pop(None).ok()?.0)).collect();
        assert_eq!(left, vec![ecall_ivs::Event::CancelIgnored; MAX_EVENTS]);
    }
}
