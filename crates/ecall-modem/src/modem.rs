//! The handle through which a program uses the module.

use std::path::PathBuf;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinHandle;

use crate::channel::Stream;
use crate::port::Port;
use crate::{Error, Status, driver};

/// How to reach the module.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// The AT port, such as `/dev/ttyUSB2`.
    pub port: PathBuf,
    /// Bits a second; 115200 by default. USB ports ignore it.
    pub baud: u32,
    /// A pause before each command, for modules that need one; none by default.
    pub command_gap: Duration,
}

impl Settings {
    /// The defaults, for the module at `port`.
    pub fn new(port: impl Into<PathBuf>) -> Self {
        Self { port: port.into(), baud: 115_200, command_gap: Duration::ZERO }
    }
}

/// News of the module. Each report replaces the one before it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Report {
    /// Set-up has finished, or something has changed since.
    Status(Status),
    /// The module cannot be used, and the last status is void. The driver keeps trying.
    Unavailable(Error),
}

/// A module, driven by a task of its own. Dropping it stops the task and closes the port.
#[derive(Debug)]
pub struct Modem {
    reports: watch::Receiver<Option<Report>>,
    task: JoinHandle<()>,
}

impl Modem {
    /// Starts the driver and returns at once. Failures arrive as [`Report::Unavailable`].
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime. The runtime must have I/O and time enabled.
    pub fn start(settings: Settings) -> Self {
        Self::start_on(settings.command_gap, move || Port::open(&settings))
    }

    /// Starts the driver on whatever byte stream `open` gives.
    pub(crate) fn start_on<S: Stream + 'static>(
        command_gap: Duration,
        open: impl FnMut() -> Result<S, Error> + Send + 'static,
    ) -> Self {
        let (sender, reports) = watch::channel(None);
        Self { reports, task: tokio::spawn(driver::run(open, command_gap, Reporter(sender))) }
    }

    /// Waits for a report that has not been returned yet. Cancel-safe.
    ///
    /// Reports do not queue: a slow caller gets the newest, and so never an outdated operator.
    pub async fn next_report(&mut self) -> Report {
        while self.reports.changed().await.is_ok() {
            if let Some(report) = self.reports.borrow_and_update().clone() {
                return report;
            }
        }
        std::future::pending().await
    }
}

impl Drop for Modem {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// The driver's end of [`Modem::next_report`].
#[derive(Clone)]
pub(crate) struct Reporter(watch::Sender<Option<Report>>);

impl Reporter {
    /// Publishes `report` unless it repeats the last one, and says whether it did.
    pub(crate) fn publish(&self, report: Report) -> bool {
        self.0.send_if_modified(|last| {
            let is_news = last.as_ref() != Some(&report);
            *last = Some(report);
            is_news
        })
    }
}
