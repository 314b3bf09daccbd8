//! State that the handle and several futures share, and that any of them can wait on.

use std::sync::{Mutex, PoisonError};

use tokio::sync::Notify;
use tokio::sync::futures::Notified;

/// The lock is held only while a closure runs, and so never across an `await`.
#[derive(Default)]
pub(super) struct Watched<T> {
    value: Mutex<T>,
    changed: Notify,
}

impl<T> Watched<T> {
    pub(super) fn new(value: T) -> Self {
        Self { value: Mutex::new(value), changed: Notify::new() }
    }

    /// Runs `action` on the value, and wakes nobody.
    pub(super) fn with<R>(&self, action: impl FnOnce(&mut T) -> R) -> R {
        action(&mut self.value.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Runs `action` on the value, and wakes whoever waits for it to change.
    pub(super) fn change<R>(&self, action: impl FnOnce(&mut T) -> R) -> R {
        let result = self.with(action);
        self.changed.notify_waiters();
        result
    }

    /// Ends at the first change after this call. Call it before looking at the value, so that no
    /// change is missed in between.
    pub(super) fn changed(&self) -> Notified<'_> {
        self.changed.notified()
    }

    /// Waits until `look` finds something.
    pub(super) async fn find<R>(&self, mut look: impl FnMut(&mut T) -> Option<R>) -> R {
        loop {
            let changed = self.changed();
            if let Some(found) = self.with(&mut look) {
                return found;
            }
            changed.await;
        }
    }

    /// Waits until `condition` holds. It is not generic, so that the program has one copy for each `T`.
    pub(super) async fn until(&self, condition: &(dyn Fn(&T) -> bool + Sync)) {
        self.find(|value| condition(value).then_some(())).await;
    }
}
