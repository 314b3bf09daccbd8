//! What the parts of the driver use: a client, its requests and its indications.
//!
//! Any number of requests may be under way at once, of one client or of several. Every future here
//! is cancel-safe, though a request that has been polled is sent even if its future is dropped.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use ecall_qmi::dms::{self, OperatingMode};
use ecall_qmi::{ErrorCode, Indication, Message, Request, Service, ctl};
use tokio::sync::{Notify, oneshot};
use tokio::time::{sleep, timeout};

use super::clients::Key;
use super::exchange::Exchange;
use super::watched::Watched;
use crate::error::Error;

/// How long a request is given that needs neither the card nor the network.
pub(super) const QUICK: Duration = Duration::from_secs(5);
/// How often a request for setting up is repeated after a refusal that may pass, and how far apart.
const SET_UP_REPEATS: usize = 2;
const SET_UP_PAUSE: Duration = Duration::from_millis(200);
/// How long the answers to a roll call are waited for.
const ROLL_CALL_LIMIT: Duration = Duration::from_millis(500);

/// Why a request has no result.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Failure {
    /// The module refused it. A service that it lacks gives [`ErrorCode::INVALID_SERVICE_TYPE`].
    #[error("{0}")]
    Refused(ErrorCode),
    /// The response cannot be read, or the request is too long.
    #[error("{0}")]
    Malformed(ecall_qmi::Error),
    /// No response came within the limit. The driver finds out whether the module has hung.
    #[error("no response within {0:?}")]
    TimedOut(Duration),
    /// The module is unavailable, or the client is no longer ours.
    #[error(transparent)]
    Lost(Error),
}

impl Failure {
    /// Whether the module lacks the service or the request, so that asking again is useless.
    pub(super) fn is_lack(&self) -> bool {
        matches!(
            *self,
            Self::Refused(
                ErrorCode::INVALID_SERVICE_TYPE
                    | ErrorCode::INVALID_COMMAND
                    | ErrorCode::NOT_SUPPORTED
            )
        )
    }

    /// Whether it is a refusal that says nothing of the request, as from a module that is starting.
    pub(super) fn may_pass(&self) -> bool {
        matches!(
            *self,
            Self::Refused(ErrorCode::NO_MEMORY | ErrorCode::INTERNAL | ErrorCode::DEVICE_NOT_READY)
        )
    }
}

impl From<ecall_qmi::Error> for Failure {
    fn from(error: ecall_qmi::Error) -> Self {
        match error {
            ecall_qmi::Error::Refused(code) => Self::Refused(code),
            error => Self::Malformed(error),
        }
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Lost(error) => error,
            Failure::TimedOut(_) => Self::QmiSilent,
            Failure::Refused(_) | Failure::Malformed(_) => Self::Qmi { cause: failure.to_string() },
        }
    }
}

/// The way to the module. It lasts as long as the driver, however often the device is opened.
#[derive(Clone)]
pub(super) struct Link(Arc<Inner>);

struct Inner {
    exchange: Watched<Exchange>,
    /// The services that the module lists. `None` if it gave no list.
    services: Mutex<Option<Vec<Service>>>,
    suspicion: Notify,
}

impl Link {
    pub(super) fn new() -> Self {
        Self(Arc::new(Inner {
            exchange: Watched::new(Exchange::new()),
            services: Mutex::default(),
            suspicion: Notify::new(),
        }))
    }

    /// Gets a client of a service. It fails with no request if the module does not list the service.
    pub(super) async fn allocate(&self, service: Service) -> Result<Client, Failure> {
        if !self.has_service(service) {
            return Err(Failure::Refused(ErrorCode::INVALID_SERVICE_TYPE));
        }
        let request = ctl::allocate_client(service);
        let wake_up = Arc::new(Notify::new());
        let (caller, response) = oneshot::channel();
        let key = self.exchange().change(|exchange| {
            let transaction = exchange.next_transaction(Service::CTL);
            exchange
                .submit(request.message(0, transaction)?, Some(caller))
                .map_err(Failure::Lost)?;
            Ok::<_, Failure>(exchange.clients.ask(service, transaction, wake_up.clone()))
        })?;
        // It exists before the answer does, so that giving up releases what a late answer brings.
        let client = Client { link: self.clone(), key, service, wake_up };
        request.read(&self.await_response(response, QUICK).await?)?;
        client.number().map(|_| client)
    }

    /// Sends a request under a client's bare number, which is 0 for CTL.
    pub(super) async fn request_as<T>(
        &self,
        client: u8,
        request: Request<T>,
        limit: Duration,
    ) -> Result<T, Failure> {
        self.send_and_read(client, &request, limit).await
    }

    /// Asks the witness for the operating mode, and calls the roll of our other clients meanwhile.
    /// If the module does not know one of them, all are forgotten, and any in use fail this.
    pub(super) async fn ask_witness(
        &self,
        witness: u8,
        limit: Duration,
    ) -> Result<OperatingMode, Failure> {
        self.exchange().change(Exchange::call_roll);
        let roll_call = self.exchange().until(&|exchange| !exchange.is_calling_roll());
        let mode = self.request_as(witness, dms::operating_mode(), limit);
        let (mode, _) = tokio::join!(biased; mode, timeout(ROLL_CALL_LIMIT.min(limit), roll_call));
        self.exchange().with(|it| it.fault()).map_or(mode, |error| Err(Failure::Lost(error)))
    }

    async fn send_and_read<T>(
        &self,
        client: u8,
        request: &Request<T>,
        limit: Duration,
    ) -> Result<T, Failure> {
        let response = self.send(request.message(client, 0)?, limit).await?;
        let result = request.read(&response);
        if let Err(ecall_qmi::Error::Malformed(error)) = result {
            self.log_broken(&response, error);
        }
        Ok(result?)
    }

    async fn send(&self, mut request: Message, limit: Duration) -> Result<Message, Failure> {
        let (caller, response) = oneshot::channel();
        let submitted = self.exchange().change(|exchange| {
            request.header.transaction = exchange.next_transaction(request.header.service);
            exchange.submit(request, Some(caller))
        });
        submitted.map_err(Failure::Lost)?;
        self.await_response(response, limit).await
    }

    async fn await_response(
        &self,
        response: oneshot::Receiver<Message>,
        limit: Duration,
    ) -> Result<Message, Failure> {
        let Ok(response) = timeout(limit, response).await else {
            self.raise_suspicion();
            return Err(Failure::TimedOut(limit));
        };
        // The response that shows a restart is no refusal of its request.
        response
            .ok()
            .filter(|_| self.exchange().with(|it| it.fault()).is_none())
            .ok_or_else(|| self.lost())
    }

    fn lost(&self) -> Failure {
        Failure::Lost(self.exchange().with(|exchange| exchange.fault()).unwrap_or(Error::Restarted))
    }

    fn log_broken(&self, message: &Message, error: ecall_qmi::Malformed) {
        self.exchange()
            .with(|exchange| exchange.log_unwanted(message, &format!("broken: {error}")));
    }

    fn has_service(&self, service: Service) -> bool {
        let services = self.0.services.lock().unwrap_or_else(PoisonError::into_inner);
        services.as_ref().is_none_or(|services| services.contains(&service))
    }

    pub(super) fn set_services(&self, services: Option<Vec<Service>>) {
        *self.0.services.lock().unwrap_or_else(PoisonError::into_inner) = services;
    }

    /// Has the witness asked, because the module may have freed our clients without telling us.
    pub(super) fn raise_suspicion(&self) {
        self.0.suspicion.notify_one();
    }

    /// Waits for [`raise_suspicion`](Self::raise_suspicion). Only the witness's user may.
    pub(super) async fn suspicion(&self) {
        self.0.suspicion.notified().await;
    }

    /// The requests under way, and our clients.
    pub(super) fn exchange(&self) -> &Watched<Exchange> {
        &self.0.exchange
    }
}

/// A client of one service. Dropping it releases the client, as soon as that is safe.
///
/// It may be kept while the module is unavailable, as a bearer's client must be, since releasing
/// that ends the bearer. Once the parts run again, [`is_ours`](Self::is_ours) says whether the
/// module has kept it too.
pub(super) struct Client {
    link: Link,
    key: Key,
    service: Service,
    wake_up: Arc<Notify>,
}

impl Client {
    /// Sends a request, and waits up to `limit` for its response.
    pub(super) async fn request<T>(
        &self,
        request: Request<T>,
        limit: Duration,
    ) -> Result<T, Failure> {
        self.link.request_as(self.number()?, request, limit).await
    }

    /// Sends a request that is made only once each time the module is set up, and can be repeated
    /// without harm. A refusal that may pass would otherwise hold until the module restarts.
    pub(super) async fn set_up<T>(&self, request: Request<T>) -> Result<T, Failure> {
        let mut repeats = 0;
        loop {
            match self.link.send_and_read(self.number()?, &request, QUICK).await {
                Err(failure) if failure.may_pass() && repeats < SET_UP_REPEATS => repeats += 1,
                result => return result,
            }
            sleep(SET_UP_PAUSE).await;
        }
    }

    /// The transaction number of the client's newest request that awaits its response.
    pub(super) fn unanswered_transaction(&self) -> Option<u16> {
        let id = ctl::ClientId { service: self.service, client: self.number().ok()? };
        self.link.exchange().with(|exchange| exchange.unanswered_transaction(id))
    }

    /// Waits for the client's next indication. It waits for ever on a client that is lost.
    pub(super) async fn next_indication(&self) -> Message {
        loop {
            let queued = self.wake_up.notified();
            if let Some(indication) = self.try_next_indication() {
                return indication;
            }
            queued.await;
        }
    }

    /// The client's next indication, if one waits.
    pub(super) fn try_next_indication(&self) -> Option<Message> {
        self.link.exchange().with(|exchange| exchange.clients.pop_indication(self.key))
    }

    /// Waits until a frame has been dropped that may have been an indication for this client. What
    /// the indications keep current should then be read again.
    pub(super) async fn missed_indication(&self) {
        self.link
            .exchange()
            .find(|exchange| exchange.clients.take_missed(self.key).then_some(()))
            .await;
    }

    /// Reads `message` if it is this kind of indication. One that is broken is logged.
    pub(super) fn read<T>(&self, kind: &Indication<T>, message: &Message) -> Option<T> {
        kind.read(message)?.inspect_err(|&error| self.link.log_broken(message, error)).ok()
    }

    /// False once the module is known to have freed the client. While the module is unavailable,
    /// that may not be known yet.
    pub(super) fn is_ours(&self) -> bool {
        self.link.exchange().with(|exchange| exchange.clients.has_key(self.key))
    }

    pub(super) fn number(&self) -> Result<u8, Failure> {
        let number = self.link.exchange().with(|exchange| exchange.clients.number(self.key));
        number.ok_or_else(|| self.link.lost())
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.link.exchange().change(|exchange| exchange.clients.give_up(self.key));
    }
}

impl std::fmt::Debug for Client {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} client {:?}", self.service, self.key)
    }
}
