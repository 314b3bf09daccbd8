//! The record's files. A power cut or an error at any step leaves a whole record, old or new.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::Path;

use ecall_core::Record;

use super::format::{self, MAX_LEN};
use crate::clocks::Stamp;

const RECORD: &str = "incident.state";
/// The next record, until it is flushed. It is never older than the record.
const DRAFT: &str = "incident.state.new";
/// A second name for a record whose call is no longer owed, until a new record replaces it.
const SETTLED: &str = "incident.state.settled";

/// What an earlier run left.
#[derive(Debug)]
pub(super) enum Found {
    Nothing,
    /// The phrase says what is wrong, for the log.
    Damaged(&'static str),
    Record(Record, Stamp),
}

pub(super) fn open_folder(folder: &Path) -> io::Result<File> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    File::open(folder)
}

/// Reads the newest whole record. After an error the files are as they were, for another try.
pub(super) fn read(folder: &Path) -> io::Result<Found> {
    let draft = read_file(&folder.join(DRAFT));
    let bytes = match &draft {
        Ok(Some(bytes)) if format::decode(bytes).is_ok() => {
            // Finish the write that was cut short, because the next one will reuse the draft.
            let _ = File::open(folder.join(DRAFT)).and_then(|file| file.sync_all());
            let _ = fs::rename(folder.join(DRAFT), folder.join(RECORD));
            Some(bytes.clone())
        }
        Ok(Some(_)) => {
            // A torn draft holds personal data too.
            let _ = fs::remove_file(folder.join(DRAFT));
            read_file(&folder.join(RECORD))?
        }
        _ => read_file(&folder.join(RECORD))?,
    };
    let settled = read_file(&folder.join(SETTLED))?;
    let Some(bytes) = bytes.as_ref().or(settled.as_ref()) else {
        return draft.map(|_| Found::Nothing);
    };
    Ok(match format::decode(bytes) {
        Ok((mut record, written)) => {
            record.owes_call &= settled.as_ref() != Some(bytes);
            Found::Record(record, written)
        }
        Err(why) => Found::Damaged(why),
    })
}

fn read_file(path: &Path) -> io::Result<Option<Vec<u8>>> {
    let mut bytes = Vec::new();
    match OpenOptions::new().read(true).custom_flags(nix::libc::O_NONBLOCK).open(path) {
        Ok(file) => file.take(MAX_LEN as u64 + 1).read_to_end(&mut bytes).map(|_| Some(bytes)),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error),
    }
}

/// Writes a draft, flushes it, and renames it over the record.
pub(super) fn write(folder: &Path, bytes: &[u8]) -> io::Result<()> {
    let directory = open_folder(folder)?;
    let draft = folder.join(DRAFT);
    let replace_record = || {
        let mut file =
            OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        fs::rename(&draft, folder.join(RECORD))
    };
    replace_record().inspect_err(|_| _ = fs::remove_file(&draft))?;
    let _ = fs::remove_file(folder.join(SETTLED));
    directory.sync_all()
}

/// Marks the record as owing no call. This writes no data, so it works on a full disk, and the
/// record still gives a restart its MSD and T9 for a callback.
pub(super) fn settle(folder: &Path) -> io::Result<()> {
    let (record, settled) = (folder.join(RECORD), folder.join(SETTLED));
    if !fs::exists(&record)? {
        return Ok(());
    }
    let _ = fs::remove_file(&settled);
    // Some file systems have no links, or no room for one.
    fs::hard_link(&record, &settled).or_else(|_| fs::rename(&record, &settled))
}

pub(super) fn flush_folder(folder: &Path) -> io::Result<()> {
    File::open(folder)?.sync_all()
}

pub(super) fn erase(folder: &Path) -> io::Result<()> {
    let _ = fs::remove_file(folder.join(DRAFT));
    // The mark goes last, or a power cut could leave a record that owes its call again.
    let had_record = erase_file(&folder.join(RECORD))?;
    let had_mark = erase_file(&folder.join(SETTLED))?;
    if had_record || had_mark { flush_folder(folder) } else { Ok(()) }
}

/// Removes the file, or empties it if its folder cannot be changed. Returns whether it existed.
fn erase_file(path: &Path) -> io::Result<bool> {
    match fs::remove_file(path) {
        Ok(()) => Ok(true),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
        Err(error) => {
            let flags = nix::libc::O_NONBLOCK | nix::libc::O_NOFOLLOW;
            let emptied =
                OpenOptions::new().write(true).truncate(true).custom_flags(flags).open(path);
            emptied.and_then(|file| file.sync_all()).map(|()| true).or(Err(error))
        }
    }
}
