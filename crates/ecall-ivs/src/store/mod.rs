//! Keeps the incident and the callback timers across a power cut. Nothing here can stop a call.

mod disk;
mod format;
#[cfg(fuzzing)]
pub mod fuzzing;
mod recovery;
#[cfg(test)]
mod tests;
mod writer;

use std::fs::TryLockError;
use std::path::Path;
use std::time::{Duration, SystemTime};

use ecall_core::Record;
use recovery::{Outcome, Recovery, Stage};
use tokio::sync::{oneshot, watch};
use tokio::time::{Instant, sleep_until};
pub(crate) use writer::Progress;
use writer::{Change, Content, Writer};

use crate::clocks::{Stamp, uptime};

/// How often to look at the clocks while a call is owed, or may be.
const URGENT_POLL: Duration = Duration::from_secs(1);
/// How often to look at them while the record holds only timers.
const IDLE_POLL: Duration = Duration::from_secs(60);

/// For the fault simulation: the bytes that the store writes for `record`, with the clocks at zero.
pub fn encode_record(record: &Record) -> Vec<u8> {
    format::encode(record, Stamp { unix_ms: 0, boot_id: String::new(), boot_ms: 0 })
}

/// For the fault simulation: the record in a file's bytes, not aged, or `None` if it is damaged.
pub fn decode_record(bytes: &[u8]) -> Option<Record> {
    format::decode(bytes).ok().map(|(record, _)| record)
}

/// Another agent holds the lock on the folder.
pub(crate) struct FolderInUse;

#[derive(Debug)]
pub(crate) struct Store {
    read_clocks: fn() -> Stamp,
    /// The latest time from the GNSS receiver, which stands in for a calendar that is not set.
    gnss: Option<Stamp>,
    changes: watch::Sender<Change>,
    done: watch::Receiver<Progress>,
    recovery: Option<Recovery>,
    /// The latest record of this run, and when it was made.
    latest: Option<(Record, Stamp)>,
    /// Whether `latest` has yet to go to the writer, to spare the earlier run's record.
    is_held_back: bool,
    next_check: Instant,
}

impl Store {
    /// Locks the folder and reads its record. A record that cannot be read or dated is kept for up
    /// to `patience`, and then erased. Any trouble but a locked folder is only logged.
    pub(crate) fn open(folder: &Path, patience: Duration) -> Result<Self, FolderInUse> {
        let warn = |error: &dyn std::fmt::Display| tracing::warn!(%error, folder = %folder.display(), "trouble with agent.state_dir");
        let lock = disk::open_folder(folder).inspect_err(|error| warn(error)).ok();
        match lock.as_ref().map(|folder| folder.try_lock()) {
            Some(Err(TryLockError::WouldBlock)) => return Err(FolderInUse),
            Some(Err(error)) => warn(&error),
            _ => {}
        }
        let (stage, unread) = match disk::read(folder) {
            Ok(found) => (Stage::Read(found), None),
            Err(error) => {
                warn(&error);
                let (to, answer) = oneshot::channel();
                (Stage::Unread(answer), Some(to))
            }
        };
        let (changes, queue) = watch::channel(Change::default());
        let (report, done) = watch::channel(Progress { change: 0, succeeded: true });
        if let Err(error) = Writer::new(folder.to_owned(), queue, report).start(lock, unread) {
            warn(&error);
        }
        Ok(Self {
            read_clocks: Stamp::now,
            gnss: None,
            changes,
            done,
            recovery: Some(Recovery::new(stage, patience)),
            latest: None,
            is_held_back: false,
            next_check: Instant::now(),
        })
    }

    /// Takes the time of a fix that has just come.
    pub(crate) fn on_gnss_time(&mut self, time: SystemTime) {
        let stamp = (self.read_clocks)().with_calendar(time);
        if stamp.is_calendar_set() {
            self.gnss = Some(stamp);
        }
    }

    /// Now, by the system's calendar if that is set, and otherwise by the receiver's.
    fn now(&self) -> Stamp {
        let now = (self.read_clocks)();
        match &self.gnss {
            Some(gnss) if !now.is_calendar_set() => now.by_calendar_of(gnss),
            _ => now,
        }
    }

    /// Starts to store `record` in place of what is there, and returns at once. Only an emergency
    /// displaces an earlier run's emergency that has yet to be resumed.
    pub(crate) fn save(&mut self, record: Option<&Record>) {
        self.latest = record.map(|record| (record.clone(), self.now()));
        self.is_held_back = self.recovery.as_ref().is_some_and(Recovery::may_be_emergency)
            && !record.is_some_and(recovery::is_emergency);
        if !self.is_held_back {
            self.recovery = None;
            self.write_latest();
            self.schedule_check();
        }
    }

    /// Whether the latest `save` is kept off the disk for the sake of an earlier run's emergency.
    pub(crate) fn is_held_back(&self) -> bool {
        self.is_held_back
    }

    fn write_latest(&mut self) {
        self.is_held_back = false;
        let content = self.latest.as_ref().map(|(record, made)| Content {
            bytes: format::encode(record, made.clone()),
            expires: uptime() + Record::LIFETIME.saturating_sub(self.age_of(record, made)),
        });
        let owes_call = self.owes_call();
        self.changes.send_modify(|change| {
            change.number += 1;
            change.content = content;
            if !owes_call {
                change.settled_by = change.number;
            }
        });
    }

    fn age_of(&self, record: &Record, made: &Stamp) -> Duration {
        let since = (self.read_clocks)().boot_ms.saturating_sub(made.boot_ms);
        record.age.saturating_add(Duration::from_millis(since))
    }

    fn owes_call(&self) -> bool {
        self.latest.as_ref().is_some_and(|(record, _)| record.owes_call)
    }

    /// Waits until the last change is done and the folder is free for another agent.
    pub(crate) async fn close(mut self) {
        drop(self.changes);
        while self.done.changed().await.is_ok() {}
    }

    /// The number of the latest change that the writer has been given. Changes count from 1.
    pub(crate) fn latest_change(&self) -> u64 {
        self.changes.borrow().number
    }

    /// Follows which change the writer thread has finished.
    pub(crate) fn progress(&self) -> watch::Receiver<Progress> {
        self.done.clone()
    }

    /// The record of the last run, aged to now, if there is one and its age is known by now.
    pub(crate) fn take_recovered(&mut self) -> Option<Record> {
        let now = (self.read_clocks)();
        let by_gnss = self.gnss.as_ref().map(|gnss| now.by_calendar_of(gnss));
        let outcome = self.recovery.as_mut()?.check(&now, by_gnss.as_ref())?;
        self.recovery = None;
        match outcome {
            Outcome::Resume(record) => return Some(record),
            Outcome::NoRecord => {}
            Outcome::Unusable(why) => {
                tracing::warn!("the stored record is erased unused: {why}");
                self.write_latest();
            }
        }
        None
    }

    /// Watches the clocks, and returns only with a record of the last run that could not be read or
    /// dated at first. Cancel-safe.
    pub(crate) async fn watch(&mut self) -> Record {
        while self.recovery.is_some() || self.latest.is_some() || self.is_held_back {
            sleep_until(self.next_check).await;
            self.schedule_check();
            if let Some(record) = self.take_recovered() {
                return record;
            }
            if self.recovery.is_none() && (self.redate_latest() || self.is_held_back) {
                self.write_latest();
            }
        }
        std::future::pending().await
    }

    fn schedule_check(&mut self) {
        let is_urgent = self.recovery.is_some() || self.owes_call();
        self.next_check = Instant::now() + if is_urgent { URGENT_POLL } else { IDLE_POLL };
    }

    /// After a reboot only the calendar dates a record, so its stamp must follow a calendar that
    /// has been set or stepped since. Returns whether the stamp has changed.
    fn redate_latest(&mut self) -> bool {
        let now = self.now();
        match &mut self.latest {
            Some((_, made)) if now.is_calendar_set() && !made.is_in_step_with(&now) => {
                *made = made.by_calendar_of(&now);
                true
            }
            _ => false,
        }
    }
}
