//! The symbolic link that gives a pseudo-terminal a name of the user's choice.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

/// A link that is removed when this is dropped. Left behind, it could come to name someone else's
/// terminal, since the kernel hands the numbers of pseudo-terminals out again.
pub(crate) struct Link {
    path: PathBuf,
    target: PathBuf,
}

impl Link {
    /// Makes way for a link at `path`, by removing a link to nothing. Anything else is an error.
    ///
    /// Call it before the pseudo-terminal is made, which may take the name that a stale link has.
    pub(crate) fn make_way(path: &Path) -> io::Result<()> {
        let is_missing = |error: &io::Error| error.kind() == ErrorKind::NotFound;
        match fs::read_link(path) {
            Ok(_) if fs::metadata(path).is_err_and(|error| is_missing(&error)) => {
                fs::remove_file(path)
            }
            Ok(target) => Err(io::Error::other(format!(
                "it is a link to {}, which exists; remove the link if no simulator is using it",
                target.display()
            ))),
            Err(error) if is_missing(&error) => Ok(()),
            Err(error) if error.kind() == ErrorKind::InvalidInput => {
                Err(io::Error::other("it exists and is not a link; give another path"))
            }
            Err(error) => Err(error),
        }
    }

    pub(crate) fn create(path: &Path, target: &Path) -> io::Result<Self> {
        symlink(target, path)?;
        Ok(Self { path: path.into(), target: target.into() })
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        let is_ours = fs::read_link(&self.path).is_ok_and(|target| target == self.target);
        if is_ours && let Err(error) = fs::remove_file(&self.path) {
            tracing::warn!(%error, path = %self.path.display(), "cannot remove the link");
        }
    }
}
