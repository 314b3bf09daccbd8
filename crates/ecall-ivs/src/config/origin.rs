//! The file and the overrides that a configuration came from, kept so that it can be read again.

use std::fmt;
use std::path::{self, Path, PathBuf};

use zeroize::Zeroizing;

#[derive(Clone)]
pub(super) struct Origin {
    as_given: PathBuf,
    absolute: PathBuf,
    /// They may hold a SIM's keys.
    pub(super) overrides: Zeroizing<Vec<String>>,
}

impl Origin {
    pub(super) fn new(path: &Path, overrides: &[String]) -> Self {
        Self {
            as_given: path.into(),
            absolute: path::absolute(path).unwrap_or_else(|_| path.into()),
            overrides: Zeroizing::new(overrides.to_vec()),
        }
    }

    /// The file's path. It is spelt as it was given unless the working directory has changed,
    /// because the paths in the file are joined to it and must compare equal on a second reading.
    pub(super) fn path(&self) -> &Path {
        let is_same = path::absolute(&self.as_given).is_ok_and(|path| path == self.absolute);
        if is_same { &self.as_given } else { &self.absolute }
    }
}

impl fmt::Debug for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Origin").field("path", &self.absolute).finish_non_exhaustive()
    }
}
