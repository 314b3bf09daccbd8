//! The workshop's record of attempts, routes, causes and faults.
//!
//! That a vehicle called for help, and when, is personal data. So the entries of a call are erased
//! within 13 hours of its trigger, and only faults are kept for longer.

mod entry;
mod files;

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use ecall_core::{Domain, Event};

pub use self::entry::HistoryEntry;
use self::files::{CALL_LIFETIME, Kept, Writer};
use crate::clocks::{Stamp, uptime};

/// The most entries of calls, and the most of faults. Neither kind can displace the other.
const MAX_ENTRIES: usize = 100;

#[derive(Debug, Default)]
pub(crate) struct History {
    /// In the order in which they were noted.
    entries: Vec<Kept>,
    /// `None` if the history is kept in memory only.
    folder: Option<PathBuf>,
    /// It starts with the first change.
    writer: Option<Writer>,
}

impl History {
    /// Reads the history in `folder`, and keeps it there from now on. Trouble is only logged.
    pub(crate) fn open(folder: &Path) -> Self {
        let mut entries = files::read(folder, &Stamp::now());
        entries.sort_by_key(|kept| kept.entry.unix_ms);
        let mut history = Self { entries, folder: Some(folder.to_owned()), writer: None };
        // Calls may have expired while the agent was not running.
        if files::has_calls(folder) {
            history.change(|_| {});
        }
        history
    }

    /// Notes an event, if it is of a kind that the history keeps.
    pub(crate) fn note(&mut self, event: &Event, time: SystemTime) {
        if let Some(entry) = HistoryEntry::of(event, time) {
            self.add(entry, matches!(event, Event::Triggered { .. }));
        }
    }

    /// Notes the domain of an attempt, unless the event that began the attempt has named it.
    pub(crate) fn note_attempt(&mut self, domain: Domain) {
        let entry = HistoryEntry::attempt(domain, SystemTime::now());
        if self.latest_call().is_none_or(|last| last.entry.domain != entry.domain) {
            self.add(entry, false);
        }
    }

    fn latest_call(&self) -> Option<&Kept> {
        self.entries.iter().rfind(|kept| kept.expires.is_some())
    }

    fn add(&mut self, entry: HistoryEntry, is_trigger: bool) {
        let is_fault = entry.code.is_some();
        let with_trigger = self.latest_call().filter(|_| !is_trigger).and_then(|it| it.expires);
        let expires = (!is_fault).then(|| with_trigger.unwrap_or_else(|| uptime() + CALL_LIFETIME));
        self.change(|entries| {
            entries.push(Kept { entry, expires });
            let is_same_kind = |kept: &Kept| kept.expires.is_none() == is_fault;
            let mut excess =
                entries.iter().filter(|it| is_same_kind(it)).count().saturating_sub(MAX_ENTRIES);
            entries.retain(|kept| {
                let is_dropped = excess > 0 && is_same_kind(kept);
                excess -= usize::from(is_dropped);
                !is_dropped
            });
        });
    }

    /// The uptime at which [`expire`](Self::expire) has something to erase.
    pub(crate) fn next_expiry(&self) -> Option<Duration> {
        self.entries.iter().filter_map(|kept| kept.expires).min()
    }

    /// Erases the calls that have had their time at this uptime.
    pub(crate) fn expire(&mut self, uptime: Duration) {
        if self.next_expiry().is_some_and(|due| due <= uptime) {
            self.change(|entries| entries.retain(|it| it.expires.is_none_or(|due| uptime < due)));
        }
    }

    /// Oldest first.
    pub(crate) fn entries(&self) -> Vec<HistoryEntry> {
        self.entries.iter().map(|kept| kept.entry.clone()).collect()
    }

    fn change(&mut self, change: impl FnOnce(&mut Vec<Kept>)) {
        if let (Some(folder), None) = (&self.folder, &self.writer) {
            let writer = Writer::start(folder.clone(), self.entries.clone());
            self.writer = writer
                .inspect_err(|error| tracing::warn!(%error, "no thread for the history"))
                .ok();
        }
        change(&mut self.entries);
        if let Some(writer) = &self.writer {
            writer.save(self.entries.clone());
        }
    }

    /// Waits until the last changes are written.
    pub(crate) async fn close(self) {
        if let Some(writer) = self.writer {
            writer.close().await;
        }
    }
}

#[cfg(test)]
mod tests {
    use ecall_core::Fault;

    use super::*;

    fn note_fault(history: &mut History) {
        let event = Event::fault_raised(Fault::Config, "vehicle.vin is ECALLEXAMPLE02020".into());
        history.note(&event, SystemTime::now());
    }

    #[tokio::test]
    async fn faults_outlast_calls_and_neither_displaces_the_other() {
        let folder = tempfile::tempdir().unwrap();
        let mut history = History::open(folder.path());
        history.note_attempt(Domain::Cs);
        (0..3 * MAX_ENTRIES).for_each(|_| note_fault(&mut history));
        let entries = history.entries();
        assert_eq!((entries.len(), entries[0].domain.as_deref()), (MAX_ENTRIES + 1, Some("cs")));
        assert!(!format!("{entries:?}").contains("ECALLEXAMPLE"));
        history.close().await;

        let mut history = History::open(folder.path());
        assert_eq!(history.entries().len(), entries.len());
        history.expire(uptime() + CALL_LIFETIME - Duration::from_secs(600));
        assert_eq!(history.entries().len(), entries.len());
        history.expire(uptime() + CALL_LIFETIME + Duration::from_secs(1));
        assert_eq!(history.entries(), entries[1..]);
        history.close().await;
        assert!(!files::has_calls(folder.path()));
        assert_eq!(History::open(folder.path()).entries(), entries[1..]);
    }
}
