//! Rule: an owed MSD arrives, if a route works within `timers.retry` of its trigger.

use std::time::Duration;

use ecall_core::Timers;
use ecall_msd::Msd;

use super::breach::require;
use crate::agenda::seconds;

/// If all is well by this time after a trigger, the redial window alone must deliver its MSD.
const EARLY: Duration = seconds(45);
/// The longest rest between two rounds of attempts after the redial window.
const LONGEST_REST: Duration = seconds(60);

/// An emergency trigger that no MSD has told the PSAP of.
pub(super) struct Debt {
    pub(super) incident: usize,
    pub(super) since: Duration,
    /// Only an automatic MSD tells of a crash.
    pub(super) is_crash: bool,
}

impl Debt {
    pub(super) fn is_paid_by(&self, msd: &Msd) -> bool {
        msd.automatic_activation || !self.is_crash
    }
}

pub(super) struct Debts {
    /// The oldest first.
    pub(super) open: Vec<Debt>,
    timers: Timers,
    /// From when a route works and nothing is in the UE's way, as far as is known by now.
    clear_from: Duration,
}

impl Debts {
    pub(super) fn new(timers: Timers) -> Self {
        Self { open: Vec::new(), timers, clear_from: Duration::ZERO }
    }

    pub(super) fn hinder_until(&mut self, until: Duration) {
        self.clear_from = self.clear_from.max(until);
    }

    /// When the MSD must have arrived, or `None` if the UE may give up before it can.
    fn deadline(&self, debt: &Debt) -> Option<Duration> {
        let clear_from = self.clear_from.max(debt.since);
        if clear_from <= debt.since + EARLY {
            return Some(clear_from + self.timers.redial);
        }
        let deadline = clear_from + LONGEST_REST + self.timers.redial;
        (deadline <= debt.since + self.timers.retry).then_some(deadline)
    }

    /// Returns whether a debt has lapsed, because no route worked in time.
    pub(super) fn check(&mut self, now: Duration) -> bool {
        let mut open = std::mem::take(&mut self.open);
        let before = open.len();
        open.retain(|debt| {
            let Some(deadline) = self.deadline(debt) else { return false };
            require(now <= deadline, "a route works, but the MSD has not arrived in time");
            true
        });
        self.open = open;
        self.open.len() < before
    }

    pub(super) fn check_end(&self) {
        require(self.open.is_empty(), "a route works, but the UE has given up");
    }
}
