//! The calls' state, as the handle and the worker share it.

use std::sync::Arc;

use super::state::State;
use crate::qmi::context::Context;
use crate::qmi::watched::Watched;

pub(super) struct Shared {
    pub(super) context: Arc<Context>,
    /// Only for waiting. Every change goes through `with` or `change` below.
    pub(super) state: Watched<State>,
}

impl Shared {
    pub(super) fn new(context: Arc<Context>) -> Self {
        Self { state: Watched::new(State::new(context.outbox.clone())), context }
    }

    /// As [`Watched::with`]. Afterwards the state agrees with call control on which call is ours.
    pub(super) fn with<T>(&self, action: impl FnOnce(&mut State) -> T) -> T {
        self.state.with(|state| {
            let result = action(state);
            state.follow_control();
            result
        })
    }

    /// The same, and wakes whoever waits for the state to change.
    pub(super) fn change<T>(&self, action: impl FnOnce(&mut State) -> T) -> T {
        let result = self.with(action);
        self.state.change(|_| {});
        result
    }
}
