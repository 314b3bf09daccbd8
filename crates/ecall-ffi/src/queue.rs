//! The events not yet read, and a descriptor that is readable while there are any.

use std::collections::VecDeque;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use ecall_ivs::{Event, Status, Timed};
use nix::sys::eventfd::{EfdFlags, EventFd};

use crate::error::{ECALL_ERROR_TIMEOUT, Error};

/// A slow reader loses the oldest, and never delays a call.
const MAX_EVENTS: usize = 256;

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
    /// The status in the latest `StateChanged`, apart from what it said about suspending.
    status: Option<Status>,
    tells_of_suspend: bool,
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

    /// When the agent started.
    pub(crate) fn start(&self) -> Instant {
        self.start
    }

    /// From now on, a change in when the host may suspend is an event too. Each SIP transaction makes
    /// such changes, and a program that never asks about suspending is not to be woken for them.
    pub(crate) fn tell_of_suspend(&self) {
        self.lock().tells_of_suspend = true;
    }

    pub(crate) fn push(&self, event: Timed) {
        if let Event::StateChanged(mut status) = event.event {
            status.may_suspend = false;
            status.suspend_until_unix_ms = None;
            let mut state = self.lock();
            if state.status.replace(status) == Some(status) && !state.tells_of_suspend {
                return;
            }
        }
        self.change(|state| {
            if state.events.len() == MAX_EVENTS {
                // The newest status is kept, since a lamp that follows it would otherwise stay wrong.
                let is_status = |it: &Timed| matches!(it.event, Event::StateChanged(_));
                let is_newest_status = state.events.iter().rposition(is_status) == Some(0);
                state.events.remove(usize::from(is_newest_status));
                tracing::warn!("an event was not read in time");
            }
            state.events.push_back(event);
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
    fn a_slow_reader_loses_the_oldest_but_not_the_status() {
        let queue = Queue::new().unwrap();
        queue.push(Timed::now(Event::Ready));
        let status = Event::StateChanged(Status::default());
        queue.push(Timed::now(status.clone()));
        (0..MAX_EVENTS).for_each(|_| queue.push(Timed::now(Event::CancelIgnored)));
        queue.close();
        let left: Vec<_> = std::iter::from_fn(|| Some(queue.pop(None).ok()?.event)).collect();
        assert_eq!(left[0], status);
        assert_eq!(left[1..], vec![Event::CancelIgnored; MAX_EVENTS - 1]);
    }
}
