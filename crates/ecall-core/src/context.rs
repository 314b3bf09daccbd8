//! What a procedure is lent while it handles one input: the time, facts to read, and ways to act.
//!
//! The state of other procedures is not in here. A procedure that needs the incident, a link or
//! the sessions gets them as arguments, so its signature shows what it can change.

use std::time::Instant;

use ecall_sip::transaction::{Incoming, TransactionId};
use ecall_sip::{Hop, Method, Random, Request, Response};

use crate::associations::AssociationSets;
use crate::facts::Facts;
use crate::outbox::Outbox;
use crate::{Event, Output, Settings};

pub(crate) struct Context<'a> {
    pub(crate) now: Instant,
    pub(crate) settings: &'a Settings,
    pub(crate) facts: &'a Facts,
    pub(crate) random: &'a mut Random,
    pub(crate) outbox: &'a mut Outbox,
    /// The security associations that the host has been told to install.
    pub(crate) ipsec: &'a mut AssociationSets,
}

impl Context<'_> {
    pub(crate) fn output(&mut self, output: Output) {
        self.outbox.push(output);
    }

    /// Tells the application, and the log.
    pub(crate) fn emit(&mut self, event: Event) {
        tracing::debug!("{event}");
        self.output(Output::Event(event));
    }

    /// Starts a client transaction.
    pub(crate) fn request(&mut self, request: Request, hop: Hop) -> TransactionId {
        let request = self.with_user_agent(request);
        self.outbox.sip.request(self.now, request, hop)
    }

    pub(crate) fn with_user_agent(&self, request: Request) -> Request {
        match &self.settings.user_agent {
            Some(name) => request.with("User-Agent", name),
            None => request,
        }
    }

    /// Gives up a client transaction. For an INVITE, that sends CANCEL as soon as it is allowed.
    pub(crate) fn cancel(&mut self, id: TransactionId) {
        self.outbox.sip.cancel(self.now, id);
    }

    /// Sends a response. One in a dialog, and no other, gets P-Access-Network-Info
    /// (TS 34.229-1 A.3.1, condition A8).
    pub(crate) fn respond(&mut self, to: &Incoming, mut response: Response) {
        let opens_dialog = to.request.method == Method::Invite && response.status < 300;
        let in_dialog =
            opens_dialog || (to.request.headers.tag("To").is_some() && response.status != 481);
        if let Some(info) = self.facts.network.access_info().filter(|_| in_dialog) {
            response.headers.push("P-Access-Network-Info", info);
        }
        if let Some(name) = &self.settings.user_agent {
            response.headers.push("Server", name);
        }
        self.outbox.sip.respond(self.now, to.id, response);
    }

    /// Sends a response that has only a status.
    pub(crate) fn respond_with(&mut self, to: &Incoming, status: u16) {
        self.respond(to, to.request.response(status));
    }
}
