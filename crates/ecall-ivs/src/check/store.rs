//! Whether an incident would outlast a restart. Nothing is written, so the flash is not worn.

use std::io::{self, ErrorKind};
use std::path::{self, Path, PathBuf};

use nix::sys::statfs::{TMPFS_MAGIC, statfs};
use nix::unistd::{AccessFlags, access};
use rustix::fs::statvfs;

use super::finding::{Judgement, fix, fix_if_live, ok};
use crate::config::Config;

pub(super) fn judge(config: &Config) -> Judgement {
    let bench_only = |cause: String| {
        fix_if_live(config.is_live(), format!("{cause}, so an eCall is lost with the power"))
    };
    let Some(path) = &config.state_dir else {
        return bench_only("agent.state_dir is not set".into());
    };
    match probe_state_dir(path) {
        Err(fault) => fix(fault),
        Ok(()) if is_in_memory(path) => {
            bench_only(format!("agent.state_dir, {}, is on a tmpfs", path.display()))
        }
        Ok(()) => ok(format!("{} can hold the incident", path.display())),
    }
}

/// Whether the folder exists or can be made, and a record could be written in it.
pub(crate) fn probe_state_dir(path: &Path) -> Result<(), String> {
    nearest_existing(path)
        .and_then(|folder| takes_a_file(&folder))
        .map_err(|error| format!("{}: {error}; check agent.state_dir", path.display()))
}

/// The path itself, or else the ancestor in which the store would start making folders.
fn nearest_existing(path: &Path) -> io::Result<PathBuf> {
    for ancestor in path::absolute(path)?.ancestors() {
        match ancestor.symlink_metadata() {
            Ok(_) => return Ok(ancestor.into()),
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            Err(error) => return Err(error),
        }
    }
    Err(ErrorKind::NotFound.into())
}

fn takes_a_file(folder: &Path) -> io::Result<()> {
    if !folder.metadata()?.is_dir() {
        return Err(ErrorKind::NotADirectory.into());
    }
    // This also fails on a read-only file system, even for root.
    access(folder, AccessFlags::W_OK | AccessFlags::X_OK)?;
    let space = statvfs(folder)?;
    // Like /proc and /sys, a tmpfs without a limit counts no blocks.
    let lacks_blocks = space.f_bavail == 0 && (space.f_blocks > 0 || !is_in_memory(folder));
    let lacks_inodes = space.f_favail == 0 && space.f_files > 0;
    if lacks_blocks || lacks_inodes {
        return Err(io::Error::other("its file system has no room for a file"));
    }
    Ok(())
}

fn is_in_memory(path: &Path) -> bool {
    let system = nearest_existing(path).and_then(|folder| Ok(statfs(&folder)?));
    system.is_ok_and(|system| system.filesystem_type() == TMPFS_MAGIC)
}
