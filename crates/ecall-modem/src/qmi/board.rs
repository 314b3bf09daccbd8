//! The status, which each part fills in, and the rule for when it is reported.

use std::sync::{Mutex, MutexGuard, PoisonError};

use ecall_qmi::Service;

use super::refusal::Refusal;
use crate::error::Error;
use crate::report::{Report, StatusSender};
use crate::status::Status;

/// The parts that a complete status waits for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Part {
    Radio,
    Network,
    Card,
    /// The program must hear of a call that is up before it acts on any status, even an early one.
    Calls,
    Bearers,
    ModuleIms,
}

const PARTS: usize = 6;

pub(super) struct Board {
    sender: StatusSender,
    state: Mutex<State>,
}

/// What is known since the device was last opened.
#[derive(Default)]
struct State {
    status: Status,
    /// Indexed by [`Part`].
    is_ready: [bool; PARTS],
    may_be_early: bool,
    /// At most one for each service.
    refusals: Vec<Refusal>,
}

impl State {
    fn is_set_up(&self) -> bool {
        self.is_ready == [true; PARTS]
    }
}

impl Board {
    pub(super) fn new(sender: StatusSender) -> Self {
        Self { sender, state: Mutex::default() }
    }

    /// Changes the status, and reports it if set-up has finished and it differs from the last.
    pub(super) fn update(&self, change: impl FnOnce(&mut Status)) {
        self.change(|state| change(&mut state.status));
    }

    /// A part has read what it can, or has found that the module lacks its service.
    pub(super) fn mark_ready(&self, part: Part) {
        self.change(|state| state.is_ready[part as usize] = true);
    }

    /// From now on the status is reported although set-up has not finished.
    pub(super) fn allow_early_status(&self) {
        self.change(|state| state.may_be_early = true);
    }

    /// Replaces what was last refused of the same service.
    pub(super) fn note_refusal(&self, refusal: Refusal) {
        self.clear_refusal(refusal.service);
        self.state().refusals.push(refusal);
    }

    pub(super) fn clear_refusal(&self, service: Service) {
        self.state().refusals.retain(|refusal| refusal.service != service);
    }

    pub(super) fn refusals(&self) -> Vec<Refusal> {
        self.state().refusals.clone()
    }

    /// The card's number for a test call.
    pub(super) fn test_number(&self) -> Option<String> {
        self.state().status.ecall.test_number.clone()
    }

    pub(super) fn is_set_up(&self) -> bool {
        self.state().is_set_up()
    }

    /// Forgets the status, and reports why. Returns false if that was the last report already.
    pub(super) fn report_unavailable(&self, error: Error) -> bool {
        *self.state() = State::default();
        self.sender.publish(Report::Unavailable(error))
    }

    /// Fails with the reason if the module was last reported as unavailable.
    pub(super) fn check_available(&self) -> Result<(), Error> {
        match &*self.sender.0.borrow() {
            Some(Report::Unavailable(error)) => Err(error.clone()),
            _ => Ok(()),
        }
    }

    /// Waits until the last report is not that the module is unavailable.
    pub(super) async fn until_available(&self) {
        let mut reports = self.sender.0.subscribe();
        let _ = reports.wait_for(|it| !matches!(it, Some(Report::Unavailable(_)))).await;
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        let mut state = self.state();
        change(&mut state);
        let is_early = !state.is_set_up();
        if !is_early || (state.may_be_early && state.is_ready[Part::Calls as usize]) {
            self.sender.publish(Report::Status(Status { is_early, ..state.status.clone() }));
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
