//! Numbers our requests, and decides what each message from the module is. No I/O.

use std::collections::VecDeque;
use std::fmt;
use std::time::Duration;

use ecall_qmi::ctl::{self, ClientId};
use ecall_qmi::{Dropped, ErrorCode, Header, Kind, Message, Request, Service, wds};
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::clients::Clients;
use crate::error::Error;

/// The most requests that wait to be sent or answered.
const MAX_PENDING: usize = 64;
/// How many dropped messages are logged as warnings in each period. The rest are only counted.
const WARNINGS: u32 = 5;
const WARNING_PERIOD: Duration = Duration::from_secs(60);

struct Pending {
    request: Header,
    /// `None` if the response is of no interest.
    caller: Option<oneshot::Sender<Message>>,
}

impl Pending {
    fn is_given_up(&self) -> bool {
        self.caller.as_ref().is_some_and(oneshot::Sender::is_closed)
    }
}

pub(super) struct Exchange {
    pub(super) clients: Clients,
    /// Why the module cannot be used. `None` while it can.
    fault: Option<Error>,
    unsent: VecDeque<Message>,
    pending: Vec<Pending>,
    /// The numbers go on across a reopening, so that an old response matches no new request.
    last_transaction: u16,
    last_control_transaction: u8,
    dropped_since: Instant,
    dropped: u32,
}

impl Exchange {
    pub(super) fn new() -> Self {
        Self {
            clients: Clients::default(),
            fault: Some(Error::QmiSilent),
            unsent: VecDeque::new(),
            pending: Vec::new(),
            last_transaction: 0,
            last_control_transaction: 0,
            dropped_since: Instant::now(),
            dropped: 0,
        }
    }

    pub(super) fn fault(&self) -> Option<Error> {
        self.fault.clone()
    }

    /// The device is open, and requests may be sent.
    pub(super) fn begin(&mut self) {
        self.fault = None;
    }

    /// Fails every request, and puts the clients in doubt. The first reason stands.
    pub(super) fn fail(&mut self, error: Error) {
        self.fault.get_or_insert(error);
        self.pending.clear();
        for unsent in self.unsent.drain(..).filter(|it| it.header.service == Service::CTL) {
            self.clients.handle_allocation(unsent.header.transaction, None);
        }
        self.clients.doubt();
    }

    /// A transaction number that is not 0 and not in use.
    pub(super) fn next_transaction(&mut self, service: Service) -> u16 {
        if service != Service::CTL {
            self.last_transaction = self.last_transaction % u16::MAX + 1;
            return self.last_transaction;
        }
        // The limits on requests and abandoned allocations leave most of the 255 numbers free.
        loop {
            self.last_control_transaction = self.last_control_transaction % u8::MAX + 1;
            let number = self.last_control_transaction.into();
            let has_number =
                |it: &Pending| (it.request.service, it.request.transaction) == (service, number);
            if !self.pending.iter().any(has_number) && self.clients.asked_with(number).is_none() {
                return number;
            }
        }
    }

    /// Queues a request, whose response goes to `caller`.
    pub(super) fn submit(
        &mut self,
        request: Message,
        caller: Option<oneshot::Sender<Message>>,
    ) -> Result<(), Error> {
        self.fault().map_or(Ok(()), Err)?;
        self.pending.retain(|pending| !pending.is_given_up());
        if self.pending.len().max(self.unsent.len()) >= MAX_PENDING {
            return Err(Error::Overloaded);
        }
        self.pending.push(Pending { request: request.header, caller });
        self.unsent.push_back(request);
        Ok(())
    }

    /// The next request to write. Releases go first, since an allocation may need their numbers.
    pub(super) fn poll_transmit(&mut self) -> Option<Message> {
        // A client's last requests must reach the module before its release does.
        let is_control_next =
            self.unsent.iter().all(|request| request.header.service == Service::CTL);
        if is_control_next && let Some(id) = self.clients.take_unused() {
            let transaction = self.next_transaction(Service::CTL);
            let release = ctl::release_client(id).message(0, transaction).ok()?;
            if self.pending.len() < MAX_PENDING {
                self.pending.push(Pending { request: release.header, caller: None });
            }
            return Some(release);
        }
        self.unsent.pop_front()
    }

    /// Sends a harmless request as one client of each service but DMS. The answers matter only if
    /// one says that its client is unknown.
    pub(super) fn call_roll(&mut self) {
        for id in self.clients.roll() {
            let transaction = self.next_transaction(id.service);
            if let Ok(request) =
                Request::supported_messages(id.service).message(id.client, transaction)
            {
                let _ = self.submit(request, None);
            }
        }
    }

    pub(super) fn is_calling_roll(&self) -> bool {
        self.pending.iter().any(|it| it.caller.is_none() && it.request.service != Service::CTL)
    }

    pub(super) fn unanswered_transaction(&self, id: ClientId) -> Option<u16> {
        let mut requests = self.pending.iter().map(|pending| pending.request);
        Some(requests.rfind(|it| (it.service, it.client) == (id.service, id.client))?.transaction)
    }

    /// Whether the module owes us a response.
    pub(super) fn awaits_response(&self) -> bool {
        !self.pending.is_empty()
    }

    /// The module has answered a probe, so what it has left unanswered is no sign of a hang. Only
    /// the requests that someone still waits for are kept.
    pub(super) fn forget_unanswered(&mut self) {
        self.pending.retain(|pending| pending.caller.is_some() && !pending.is_given_up());
    }

    /// Whether every client that was given up has been released, and the module has confirmed it.
    pub(super) fn has_released_all(&self) -> bool {
        !self.clients.has_unused() && self.pending.iter().all(|pending| pending.caller.is_some())
    }

    pub(super) fn handle_dropped(&mut self, dropped: Dropped) {
        self.log_dropped(&dropped);
        self.clients.note_missed(match dropped {
            Dropped::Oversize(header) | Dropped::BadTlvs(header) => Some(header.service),
            _ => None,
        });
    }

    pub(super) fn handle_message(&mut self, message: Message) {
        match message.header.kind {
            Kind::Response => self.handle_response(message),
            Kind::Indication if message.header.service == Service::CTL => {
                self.handle_control_indication(&message);
            }
            Kind::Indication => match self.clients.deliver(&message) {
                Some(0) => {}
                Some(_) => self.log_dropped(&"an indication that had waited behind 64 others"),
                // Modules broadcast for services that we do not use, as a matter of course.
                None if message.header.is_broadcast() => {}
                // The end of a session may be announced just after its client was released.
                None if wds::SESSION_STATUS.read(&message).is_some() => {}
                None => self.log_unwanted(&message, "for a client that is not ours"),
            },
            Kind::Request => self.log_unwanted(&message, "a request"),
        }
    }

    fn handle_response(&mut self, response: Message) {
        let header = response.header;
        let is_allocation = self.handle_allocation(&response);
        let Some(index) = self.pending.iter().position(|it| header.answers(&it.request)) else {
            if !is_allocation {
                self.log_unwanted(&response, "late, or another program's");
            }
            return;
        };
        let caller = self.pending.remove(index).caller;
        let invalid_client = Err(ecall_qmi::Error::Refused(ErrorCode::INVALID_CLIENT_ID));
        if response.tlvs().result() == invalid_client {
            self.handle_invalid_client(ClientId { service: header.service, client: header.client });
        }
        if let Some(Err(response)) = caller.map(|caller| caller.send(response))
            && !is_allocation
        {
            self.log_unwanted(&response, "late");
        }
    }

    /// Takes `response` if it answers an allocation of ours, even one that nobody awaits any more.
    fn handle_allocation(&mut self, response: &Message) -> bool {
        let transaction = response.header.transaction;
        let Some(service) = self.clients.asked_with(transaction) else { return false };
        let request = ctl::allocate_client(service);
        if !request.message(0, transaction).is_ok_and(|it| response.header.answers(&it.header)) {
            return false;
        }
        let id = request.read(response).ok().filter(|id| id.service == service);
        // The module gives out a number of ours again only if it has freed them all.
        if id.is_some_and(|id| self.clients.ids().any(|ours| ours == id)) {
            self.handle_restart();
        }
        self.clients.handle_allocation(transaction, id.map(|id| id.client));
        true
    }

    fn handle_control_indication(&mut self, indication: &Message) {
        if ctl::SYNC.read(indication).is_some() {
            self.handle_restart();
        } else if let Some(Ok(id)) = ctl::INVALID_CLIENT.read(indication) {
            self.handle_invalid_client(id);
        } else if let Some(Ok(id)) = ctl::CLIENT_REVOKED.read(indication) {
            if self.clients.forget(id) {
                self.fail(Error::lost(format!("the modem took our {} client back", id.service)));
            }
        } else {
            self.log_unwanted(indication, "unknown or broken");
        }
    }

    /// `qmi-proxy` passes no sync indication on, so behind it this is how a restart shows.
    fn handle_invalid_client(&mut self, id: ClientId) {
        if self.clients.ids().any(|ours| ours == id) {
            self.handle_restart();
        }
    }

    /// A module announces its start, and that may be the first thing that we read. It ends nothing
    /// unless we had clients in use.
    fn handle_restart(&mut self) {
        if self.clients.forget_all() {
            self.fail(Error::Restarted);
        }
    }

    pub(super) fn log_unwanted(&mut self, message: &Message, why: &str) {
        self.log_dropped(&format_args!("{}, which is {why}", message.header));
    }

    fn log_dropped(&mut self, what: &dyn fmt::Display) {
        let now = Instant::now();
        if now >= self.dropped_since + WARNING_PERIOD {
            if self.dropped > WARNINGS {
                let count = self.dropped - WARNINGS;
                tracing::warn!("{count} more messages from the modem were dropped, and not logged");
            }
            self.dropped_since = now;
            self.dropped = 0;
        }
        self.dropped = self.dropped.saturating_add(1);
        if self.dropped <= WARNINGS {
            tracing::warn!("dropped from the modem: {what}");
        }
    }
}
