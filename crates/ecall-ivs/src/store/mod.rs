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
pub(crate) use disk::Progress;
use ecall_core::Record;
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

/// How often to check whether the calendar has been set, while a record's age is unknown.
const CLOCK_POLL: Duration = Duration::from_secs(1);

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
    boot_id: String,
    changes: watch::Sender<disk::Change>,
    done: watch::Receiver<Progress>,
    recovered: Option<Recovered>,
}

/// The record that an earlier run left. It is held here until the clocks can tell its age.
#[derive(Debug)]
struct Recovered {
    record: Record,
    written: Stamp,
    next_check: Instant,
    give_up_at: Instant,
}

impl Store {
    /// Locks the folder and reads its record. If the calendar is not set, the record is kept for up
    /// to `clock_wait`, and then erased. Any trouble but a locked folder is only logged.
    pub(crate) fn open(folder: &Path, clock_wait: Duration) -> Result<Self, FolderInUse> {
        let warn = |error: &dyn std::fmt::Display| tracing::warn!(%error, folder = %folder.display(), "trouble with agent.state_dir");
        let lock = disk::open_folder(folder).inspect_err(|error| warn(error)).ok();
        match lock.as_ref().map(|folder| folder.try_lock()) {
            Some(Err(TryLockError::WouldBlock)) => return Err(FolderInUse),
            Some(Err(error)) => warn(&error),
            _ => {}
        }
        let stored = disk::read(folder).inspect_err(|error| warn(error)).ok().flatten();
        let ((changes, queue), (report, done)) = (
            watch::channel(disk::Change::default()),
            watch::channel(Progress { change: 0, succeeded: true }),
        );
        if let Err(error) = disk::start_writer(folder.to_owned(), lock, queue, report) {
            warn(&error);
        }
        let mut store = Self { boot_id: clock::boot_id(), changes, done, recovered: None };
        match stored.as_deref().map(format::decode) {
            Some(Ok((record, written))) => {
                let now = Instant::now();
                store.recovered = Some(Recovered {
                    record,
                    written,
                    next_check: now,
                    give_up_at: now + clock_wait,
                });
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
        self.recovered = None;
        let content = record.map(|record| format::encode(record, Stamp::now(&self.boot_id)));
        let owes_call = record.is_some_and(|record| record.owes_call);
        self.changes.send_replace(disk::Change {
            number: self.latest_change() + 1,
            content,
            owes_call,
        });
    }

    /// Waits until the last change is done and the folder is free for another agent.
    pub(crate) async fn close(mut self) {
        drop(self.changes);
        while self.done.changed().await.is_ok() {}
    }

    /// The number of the latest change that `save` has asked for. Changes count from 1.
    pub(crate) fn latest_change(&self) -> u64 {
        self.changes.borrow().number
    }

    /// Follows which change the writer thread has finished.
    pub(crate) fn progress(&self) -> watch::Receiver<Progress> {
        self.done.clone()
    }

    /// The record of the last run, aged to now, if there is one and its age is known by now.
    pub(crate) fn take_recovered(&mut self) -> Option<Record> {
        let mut recovered = self.recovered.take()?;
        match recovered.written.until(&Stamp::now(&self.boot_id)) {
            Elapsed::Known(elapsed) => return Some(recovered.record.aged(elapsed)),
            Elapsed::CalendarJumped(elapsed) => {
                tracing::warn!("the clock has jumped, so the stored record places no call");
                recovered.record.owes_call = false;
                return Some(recovered.record.aged(elapsed));
            }
            Elapsed::CalendarUnset if Instant::now() < recovered.give_up_at => {
                self.recovered =
                    Some(Recovered { next_check: Instant::now() + CLOCK_POLL, ..recovered });
            }
            _ => self.discard("the clock cannot tell its age"),
        }
        None
    }

    /// Waits for a record whose age was not known at first. Cancel-safe.
    pub(crate) async fn wait_for_recovered(&mut self) -> Record {
        while let Some(recovered) = &self.recovered {
            sleep_until(recovered.next_check).await;
            if let Some(record) = self.take_recovered() {
                return record;
            }
        }
        std::future::pending().await
    }
}
