//! The handle through which a program uses the module.

use std::path::PathBuf;
use std::time::Duration;

use ecall_aka::{Challenge, Outcome};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;

use crate::channel::Stream;
use crate::port::Port;
use crate::requests::{self, Request};
use crate::{Error, Status, driver};

/// How long [`Modem::close`] waits for the module.
const CLOSE_LIMIT: Duration = Duration::from_secs(1);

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
#[expect(clippy::large_enum_variant, reason = "reports are rare, and only one is kept")]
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
    requests: mpsc::Sender<Request>,
    task: JoinHandle<()>,
}

impl Modem {
    /// The longest that [`authenticate`](Self::authenticate) takes.
    pub const AUTHENTICATE_LIMIT: Duration = Duration::from_secs(8);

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
        let (requests, queue) = mpsc::channel(requests::MAX_WAITING);
        let task = tokio::spawn(driver::run(open, command_gap, Reporter(sender), queue));
        Self { reports, requests, task }
    }

    /// Runs AKA on the ISIM if [`Status::isim`] is set, and otherwise on the USIM.
    ///
    /// The request is queued by this call, not by the first poll, and goes ahead of background
    /// reads. It fails at once while the module is unavailable or 8 requests wait, and otherwise
    /// ends within [`AUTHENTICATE_LIMIT`](Self::AUTHENTICATE_LIMIT). Dropping the future withdraws
    /// a request that has not been started.
    pub fn authenticate(
        &self,
        challenge: Challenge,
    ) -> impl Future<Output = Result<Outcome, Error>> + Send + 'static + use<> {
        let request = move |answer| Request::Authenticate(challenge, answer);
        requests::submit(self.queue(), Self::AUTHENTICATE_LIMIT, request)
    }

    /// Gives the card's logical channel back, and stops. It takes at most a second.
    ///
    /// Dropping the `Modem` leaves the channel open, until a later start finds none free.
    pub async fn close(self) {
        if let Err(error) = requests::submit(self.queue(), CLOSE_LIMIT, Request::ReleaseCard).await
        {
            tracing::debug!(%error, "cannot close the SIM's logical channel");
        }
    }

    fn queue(&self) -> Result<&mpsc::Sender<Request>, Error> {
        match &*self.reports.borrow() {
            Some(Report::Unavailable(error)) => Err(error.clone()),
            _ => Ok(&self.requests),
        }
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
