//! Why the module cannot be used.

use std::path::PathBuf;

/// Why the module cannot be used for now.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The serial port cannot be opened.
    #[error("cannot open the modem's port {}: {cause}", port.display())]
    #[non_exhaustive]
    Open {
        /// The port's path.
        port: PathBuf,
        /// What the operating system said.
        cause: String,
    },
    /// The port is open, but nothing answers on it.
    #[error(
        "the modem does not answer; check that this is its AT port, the baud rate, and that no \
         other program uses it"
    )]
    Silent,
    /// The port failed or vanished while in use.
    #[error("lost the modem's port: {cause}")]
    #[non_exhaustive]
    Lost {
        /// What the operating system said.
        cause: String,
    },
    /// The module restarted and has forgotten its set-up.
    #[error("the modem restarted")]
    Restarted,
}

impl Error {
    pub(crate) fn lost(cause: impl ToString) -> Self {
        Self::Lost { cause: cause.to_string() }
    }
}
