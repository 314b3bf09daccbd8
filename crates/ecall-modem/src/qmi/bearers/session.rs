//! One IP version of one bearer: getting a client ready, and starting, following and stopping its
//! session.

use std::convert::Infallible;
use std::pin::pin;
use std::time::Duration;

use ecall_core::Purpose;
use ecall_qmi::wds::{self, IpVersion, SessionStatus, Settings, Start};
use ecall_qmi::{ErrorCode, Service};
use tokio::time::{sleep, timeout};

use super::slot::{BoundClient, Slot};
use super::state::{Refusal, Session, State, Work, index};
use crate::error::Error;
use crate::qmi::data_link::DataLink;
use crate::qmi::link::{Client, Failure, QUICK};
use crate::qmi::refusal::Refusal as ServiceRefusal;

/// The longest wait for the network. It matters for a version that is left unanswered while the
/// other one works, since a request to open the bearer has a limit of its own.
const START_LIMIT: Duration = Duration::from_secs(60);
/// The longest wait for an aborted start to end, and for a stop. Releasing the client then ends the
/// session, and any late success with it.
const ABORT_LIMIT: Duration = Duration::from_secs(1);
const STOP_LIMIT: Duration = Duration::from_secs(3);
/// How often a session that has just started is read until it has an address, and how far apart.
const READ_TRIES: u8 = 5;
const READ_PAUSE: Duration = Duration::from_millis(200);
/// How often the emergency bearer is read again, in case an indication of its loss was dropped.
const CHECK_INTERVAL: Duration = Duration::from_secs(10);
/// How often a module that has given no client is asked again.
const ALLOCATION_INTERVAL: Duration = Duration::from_secs(60);

/// Whether a client can be used for another session.
#[derive(PartialEq)]
enum Afterwards {
    Keep,
    Release,
}

struct Task<'a> {
    slot: &'a Slot,
    version: IpVersion,
}

pub(super) async fn run(slot: &Slot, version: IpVersion) -> Infallible {
    let task = Task { slot, version };
    let mut kept = slot.clients[index(version)].lock().await;

    // A session from before the module was lost goes on if the module has kept its client.
    let mut is_up = task.with(|session| session.settings.is_some());
    kept.take_if(|bound| !is_up || !bound.client.is_ours());
    is_up = kept.is_some();
    if is_up {
        task.change(|session| {
            session.is_prepared = true;
            session.is_asked = true;
        });
    } else {
        slot.state.change(|state| state.forget(version));
    }

    loop {
        let afterwards = match kept.as_mut() {
            Some(bound) if is_up => task.follow(bound).await,
            _ => match task.await_order(&mut kept).await {
                Some(bound) => task.start(bound).await,
                None => Afterwards::Release,
            },
        };
        kept.take_if(|_| afterwards == Afterwards::Release);
        is_up = task.with(|session| session.settings.is_some());
    }
}

impl Task<'_> {
    /// Keeps a client ready until the session is to start. If there is none then, the start fails.
    async fn await_order<'c>(
        &self,
        kept: &'c mut Option<BoundClient>,
    ) -> Option<&'c mut BoundClient> {
        let (slot, version) = (self.slot, self.version);
        slot.state.until(&|state| state.link.is_some()).await;
        loop {
            let link = slot.state.with(|state| state.link)?;
            kept.take_if(|bound| !bound.link.is_same_link(&link));
            if kept.is_none() {
                match self.prepare(link).await {
                    Ok(client) => *kept = Some(BoundClient { client, link, handle: None }),
                    Err(failure) => self.fail_preparation(&failure),
                }
            }
            self.change(|session| session.is_prepared = true);
            let has_moved = |state: &State| state.link.is_some_and(|it| !it.is_same_link(&link));
            let has_work = |state: &State| state.session(version).is_asked || has_moved(state);
            tokio::select! {
                biased;
                () = slot.state.until(&has_work) => {}
                () = sleep(ALLOCATION_INTERVAL), if kept.is_none() => {}
            }
            let is_due =
                slot.state.with(|state| state.session(version).is_asked && !has_moved(state));
            if is_due && kept.is_some() {
                return kept.as_mut();
            }
        }
    }

    /// Allocates a client and sets it up. Whatever of that the module refuses, a start may still work.
    async fn prepare(&self, link: DataLink) -> Result<Client, Failure> {
        self.with(|session| session.mux_id = None);
        let client = self.slot.context.link.allocate(Service::WDS).await?;
        self.with(|session| session.mux_id = Some(link.mux_id));
        if self.slot.purpose == Purpose::Emergency {
            self.slot.context.board.clear_refusal(Service::WDS);
        }
        let bind = |endpoint| client.set_up(wds::bind_to_link(endpoint, link.mux_id));
        let mut bound = bind(link.endpoint).await;
        if matches!(bound, Err(Failure::Refused(_))) && link.endpoint.is_some() {
            bound = bind(None).await;
        }
        if bound.is_err() {
            self.with(|session| session.mux_id = Some(0));
        }
        match bound {
            Err(failure @ Failure::Lost(_)) => return Err(failure),
            // A client that is not bound uses the module's own network device.
            Err(failure) if link.mux_id != 0 => self.slot.shortfalls.note(format!(
                "the modem does not bind the {} bearer to the link with mux id {}: {failure}. Its \
                 packets go to the modem's own network device, which carries one bearer at a time",
                self.slot.name(),
                link.mux_id
            )),
            _ => {}
        }
        // The start names the IP version too, and most changes are also told without registering.
        for request in [wds::set_ip_version(self.version), wds::report_changed_settings()] {
            if let Err(failure) = client.set_up(request).await {
                tracing::debug!(%failure, "the modem refuses a setting for a bearer's client");
            }
        }
        Ok(client)
    }

    fn fail_preparation(&self, failure: &Failure) {
        let cause = format!("the modem gives no WDS client: {failure}");
        if !matches!(failure, Failure::Lost(_)) {
            let (name, version) = (self.slot.name(), self.version);
            self.slot
                .shortfalls
                .note(format!("the {name} bearer can have no {version}, as {cause}"));
        }
        let lacks_both = self.slot.state.with(|state| state.has_no_client());
        if self.slot.purpose == Purpose::Emergency && lacks_both {
            self.slot.context.board.note_refusal(ServiceRefusal::of_client(Service::WDS, failure));
        }
        self.fail_start(cause.into());
    }

    /// Starts the session and reads it. It is up if it has settings afterwards.
    async fn start(&self, bound: &mut BoundClient) -> Afterwards {
        self.change(|session| session.work = Work::Starting);
        let (result, was_given_up) = self.request_start(&bound.client).await;
        let fail = |refusal: Refusal| match was_given_up {
            // A request that has come since then is still owed a start.
            true => self.end(refusal),
            false => self.fail_start(refusal),
        };
        bound.handle = match result {
            Ok(Start::Started(handle)) => Some(handle),
            Ok(Start::AlreadyUp(handle)) => handle,
            Ok(Start::Refused(code, reason)) => {
                fail(Refusal {
                    cause: match code {
                        ErrorCode::CALL_FAILED => reason.to_string(),
                        _ => code.to_string(),
                    },
                    is_of_profile: code == ErrorCode::INVALID_PROFILE || reason.is_of_profile(),
                });
                return Afterwards::Keep;
            }
            Err(failure) => {
                fail(failure.to_string().into());
                return Afterwards::Release;
            }
        };
        // What came before the response is about an earlier session.
        while bound.client.try_next_indication().is_some() {}
        self.change(|session| session.work = Work::Reading);
        match self.read_new_session(&bound.client).await {
            Ok(settings) => {
                self.slot.state.change(|state| {
                    state.session_mut(self.version).is_asked = false;
                    state.handle_settings(self.version, settings);
                });
                Afterwards::Keep
            }
            Err(cause) => {
                self.fail_start(cause.into());
                self.stop(bound).await
            }
        }
    }

    /// Sends the start, and aborts it if it is no longer wanted. Also returns whether it did.
    async fn request_start(&self, client: &Client) -> (Result<Start, Failure>, bool) {
        let Some(target) = self.slot.state.with(|state| state.target.clone()) else {
            return (Err(Failure::Lost(Error::Restarted)), false);
        };
        let mut response = pin!(client.request(wds::start(&target, self.version), START_LIMIT));
        tokio::select! {
            biased;
            result = &mut response => return (result, false),
            () = self.slot.state.until(&|state| !state.is_wanted) => {}
        }
        let abort = async {
            if let Some(transaction) = client.unanswered_transaction() {
                let _ = client.request(wds::abort(transaction), QUICK).await;
            }
        };
        let ended = timeout(ABORT_LIMIT, async { tokio::join!(biased; response, abort).0 }).await;
        (ended.unwrap_or(Err(Failure::TimedOut(ABORT_LIMIT))), true)
    }

    async fn read_new_session(&self, client: &Client) -> Result<Settings, String> {
        let mut cause = "it is no longer wanted".to_owned();
        for _ in 0..READ_TRIES {
            if !self.slot.state.with(|state| state.is_wanted) {
                break;
            }
            cause = match client.request(wds::current_settings(self.version), QUICK).await {
                Ok(settings) if settings.address.is_some() => return Ok(settings),
                Ok(_) => "the network gave no address".into(),
                Err(Failure::Refused(ErrorCode::OUT_OF_CALL)) => {
                    return Err("the network took it down at once".into());
                }
                Err(failure) => format!("cannot read its settings: {failure}"),
            };
            sleep(READ_PAUSE).await;
        }
        Err(cause)
    }

    /// Follows a session that is up, until it has ended.
    async fn follow(&self, bound: &mut BoundClient) -> Afterwards {
        let (slot, version, link) = (self.slot, self.version, bound.link);
        // An interface that did not exist at the start may be made later, as by a hook. The session
        // is of use to it only if it has the mux id that was bound.
        let has_lost_link = move |state: &State| {
            state.link.is_some_and(|now| match link.index {
                Some(_) => now.index != link.index,
                None => now.index.is_some() && now.mux_id != link.mux_id,
            })
        };
        let has_work = |state: &State| {
            !state.is_wanted || state.session(version).is_asked || has_lost_link(state)
        };
        loop {
            let client = &bound.client;
            tokio::select! {
                biased;
                message = client.next_indication() => match client.read(&wds::SESSION_STATUS, &message) {
                    Some(SessionStatus::Ended(reason)) => {
                        self.end(reason.to_string().into());
                        return Afterwards::Keep;
                    }
                    Some(SessionStatus::Reconfigured) => {}
                    _ if client.read(&wds::SETTINGS_CHANGED, &message).is_some() => {}
                    _ => continue,
                },
                () = slot.state.until(&has_work) => {}
                () = sleep(CHECK_INTERVAL), if slot.purpose == Purpose::Emergency => {}
            }
            if slot.state.with(|state| !state.is_wanted) {
                self.end("it was closed".to_owned().into());
                return self.stop(bound).await;
            }
            if slot.state.with(|state| has_lost_link(state)) {
                self.end("its network interface has gone".to_owned().into());
                return self.stop(bound).await;
            }
            if !self.read_again(&bound.client).await {
                // A request to open the bearer may be waiting, and is owed a start.
                self.end("the modem no longer has it".to_owned().into());
                return Afterwards::Keep;
            }
        }
    }

    /// Reads the settings again, and keeps the old ones if that fails. Returns false only if the
    /// module says that the session has ended.
    async fn read_again(&self, client: &Client) -> bool {
        self.change(|session| session.work = Work::Reading);
        let settings = client.request(wds::current_settings(self.version), QUICK).await.ok();
        let settings = settings.filter(|settings| settings.address.is_some());
        if settings.is_none() && client.request(wds::is_connected(), QUICK).await == Ok(false) {
            return false;
        }
        self.slot.state.change(|state| {
            let session = state.session_mut(self.version);
            session.is_asked = false;
            session.work = Work::Idle;
            settings.into_iter().for_each(|it| state.handle_settings(self.version, it));
        });
        true
    }

    /// A session without a handle was up before we asked, so we only let go of it.
    async fn stop(&self, bound: &mut BoundClient) -> Afterwards {
        let Some(handle) = bound.handle.take() else { return Afterwards::Release };
        self.change(|session| session.work = Work::Stopping);
        let stopped = bound.client.request(wds::stop(handle), STOP_LIMIT).await;
        self.change(|session| session.work = Work::Idle);
        if stopped.is_ok() { Afterwards::Keep } else { Afterwards::Release }
    }

    /// Records the answer to the order to start.
    fn fail_start(&self, refusal: Refusal) {
        self.with(|session| session.is_asked = false);
        self.end(refusal);
    }

    fn end(&self, refusal: Refusal) {
        self.slot.state.change(|state| state.handle_end(self.version, refusal));
    }

    fn with<T>(&self, action: impl FnOnce(&mut Session) -> T) -> T {
        self.slot.state.with(|state| action(state.session_mut(self.version)))
    }

    fn change(&self, action: impl FnOnce(&mut Session)) {
        self.slot.state.change(|state| action(state.session_mut(self.version)));
    }
}
