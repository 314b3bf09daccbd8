//! One eCall, from its trigger through every attempt to its end; or one callback.
//!
//! This file decides what a further trigger, an incoming call or the end of a call means for the
//! eCall. `dialler.rs` makes the attempts.

mod attempts;
mod call;
mod dialler;
mod phase;
mod schedule;

use std::time::{Duration, Instant};

pub(crate) use call::Pickup;
use call::{Call, Change, Origin, Summary};
use dialler::Dialler;
use phase::Phase;

use crate::call_status::{CallEnd, Remedy};
use crate::context::Context;
use crate::ims::Ims;
use crate::incident::Incident;
use crate::{Cause, CsEvent, Domain, Event, Kind, Status, Timer};

/// How long a caller who may be anyone can hold the redials up. A PSAP's modem needs no longer to
/// take the MSD (T5, T6 and T7 of EN 16062).
const UNKNOWN_CALLER: Duration = Duration::from_secs(30);

pub(crate) struct Ecall {
    dialler: Dialler,
    reached: Reached,
}

/// The most that any call of this eCall has achieved.
#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
enum Reached {
    Nobody,
    /// An incoming call has connected.
    Caller,
    /// A call that we placed has connected, so a PSAP has reason to call back.
    Psap,
}

/// Who is behind an incoming call.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(crate) enum Caller {
    /// The call is marked as a PSAP's (RFC 7090), or an earlier eCall awaits its callback.
    ProbablyPsap,
    Anyone,
}

impl Ecall {
    /// Starts calling for `incident`.
    pub(crate) fn start(cx: &mut Context<'_>, ims: &mut Ims, incident: &mut Incident) -> Self {
        cx.emit(Event::Triggered { kind: incident.kind() });
        let mut ecall = Self::new();
        ims.links.for_call(incident.kind()).drop_emergency_registration(cx);
        ecall.dialler.attempt(cx, ims, incident, None);
        ecall
    }

    /// Takes a callback.
    pub(crate) fn callback(cx: &mut Context<'_>, incident: &Incident, pickup: Pickup) -> Self {
        let mut ecall = Self::new();
        ecall.dialler.pick_up(cx, incident, pickup, Origin::Callback);
        ecall
    }

    /// Goes on with an eCall whose call the module has kept up during a restart.
    pub(crate) fn reopened(cx: &mut Context<'_>, incident: &Incident) -> Self {
        cx.emit(Event::Triggered { kind: incident.kind() });
        let mut ecall = Self::new();
        ecall.dialler.pick_up(cx, incident, Pickup::FoundOnCs, Origin::Adopted);
        ecall
    }

    fn new() -> Self {
        Self { dialler: Dialler::new(), reached: Reached::Nobody }
    }

    /// Whether a call is connected now.
    pub(crate) fn is_connected(&self) -> bool {
        self.dialler.phase.state().call().is_some_and(Call::is_connected)
    }

    /// Whether the module has a call of this eCall, connected or not.
    pub(crate) fn is_on_cs(&self) -> bool {
        self.dialler.phase.state().call().is_some_and(|call| call.domain() == Domain::Cs)
    }

    /// Sets the fields of `status` that tell of the present call or attempt.
    pub(crate) fn describe(&self, ims: &Ims, status: &mut Status) {
        match self.dialler.phase.state() {
            Phase::InCall(call) => {
                status.domain = Some(call.domain());
                status.callback =
                    call.origin == Origin::Callback || self.answered_between_attempts();
                status.ringing = call.is_ringing(&ims.sessions);
                status.cabin_muted = call.is_muted_by_module();
            }
            Phase::Linking { .. } => status.domain = Some(Domain::Ims),
            _ => {}
        }
    }

    /// Whether the present call is one that the module had from before a restart.
    pub(crate) fn has_adopted_call(&self) -> bool {
        self.dialler.phase.state().call().is_some_and(|call| call.origin == Origin::Adopted)
    }

    /// Whether an occupant may still take the eCall back: no PSAP has answered, or the call that one
    /// did answer was lost longer ago than the redial window lasts.
    pub(crate) fn may_be_cancelled(&self, now: Instant, ims: &Ims) -> bool {
        // A call from before a restart may be connected, unless the module has said that it rings.
        let may_be_up =
            |call: &Call| call.origin == Origin::Adopted && !call.is_ringing(&ims.sessions);
        !self.is_connected()
            && !self.dialler.phase.state().call().is_some_and(may_be_up)
            && (self.reached != Reached::Psap || self.dialler.attempts.schedule.is_past_window(now))
    }

    /// Whether any call of this eCall has connected, now or earlier.
    pub(crate) fn has_connected(&self) -> bool {
        self.reached != Reached::Nobody
    }

    /// Why the eCall ended, once it has.
    pub(crate) fn outcome(&self) -> Option<Cause> {
        if let Phase::Ended(cause) = self.dialler.phase.state() { Some(*cause) } else { None }
    }

    /// Whether an attempt has failed and no call of ours is on its way. An incoming call is then
    /// the faster way to the PSAP.
    pub(crate) fn is_between_attempts(&self) -> bool {
        match self.dialler.phase.state() {
            Phase::Pausing { .. } | Phase::Linking { .. } => {
                self.dialler.attempts.schedule.window_end().is_some()
            }
            Phase::AwaitingService { .. } => true,
            _ => false,
        }
    }

    /// Takes an incoming call in place of the next attempt.
    pub(crate) fn answer_between_attempts(
        &mut self,
        cx: &mut Context<'_>,
        ims: &mut Ims,
        incident: &Incident,
        pickup: Pickup,
        caller: Caller,
    ) {
        // An incoming call on IMS is the live session by now, and must stay.
        if pickup != Pickup::Ims {
            ims.sessions.close(cx, CallEnd::UNANSWERED);
        }
        let is_unknown = caller == Caller::Anyone && self.reached != Reached::Psap;
        let hang_up_at = is_unknown.then(|| cx.now + UNKNOWN_CALLER);
        self.dialler.pick_up(cx, incident, pickup, Origin::AnsweredBetweenAttempts { hang_up_at });
        ims.links.for_call(incident.kind()).stop_connecting(cx);
    }

    /// Takes an emergency call that the module has from before a restart, in place of an attempt.
    pub(crate) fn adopt(&mut self, cx: &mut Context<'_>, ims: &mut Ims, incident: &Incident) {
        ims.sessions.close(cx, CallEnd::UNANSWERED);
        self.dialler.pick_up(cx, incident, Pickup::FoundOnCs, Origin::Adopted);
        ims.links.for_call(incident.kind()).stop_connecting(cx);
    }

    /// Whether the present call came in between two attempts.
    fn answered_between_attempts(&self) -> bool {
        let origin = self.dialler.phase.state().call().map(|call| call.origin);
        matches!(origin, Some(Origin::AnsweredBetweenAttempts { .. }))
    }

    /// Whether a caller who may be anyone keeps us from dialling, while the PSAP lacks the MSD.
    fn is_held_up_by_caller(&self, incident: &Incident) -> bool {
        self.answered_between_attempts() && !incident.psap_has_current_msd()
    }

    /// Another emergency trigger has come for this incident. Unless a call is up that seems to work,
    /// a PSAP is owed an MSD for it, and the eCall gets its redial window and its retry time anew.
    pub(crate) fn on_repeated_trigger(
        &mut self,
        cx: &mut Context<'_>,
        ims: &mut Ims,
        incident: &mut Incident,
        kind: Kind,
    ) {
        let call = self.dialler.phase.state().call();
        let is_in_doubt = call.is_some_and(|call| call.is_in_doubt(cx.now, &ims.sessions));
        // With neither audio nor the MSD, an IMS call is of no use even if its dialog lives.
        let is_useless = self.is_connected()
            && !self.is_on_cs()
            && ims.sessions.is_mute()
            && !incident.psap_has_any_msd();
        let ends_call = is_useless || self.is_held_up_by_caller(incident);
        let is_waiting = self.dialler.attempts.schedule.is_redialling()
            || incident.age(cx.now) > cx.settings.timers.redial;
        if !(ends_call || is_in_doubt || (is_waiting && !self.is_connected())) {
            return cx.emit(Event::TriggerIgnored { kind });
        }
        incident.note_trigger(cx.now);
        let owes_new_msd = incident.psap_has_current_msd();
        if owes_new_msd {
            incident.owe_new_msd();
        }
        cx.emit(Event::Triggered { kind: incident.kind() });
        self.renew(cx, ims, incident, ends_call);
        if owes_new_msd {
            self.send_new_msd(cx, ims, incident);
        }
    }

    /// A crash has followed a manual trigger. A call that we placed goes on, and reports the crash.
    pub(crate) fn escalate(
        &mut self,
        cx: &mut Context<'_>,
        ims: &mut Ims,
        incident: &mut Incident,
        kind: Kind,
        timestamp: Option<u32>,
    ) {
        incident.escalate(cx.now, kind, timestamp);
        cx.emit(Event::Triggered { kind });
        // The INVITEs so far ask for the wrong service.
        ims.sessions.refuse_late_answers();
        self.renew(cx, ims, incident, self.answered_between_attempts());
        self.send_new_msd(cx, ims, incident);
    }

    /// Has the present call, if there is one, carry the incident's new MSD.
    fn send_new_msd(&mut self, cx: &mut Context<'_>, ims: &mut Ims, incident: &Incident) {
        if let Phase::InCall(call) = self.dialler.phase.state_mut() {
            call.report_crash(cx, &mut ims.sessions, incident);
        }
    }

    /// Starts the redials afresh for a new trigger, after hanging up if it `ends_call`.
    fn renew(&mut self, cx: &mut Context<'_>, ims: &mut Ims, incident: &Incident, ends_call: bool) {
        self.dialler.attempts.schedule.note_trigger();
        match self.dialler.phase.state_mut() {
            Phase::InCall(_) if ends_call => {
                self.dialler.hang_up_and_redial(cx, ims, incident, Cause::Superseded);
            }
            Phase::AwaitingOperator { until } => {
                *until = incident.owed_until(cx).map_or(*until, |owed| owed.max(*until));
            }
            _ => self.dialler.cut_pause_short(cx, ims, incident),
        }
    }

    /// Coverage is back, or better. An eCall that has slowed down tries again now.
    pub(crate) fn on_service_returned(
        &mut self,
        cx: &mut Context<'_>,
        ims: &mut Ims,
        incident: &Incident,
    ) {
        if incident.owed_until(cx).is_some()
            && self.dialler.attempts.schedule.is_past_window(cx.now)
        {
            self.dialler.cut_pause_short(cx, ims, incident);
        }
        // An attempt that was chosen without that service may well fail. No rest is to follow it.
        self.dialler.attempts.schedule.note_service_returned();
    }

    /// Acts on the timers, and on whatever the link or the call has come to.
    pub(crate) fn advance(&mut self, cx: &mut Context<'_>, ims: &mut Ims, incident: &mut Incident) {
        // One step can make the next due at once. The loop ends, since every attempt waits for an
        // input from the host.
        loop {
            let before = std::mem::discriminant(self.dialler.phase.state());
            self.step(cx, ims, incident);
            if std::mem::discriminant(self.dialler.phase.state()) == before {
                break;
            }
        }
    }

    fn step(&mut self, cx: &mut Context<'_>, ims: &mut Ims, incident: &mut Incident) {
        if ims.sessions.take_late_answer() {
            self.keep_late_answer(cx, ims, incident);
        }
        match self.dialler.phase.state_mut() {
            &mut Phase::Pausing { next, .. } if next.start <= cx.now => {
                self.dialler.attempt(cx, ims, incident, Some(next.domain));
            }
            &mut Phase::AwaitingService { cause, .. } => {
                self.dialler.plan_next_attempt(cx, ims, incident, cause);
            }
            Phase::Triggered | Phase::AwaitingOperator { .. } => {
                self.dialler.attempt(cx, ims, incident, None);
            }
            &mut Phase::Linking { answer_by } => {
                self.dialler.follow_link(cx, ims, incident, answer_by)
            }
            Phase::InCall(call) => {
                let Some(change) = call.advance(cx, &mut ims.sessions, incident) else { return };
                let call = call.summary();
                self.on_change(cx, ims, incident, call, change);
            }
            Phase::Pausing { .. } | Phase::Ended(_) => {}
        }
    }

    /// An INVITE that we had given up has been answered, and no other call has. It becomes the call.
    fn keep_late_answer(&mut self, cx: &mut Context<'_>, ims: &mut Ims, incident: &Incident) {
        if let Some(call) =
            self.dialler.phase.state().call().filter(|call| call.domain() == Domain::Cs)
        {
            call.hang_up(cx, &mut ims.sessions, Cause::Superseded);
        }
        self.dialler.pick_up(cx, incident, Pickup::Ims, Origin::Placed);
        ims.links.for_call(incident.kind()).stop_connecting(cx);
        if incident.has_unreported_crash() {
            self.send_new_msd(cx, ims, incident);
        }
    }

    fn on_change(
        &mut self,
        cx: &mut Context<'_>,
        ims: &mut Ims,
        incident: &Incident,
        call: Summary,
        change: Change,
    ) {
        match change {
            Change::Connected => {
                let is_ours = matches!(call.origin, Origin::Placed | Origin::Adopted);
                self.reached =
                    self.reached.max(if is_ours { Reached::Psap } else { Reached::Caller });
                if is_ours && call.domain == Domain::Ims {
                    ims.links.for_call(incident.kind()).pcscfs.end_retry_after();
                }
            }
            Change::CallerTookNoMsd => {
                self.dialler.hang_up_and_redial(cx, ims, incident, Cause::Superseded)
            }
            Change::T2Expired => {
                cx.emit(Event::TimerExpired { timer: Timer::T2 });
                let is_owed = call.origin != Origin::Callback && incident.owed_until(cx).is_some();
                if self.is_held_up_by_caller(incident) {
                    self.dialler.hang_up_and_redial(cx, ims, incident, Cause::Superseded);
                } else if is_owed {
                    self.dialler.hang_up_and_redial(cx, ims, incident, Cause::T2Expired);
                } else {
                    self.dialler.stop(cx, ims, incident, Cause::T2Expired);
                }
            }
            Change::Ended(end) => self.on_call_end(cx, ims, incident, call, end),
        }
    }

    /// Decides whether the end of a call is the end of the eCall.
    fn on_call_end(
        &mut self,
        cx: &mut Context<'_>,
        ims: &mut Ims,
        incident: &Incident,
        call: Summary,
        end: CallEnd,
    ) {
        let link = ims.links.for_call(incident.kind());
        // Only the PSAP of a call that was placed for this incident can release us from the MSD.
        let is_adopted = call.origin == Origin::Adopted;
        let is_still_owed =
            (is_adopted || self.answered_between_attempts()) && !incident.psap_has_current_msd();
        match end {
            CallEnd::Released(cause) | CallEnd::Dropped(cause) if is_still_owed => {
                self.dialler.attempts.schedule.renew_window();
                self.dialler.plan_next_attempt(cx, ims, incident, cause);
            }
            CallEnd::Released(cause) => self.dialler.end(cause),
            // If a callback fails, it is for the PSAP to call again.
            CallEnd::Failed { cause, .. } | CallEnd::Dropped(cause)
                if call.origin == Origin::Callback =>
            {
                self.dialler.end(cause);
            }
            // The call ended before it could be adopted, and the PSAP has the MSD.
            CallEnd::Failed { cause, .. } if is_adopted && !is_still_owed => {
                self.dialler.end(cause)
            }
            CallEnd::Dropped(cause) if self.dialler.attempts.note_drop(cx, call.domain, cause) => {
                link.drop_emergency_registration(cx);
                self.dialler.plan_next_attempt(cx, ims, incident, cause);
            }
            CallEnd::Dropped(cause) => self.dialler.end(cause),
            CallEnd::Failed { cause, remedy: Remedy::PsapBusy { has_msd: true, .. } }
                if !cx.settings.reattempt_after_ack =>
            {
                self.dialler.end(cause);
            }
            CallEnd::Failed { cause, remedy } => {
                let was_our_invite = call.domain == Domain::Ims && call.origin == Origin::Placed;
                if was_our_invite && self.dialler.attempts.apply_remedy(cx, link, cause, remedy) {
                    cx.emit(Event::Reattempt { domain: Domain::Ims, cause });
                    self.dialler.phase.enter(Phase::Linking { answer_by: call.t2_due });
                } else {
                    self.dialler.attempts.note_failure(cx, call.domain, cause);
                    self.dialler.plan_next_attempt(cx, ims, incident, cause);
                }
            }
        }
    }

    pub(crate) fn on_cs(
        &mut self,
        cx: &mut Context<'_>,
        ims: &mut Ims,
        incident: &mut Incident,
        event: CsEvent,
    ) {
        if let Phase::InCall(call) = self.dialler.phase.state_mut() {
            call.on_cs(cx, &mut ims.sessions, incident, event);
        }
    }

    /// Ends the eCall from our side, in whatever phase it is.
    pub(crate) fn stop(
        &mut self,
        cx: &mut Context<'_>,
        ims: &mut Ims,
        incident: &Incident,
        cause: Cause,
    ) {
        self.dialler.stop(cx, ims, incident, cause);
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.dialler.phase.state().poll_timeout()
    }
}
