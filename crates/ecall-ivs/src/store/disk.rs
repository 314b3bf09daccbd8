//! The record's file, and the thread that writes it so that no call ever waits for a disk.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use tokio::sync::watch;

use super::format::MAX_LEN;

const RECORD: &str = "incident.state";
const DRAFT: &str = "incident.state.new";

/// The latest change that the writer has finished.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Progress {
    /// The change's number.
    pub(crate) change: u64,
    pub(crate) succeeded: bool,
}

/// A request to replace or erase the record.
#[derive(Clone, Debug, Default)]
pub(super) struct Change {
    pub(super) number: u64,
    /// The file's new content. `None` erases it.
    pub(super) content: Option<Vec<u8>>,
    /// Whether a restart would place a call from it.
    pub(super) owes_call: bool,
}

pub(super) fn open_folder(folder: &Path) -> io::Result<File> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    File::open(folder)
}

pub(super) fn read(folder: &Path) -> io::Result<Option<Vec<u8>>> {
    // A draft that a power cut left behind holds personal data too.
    let _ = fs::remove_file(folder.join(DRAFT));
    let mut bytes = Vec::new();
    match OpenOptions::new()
        .read(true)
        .custom_flags(nix::libc::O_NONBLOCK)
        .open(folder.join(RECORD))
    {
        Ok(file) => file.take(MAX_LEN as u64 + 1).read_to_end(&mut bytes).map(|_| Some(bytes)),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error),
    }
}

/// Starts the thread that writes each change and reports it to `done`. If several changes wait,
/// only the newest is written. The thread holds `lock` until it has finished the last one.
pub(super) fn start_writer(
    folder: PathBuf,
    lock: Option<File>,
    mut changes: watch::Receiver<Change>,
    done: watch::Sender<Progress>,
) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().build()?;
    let thread = std::thread::Builder::new().name("ecall-store".into());
    let work = move || {
        // The record of the previous run may owe a call, so start by assuming that it does.
        let mut owed = true;
        while runtime.block_on(changes.changed()).is_ok() {
            let Change { number, content, owes_call } = changes.borrow_and_update().clone();
            let clears_owed_call = std::mem::replace(&mut owed, owes_call) && !owes_call;
            let is_outdated = || changes.borrow().number != number;
            let result =
                match content.map(|bytes| write(&folder, &bytes, clears_owed_call, is_outdated)) {
                    Some(Ok(false)) => continue,
                    // After a failed write, erase the old record: it may ask for a call that is no
                    // longer owed.
                    Some(result) => result.map(drop).inspect_err(|_| _ = erase(&folder)),
                    None => erase(&folder),
                };
            if let Err(error) = &result {
                tracing::warn!(%error, folder = %folder.display(), "cannot store the incident; the call goes on");
            }
            done.send_replace(Progress { change: number, succeeded: result.is_ok() });
        }
        drop(lock);
    };
    thread.spawn(work).map(drop)
}

/// Writes a draft and renames it over the record. Returns false if it stopped because a newer
/// change is waiting.
///
/// The draft is normally flushed before the rename. If the old record owes a call and the new one
/// does not (`clears_owed_call`), the rename comes first. A power cut may then lose T9, but it
/// cannot leave the old record to call the PSAP a second time.
fn write(
    folder: &Path,
    bytes: &[u8],
    clears_owed_call: bool,
    is_outdated: impl Fn() -> bool,
) -> io::Result<bool> {
    let directory = open_folder(folder)?;
    let draft = folder.join(DRAFT);
    let mut file =
        OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
    file.write_all(bytes)?;
    if !clears_owed_call {
        file.sync_all()?;
        if is_outdated() {
            return Ok(false);
        }
    }
    fs::rename(draft, folder.join(RECORD))?;
    file.sync_all()?;
    directory.sync_all().map(|()| true)
}

fn erase(folder: &Path) -> io::Result<()> {
    let _ = fs::remove_file(folder.join(DRAFT));
    match fs::remove_file(folder.join(RECORD)) {
        Ok(()) => File::open(folder)?.sync_all(),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        Err(error) => Err(error),
    }
}
