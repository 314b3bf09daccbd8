//! The one place where a state machine of the core changes state, and logs the move.

/// The states of one machine.
pub(crate) trait Named {
    /// What the log calls this state.
    fn name(&self) -> &'static str;
}

/// Holds a state. At debug level, the moves of all machines tell the story of a call.
pub(crate) struct Machine<S> {
    name: &'static str,
    state: S,
}

impl<S: Named> Machine<S> {
    /// `name` is what the log calls the machine.
    pub(crate) fn new(name: &'static str, state: S) -> Self {
        tracing::debug!("{name}: {}", state.name());
        Self { name, state }
    }

    pub(crate) fn state(&self) -> &S {
        &self.state
    }

    /// For changing what the present state holds. To change the state, use [`enter`](Self::enter).
    pub(crate) fn state_mut(&mut self) -> &mut S {
        &mut self.state
    }

    /// Moves to `next`, and returns the state that was left.
    pub(crate) fn enter(&mut self, next: S) -> S {
        log_move(self.name, self.state.name(), next.name());
        std::mem::replace(&mut self.state, next)
    }

    /// Moves to a state that is built from the parts of the present one. `placeholder` is held
    /// only while `build` runs.
    pub(crate) fn enter_with(&mut self, placeholder: S, build: impl FnOnce(S) -> S) {
        let left = std::mem::replace(&mut self.state, placeholder);
        let from = left.name();
        self.state = build(left);
        log_move(self.name, from, self.state.name());
    }
}

fn log_move(machine: &str, from: &str, to: &str) {
    if from != to {
        tracing::debug!("{machine}: {from} -> {to}");
    }
}
