//! The calls' state, as the handle and the worker share it.

use std::sync::{Arc, Mutex, PoisonError};

use tokio::sync::Notify;

use super::state::State;
use crate::qmi::context::Context;

pub(super) struct Shared {
    pub(super) context: Arc<Context>,
    state: Mutex<State>,
    pub(super) changed: Notify,
}

impl Shared {
    pub(super) fn new(context: Arc<Context>) -> Self {
        let state = Mutex::new(State::new(context.outbox.clone()));
        Self { context, state, changed: Notify::new() }
    }

    pub(super) fn with<T>(&self, action: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let result = action(&mut state);
        state.follow_control();
        result
    }

    /// Runs `action` on the state, and wakes whoever waits for it to change.
    pub(super) fn change<T>(&self, action: impl FnOnce(&mut State) -> T) -> T {
        let result = self.with(action);
        self.changed.notify_waiters();
        result
    }

    pub(super) async fn until(&self, condition: impl Fn(&State) -> bool) {
        loop {
            let changed = self.changed.notified();
            if self.with(|state| condition(state)) {
                return;
            }
            changed.await;
        }
    }
}
