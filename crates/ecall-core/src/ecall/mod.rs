//! One eCall, from its trigger through every attempt to its end; or one callback.

mod attempts;
mod call;

use std::time::{Duration, Instant};

use attempts::Attempts;
use call::{Call, Carrier, Change, Origin};

use crate::call_status::{CallEnd, Remedy};
use crate::context::Context;
use crate::cs_call::CsCall;
use crate::ims::Ims;
use crate::incident::Incident;
use crate::machine::{Machine, Named};
use crate::{Cause, CsEvent, Domain, Event, Kind, Timer};

/// How long a UE that is not live waits to learn which network it is on.
const OPERATOR_WAIT: Duration = Duration::from_secs(3);
/// How long a caller who may be anyone can hold the redials up. A PSAP's modem needs no longer to
/// take the MSD (T5, T6 and T7 of EN 16062).
const UNKNOWN_CALLER: Duration = Duration::from_secs(30);

pub(crate) struct Ecall {
    phase: Machine<Phase>,
    attempts: Attempts,
    reached: Reached,
}

enum Phase {
    /// The first attempt is about to be chosen.
    Triggered,
    /// The next attempt goes to `domain`, and may not start before `until`.
    Pausing {
        domain: Domain,
        until: Instant,
    },
    /// A UE that is not live does not know yet whether it is on a test network.
    AwaitingOperator {
        until: Instant,
    },
    /// An attempt on IMS waits for the bearer and the registration. T2 ends that attempt if it has
    /// not connected at `answer_by`.
    Linking {
        answer_by: Instant,
    },
    InCall(Call),
    Ended(Cause),
}

impl Named for Phase {
    fn name(&self) -> &'static str {
        match self {
            Self::Triggered => "triggered",
            Self::Pausing { .. } => "between attempts",
            Self::AwaitingOperator { .. } => "waiting to learn the operator",
            Self::Linking { .. } => "waiting for the bearer and registration",
            Self::InCall(_) => "in a call",
            Self::Ended(_) => "ended",
        }
    }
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
        let mut ecall = Self::new(Phase::Triggered);
        ims.links.for_call(incident.kind()).drop_emergency_registration(cx);
        ecall.attempt(cx, ims, incident, None);
        ecall
    }

    /// Answers a callback. On IMS, the latest session has already done so.
    pub(crate) fn callback(cx: &mut Context<'_>, incident: &Incident, domain: Domain) -> Self {
        Self::new(Phase::InCall(incoming_call(cx, incident, domain, Origin::Callback)))
    }

    fn new(phase: Phase) -> Self {
        let phase = Machine::new("eCall", phase);
        Self { phase, attempts: Attempts::default(), reached: Reached::Nobody }
    }

    /// Whether a call is connected now.
    pub(crate) fn is_connected(&self) -> bool {
        matches!(self.phase.state(), Phase::InCall(call) if call.is_connected())
    }

    /// Whether any call of this eCall has connected, now or earlier.
    pub(crate) fn has_connected(&self) -> bool {
        self.reached != Reached::Nobody
    }

    /// Why the eCall ended, once it has.
    pub(crate) fn outcome(&self) -> Option<Cause> {
        if let Phase::Ended(cause) = self.phase.state() { Some(*cause) } else { None }
    }

    /// Whether an attempt has failed and no call of ours is on its way. An incoming call is then
    /// the faster way to the PSAP.
    pub(crate) fn is_between_attempts(&self) -> bool {
        self.attempts.window_end().is_some()
            && matches!(self.phase.state(), Phase::Pausing { .. } | Phase::Linking { .. })
    }

    /// Takes an incoming call in place of the next attempt.
    pub(crate) fn answer_between_attempts(
        &mut self,
        cx: &mut Context<'_>,
        ims: &mut Ims,
        incident: &Incident,
        domain: Domain,
        caller: Caller,
    ) {
        let is_unknown = caller == Caller::Anyone && self.reached != Reached::Psap;
        let hang_up_at = is_unknown.then(|| cx.now + UNKNOWN_CALLER);
        let origin = Origin::AnsweredBetweenAttempts { hang_up_at };
        self.phase.enter(Phase::InCall(incoming_call(cx, incident, domain, origin)));
        ims.links.for_call(incident.kind()).stop_connecting(cx);
    }

    /// Whether the present call came in between two attempts.
    fn answered_between_attempts(&self) -> bool {
        matches!(
            self.phase.state(),
            Phase::InCall(Call { origin: Origin::AnsweredBetweenAttempts { .. }, .. })
        )
    }

    /// Whether a caller who may be anyone keeps us from dialling, while the PSAP lacks the MSD.
    fn is_held_up_by_caller(&self, incident: &Incident) -> bool {
        self.answered_between_attempts() && !incident.psap_has_current_msd()
    }

    /// Hangs up on a caller who came in between two attempts, and goes on dialling.
    fn dismiss_caller(&mut self, cx: &mut Context<'_>, ims: &mut Ims, incident: &Incident) {
        if let Phase::InCall(call) = self.phase.state() {
            call.hang_up(cx, &mut ims.sessions, Cause::Superseded);
        }
        self.attempts.renew_window();
        self.plan_next_attempt(cx, ims, incident, Cause::Superseded);
    }

    /// An emergency trigger has come that this eCall already serves.
    pub(crate) fn on_repeated_trigger(
        &mut self,
        cx: &mut Context<'_>,
        ims: &mut Ims,
        incident: &Incident,
    ) {
        if self.is_held_up_by_caller(incident) {
            self.dismiss_caller(cx, ims, incident);
        }
    }

    /// A crash has followed a manual trigger. A call that we placed goes on, and reports the crash.
    pub(crate) fn escalate(
        &mut self,
        cx: &mut Context<'_>,
        ims: &mut Ims,
        incident: &mut Incident,
        kind: Kind,
    ) {
        if self.answered_between_attempts() {
            self.dismiss_caller(cx, ims, incident);
        }
        incident.escalate(cx, kind);
        self.attempts.renew_window();
        cx.emit(Event::Triggered { kind });
        if let Phase::InCall(call) = self.phase.state_mut() {
            call.report_crash(cx, &mut ims.sessions, incident);
        }
    }

    /// Starts an attempt. `announced` is the domain that a `reattempt` event has named.
    fn attempt(
        &mut self,
        cx: &mut Context<'_>,
        ims: &mut Ims,
        incident: &mut Incident,
        announced: Option<Domain>,
    ) {
        let kind = incident.kind();
        if !self.passes_live_guard(cx, kind) {
            return;
        }
        let Some(domain) = announced.or_else(|| self.attempts.choose_first(cx, kind)) else {
            return self.end(Cause::NoDomain);
        };
        self.attempts.start(cx);
        let answer_by = answer_by(cx);
        self.phase.enter(match domain {
            Domain::Cs => {
                let carrier = Carrier::Cs(CsCall::dial(cx, incident));
                Phase::InCall(Call::new(carrier, Origin::Placed, answer_by))
            }
            Domain::Ims => {
                ims.links.for_call(kind).connect(cx, self.attempts.link_time(cx));
                Phase::Linking { answer_by }
            }
        });
    }

    /// The guard against a real emergency call from a bench. If the call may not go out, this ends
    /// the eCall, or makes it wait until the module names the network.
    fn passes_live_guard(&mut self, cx: &Context<'_>, kind: Kind) -> bool {
        let plmn = cx.facts.network.plmn.as_ref();
        if cx.settings.live || !kind.is_emergency() || plmn.is_some_and(|p| p.is_test_network()) {
            return true;
        }
        match (plmn, self.phase.state()) {
            (None, Phase::AwaitingOperator { until }) if cx.now < *until => {}
            (Some(_), _) | (None, Phase::AwaitingOperator { .. }) => self.end(Cause::NotLive),
            (None, _) => {
                let least = cx.now + OPERATOR_WAIT;
                let until = self.attempts.window_end().map_or(least, |end| end.max(least));
                self.phase.enter(Phase::AwaitingOperator { until });
            }
        }
        false
    }

    /// Acts on the timers, and on whatever the link or the call has come to.
    pub(crate) fn advance(&mut self, cx: &mut Context<'_>, ims: &mut Ims, incident: &mut Incident) {
        // One step can make the next due at once. The loop ends, since every attempt waits for an
        // input from the host.
        loop {
            let before = std::mem::discriminant(self.phase.state());
            self.step(cx, ims, incident);
            if std::mem::discriminant(self.phase.state()) == before {
                break;
            }
        }
    }

    fn step(&mut self, cx: &mut Context<'_>, ims: &mut Ims, incident: &mut Incident) {
        match self.phase.state_mut() {
            &mut Phase::Pausing { domain, until } if until <= cx.now => {
                self.attempt(cx, ims, incident, Some(domain));
            }
            Phase::Triggered | Phase::AwaitingOperator { .. } => {
                self.attempt(cx, ims, incident, None);
            }
            &mut Phase::Linking { answer_by } => self.follow_link(cx, ims, incident, answer_by),
            Phase::InCall(call) => {
                let Some(change) = call.advance(cx, &ims.sessions, incident) else { return };
                let call = CallSummary::of(call);
                self.on_change(cx, ims, incident, call, change);
            }
            Phase::Pausing { .. } | Phase::Ended(_) => {}
        }
    }

    /// Sends the INVITE once the link is ready.
    fn follow_link(
        &mut self,
        cx: &mut Context<'_>,
        ims: &mut Ims,
        incident: &mut Incident,
        answer_by: Instant,
    ) {
        let link = ims.links.for_call(incident.kind());
        link.connect_if_idle(cx, self.attempts.link_time(cx));
        match link.outcome() {
            Some(Ok(access)) if self.passes_live_guard(cx, incident.kind()) => {
                ims.sessions.call(cx, incident, access.clone(), self.attempts.contents(cx));
                self.phase.enter(Phase::InCall(Call::new(Carrier::Ims, Origin::Placed, answer_by)));
            }
            Some(Err(cause)) => {
                self.attempts.note_link_failure(cx);
                self.plan_next_attempt(cx, ims, incident, cause);
            }
            _ => {}
        }
    }

    fn on_change(
        &mut self,
        cx: &mut Context<'_>,
        ims: &mut Ims,
        incident: &Incident,
        call: CallSummary,
        change: Change,
    ) {
        match change {
            Change::Connected if call.origin == Origin::Placed => {
                self.reached = Reached::Psap;
                if call.domain == Domain::Ims {
                    ims.links.for_call(incident.kind()).pcscfs.end_retry_after();
                }
            }
            Change::Connected => self.reached = self.reached.max(Reached::Caller),
            Change::CallerTookNoMsd => self.dismiss_caller(cx, ims, incident),
            Change::T2Expired => {
                cx.emit(Event::TimerExpired { timer: Timer::T2 });
                if self.is_held_up_by_caller(incident) {
                    self.dismiss_caller(cx, ims, incident);
                } else {
                    self.stop(cx, ims, incident, Cause::T2Expired);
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
        call: CallSummary,
        end: CallEnd,
    ) {
        let link = ims.links.for_call(incident.kind());
        match end {
            CallEnd::Released(cause) | CallEnd::Dropped(cause)
                if self.is_held_up_by_caller(incident) =>
            {
                self.attempts.renew_window();
                self.plan_next_attempt(cx, ims, incident, cause);
            }
            CallEnd::Released(cause) => self.end(cause),
            // If a callback fails, it is for the PSAP to call again.
            CallEnd::Failed { cause, .. } | CallEnd::Dropped(cause)
                if call.origin == Origin::Callback =>
            {
                self.end(cause);
            }
            CallEnd::Dropped(cause) if self.attempts.redials_drop(cx, cause) => {
                link.drop_emergency_registration(cx);
                self.plan_next_attempt(cx, ims, incident, cause);
            }
            CallEnd::Dropped(cause) => self.end(cause),
            CallEnd::Failed { cause, remedy: Remedy::Optional }
                if !cx.settings.reattempt_after_ack =>
            {
                self.end(cause);
            }
            CallEnd::Failed { cause, remedy } => {
                let was_our_invite = call.domain == Domain::Ims && call.origin == Origin::Placed;
                if was_our_invite && self.attempts.apply_remedy(cx, link, cause, remedy) {
                    cx.emit(Event::Reattempt { domain: Domain::Ims, cause });
                    self.phase.enter(Phase::Linking { answer_by: call.t2_due });
                } else {
                    self.attempts.note_failure(cx, call.domain);
                    self.plan_next_attempt(cx, ims, incident, cause);
                }
            }
        }
    }

    /// Announces the next attempt, or ends the eCall if there is to be none. `cause` is why the last
    /// one is over.
    fn plan_next_attempt(
        &mut self,
        cx: &mut Context<'_>,
        ims: &mut Ims,
        incident: &Incident,
        cause: Cause,
    ) {
        let kind = incident.kind();
        match self.attempts.choose_next(cx, kind, &ims.links.for_call(kind).pcscfs) {
            Some((domain, until)) => {
                cx.emit(Event::Reattempt { domain, cause });
                self.phase.enter(Phase::Pausing { domain, until });
            }
            None => self.end(cause),
        }
    }

    pub(crate) fn on_cs(
        &mut self,
        cx: &mut Context<'_>,
        ims: &mut Ims,
        incident: &mut Incident,
        event: CsEvent,
    ) {
        if let Phase::InCall(call) = self.phase.state_mut() {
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
        match self.phase.state() {
            Phase::Linking { .. } => ims.links.for_call(incident.kind()).stop_connecting(cx),
            Phase::InCall(call) => call.hang_up(cx, &mut ims.sessions, cause),
            Phase::Triggered | Phase::Pausing { .. } | Phase::AwaitingOperator { .. } => {}
            Phase::Ended(_) => return,
        }
        self.end(cause);
    }

    fn end(&mut self, cause: Cause) {
        self.phase.enter(Phase::Ended(cause));
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        match self.phase.state() {
            Phase::Pausing { until, .. } | Phase::AwaitingOperator { until } => Some(*until),
            Phase::InCall(call) => call.poll_timeout(),
            Phase::Triggered | Phase::Linking { .. } | Phase::Ended(_) => None,
        }
    }
}

/// What the eCall needs to know of a call while it decides what follows a change.
#[derive(Clone, Copy)]
struct CallSummary {
    domain: Domain,
    origin: Origin,
    t2_due: Instant,
}

impl CallSummary {
    fn of(call: &Call) -> Self {
        Self { domain: call.domain(), origin: call.origin, t2_due: call.t2_due() }
    }
}

fn incoming_call(
    cx: &mut Context<'_>,
    incident: &Incident,
    domain: Domain,
    origin: Origin,
) -> Call {
    let carrier = match domain {
        Domain::Ims => Carrier::Ims,
        Domain::Cs => Carrier::Cs(CsCall::answer(cx, incident)),
    };
    Call::new(carrier, origin, answer_by(cx))
}

/// When T2 ends a call that starts now and is never answered. However short T2 is set, the call has
/// time to register and to ring.
fn answer_by(cx: &Context<'_>) -> Instant {
    let timers = cx.settings.timers;
    cx.now + timers.t2.max(timers.ringing + timers.emergency_registration)
}
