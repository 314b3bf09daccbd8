//! The state that the `Modem` handle and the ports' tasks share. It survives a port's reopening.

use std::convert::Infallible;
use std::fmt;
use std::sync::{Mutex, PoisonError};

use tokio::sync::Notify;
use tokio::time::Instant;

use crate::bearer::lines::Loss;
use crate::bearer::state::Bearers;
use crate::call::control::Calls;
use crate::call::lines::CallUrc;
use crate::error::Error;
use crate::outbox::Outbox;
use crate::radio::Radio;
use crate::requests::{MAX_WAITING, Responder};
use crate::role::Role;
use crate::settings::Settings;

pub(crate) struct Shared {
    pub(crate) settings: Settings,
    pub(crate) outbox: Outbox,
    state: Mutex<State>,
    /// Wakes a port's task after a change. Indexed by [`Role`].
    wake_ups: [Notify; 2],
    /// Wakes the task that watches our call's time limits.
    watch_wake_up: Notify,
    /// Wakes the main port's task for a self-test while it awaits the reply to a slow command.
    self_test_wake_up: Notify,
    /// Each holds the program's order to reset the module, until that port's task takes it.
    reset_orders: [Notify; 2],
}

pub(crate) struct State {
    pub(crate) calls: Calls,
    pub(crate) bearers: Bearers,
    /// What the program has said of its IMS registration, for `+CAVIMS`.
    pub(crate) ims_voice_available: Option<bool>,
    pub(crate) radio: Radio,
    /// The card's number for a test call, which a dial on either port may need.
    pub(crate) test_number: Option<String>,
    /// The self-tests that wait for their answer. One command serves them all.
    self_tests: Vec<Responder<()>>,
}

impl Shared {
    pub(crate) fn new(settings: Settings) -> Self {
        let outbox = Outbox::default();
        let calls = Calls::new(outbox.clone(), &settings);
        let bearers = Bearers::new(outbox.clone());
        let state = Mutex::new(State {
            calls,
            bearers,
            ims_voice_available: None,
            radio: Radio::default(),
            test_number: None,
            self_tests: Vec::new(),
        });
        Self {
            settings,
            outbox,
            state,
            wake_ups: Default::default(),
            watch_wake_up: Notify::new(),
            self_test_wake_up: Notify::new(),
            reset_orders: Default::default(),
        }
    }

    /// Runs `action` on the state without waking the ports. Use [`change`](Self::change) if the
    /// action may give another task work.
    pub(crate) fn with<T>(&self, action: impl FnOnce(&mut State) -> T) -> T {
        action(&mut self.state.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Runs `action` on the state, and wakes the ports' tasks to look for work.
    pub(crate) fn change<T>(&self, action: impl FnOnce(&mut State) -> T) -> T {
        let result = self.with(action);
        self.wake_ups.iter().for_each(Notify::notify_one);
        self.watch_wake_up.notify_one();
        result
    }

    /// Waits for the next change, or returns at once if there was one since the task of `role` last
    /// waited. Cancel-safe.
    pub(crate) async fn changed(&self, role: Role) {
        self.wake_ups[role as usize].notified().await;
    }

    /// Waits, in the task of `role`, until `condition` holds. Cancel-safe.
    pub(crate) async fn until(&self, role: Role, condition: impl Fn(&State) -> bool) {
        while !self.with(|state| condition(state)) {
            self.changed(role).await;
        }
    }

    /// Waits until we have a call. Only one task may do so.
    pub(crate) async fn until_in_call(&self) {
        while !self.with(|state| state.calls.has_call()) {
            self.watch_wake_up.notified().await;
        }
    }

    /// Queues a self-test for the main port. No other task is woken, since this recurs when idle.
    pub(crate) fn request_self_test(&self, responder: Responder<()>) -> Result<(), Error> {
        self.with(|state| {
            state.self_tests.retain(Responder::caller_is_waiting);
            let has_room = state.self_tests.len() < MAX_WAITING;
            has_room.then(|| state.self_tests.push(responder)).ok_or(Error::Overloaded)
        })?;
        self.wake_ups[Role::Main as usize].notify_one();
        self.self_test_wake_up.notify_one();
        Ok(())
    }

    pub(crate) fn has_self_test(&self) -> bool {
        self.with(|state| state.self_tests.iter().any(Responder::caller_is_waiting))
    }

    pub(crate) fn answer_self_tests(&self, result: &Result<(), Error>) {
        for responder in self.with(|state| std::mem::take(&mut state.self_tests)) {
            responder.send(result.clone());
        }
    }

    /// Lets every self-test pass at once, for as long as this is awaited.
    pub(crate) async fn pass_self_tests(&self) -> Infallible {
        loop {
            self.self_test_wake_up.notified().await;
            self.answer_self_tests(&Ok(()));
        }
    }

    pub(crate) fn order_reset(&self) {
        self.reset_orders.iter().for_each(Notify::notify_one);
    }

    /// Waits for an order to reset the module, and takes it for the port of `role`. Cancel-safe.
    pub(crate) async fn take_reset_order(&self, role: Role) {
        self.reset_orders[role as usize].notified().await;
    }

    /// Takes a URC about a call or a bearer, or an NMEA sentence. URCs are accepted from both
    /// ports, since modules differ in where they send them.
    pub(crate) fn handle_unsolicited(&self, role: Role, line: &str) {
        if let Some(urc) = CallUrc::parse(line, &self.settings.profile) {
            self.change(|state| state.calls.handle_urc(role, urc, Instant::now()));
        } else if let Some(loss) = line.strip_prefix("+CGEV:").and_then(Loss::parse) {
            self.change(|state| state.bearers.handle_loss(loss));
        } else if self.settings.nmea && role == Role::Main && is_nmea_sentence(line) {
            self.outbox.push_sentence(line);
        }
    }
}

impl fmt::Debug for Shared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Shared").field("port", &self.settings.port).finish_non_exhaustive()
    }
}

/// True for a line like `$GPRMC,...`, but not for a vendor's URC like `$GPSACP: ...`.
fn is_nmea_sentence(line: &str) -> bool {
    let address = line.strip_prefix('$').and_then(|rest| rest.split_once(','));
    address.is_some_and(|(name, _)| name.bytes().all(|byte| byte.is_ascii_alphanumeric()))
}
