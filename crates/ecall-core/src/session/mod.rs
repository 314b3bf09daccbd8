//! Calls over IMS. A session is one INVITE with the dialogs that it creates.

mod alternative;
mod call;
mod callback;
mod info;
mod invite;
mod leg;
mod updates;

use std::collections::VecDeque;
use std::time::Instant;

pub(crate) use alternative::Remedy;
use call::{News, Session};
use ecall_sip::Request;
use ecall_sip::sdp::Stream;
use ecall_sip::transaction::{Incoming, Reply, TransactionId};
pub(crate) use invite::Contents;

use crate::access::Access;
use crate::context::Context;
use crate::incident::Incident;
use crate::{Cause, Purpose};

/// The most sessions kept. All but the latest are over, and only tidy up after late messages.
const MAX_SESSIONS: usize = 8;

/// What a session has come to.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Status {
    Calling,
    Connected,
    /// It never connected.
    Failed {
        cause: Cause,
        remedy: Remedy,
    },
    /// It connected, and was lost.
    Dropped(Cause),
    /// It is over, and nothing is to be made good.
    Released(Cause),
}

#[derive(Default)]
pub(crate) struct Sessions(VecDeque<Session>);

impl Sessions {
    /// Sends the INVITE of the current incident.
    pub(crate) fn call(&mut self, cx: &mut Context<'_>, access: Access, contents: Contents) {
        let Some(incident) = cx.incident else { return };
        cx.incident.iter_mut().for_each(Incident::note_call);
        self.add(Session::call(cx, access, &incident, contents));
    }

    /// Answers a callback, and returns whether its offer allowed that.
    pub(crate) fn answer(
        &mut self,
        cx: &mut Context<'_>,
        access: Access,
        incoming: &Incoming,
    ) -> bool {
        Session::answer(cx, access, incoming).map(|session| self.add(session)).is_some()
    }

    fn add(&mut self, session: Session) {
        if self.0.len() == MAX_SESSIONS {
            self.0.pop_front();
        }
        self.0.push_back(session);
    }

    /// Sends the current MSD unasked, as soon as the call is up.
    pub(crate) fn push_msd(&mut self, now: Instant) {
        if let Some(session) = self.0.back_mut() {
            session.news = Some(News::new(now));
        }
    }

    /// Gives up the live session without a word, since its bearer is gone.
    pub(crate) fn leave(&mut self, cx: &mut Context<'_>, cause: Cause) {
        if let Some(session) = self.0.back_mut() {
            session.leave(cx, cause);
        }
    }

    pub(crate) fn on_cancelled(&mut self, cx: &mut Context<'_>, id: TransactionId) {
        self.0.iter_mut().for_each(|session| session.on_cancelled(cx, id));
    }

    /// That of the latest session.
    pub(crate) fn status(&self) -> Status {
        self.0.back().map_or(Status::Released(Cause::HungUp), Session::status)
    }

    /// Whether a live session goes through this link.
    pub(crate) fn uses(&self, purpose: Purpose) -> bool {
        self.0.back().is_some_and(|session| session.uses(purpose))
    }

    /// Moves the live session to the link's latest associations, after a re-authentication.
    pub(crate) fn follow(&mut self, access: &Access) {
        if let Some(session) = self.0.back_mut() {
            session.follow(access);
        }
    }

    /// The audio of the live session.
    pub(crate) fn stream(&self) -> Option<&Stream> {
        self.0.back()?.stream()
    }

    /// Whether an MSD has to go in-band. It says so once.
    pub(crate) fn take_inband_need(&mut self) -> bool {
        self.0.back_mut().is_some_and(Session::take_inband_need)
    }

    /// Asks whether the peer of a call that has fallen silent is still there.
    pub(crate) fn probe(&mut self, cx: &mut Context<'_>) {
        if let Some(session) = self.0.back_mut() {
            session.probe(cx);
        }
    }

    pub(crate) fn hang_up(&mut self, cx: &mut Context<'_>, cause: Cause) {
        if let Some(session) = self.0.back_mut() {
            session.close(cx, Status::Released(cause));
        }
    }

    pub(crate) fn on_reply(&mut self, cx: &mut Context<'_>, reply: &Reply) {
        self.0.iter_mut().for_each(|session| session.on_reply(cx, reply));
    }

    pub(crate) fn on_request(&mut self, cx: &mut Context<'_>, incoming: &Incoming) {
        match self.0.iter_mut().find(|session| session.owns(incoming)) {
            Some(session) => session.on_request(cx, incoming),
            None => cx.respond_with(incoming, 481),
        }
    }

    pub(crate) fn on_ack(&mut self, ack: &Request) {
        self.0.iter_mut().for_each(|session| session.on_ack(ack));
    }

    pub(crate) fn on_unacknowledged(&mut self, cx: &mut Context<'_>, id: TransactionId) {
        self.0.iter_mut().for_each(|session| session.on_unacknowledged(cx, id));
    }

    pub(crate) fn advance(&mut self, cx: &mut Context<'_>) {
        self.0.retain_mut(|session| session.advance(cx));
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.0.iter().filter_map(Session::poll_timeout).min()
    }
}
