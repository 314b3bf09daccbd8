//! What a report remembers of all its cases: the totals, the notes and the network's departures.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use super::record::Record;
use super::wording::label;
use crate::findings::{Case, Outcome, Side, Verdict};

/// How many cases came out each way.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub struct Totals {
    /// The UE met every check.
    pub passed: usize,
    /// The UE failed a check.
    pub failed: usize,
    /// The UE failed nothing, but the case was not seen to its end.
    pub inconclusive: usize,
    /// The case did not run.
    pub not_run: usize,
}

impl Totals {
    /// How many there are in all.
    pub fn cases(self) -> usize {
        self.passed + self.failed + self.inconclusive + self.not_run
    }
}

impl Display for Totals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} passed, {} failed, {} not run", self.passed, self.failed, self.not_run)?;
        match self.inconclusive {
            0 => Ok(()),
            count => write!(f, ", {count} inconclusive"),
        }
    }
}

/// What is known of the cases as a whole.
#[derive(Default)]
pub(super) struct Run {
    pub(super) title: String,
    pub(super) totals: Totals,
    /// How many warnings there were, and how many checks were waived.
    pub(super) warnings: usize,
    pub(super) waived: usize,
    pub(super) record: Record,
    pub(super) notes: Vec<String>,
    /// By the check's name, so there are no more of them than there are checks.
    pub(super) departures: BTreeMap<&'static str, Departure>,
}

/// A check that the network failed.
pub(super) struct Departure {
    pub(super) first: Verdict,
    pub(super) case: String,
    pub(super) count: usize,
}

impl Run {
    /// Counts a case and the network's departures in it.
    pub(super) fn add(&mut self, case: &Case) {
        match case.outcome() {
            Outcome::Pass => self.totals.passed += 1,
            Outcome::Fail => self.totals.failed += 1,
            Outcome::Inconclusive => self.totals.inconclusive += 1,
            Outcome::NotRun => self.totals.not_run += 1,
        }
        self.warnings += case.warnings().count();
        self.waived += case.waived().count();
        for verdict in case.failures(Side::Network) {
            let first = || Departure { first: verdict.clone(), case: label(case), count: 0 };
            self.departures.entry(verdict.check).or_insert_with(first).count += 1;
        }
    }
}
