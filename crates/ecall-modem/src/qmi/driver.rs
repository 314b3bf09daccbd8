//! The task that opens the device, runs the parts on it, and opens it again after a fault.

use std::convert::Infallible;
use std::future::pending;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use ecall_qmi::dms::{self, OperatingMode};
use ecall_qmi::{ErrorCode, Service, ctl};
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep, timeout};

use super::device::{Host, Node};
use super::link::{Client, Failure, Link};
use super::opener::{Opener, Routing};
use super::parts::Parts;
use super::pump::{self, PROBE_LIMIT, Pump};
use super::record::Record;
use crate::error::Error;
use crate::reads::start_up::PATIENCE;

const FIRST_BACK_OFF: Duration = Duration::from_millis(250);
/// Opening a device that is not there costs little, and a call may be waiting for it.
const LONGEST_BACK_OFF: Duration = Duration::from_secs(2);
/// How long a hung module's device is kept open for the answer to an allocation.
const ALLOCATION_PATIENCE: Duration = Duration::from_secs(30);
/// How many DMS clients are allocated so that the last can be kept as the witness.
const WITNESS_RANK: usize = 3;

/// What the handle and the driver's task share.
pub(super) struct Shared {
    pub(super) parts: Parts,
    pub(super) reset_order: Notify,
    pub(super) routing: Arc<Routing>,
}

struct Driver {
    shared: Arc<Shared>,
    opener: Opener,
    link: Link,
    /// The node of the device on which our clients were allocated.
    node: watch::Sender<Node>,
    /// Our DMS client, which is kept for as long as the module keeps it.
    witness: Option<Client>,
    /// After the first set-up, an early status would only take away what is known of the card.
    wants_early_status: bool,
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
        opener: Opener::new(context.clone(), host, shared.routing.clone()),
        link: link.clone(),
        node,
        witness: None,
        wants_early_status: context.settings.early_status,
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
        let proxy_appears = self.opener.watch_for_proxy();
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
        // A late answer may have brought a client since the fault.
        self.link.exchange().change(|exchange| exchange.clients.doubt());
        let (pump, node) = self.opener.open().await?;
        // A new node means that the module has left the bus, as it does when it restarts.
        if self.node.send_replace(node) != node {
            self.link.exchange().change(|exchange| exchange.clients.forget_all());
        }
        Ok(pump)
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
