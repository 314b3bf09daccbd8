//! Why the module cannot be used, or a request to it failed.

use std::path::PathBuf;
use std::time::Duration;

/// Why the module cannot be used for now, or a request to it failed.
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
    /// The QMI device is open, but nothing answers on it.
    #[error(
        "the modem does not answer over QMI; check that this is its QMI device, and that other \
         programs reach it only through qmi-proxy"
    )]
    QmiSilent,
    /// The module refused a QMI request that the driver needs, or its response was broken.
    #[error("a QMI request to the modem failed: {cause}")]
    #[non_exhaustive]
    Qmi {
        /// What went wrong.
        cause: String,
    },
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
    /// `qmi-proxy` has started while the QMI device was open directly.
    #[error("qmi-proxy has started, so the modem's QMI device is opened again through it")]
    Rerouted,
    /// No USIM or ISIM can be reached to answer a challenge.
    #[error("cannot authenticate: there is no usable SIM, or the modem passes no APDUs to it")]
    NoApplication,
    /// The card or the module refused AUTHENTICATE, or the reply was broken.
    #[error("AUTHENTICATE on the SIM failed: {cause}")]
    #[non_exhaustive]
    Card {
        /// What went wrong.
        cause: String,
    },
    /// The module or the network refused the bearer.
    #[error("cannot open the bearer: {cause}")]
    #[non_exhaustive]
    Bearer {
        /// What went wrong.
        cause: String,
    },
    /// The request was withdrawn, or had to make way for a call or the emergency bearer.
    #[error("the request to the modem made way for a later one")]
    Interrupted,
    /// A request was not served in time.
    #[error("the modem did not serve the request within {limit:?}")]
    #[non_exhaustive]
    TimedOut {
        /// The time that the request was given.
        limit: Duration,
    },
    /// The queue of requests is full.
    #[error("too many requests are waiting for the modem")]
    Overloaded,
    /// The [`Modem`](crate::Modem) was dropped before it served the request.
    #[error("the modem's driver has stopped")]
    Stopped,
}

impl Error {
    pub(crate) fn lost(cause: impl ToString) -> Self {
        Self::Lost { cause: cause.to_string() }
    }

    /// Whether a module is likely to answer over QMI at once after this. One that shows that it has
    /// restarted is running again, and may have been for hours.
    pub(crate) fn leaves_module_running(&self) -> bool {
        matches!(self, Self::Restarted | Self::Rerouted)
    }

    pub(crate) fn bearer(cause: impl Into<String>) -> Self {
        Self::Bearer { cause: cause.into() }
    }
}
