//! What the handle and the tasks of the ports have in common. It outlives any opening of a port.

use std::fmt;
use std::sync::{Mutex, PoisonError};

use tokio::sync::Notify;
use tokio::time::Instant;

use crate::Settings;
use crate::bearer::Bearers;
use crate::call::{Calls, Signal};
use crate::outbox::Outbox;

/// What an AT port is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// Everything, but calls only while there is no working control port.
    Main,
    /// Calls alone.
    Control,
}

pub(crate) struct Shared {
    pub(crate) settings: Settings,
    pub(crate) outbox: Outbox,
    state: Mutex<State>,
    /// One for each role.
    changes: [Notify; 2],
}

pub(crate) struct State {
    pub(crate) calls: Calls,
    pub(crate) bearers: Bearers,
}

impl Shared {
    pub(crate) fn new(settings: Settings) -> Self {
        let outbox = Outbox::default();
        let calls = Calls::new(outbox.clone(), &settings);
        let state = Mutex::new(State { calls, bearers: Bearers::new(outbox.clone()) });
        Self { settings, outbox, state, changes: Default::default() }
    }

    /// Uses the state in a way that makes no work for a port.
    pub(crate) fn with<T>(&self, action: impl FnOnce(&mut State) -> T) -> T {
        action(&mut self.state.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Changes the state, and wakes the ports.
    pub(crate) fn change<T>(&self, action: impl FnOnce(&mut State) -> T) -> T {
        let result = self.with(action);
        self.changes.iter().for_each(Notify::notify_one);
        result
    }

    /// Waits for a change that the task of `role` has not been woken for. Cancel-safe.
    pub(crate) async fn changed(&self, role: Role) {
        self.changes[role as usize].notified().await;
    }

    pub(crate) async fn until(&self, role: Role, condition: impl Fn(&State) -> bool) {
        while !self.with(|state| condition(state)) {
            self.changed(role).await;
        }
    }

    /// Takes a URC from either port, since modules differ in where they send each.
    pub(crate) fn handle_unsolicited(&self, role: Role, line: &str) {
        if let Some(signal) = Signal::parse(line, &self.settings.profile) {
            self.change(|state| state.calls.handle_signal(role, signal, Instant::now()));
        } else if let Some(event) = line.strip_prefix("+CGEV:") {
            self.change(|state| state.bearers.handle_event(event));
        } else if self.settings.nmea && role == Role::Main && is_sentence(line) {
            self.outbox.push_sentence(line);
        }
    }
}

impl fmt::Debug for Shared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Shared").field("port", &self.settings.port).finish_non_exhaustive()
    }
}

/// Tells `$GPRMC,...` from a vendor's `$GPSACP: ...`.
fn is_sentence(line: &str) -> bool {
    let address = line.strip_prefix('$').and_then(|rest| rest.split_once(','));
    address.is_some_and(|(name, _)| name.bytes().all(|byte| byte.is_ascii_alphanumeric()))
}
