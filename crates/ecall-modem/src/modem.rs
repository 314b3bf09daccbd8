//! The handle through which a program uses the module.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use ecall_aka::{Challenge, Outcome};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout};

use crate::call::Order;
use crate::channel::Stream;
use crate::port::Port;
use crate::requests::{self, Request};
use crate::shared::Shared;
use crate::{Bearer, CallEvent, CallType, Error, Profile, Purpose, Status, driver};

/// How long [`Modem::close`] waits for the module.
const CLOSE_LIMIT: Duration = Duration::from_secs(1);
const CLOSE_POLL: Duration = Duration::from_millis(5);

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
    /// The vendor's commands; `generic` by default.
    pub profile: Profile,
    /// A second AT port of the same module, which controls calls while it works.
    pub control_port: Option<PathBuf>,
    /// Whether to start the GNSS receiver and pass on the NMEA sentences seen on the AT port.
    pub nmea: bool,
    /// Whether to start the GNSS receiver, for sentences that are read from another port.
    pub start_gnss: bool,
    /// The APN of the normal bearer; `ims` by default.
    pub ims_apn: String,
}

impl Settings {
    /// The defaults, for the module at `port`.
    pub fn new(port: impl Into<PathBuf>) -> Self {
        Self {
            port: port.into(),
            baud: 115_200,
            command_gap: Duration::ZERO,
            profile: Profile::default(),
            control_port: None,
            nmea: false,
            start_gnss: false,
            ims_apn: "ims".into(),
        }
    }
}

/// News of the module. A `Status` or `Unavailable` replaces the one before it; the rest queue.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(clippy::large_enum_variant, reason = "reports are rare, and few are kept")]
pub enum Report {
    /// Set-up has finished, or something has changed since.
    Status(Status),
    /// The module cannot be used, and the last status is void. The driver keeps trying.
    Unavailable(Error),
    /// Something happened to a circuit-switched call.
    Call(CallEvent),
    /// The network or the module says that an open bearer has gone.
    BearerLost(Purpose),
    /// The module restarted, hung or was unplugged while this bearer was open.
    BearerInDoubt(Purpose),
    /// A sentence from the AT port, unchecked. A slow caller loses the oldest.
    Nmea(String),
}

/// A module, driven by a task of its own. Dropping it stops the task and closes the port.
#[derive(Debug)]
pub struct Modem {
    reports: watch::Receiver<Option<Report>>,
    requests: mpsc::Sender<Request>,
    shared: Arc<Shared>,
    tasks: Vec<JoinHandle<()>>,
}

impl Modem {
    /// The longest that [`authenticate`](Self::authenticate) takes.
    pub(crate) const AUTHENTICATE_LIMIT: Duration = Duration::from_secs(8);

    /// The longest that [`open_bearer`](Self::open_bearer) takes.
    pub(crate) const BEARER_LIMIT: Duration = Duration::from_secs(60);

    /// Starts the driver and returns at once. Failures arrive as [`Report::Unavailable`].
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime. The runtime must have I/O and time enabled.
    pub fn start(settings: Settings) -> Self {
        let baud = settings.baud;
        Self::start_on(settings, move |path| Port::open(path, baud))
    }

    /// Starts the driver on whatever byte stream `open` gives for a port's path.
    pub(crate) fn start_on<S: Stream + 'static>(
        settings: Settings,
        open: impl Fn(&Path) -> Result<S, Error> + Clone + Send + 'static,
    ) -> Self {
        let (sender, reports) = watch::channel(None);
        let (requests, queue) = mpsc::channel(requests::MAX_WAITING);
        let (shared, reporter) = (Arc::new(Shared::new(settings)), Reporter(sender));
        let opener = |path: &Path| {
            let (open, path) = (open.clone(), path.to_owned());
            move || open(&path)
        };
        let main = opener(&shared.settings.port);
        let main = driver::run_main_port(main, shared.clone(), reporter.clone(), queue);
        let mut tasks = vec![tokio::spawn(main)];
        if let Some(control) = shared.settings.control_port.as_deref().map(opener) {
            tasks.push(tokio::spawn(driver::run_control_port(control, shared.clone(), reporter)));
        }
        Self { reports, requests, shared, tasks }
    }

    /// Runs AKA on the ISIM if [`Status::isim`] is set, and otherwise on the USIM.
    ///
    /// The request is queued by this call, not by the first poll, and goes ahead of background
    /// reads. It fails at once while the module is unavailable or 8 requests wait, and otherwise
    /// ends within 8 s. Dropping the future withdraws a request that has not been started.
    pub fn authenticate(
        &self,
        challenge: Challenge,
    ) -> impl Future<Output = Result<Outcome, Error>> + Send + 'static + use<> {
        requests::submit(Self::AUTHENTICATE_LIMIT, |answer| {
            self.check_available()?;
            requests::enqueue(&self.requests, Request::Authenticate(challenge, answer))
        })
        .answer()
    }

    /// Activates a context and reads its parameters. On an open bearer, it reads them again.
    ///
    /// The request is queued by this call. It fails at once while the module is unavailable, and
    /// otherwise ends within 60 s. Dropping the future gives it up.
    /// It ends in [`Error::Interrupted`] if a call needs the port, or if it is for the normal
    /// bearer and the emergency bearer is asked for.
    pub fn open_bearer(
        &self,
        purpose: Purpose,
    ) -> impl Future<Output = Result<Bearer, Error>> + Send + 'static + use<> {
        requests::submit(Self::BEARER_LIMIT, |answer| {
            self.shared
                .change(|it| self.check_available().map(|()| it.bearers.open(purpose, answer)))
        })
        .answer()
    }

    /// Deactivates the context if we activated it, but not during a CS call on the same port.
    pub fn close_bearer(&self, purpose: Purpose) {
        self.shared.change(|it| it.bearers.close(purpose));
    }

    /// Places a CS eCall, after ending any voice call that is known. An empty `msd` means none.
    ///
    /// Exactly one [`CallEvent::Ended`] follows, unless [`hang_up`](Self::hang_up) comes first.
    /// An MSD that cannot be loaded does not stop the call. If the module refuses an emergency
    /// eCall, a plain call to 112 is placed.
    pub fn dial(&self, call_type: CallType, msd: Vec<u8>) {
        self.shared.change(|it| it.calls.order(Order::Dial(call_type), msd, Instant::now()));
    }

    /// Answers the ringing call, which then ends as a dialled one does. An empty `msd` means none.
    ///
    /// While a call is already ours, this only loads the MSD.
    pub fn answer(&self, msd: Vec<u8>) {
        self.shared.change(|it| it.calls.order(Order::Answer, msd, Instant::now()));
    }

    /// Replaces the MSD that the module sends in our call.
    pub fn load_msd(&self, msd: Vec<u8>) {
        self.shared.change(|it| it.calls.load_msd(msd));
    }

    /// Ends our call or rejects a ringing one. Nothing more is reported of our call.
    pub fn hang_up(&self) {
        self.shared.change(|it| it.calls.hang_up(Instant::now()));
    }

    /// Gives back the card's logical channel and the contexts that we activated, completes a
    /// [`hang_up`](Self::hang_up), and stops. It takes at most a second.
    ///
    /// Dropping the `Modem` leaves the channel open, until a later start finds none free.
    pub async fn close(self) {
        self.shared.change(|it| it.bearers.close_all());
        let closed = requests::submit(CLOSE_LIMIT, |answer| {
            self.check_available()?;
            requests::enqueue(&self.requests, Request::Close(answer))
        });
        let hung_up = timeout(CLOSE_LIMIT, async {
            while self.shared.with(|it| it.calls.is_hanging_up()) {
                sleep(CLOSE_POLL).await;
            }
        });
        if let (Err(error), _) = tokio::join!(closed.answer(), hung_up) {
            tracing::debug!(%error, "cannot close the SIM's logical channel and the bearers");
        }
    }

    fn check_available(&self) -> Result<(), Error> {
        match &*self.reports.borrow() {
            Some(Report::Unavailable(error)) => Err(error.clone()),
            _ => Ok(()),
        }
    }

    /// Waits for a report that has not been returned yet. Cancel-safe.
    ///
    /// A status does not queue: a slow caller gets the newest, and so never an outdated operator.
    /// It comes ahead of the news of calls and bearers, of which 64 wait in order.
    pub async fn next_report(&mut self) -> Report {
        loop {
            tokio::select! {
                biased;
                Ok(()) = self.reports.changed() => {
                    if let Some(report) = self.reports.borrow_and_update().clone() {
                        return report;
                    }
                }
                report = self.shared.outbox.next() => return report,
            }
        }
    }
}

impl Drop for Modem {
    fn drop(&mut self) {
        self.tasks.iter().for_each(JoinHandle::abort);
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
