//! The task that opens the device, runs the parts on it, and opens it again after a fault.

use std::convert::Infallible;
use std::future::pending;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::time::Duration;

use ecall_qmi::dms::{self, OperatingMode};
use ecall_qmi::{ErrorCode, Service, ctl};
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep, timeout};

use super::device::{Host, Node};
use super::link::{Client, Failure, Link};
use super::parts::Parts;
use super::pump::{self, PROBE_LIMIT, Pump};
use super::record::Record;
use super::settings::Route;
use crate::error::Error;
use crate::reads::start_up::PATIENCE;

const FIRST_BACK_OFF: Duration = Duration::from_millis(250);
/// Opening a device that is not there costs little, and a call may be waiting for it.
const LONGEST_BACK_OFF: Duration = Duration::from_secs(2);
/// How long a hung module's device is kept open for the answer to an allocation.
const ALLOCATION_PATIENCE: Duration = Duration::from_secs(30);
/// How long a proxy that has gone is given to be started again, before the device is opened directly.
const PROXY_PATIENCE: Duration = Duration::from_secs(1);
/// How many DMS clients are allocated so that the last can be kept as the witness.
const WITNESS_RANK: usize = 3;

/// What the handle and the driver's task share.
pub(super) struct Shared {
    pub(super) parts: Parts,
    pub(super) reset_order: Notify,
    /// Has the driver look whether a proxy has started since it opened the device directly.
    pub(super) proxy_check: Notify,
    /// Whether the device was last opened through `qmi-proxy`.
    pub(super) is_proxied: watch::Sender<bool>,
}

struct Driver {
    shared: Arc<Shared>,
    host: Arc<dyn Host>,
    link: Link,
    /// The node of the device on which our clients were allocated.
    node: watch::Sender<Node>,
    /// Our DMS client, which is kept for as long as the module keeps it.
    witness: Option<Client>,
    /// After the first set-up, an early status would only take away what is known of the card.
    wants_early_status: bool,
    has_warned_of_proxy: bool,
    /// Whether the device was opened directly only because no proxy was running.
    lacks_proxy: bool,
    /// When the proxy that we last used was first found to be gone.
    proxy_gone_at: Option<Instant>,
}

pub(super) async fn run(shared: Arc<Shared>, host: Arc<dyn Host>) {
    let context = &shared.parts.context;
    let link = context.link.clone();
    let node = watch::Sender::new(Node::default());
    let record = context.settings.client_record.as_deref().and_then(|path| {
        let warn = |error: &io::Error| {
            tracing::warn!(%error, path = %path.display(), "cannot keep a record of our QMI clients");
        };
        Record::open(path).inspect_err(warn).ok()
    });
    if let Some((old_node, ids)) = record.as_ref().and_then(Record::read) {
        node.send_replace(old_node);
        link.exchange()
            .with(|exchange| ids.into_iter().for_each(|id| exchange.clients.inherit(id)));
    }
    let recording = keep_record(record, &link, node.subscribe());
    let mut driver = Driver {
        shared: shared.clone(),
        host,
        link: link.clone(),
        node,
        witness: None,
        wants_early_status: context.settings.early_status,
        has_warned_of_proxy: false,
        lacks_proxy: false,
        proxy_gone_at: None,
    };
    tokio::select! {
        biased;
        _ = recording => {}
        _ = driver.run() => {}
        _ = shared.parts.calls.watch() => {}
    }
}

async fn keep_record(
    record: Option<Record>,
    link: &Link,
    node: watch::Receiver<Node>,
) -> Infallible {
    let Some(record) = record else { return pending().await };
    let mut written = None;
    loop {
        let changed = link.exchange().find(|exchange| {
            let now = (*node.borrow(), exchange.clients.ids().collect::<Vec<_>>());
            (written.as_ref() != Some(&now)).then_some(now)
        });
        let (node, ids) = changed.await;
        record.write(node, &ids);
        written = Some((node, ids));
    }
}

impl Driver {
    async fn run(&mut self) -> Infallible {
        let shared = self.shared.clone();
        let board = &shared.parts.context.board;
        let mut back_off = FIRST_BACK_OFF;
        let mut is_reset_due = false;
        let mut pump = None;
        loop {
            let error = tokio::select! {
                biased;
                () = shared.reset_order.notified(), if !is_reset_due => None,
                error = self.attempt(&mut pump, is_reset_due) => Some(error),
            };
            is_reset_due = error.is_none();
            let error = error.unwrap_or(Error::Restarted);
            self.link.exchange().change(|exchange| exchange.fail(error.clone()));
            if board.is_set_up() {
                self.wants_early_status = false;
                back_off = FIRST_BACK_OFF;
            }
            if board.report_unavailable(error.clone()) {
                tracing::debug!(%error, "the modem is unavailable");
            }
            shared.parts.handle_loss(&error);
            if is_reset_due {
                continue;
            }

            // The old device is read meanwhile, for a sync or a late answer to an allocation.
            let listening = async {
                match &mut pump {
                    Some(pump) => _ = pump.run().await,
                    None => pending().await,
                }
                pending::<()>().await;
            };
            tokio::select! {
                biased;
                () = shared.reset_order.notified() => is_reset_due = true,
                _ = timeout(back_off, listening) => {}
            }
            back_off = (back_off * 2).min(LONGEST_BACK_OFF);
            if !self
                .link
                .exchange()
                .with(|exchange| exchange.clients.awaits_allocation(ALLOCATION_PATIENCE))
            {
                pump = None;
            }
        }
    }

    /// Opens the device unless it is open, and uses it until it fails.
    async fn attempt(&mut self, pump: &mut Option<Pump>, is_reset_due: bool) -> Error {
        let early_from = Instant::now() + PATIENCE;
        pump.take_if(|pump| !pump.is_open());
        let pump = match pump {
            Some(pump) => pump,
            None => match self.open().await {
                Ok(opened) => pump.insert(opened),
                Err(error) => return error,
            },
        };
        let link = self.link.clone();
        link.exchange().change(|exchange| exchange.begin());
        let (shared, host, lacks_proxy) =
            (self.shared.clone(), self.host.clone(), self.lacks_proxy);
        // A proxy that starts after us becomes a second reader, who takes some of our responses.
        let proxy_appears = async {
            loop {
                shared.proxy_check.notified().await;
                if lacks_proxy && host.connect_to_proxy().is_ok() {
                    return Error::Rerouted;
                }
            }
        };
        let work = async {
            if is_reset_due {
                return self.reset().await;
            }
            let Err(error) = self.serve(early_from).await;
            error
        };
        let mut work = std::pin::pin!(work);
        let error = tokio::select! {
            biased;
            error = link.exchange().find(|exchange| exchange.fault()) => error,
            error = proxy_appears => error,
            error = &mut work => error,
            error = pump.run() => error,
            error = pump::watch_for_hang(&link) => error,
        };
        link.exchange().change(|exchange| exchange.fail(error.clone()));
        error
    }

    async fn open(&mut self) -> Result<Pump, Error> {
        let shared = self.shared.clone();
        let settings = &shared.parts.context.settings;
        let cannot_open = |cause| Error::Open { port: settings.device.clone(), cause };
        // A late answer may have brought a client since the fault.
        self.link.exchange().change(|exchange| exchange.clients.doubt());
        self.lacks_proxy = false;
        let proxied = match settings.route {
            Route::Direct => None,
            Route::Proxy => Some(self.open_through_proxy().await.map_err(|error| {
                cannot_open(match error.kind() {
                    io::ErrorKind::ConnectionRefused => "qmi-proxy is not running".into(),
                    _ => format!("qmi-proxy: {error}"),
                })
            })?),
            Route::Auto => match self.open_through_proxy().await {
                Ok(pump) => Some(pump),
                Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => {
                    if *shared.is_proxied.borrow()
                        && self.proxy_gone_at.get_or_insert_with(Instant::now).elapsed()
                            < PROXY_PATIENCE
                    {
                        return Err(cannot_open("qmi-proxy has stopped".into()));
                    }
                    self.lacks_proxy = true;
                    None
                }
                Err(error) => {
                    if !std::mem::replace(&mut self.has_warned_of_proxy, true) {
                        tracing::warn!(
                            "cannot use qmi-proxy: {error}. Opening the device directly, which \
                             works only while the proxy does not read it too"
                        );
                    }
                    None
                }
            },
        };
        self.proxy_gone_at = None;
        shared.is_proxied.send_replace(proxied.is_some());
        let pump = match proxied {
            Some(pump) => pump,
            None => {
                let stream = self.host.open_device(&settings.device);
                Pump::new(stream.map_err(|it| cannot_open(it.to_string()))?, self.link.clone())
            }
        };
        // A new node means that the module has left the bus, as it does when it restarts.
        let node = self.host.node(&settings.device);
        if self.node.send_replace(node) != node {
            self.link.exchange().change(|exchange| exchange.clients.forget_all());
        }
        Ok(pump)
    }

    async fn open_through_proxy(&mut self) -> io::Result<Pump> {
        let mut pump = Pump::new(self.host.connect_to_proxy()?, self.link.clone());
        // The proxy has another working directory. It also tells devices apart by their paths, and
        // would open ours a second time under the name of a link.
        let device = &self.shared.parts.context.settings.device;
        let resolved = std::fs::canonicalize(device);
        let device = resolved.as_ref().unwrap_or(device);
        let request = ctl::open_through_proxy(device.as_os_str().as_bytes());
        self.link.exchange().change(|exchange| exchange.begin());
        let cause = tokio::select! {
            biased;
            result = self.link.request_as(0, request, PROBE_LIMIT) => match result {
                Ok(()) => return Ok(pump),
                Err(failure) => failure.to_string(),
            },
            _ = pump.run() => match &resolved {
                Err(error) if error.kind() == io::ErrorKind::NotFound => error.to_string(),
                _ => "it closed the connection, as it does if it cannot open the device, or does \
                      not serve our user (by default it serves only root)".into(),
            },
        };
        self.link.exchange().change(|exchange| exchange.fail(Error::lost(&cause)));
        Err(io::Error::other(cause))
    }

    async fn serve(&mut self, early_from: Instant) -> Result<Infallible, Error> {
        self.link.set_services(match self.link.request_as(0, ctl::services(), PROBE_LIMIT).await {
            Ok(services) => Some(services),
            Err(Failure::Refused(_) | Failure::Malformed(_)) => None,
            Err(failure) => return Err(failure.into()),
        });
        self.settle_doubt().await?;
        let witness = match self.witness.take().filter(Client::is_ours) {
            Some(witness) => witness,
            None => self.allocate_witness().await?,
        };
        let witness = self.witness.insert(witness);
        let parts = &self.shared.parts;
        let early_status = async {
            if self.wants_early_status {
                sleep(early_from.saturating_duration_since(Instant::now())).await;
                parts.context.board.allow_early_status();
            }
            pending().await
        };
        tokio::select! {
            biased;
            result = parts.serve(witness) => result,
            result = early_status => result,
        }
    }

    /// Finds out whether the clients from before the fault are still ours. Those that are, and
    /// that no part has kept, are then released.
    async fn settle_doubt(&self) -> Result<(), Error> {
        let link = &self.link;
        let are_ours = match link.exchange().with(|exchange| exchange.clients.witness()) {
            None => false,
            Some(witness) => {
                match link.ask_witness(witness, PROBE_LIMIT).await {
                    Ok(_) => true,
                    // A module may ignore a client that it does not know. Or DMS may still be hung.
                    Err(Failure::TimedOut(_)) => {
                        let fresh = link.allocate(Service::DMS).await?;
                        fresh.request(dms::operating_mode(), PROBE_LIMIT).await?;
                        let is_listed =
                            link.exchange().with(|it| it.clients.witness()) == Some(witness);
                        is_listed
                            && link
                                .request_as(witness, dms::operating_mode(), PROBE_LIMIT)
                                .await
                                .is_ok()
                    }
                    Err(Failure::Lost(error)) => return Err(error),
                    // If the refusal was "invalid client", the clients are forgotten already.
                    Err(Failure::Refused(_) | Failure::Malformed(_)) => true,
                }
            }
        };
        link.exchange().change(|exchange| exchange.clients.settle(are_ours));
        Ok(())
    }

    /// After a restart, other programs get the lowest numbers, one each. A witness with a higher
    /// number is unlikely to be given out again before we have asked about it.
    async fn allocate_witness(&self) -> Result<Client, Error> {
        let mut witness = self.link.allocate(Service::DMS).await?;
        let mut lower = Vec::new();
        for _ in 1..WITNESS_RANK {
            match self.link.allocate(Service::DMS).await {
                Ok(next) => lower.push(std::mem::replace(&mut witness, next)),
                Err(Failure::Refused(_)) => break,
                Err(failure) => return Err(failure.into()),
            }
        }
        Ok(witness)
    }

    /// Orders a restart, whether or not the module answers. That ends every program's clients, so
    /// it does no harm that the witness may be in doubt.
    async fn reset(&self) -> Error {
        let request = || dms::set_operating_mode(OperatingMode::RESET);
        let unknown_client = Err(Failure::Refused(ErrorCode::INVALID_CLIENT_ID));
        let mut result = match self.link.exchange().with(|exchange| exchange.clients.witness()) {
            Some(witness) => self.link.request_as(witness, request(), PROBE_LIMIT).await,
            None => unknown_client.clone(),
        };
        // Silence is no reason to ask again, since a module may restart without answering.
        if result == unknown_client {
            result = match self.link.allocate(Service::DMS).await {
                Ok(client) => client.request(request(), PROBE_LIMIT).await,
                Err(failure) => Err(failure),
            };
        }
        if let Err(failure) = result {
            tracing::warn!(%failure, "the modem did not confirm the order to restart");
        }
        Error::Restarted
    }
}
