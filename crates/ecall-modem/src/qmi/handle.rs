//! The handle through which a program uses a module over QMI.

use std::fmt;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use ecall_aka::{Challenge, Outcome};
use ecall_core::Purpose;
use ecall_qmi::{Service, ctl};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{Notify, watch};
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout, timeout_at};

use super::board::Board;
use super::context::Context;
use super::device::{Host, Linux, Streams};
use super::driver::{self, Shared};
use super::link::{Failure, Link};
use super::parts::Parts;
use super::pump::PROBE_LIMIT;
use super::radio::Radio;
use super::refusal::Refusal;
use super::settings::Settings;
use crate::bearer::parameters::Bearer;
use crate::call_type::CallType;
use crate::error::Error;
use crate::modem::Modem as AtModem;
use crate::outbox::{Outbox, Reports};
use crate::report::{Report, StatusSender};
use crate::requests;

/// How long [`Modem::close`] takes at most, and how much of that the parts may use.
const CLOSE_LIMIT: Duration = Duration::from_secs(1);
const PARTS_CLOSE_LIMIT: Duration = Duration::from_millis(800);

/// A module, driven over QMI by a task of its own. Each method does what its namesake in
/// [`crate::Modem`] does, except where it says otherwise.
///
/// Dropping it stops the task and closes the device, but releases no client: use
/// [`close`](Self::close).
pub struct Modem {
    reports: Reports,
    shared: Arc<Shared>,
    task: JoinHandle<()>,
}

impl Modem {
    /// Starts the driver and returns at once. Failures arrive as [`Report::Unavailable`].
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime. The runtime must have I/O and time enabled.
    pub fn start(settings: Settings) -> Self {
        Self::start_with(settings, Box::new(Linux))
    }

    /// Starts the driver on a byte stream in place of the device, for tests and simulations.
    ///
    /// `open` is called each time that the driver opens the device, and must not block. No proxy is
    /// looked for. The runtime needs only its clock, which may be paused.
    pub fn start_on<S>(
        settings: Settings,
        open: impl Fn(&Path) -> io::Result<S> + Send + Sync + 'static,
    ) -> Self
    where
        S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    {
        Self::start_with(settings, Box::new(Streams(open)))
    }

    pub(super) fn start_with(settings: Settings, host: Box<dyn Host>) -> Self {
        let (sender, latest_status) = watch::channel(None);
        let outbox = Outbox::default();
        let context = Context {
            settings,
            link: Link::new(),
            board: Board::new(StatusSender(sender)),
            outbox: outbox.clone(),
            radio: Radio::default(),
        };
        let shared = Arc::new(Shared {
            parts: Parts::new(Arc::new(context)),
            reset_order: Notify::new(),
            routing: Arc::default(),
        });
        let task = tokio::spawn(driver::run(shared.clone(), host.into()));
        Self { reports: Reports::new(latest_status, outbox), shared, task }
    }

    /// Whether the device was last opened through `qmi-proxy`.
    pub fn is_proxied(&self) -> bool {
        *self.shared.routing.is_proxied.borrow()
    }

    /// Runs AKA on the card, within 8 s.
    pub fn authenticate(
        &self,
        challenge: Challenge,
    ) -> impl Future<Output = Result<Outcome, Error>> + Send + 'static + use<> {
        requests::submit(AtModem::AUTHENTICATE_LIMIT, |responder| {
            self.context().board.check_available()?;
            self.shared.parts.card.authenticate(challenge, responder);
            Ok(())
        })
        .result()
    }

    /// Starts a bearer and reads its parameters, within 60 s. On an open one, it reads them again.
    /// If the module turns out to have restarted, the emergency bearer waits for it to be set up.
    pub fn open_bearer(
        &self,
        purpose: Purpose,
    ) -> impl Future<Output = Result<Bearer, Error>> + Send + 'static + use<> {
        requests::submit(AtModem::BEARER_LIMIT, |responder| {
            if purpose == Purpose::Emergency {
                self.begin_attempt();
            }
            self.shared.parts.bearers.open(purpose, responder);
            Ok(())
        })
        .result()
    }

    /// Stops a bearer, or gives up starting it.
    pub fn close_bearer(&self, purpose: Purpose) {
        self.shared.parts.bearers.close_bearer(purpose);
    }

    /// What the module has refused while the bearers were prepared, in words for the user. Each
    /// entry may keep a bearer from working. The list is complete once a status has been reported.
    pub fn bearer_shortfalls(&self) -> Vec<String> {
        self.shared.parts.bearers.shortfalls()
    }

    /// What the module refuses us of the network, the card, the emergency bearer, CS calls and GNSS.
    /// An entry goes when a later try succeeds.
    pub fn refusals(&self) -> Vec<Refusal> {
        self.context().board.refusals()
    }

    /// Checks that the module answers and reads its card's state, with one request. A change of
    /// that state is reported as a status before this ends.
    ///
    /// It fails after 2 s of silence, and at once while the module is unavailable or withholds a
    /// client for the network, the card or the emergency bearer. During the first set-up it sends
    /// nothing and passes. Behind `qmi-proxy`, which hides a restart and another program's sync from
    /// us, it also has the driver check that its clients are still known.
    pub fn self_test(&self) -> impl Future<Output = Result<(), Error>> + Send + 'static + use<> {
        let shared = self.shared.clone();
        async move {
            let Context { board, link, .. } = &*shared.parts.context;
            shared.routing.proxy_check.notify_one();
            board.check_available()?;
            if !board.is_set_up() {
                return Ok(());
            }
            if *shared.routing.is_proxied.borrow() {
                link.raise_suspicion();
            }
            let is_vital = |it: &Refusal| {
                it.wants_restart && [Service::NAS, Service::UIM, Service::WDS].contains(&it.service)
            };
            if let Some(refusal) = board.refusals().into_iter().find(is_vital) {
                return Err(Error::Qmi { cause: refusal.text });
            }
            let result = match shared.parts.card.refresh(PROBE_LIMIT).await {
                Some(result) => result,
                None => link.request_as(0, ctl::services(), PROBE_LIMIT).await.map(drop),
            };
            match result {
                Ok(()) | Err(Failure::Refused(_) | Failure::Malformed(_)) => Ok(()),
                Err(failure) => Err(failure.into()),
            }
        }
    }

    /// Switches the radio on for an eCall, if it is off or turns out to be.
    pub fn switch_radio_on(&self) {
        self.context().radio.request();
    }

    /// Orders the module to restart, whether or not it answers, and sets it up again. That ends
    /// every call and bearer, those of other programs too.
    pub fn reset(&self) {
        self.shared.reset_order.notify_one();
    }

    /// Places a CS eCall. QMI cannot load an MSD, so each call of ours reports `MsdFailed` once,
    /// right after `Connected`, and goes on as a voice call.
    pub fn dial(&self, call_type: CallType, _msd: Vec<u8>) {
        self.begin_attempt();
        self.shared.parts.calls.dial(call_type);
    }

    /// Answers the ringing call.
    pub fn answer(&self, _msd: Vec<u8>) {
        self.shared.parts.calls.answer();
    }

    /// Follows the call that was reported as found.
    pub fn adopt(&self, _msd: Vec<u8>) {
        self.shared.parts.calls.adopt();
    }

    /// Does nothing. Reporting another failure would only make the program load the MSD again.
    pub fn load_msd(&self, _msd: Vec<u8>) {}

    /// Ends our call or rejects a ringing one. Nothing more is reported of our call.
    pub fn hang_up(&self) {
        self.shared.parts.calls.hang_up();
    }

    /// Stops following our call and leaves it up, for the AT driver. A hang-up that is still due is
    /// withdrawn, unread events of the call are dropped, and the call is reported as found again.
    pub fn disown_call(&self) {
        self.shared.parts.calls.disown();
    }

    /// Closes the card's channel and the bearers, releases our clients, and stops the driver. It
    /// takes at most a second. A call that was not hung up stays up.
    pub async fn close(self) {
        let end = Instant::now() + CLOSE_LIMIT;
        let link = &self.context().link;
        let close_parts = async {
            // The proxy may have hidden a restart. If the witness shows one, nothing is released.
            if self.is_proxied()
                && let Some(witness) =
                    link.exchange().with(|exchange| exchange.clients.witness_in_use())
            {
                let _ = link.ask_witness(witness, CLOSE_LIMIT / 4).await;
            }
            self.shared.parts.close().await;
        };
        if timeout(PARTS_CLOSE_LIMIT, close_parts).await.is_err() {
            tracing::debug!("cannot close the SIM's logical channel and the bearers in time");
        }
        link.exchange().change(|exchange| exchange.clients.give_up_all());
        let released = link.exchange().find(|exchange| exchange.has_released_all().then_some(()));
        if timeout_at(end, released).await.is_err() {
            tracing::debug!("the modem did not confirm the release of our clients");
        }
    }

    /// Waits for a report that has not been returned yet. Cancel-safe.
    pub async fn next_report(&mut self) -> Report {
        self.reports.next().await
    }

    /// Comes ahead of a dial or the emergency bearer.
    fn begin_attempt(&self) {
        self.shared.routing.proxy_check.notify_one();
        if self.is_proxied() {
            self.context().radio.require_witness();
        }
        self.context().radio.renew_request();
    }

    fn context(&self) -> &Context {
        &self.shared.parts.context
    }
}

impl Drop for Modem {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl fmt::Debug for Modem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let device = &self.context().settings.device;
        f.debug_struct("Modem").field("device", device).finish_non_exhaustive()
    }
}
