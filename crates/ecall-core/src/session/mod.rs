//! Calls over IMS. A session is one INVITE with the dialogs that it creates.

mod crash_update;
mod incoming;
mod info;
mod invite;
mod leg;
mod offer_answer;
mod outgoing;
mod party;
mod preconditions;
mod probe;
mod redirection;
mod remedy;
mod session_timer;
mod single;
mod state;
mod updates;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use ecall_aka::End;
use ecall_sip::Request;
use ecall_sip::sdp::Stream;
use ecall_sip::transaction::{Incoming, Reply, TransactionId};
pub(crate) use invite::Contents;
use single::Session;

use crate::access::Access;
use crate::call_status::{CallEnd, CallStatus};
use crate::context::Context;
use crate::incident::Incident;
use crate::{Cause, Purpose};

/// The most sessions kept.
const MAX_SESSIONS: usize = 8;

#[derive(Default)]
pub(crate) struct Sessions {
    /// Oldest first. Only the latest can be live. One that has ended only tidies up after late
    /// messages, and is never shown an incident, so it cannot affect a later call's.
    all: VecDeque<Session>,
    /// Whether a late answer has made an ended session the live one, and the eCall is yet to know.
    has_late_answer: bool,
}

impl Sessions {
    /// Sends the INVITE for `incident`.
    pub(crate) fn call(
        &mut self,
        cx: &mut Context<'_>,
        incident: &mut Incident,
        access: Access,
        contents: Contents,
        time_after_trying: Duration,
    ) {
        incident.note_call();
        self.add(Session::call(cx, incident, access, contents, time_after_trying));
    }

    /// Answers an incoming INVITE. Returns false if its offer was unusable, and it was rejected.
    pub(crate) fn answer(
        &mut self,
        cx: &mut Context<'_>,
        access: Access,
        invite: &Incoming,
    ) -> bool {
        Session::answer(cx, access, invite).map(|session| self.add(session)).is_some()
    }

    fn add(&mut self, session: Session) {
        if self.all.len() == MAX_SESSIONS {
            self.all.pop_front();
        }
        self.all.push_back(session);
    }

    fn live(&mut self) -> Option<&mut Session> {
        self.all.back_mut().filter(|session| !session.has_ended())
    }

    /// The status of the latest session.
    pub(crate) fn status(&self) -> CallStatus {
        self.all.back().map_or(CallStatus::Ended(CallEnd::Released(Cause::HungUp)), Session::status)
    }

    /// Whether the live session rings at the PSAP.
    pub(crate) fn is_ringing(&self) -> bool {
        self.all.back().is_some_and(Session::is_ringing)
    }

    /// Whether a live session goes over the bearer for `purpose`.
    pub(crate) fn uses(&self, purpose: Purpose) -> bool {
        self.all.back().is_some_and(|session| session.uses(purpose))
    }

    /// The audio of the live session.
    pub(crate) fn stream(&self) -> Option<&Stream> {
        self.all.back()?.stream()
    }

    /// Returns and clears the request to send the MSD in-band. False until audio is up.
    pub(crate) fn take_inband_request(&mut self) -> bool {
        self.live().is_some_and(Session::take_inband_request)
    }

    /// Moves the live session to its link's latest security associations, after a re-authentication.
    pub(crate) fn follow(&mut self, access: &Access) {
        if let Some(session) = self.live() {
            session.follow(access);
        }
    }

    /// Sends the MSD of a crash unasked, as soon as the live session is connected.
    pub(crate) fn report_crash(&mut self, now: Instant) {
        if let Some(session) = self.live() {
            session.report_crash(now);
        }
    }

    /// The host says whether the peer's media has stopped.
    pub(crate) fn set_silent(&mut self, cx: &mut Context<'_>, is_silent: bool) {
        if let Some(session) = self.live() {
            session.set_silent(cx, is_silent);
        }
    }

    /// Whether the live session has no audio stream, or one on which nothing comes.
    pub(crate) fn is_mute(&self) -> bool {
        self.all.back().is_some_and(Session::is_mute)
    }

    /// Whether the peer of the live session has fallen silent, or has yet to answer a probe.
    pub(crate) fn is_in_doubt(&self) -> bool {
        self.all.back().is_some_and(Session::is_in_doubt)
    }

    /// Ends the live session from our side.
    pub(crate) fn close(&mut self, cx: &mut Context<'_>, end: CallEnd) {
        if let Some(session) = self.live() {
            session.close(cx, end);
        }
    }

    /// From now on, a late answer to any INVITE sent so far is released with a BYE.
    pub(crate) fn refuse_late_answers(&mut self) {
        self.all.iter_mut().for_each(Session::refuse_late_answer);
    }

    /// Returns and clears whether an INVITE that was given up has been answered and is now the call.
    pub(crate) fn take_late_answer(&mut self) -> bool {
        std::mem::take(&mut self.has_late_answer)
    }

    /// Our end of the security associations that the live session goes over, if any.
    pub(crate) fn protected_end(&mut self) -> Option<End> {
        self.live()?.protected_end()
    }

    /// Gives up the live session without a BYE, because its bearer is gone.
    pub(crate) fn abandon(&mut self, cx: &mut Context<'_>, cause: Cause) {
        if let Some(session) = self.live() {
            session.abandon(cx, cause);
        }
    }

    /// If `reply` answers an INVITE that was given up, and that answer is still wanted, makes its
    /// session the live one. Call it before [`on_reply`](Self::on_reply), unless a call is connected.
    pub(crate) fn revive_for(&mut self, cx: &mut Context<'_>, reply: &Reply) {
        let late = self.all.iter().position(|session| session.is_wanted_late_answer(reply));
        if let Some(mut session) = late.and_then(|index| self.all.remove(index)) {
            // The INVITE that gives way is unanswered too, and its own late answer may yet be needed.
            self.close(cx, CallEnd::UNANSWERED);
            session.revive(cx.now);
            self.all.push_back(session);
            self.has_late_answer = true;
        }
    }

    /// `incident` is the one that the call under way is about.
    pub(crate) fn on_reply(
        &mut self,
        cx: &mut Context<'_>,
        mut incident: Option<&mut Incident>,
        reply: &Reply,
    ) {
        for session in &mut self.all {
            match &mut incident {
                Some(incident) if !session.has_ended() => session.on_reply(cx, incident, reply),
                _ => session.on_late_reply(cx, reply),
            }
        }
    }

    pub(crate) fn on_request(
        &mut self,
        cx: &mut Context<'_>,
        incident: Option<&mut Incident>,
        incoming: &Incoming,
    ) {
        match (self.all.iter_mut().find(|session| session.owns(incoming)), incident) {
            (Some(session), Some(incident)) if !session.has_ended() => {
                session.on_request(cx, incident, incoming);
            }
            (Some(session), _) => session.on_late_request(cx, incoming),
            (None, _) => cx.respond_with(incoming, 481),
        }
    }

    pub(crate) fn on_cancelled(&mut self, cx: &mut Context<'_>, id: TransactionId) {
        if let Some(session) = self.live() {
            session.on_cancelled(cx, id);
        }
    }

    pub(crate) fn on_ack(&mut self, ack: &Request) {
        if let Some(session) = self.live() {
            session.on_ack(ack);
        }
    }

    pub(crate) fn on_unacknowledged(&mut self, cx: &mut Context<'_>, id: TransactionId) {
        if let Some(session) = self.live() {
            session.on_unacknowledged(cx, id);
        }
    }

    pub(crate) fn advance(&mut self, cx: &mut Context<'_>, incident: Option<&mut Incident>) {
        self.all.retain(|session| !session.may_be_forgotten(cx.now));
        if let Some((session, incident)) = self.live().zip(incident) {
            session.advance(cx, incident);
        }
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.all.iter().filter_map(Session::poll_timeout).min()
    }
}
