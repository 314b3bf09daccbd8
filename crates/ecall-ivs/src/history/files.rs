//! The history's two files, and the thread that writes them. `docs/reference/stored-record.md`
//! gives the format.

use std::fs::{self, OpenOptions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use rustix::fs::{Timespec, Timestamps, futimens};
use serde::{Deserialize, Serialize};
use tokio::sync::oneshot;

use super::entry::HistoryEntry;
use crate::clocks::{Elapsed, Stamp};
use crate::thread;

/// No entry of a call may outlive its trigger by 13 hours (Regulation (EU) 2017/79, annex VIII).
/// The margin covers `LONGEST_PAUSE`.
pub(super) const CALL_LIFETIME: Duration = Duration::from_secs(13 * 3600 - 300);

const CALLS: &str = "history.calls";
const FAULTS: &str = "history.faults";
const VERSION: u32 = 1;
/// The most that is read of a file.
const MAX_LEN: u64 = 64 * 1024;
/// The wait before a write, which lets the incident's own record reach the disk first. It doubles
/// while changes keep coming, so that a flickering fault cannot wear the flash out.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// An entry, with the uptime at which it is to be erased. A fault has none.
#[derive(Clone, Debug, Eq, PartialEq)]
pub(super) struct Kept {
    pub(super) entry: HistoryEntry,
    pub(super) expires: Option<Duration>,
}

#[derive(Deserialize, Serialize)]
struct File {
    version: u32,
    written: Stamp,
    /// Each entry, with the milliseconds from `written` until it is to be erased.
    entries: Vec<(HistoryEntry, Option<u64>)>,
}

/// The entries in the folder, faults first. A call whose age no clock can tell counts as too old.
pub(super) fn read(folder: &Path, now: &Stamp) -> Vec<Kept> {
    let files = [FAULTS, CALLS].map(|name| {
        let file = read_file(&folder.join(name));
        file.inspect_err(|error| tracing::warn!(%error, name, "cannot read the history")).ok()?
    });
    let mut all = Vec::new();
    for File { written, entries, .. } in files.into_iter().flatten() {
        let age = match written.until(now) {
            Elapsed::Known(age) => age,
            _ => CALL_LIFETIME,
        };
        all.extend(entries.into_iter().filter_map(|(entry, left_ms)| {
            if entry.code.is_some() {
                return Some(Kept { entry, expires: None });
            }
            let left = Duration::from_millis(left_ms?).min(CALL_LIFETIME).saturating_sub(age);
            let expires = Some(Duration::from_millis(now.boot_ms) + left);
            (!left.is_zero()).then_some(Kept { entry, expires })
        }));
    }
    all
}

fn read_file(path: &Path) -> io::Result<Option<File>> {
    let mut bytes = Vec::new();
    match OpenOptions::new().read(true).custom_flags(nix::libc::O_NONBLOCK).open(path) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            return Ok(None);
        }
        file => file?.take(MAX_LEN).read_to_end(&mut bytes)?,
    };
    let file: File = serde_json::from_slice(&bytes)?;
    if file.version == VERSION {
        Ok(Some(file))
    } else {
        Err(io::Error::other("its version is unknown"))
    }
}

/// Whether the folder holds anything about calls.
pub(super) fn has_calls(folder: &Path) -> bool {
    [folder.join(CALLS), draft(folder, CALLS)].iter().any(|path| path.exists())
}

fn draft(folder: &Path, name: &str) -> PathBuf {
    folder.join(format!("{name}.new"))
}

/// Replaces one file, or removes it if there are no entries.
fn write_file(folder: &Path, name: &str, entries: &[Kept], now: Stamp) -> io::Result<()> {
    let (path, draft) = (folder.join(name), draft(folder, name));
    let _ = fs::remove_file(&draft);
    if entries.is_empty() {
        return fs::remove_file(path).or_else(|error| match error.kind() {
            ErrorKind::NotFound => Ok(()),
            _ => Err(error),
        });
    }
    let [calendar, uptime] = [now.unix_ms, now.boot_ms].map(Duration::from_millis);
    let left = |kept: &Kept| kept.expires.map(|expires| expires.saturating_sub(uptime));
    let oldest_age =
        entries.iter().filter_map(left).min().map(|left| CALL_LIFETIME.saturating_sub(left));
    let entries = entries.iter().map(|kept| {
        (kept.entry.clone(), left(kept).map(|left| left.as_millis().try_into().unwrap_or(0)))
    });
    let contents = File { version: VERSION, written: now, entries: entries.collect() };
    let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&draft)?;
    file.write_all(&serde_json::to_vec(&contents)?)?;
    // While the agent is stopped, a timer erases the file by this date.
    if let Some(date) = oldest_age.and_then(|age| calendar.checked_sub(age)) {
        // The standard library's way fails on 32 bits after 2038.
        let date = Timespec::try_from(date).map_err(io::Error::other)?;
        futimens(&file, &Timestamps { last_access: date, last_modification: date })?;
    }
    file.sync_all()?;
    fs::rename(&draft, path)
}

/// Writes the newest history on a thread of its own.
#[derive(Debug)]
pub(super) struct Writer {
    newest: Arc<Mutex<Vec<Kept>>>,
    wake: mpsc::SyncSender<()>,
    /// It closes when the thread ends.
    finished: oneshot::Receiver<()>,
}

impl Writer {
    /// `on_disk` is what was read from the folder.
    pub(super) fn start(folder: PathBuf, on_disk: Vec<Kept>) -> io::Result<Self> {
        let ((wake, woken), (finish, finished)) = (mpsc::sync_channel(1), oneshot::channel::<()>());
        let newest = Arc::new(Mutex::new(on_disk.clone()));
        let shared = newest.clone();
        thread::spawn("ecall-history", move || {
            let faults = on_disk.into_iter().filter(|kept| kept.expires.is_none()).collect();
            // The file of calls may hold more than was taken from it, so it is written anew.
            let mut disk = Disk { folder, faults: Some(faults), calls: None };
            serve(&woken, || disk.update(&shared));
            drop(finish);
        })?;
        Ok(Self { newest, wake, finished })
    }

    pub(super) fn save(&self, entries: Vec<Kept>) {
        *self.newest.lock().unwrap_or_else(PoisonError::into_inner) = entries;
        let _ = self.wake.try_send(());
    }

    /// Has the last changes written at once, and waits for that.
    pub(super) async fn close(self) {
        drop(self.wake);
        let _ = self.finished.await;
    }
}

/// Calls `write` some time after each wake, until it has succeeded or the sender has gone.
fn serve(woken: &mpsc::Receiver<()>, mut write: impl FnMut() -> bool) {
    let (mut pause, mut last_write, mut is_written) = (FIRST_PAUSE, None::<Instant>, true);
    while !is_written || woken.recv().is_ok() {
        let is_busy = last_write.is_some_and(|at| at.elapsed() < LONGEST_PAUSE);
        pause = if is_busy { LONGEST_PAUSE.min(pause * 2) } else { FIRST_PAUSE };
        let due = Instant::now() + pause;
        let is_closing = loop {
            if let Err(end) = woken.recv_timeout(due.saturating_duration_since(Instant::now())) {
                break end == RecvTimeoutError::Disconnected;
            }
        };
        is_written = write() || is_closing;
        last_write = Some(Instant::now());
    }
}

/// What each file holds, where that is known.
struct Disk {
    folder: PathBuf,
    faults: Option<Vec<Kept>>,
    calls: Option<Vec<Kept>>,
}

impl Disk {
    /// Writes each file that is out of date, and returns whether both are now right.
    fn update(&mut self, newest: &Mutex<Vec<Kept>>) -> bool {
        let newest = newest.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let (calls, faults) = newest.into_iter().partition(|kept| kept.expires.is_some());
        for (name, on_disk, entries) in
            [(CALLS, &mut self.calls, calls), (FAULTS, &mut self.faults, faults)]
        {
            if on_disk.as_ref() == Some(&entries) {
                continue;
            }
            let result = write_file(&self.folder, name, &entries, Stamp::now());
            if let Err(error) = &result {
                tracing::debug!(%error, name, "cannot write the history");
                // Removing needs no room, and a call must not stay for want of a new file.
                if name == CALLS {
                    let _ = write_file(&self.folder, name, &[], Stamp::now());
                }
            }
            *on_disk = result.ok().map(|()| entries);
        }
        self.calls.is_some() && self.faults.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const T: u64 = 1_800_000_000_000;
    const HOUR: u64 = 3_600_000;

    fn events_at(folder: &Path, unix_ms: u64, boot_id: &str, boot_ms: u64) -> Vec<String> {
        let kept = read(folder, &Stamp { unix_ms, boot_id: boot_id.into(), boot_ms });
        kept.into_iter().map(|kept| kept.entry.event).collect()
    }

    #[test]
    fn version_1_opens_and_its_calls_last_13_hours_by_a_clock_that_can_be_believed() {
        let folder = tempfile::tempdir().unwrap();
        let folder = folder.path();
        fs::write(folder.join(CALLS), include_str!("sample-v1.calls")).unwrap();
        fs::write(folder.join(FAULTS), include_str!("sample-v1.faults")).unwrap();
        let all = ["fault_raised", "triggered", "ended"];
        assert_eq!(events_at(folder, T + 12 * HOUR, "b", 20_000), all);
        assert_eq!(events_at(folder, 0, "a", 12 * HOUR), all);
        for (unix_ms, boot_id, boot_ms) in
            [(T + 13 * HOUR, "b", 9), (T, "a", 14 * HOUR), (9, "b", 9)]
        {
            assert_eq!(events_at(folder, unix_ms, boot_id, boot_ms), ["fault_raised"]);
        }
        fs::write(folder.join(CALLS), "{\"version\":1,\"writ").unwrap();
        assert_eq!(events_at(folder, T, "a", 100_000), ["fault_raised"]);
    }

    #[test]
    fn the_file_of_calls_bears_the_date_of_its_oldest_entry() {
        let (folder, now) = (tempfile::tempdir().unwrap(), Stamp::now());
        let left = |hours: u64| Kept {
            entry: HistoryEntry::default(),
            expires: Some(Duration::from_millis(now.boot_ms + hours * HOUR)),
        };
        let entries = [left(2), left(12)];
        write_file(folder.path(), CALLS, &entries, now.clone()).unwrap();
        assert_eq!(read(folder.path(), &now), entries);
        let date = folder.path().join(CALLS).metadata().unwrap().modified().unwrap();
        assert_eq!(date.elapsed().unwrap().as_secs() / 3600, 10);
        write_file(folder.path(), CALLS, &[], now).unwrap();
        assert!(!has_calls(folder.path()));
    }
}
