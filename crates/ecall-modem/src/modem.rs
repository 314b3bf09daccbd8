//! The handle through which a program uses the module.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use ecall_aka::{Challenge, Outcome};
use ecall_core::Purpose;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout};

use crate::bearer::parameters::Bearer;
use crate::call::job::Order;
use crate::call_type::CallType;
use crate::driver;
use crate::error::Error;
use crate::outbox::Reports;
use crate::report::{Report, StatusSender};
use crate::requests::{self, Request};
use crate::serial::Port;
use crate::settings::Settings;
use crate::shared::Shared;

/// How long [`Modem::close`] waits for the module.
const CLOSE_LIMIT: Duration = Duration::from_secs(1);
/// How often it looks whether a hang-up has been completed.
const CLOSE_POLL: Duration = Duration::from_millis(5);

/// The longest that [`Modem::self_test`] takes. The time-outs of commands end it well before.
const SELF_TEST_LIMIT: Duration = Duration::from_secs(30);

/// A module, driven by a task of its own. Dropping it stops the task and closes the port.
#[derive(Debug)]
pub struct Modem {
    reports: Reports,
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

    /// Starts the driver on byte streams in place of serial ports, for tests and simulations.
    ///
    /// `open` is called with [`Settings::port`] or [`Settings::control_port`] each time that the
    /// driver opens that port, and must not block. To make a port vanish, end its stream and let
    /// `open` fail; the driver keeps trying until `open` succeeds again. The runtime needs only its
    /// clock, which may be paused.
    #[doc(hidden)]
    pub fn start_on<S>(
        settings: Settings,
        open: impl Fn(&Path) -> io::Result<S> + Clone + Send + 'static,
    ) -> Self
    where
        S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    {
        let (sender, latest_status) = watch::channel(None);
        let status_sender = StatusSender(sender);
        let (requests, queue) = mpsc::channel(requests::MAX_WAITING);
        let shared = Arc::new(Shared::new(settings));
        let opener = |port: &Path| {
            let (open, port) = (open.clone(), port.to_owned());
            move || {
                open(&port)
                    .map_err(|error| Error::Open { port: port.clone(), cause: error.to_string() })
            }
        };
        let open_main = opener(&shared.settings.port);
        let main = driver::run_main_port(open_main, shared.clone(), status_sender.clone(), queue);
        let mut tasks = vec![tokio::spawn(main), tokio::spawn(driver::watch_call(shared.clone()))];
        if let Some(open_control) = shared.settings.control_port.as_deref().map(opener) {
            let control = driver::run_control_port(open_control, shared.clone(), status_sender);
            tasks.push(tokio::spawn(control));
        }
        let reports = Reports::new(latest_status, shared.outbox.clone());
        Self { reports, requests, shared, tasks }
    }

    /// Runs AKA on the ISIM if [`Status::isim`](crate::Status::isim) is set, else on the USIM.
    ///
    /// The request is queued by this call, not by the first poll, and goes ahead of background
    /// reads. It fails at once while the module is unavailable or 8 requests wait, and otherwise
    /// ends within 8 s. Dropping the future withdraws a request that has not been started.
    pub fn authenticate(
        &self,
        challenge: Challenge,
    ) -> impl Future<Output = Result<Outcome, Error>> + Send + 'static + use<> {
        requests::submit(Self::AUTHENTICATE_LIMIT, |responder| {
            self.check_available()?;
            requests::enqueue(&self.requests, Request::Authenticate(challenge, responder))
        })
        .result()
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
        requests::submit(Self::BEARER_LIMIT, |responder| {
            if self.shared.settings.calls_only {
                return Err(Error::bearer("this AT port is used for calls only"));
            }
            self.shared.change(|state| {
                if purpose == Purpose::Emergency {
                    state.radio.renew_request();
                }
                self.check_available().map(|()| state.bearers.open(purpose, responder))
            })
        })
        .result()
    }

    /// Deactivates the context if we activated it. During a CS call on the main port, that waits
    /// until the call has ended.
    pub fn close_bearer(&self, purpose: Purpose) {
        self.shared.change(|state| state.bearers.close(purpose));
    }

    /// Says whether the program can take voice calls over IMS. The module is told with `+CAVIMS`
    /// (TS 27.007 8.68) a second later, and again after it restarts. It may refuse.
    ///
    /// Nothing is sent if the profile's `set_up` or `ims_off` has that command, since on some
    /// modules it switches their own IMS client.
    pub fn set_ims_voice_available(&self, available: bool) {
        let profile = &self.shared.settings.profile;
        let is_cavims = |command: &str| command.to_ascii_uppercase().starts_with("AT+CAVIMS=");
        if !profile.set_up().chain(profile.ims_off()).any(is_cavims) {
            self.shared.change(|state| state.ims_voice_available = Some(available));
        }
    }

    /// Checks that the module answers and reads its card's state, with one `AT+CPIN?`. A change of
    /// that state is reported as a status before this ends. The driver never does this by itself.
    ///
    /// It fails after 2 s of silence, and at once while the module is unavailable. While the module
    /// is in use for set-up, a call or a slow command, it sends nothing and passes.
    pub fn self_test(&self) -> impl Future<Output = Result<(), Error>> + Send + 'static + use<> {
        requests::submit(SELF_TEST_LIMIT, |responder| {
            self.check_available()?;
            self.shared.request_self_test(responder)
        })
        .result()
    }

    /// Switches the radio on for an eCall, with `AT+CFUN=1`, if it is off or turns out to be.
    ///
    /// The request waits for a module that is unavailable, and then holds for a minute. Each later
    /// dial or emergency bearer renews it. Without this call the driver never switches the radio.
    pub fn switch_radio_on(&self) {
        self.shared.change(|state| state.radio.request());
    }

    /// Writes the profile's `reset` command on each port that can be opened now, whether or not the
    /// module answers, and sets the module up again. That ends any call and bearer. It does nothing
    /// if the profile has no such command.
    pub fn reset(&self) {
        if self.shared.settings.profile.reset().is_some() {
            self.shared.order_reset();
        }
    }

    /// Gives a driver with [`Settings::calls_only`] the card's number for a test call, which it
    /// cannot read for itself. Some profiles dial by that number.
    pub fn set_test_number(&self, number: Option<String>) {
        let is_dialable = |byte: u8| byte.is_ascii_digit() || b"+*#".contains(&byte);
        let number = number.filter(|it| !it.is_empty() && it.bytes().all(is_dialable));
        self.shared.with(|state| state.test_number = number);
    }

    /// Places a CS eCall, after ending any voice call that is known. An empty `msd` means none.
    ///
    /// If the module has an emergency call that is not ours, that call is not ended. An emergency
    /// dial adopts it, and a test call fails.
    ///
    /// Exactly one [`CallEvent::Ended`](crate::CallEvent::Ended) follows, unless
    /// [`hang_up`](Self::hang_up) comes first.
    ///
    /// An MSD that cannot be loaded does not stop the call. If the module refuses an emergency
    /// eCall, a plain call to 112 is placed.
    pub fn dial(&self, call_type: CallType, msd: Vec<u8>) {
        self.shared.change(|state| {
            state.radio.renew_request();
            state.calls.order(Order::Dial(call_type), msd, Instant::now());
        });
    }

    /// Answers the ringing call, whose end is reported like that of a dialled call. An empty `msd`
    /// means none.
    ///
    /// While a call is already ours, this only loads the MSD.
    pub fn answer(&self, msd: Vec<u8>) {
        self.shared.change(|state| state.calls.order(Order::Answer, msd, Instant::now()));
    }

    /// Follows the call that was reported as found, and loads `msd` for it. The call's progress and
    /// end are reported like those of a dialled call, also if it has gone meanwhile.
    ///
    /// While a call is already ours, this only loads the MSD.
    pub fn adopt(&self, msd: Vec<u8>) {
        self.shared.change(|state| state.calls.adopt(msd, Instant::now()));
    }

    /// Replaces the MSD that the module sends in our call.
    pub fn load_msd(&self, msd: Vec<u8>) {
        self.shared.change(|state| state.calls.load_msd(msd));
    }

    /// Ends our call or rejects a ringing one. Nothing more is reported of our call.
    pub fn hang_up(&self) {
        self.shared.change(|state| state.calls.hang_up(Instant::now()));
    }

    /// Stops following our call and leaves it up, for a driver on another port of the module.
    #[doc(hidden)]
    pub fn disown_call(&self) {
        self.shared.change(|state| state.calls.disown());
    }

    /// Closes the card's logical channel, deactivates the contexts that we activated, completes a
    /// pending [`hang_up`](Self::hang_up), and stops the driver. It takes at most a second. A call
    /// that was not hung up stays up.
    ///
    /// Dropping the `Modem` instead leaves the logical channel open. A later start closes such a
    /// channel only if the card has no free one.
    pub async fn close(self) {
        self.shared.change(|state| state.bearers.close_all());
        let closed = requests::submit(CLOSE_LIMIT, |responder| {
            self.check_available()?;
            requests::enqueue(&self.requests, Request::Close(responder))
        });
        let hung_up = timeout(CLOSE_LIMIT, async {
            while self.shared.with(|state| state.calls.is_hanging_up()) {
                sleep(CLOSE_POLL).await;
            }
        });
        if let (Err(error), _) = tokio::join!(closed.result(), hung_up) {
            tracing::debug!(%error, "cannot close the SIM's logical channel and the bearers");
        }
    }

    /// Fails with the reason if the module is known to be unavailable.
    fn check_available(&self) -> Result<(), Error> {
        match &*self.reports.latest_status.borrow() {
            Some(Report::Unavailable(error)) => Err(error.clone()),
            _ => Ok(()),
        }
    }

    /// Waits for a report that has not been returned yet. Cancel-safe.
    ///
    /// Only the newest status is kept, so a slow caller never sees an outdated operator. A status
    /// is returned ahead of the events of calls and bearers, except that the first status follows
    /// a found call. Up to 64 events wait, in order.
    pub async fn next_report(&mut self) -> Report {
        self.reports.next().await
    }
}

impl Drop for Modem {
    fn drop(&mut self) {
        self.tasks.iter().for_each(JoinHandle::abort);
    }
}
