//! The record that an earlier run left, until it has been read and a clock can tell its age.

use std::time::Duration;

use ecall_core::Record;
use ecall_msd::Msd;
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::disk::Found;
use crate::clocks::{Elapsed, Stamp};

#[derive(Debug)]
pub(super) struct Recovery {
    stage: Stage,
    give_up_at: Instant,
}

#[derive(Debug)]
pub(super) enum Stage {
    /// Reading failed, and the writer's thread is trying again.
    Unread(oneshot::Receiver<Found>),
    Read(Found),
}

pub(super) enum Outcome {
    /// The record, aged to now.
    Resume(Record),
    NoRecord,
    /// The phrase says why, for the log.
    Unusable(&'static str),
}

/// Whether the record is of a manual or automatic eCall.
pub(super) fn is_emergency(record: &Record) -> bool {
    Msd::decode(&record.msd).is_ok_and(|msd| !msd.test_call)
}

impl Recovery {
    /// The disk and the calendar have `patience` to come right.
    pub(super) fn new(stage: Stage, patience: Duration) -> Self {
        Self { stage, give_up_at: Instant::now() + patience }
    }

    pub(super) fn may_be_emergency(&self) -> bool {
        match &self.stage {
            Stage::Unread(_) => true,
            Stage::Read(Found::Record(record, _)) => is_emergency(record),
            Stage::Read(_) => false,
        }
    }

    /// Returns `None` while it is worth waiting. `by_gnss` is `now` by the receiver's calendar.
    pub(super) fn check(&mut self, now: &Stamp, by_gnss: Option<&Stamp>) -> Option<Outcome> {
        if let Stage::Unread(answer) = &mut self.stage
            && let Ok(found) = answer.try_recv()
        {
            self.stage = Stage::Read(found);
        }
        let is_overdue = Instant::now() >= self.give_up_at;
        let (record, written) = match &self.stage {
            Stage::Unread(_) => return is_overdue.then_some(Outcome::Unusable("it is unreadable")),
            Stage::Read(Found::Nothing) => return Some(Outcome::NoRecord),
            Stage::Read(Found::Damaged(why)) => return Some(Outcome::Unusable(why)),
            Stage::Read(Found::Record(record, written)) => (record, written),
        };
        let elapsed = match (written.until(now), by_gnss) {
            (Elapsed::CalendarUnset, Some(by_gnss)) => written.until(by_gnss),
            (elapsed, _) => elapsed,
        };
        // A record from an earlier boot has aged by the uptime at least.
        let least_age = record.age.saturating_add(Duration::from_millis(now.boot_ms));
        match elapsed {
            Elapsed::Known(elapsed) => Some(Outcome::Resume(record.clone().aged(elapsed))),
            Elapsed::CalendarUnset if !is_overdue && least_age < Record::LIFETIME => None,
            // The unit may have been off for months, and a call would send rescuers to an old wreck.
            _ => Some(Outcome::Unusable("no clock can tell its age")),
        }
    }
}
