//! Keeps the incident and the callback timers across a power cut. Nothing here can stop a call.

mod clock;
mod disk;
mod format;
#[cfg(fuzzing)]
pub mod fuzzing;

use std::fs::TryLockError;
use std::path::Path;
use std::time::Duration;

use clock::{Elapsed, Stamp};
use ecall_core::Record;
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use crate::StartError;

/// How often the calendar is looked at, while a record waits for it to be set.
const CLOCK_POLL: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(crate) struct Store {
    boot_id: String,
    changes: watch::Sender<disk::Change>,
    done: watch::Receiver<(u64, bool)>,
    found: Option<Found>,
}

/// The record of an earlier run, until its age is known.
#[derive(Debug)]
struct Found {
    record: Record,
    written: Stamp,
    next_look: Instant,
    give_up: Instant,
}

impl Store {
    /// Fails only if another agent has the folder. A record waits `patience` for an unset clock.
    pub(crate) fn open(folder: &Path, patience: Duration) -> Result<Self, StartError> {
        let trouble = |error: &dyn std::fmt::Display| tracing::warn!(%error, folder = %folder.display(), "trouble with agent.state_dir");
        let lock = disk::open_folder(folder).inspect_err(|error| trouble(error)).ok();
        match lock.as_ref().map(|folder| folder.try_lock()) {
            Some(Err(TryLockError::WouldBlock)) => {
                return Err(StartError::StoreInUse(folder.to_owned()));
            }
            Some(Err(error)) => trouble(&error),
            _ => {}
        }
        let stored = disk::read(folder).inspect_err(|error| trouble(error)).ok().flatten();
        let ((changes, queue), (report, done)) =
            (watch::channel(disk::Change::default()), watch::channel((0, true)));
        if let Err(error) = disk::start_writer(folder.to_owned(), lock, queue, report) {
            trouble(&error);
        }
        let mut store = Self { boot_id: clock::boot_id(), changes, done, found: None };
        match stored.as_deref().map(format::decode) {
            Some(Ok((record, written))) => {
                let now = Instant::now();
                store.found =
                    Some(Found { record, written, next_look: now, give_up: now + patience });
            }
            Some(Err(why)) => store.discard(why),
            None => {}
        }
        Ok(store)
    }

    fn discard(&mut self, why: &str) {
        tracing::warn!("the stored record is erased unused: {why}");
        self.save(None);
    }

    /// Starts to store `record` in place of what is there, and returns at once.
    pub(crate) fn save(&mut self, record: Option<&Record>) {
        self.found = None;
        let content = record.map(|record| format::encode(record, Stamp::now(&self.boot_id)));
        let owes_call = record.is_some_and(|record| record.owes_call);
        self.changes.send_replace(disk::Change { number: self.latest() + 1, content, owes_call });
    }

    /// Waits until the last change is done and the folder is free for another agent.
    pub(crate) async fn close(mut self) {
        drop(self.changes);
        while self.done.changed().await.is_ok() {}
    }

    /// The number of the latest change.
    pub(crate) fn latest(&self) -> u64 {
        self.changes.borrow().number
    }

    /// Tells the number of the latest change that is done, and whether it worked.
    pub(crate) fn progress(&self) -> watch::Receiver<(u64, bool)> {
        self.done.clone()
    }

    /// The record of the last run, aged to now, if there is one and its age is known by now.
    pub(crate) fn take_found(&mut self) -> Option<Record> {
        let mut found = self.found.take()?;
        match found.written.until(&Stamp::now(&self.boot_id)) {
            Elapsed::Known(elapsed) => return Some(found.record.aged(elapsed)),
            Elapsed::Disputed(elapsed) => {
                tracing::warn!("the clock has jumped, so the stored record places no call");
                found.record.owes_call = false;
                return Some(found.record.aged(elapsed));
            }
            Elapsed::NotYet if Instant::now() < found.give_up => {
                self.found = Some(Found { next_look: Instant::now() + CLOCK_POLL, ..found });
            }
            _ => self.discard("the clock cannot tell its age"),
        }
        None
    }

    /// Waits for a record whose age was not known at first. Cancel-safe.
    pub(crate) async fn found_later(&mut self) -> Record {
        while let Some(found) = &self.found {
            sleep_until(found.next_look).await;
            if let Some(record) = self.take_found() {
                return record;
            }
        }
        std::future::pending().await
    }
}
