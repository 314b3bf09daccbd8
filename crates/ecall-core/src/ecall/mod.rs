//! One eCall or callback, from its trigger through every attempt to its end.

mod attempts;

use std::time::{Duration, Instant};

use attempts::Attempts;

use crate::context::Context;
use crate::cs::CsCall;
use crate::link::Links;
use crate::session::{Remedy, Sessions, Status};
use crate::{Cause, CsEvent, Domain, Event, Kind, Purpose, Timer};

/// How long a UE that is not live waits to learn which network it is on.
const OPERATOR_WAIT: Duration = Duration::from_secs(3);
/// How long SRVCC may take.
const HANDOVER: Duration = Duration::from_secs(10);
/// How long a caller who may be anyone can hold the redials up. A PSAP's modem needs no longer to
/// take the MSD (T5, T6 and T7 of EN 16062).
const UNKNOWN_CALLER: Duration = Duration::from_secs(30);

/// The procedures below an eCall.
pub(crate) struct Stack {
    pub(crate) links: Links,
    pub(crate) sessions: Sessions,
}

pub(crate) struct Ecall {
    phase: Phase,
    attempts: Attempts,
    /// Whether the PSAP called us.
    pub(crate) is_callback: bool,
    /// Whether the current call came in between two attempts. It may be anyone's.
    pub(crate) is_borrowed: bool,
    /// When that caller is hung up on, unless it has taken an MSD.
    caller_until: Option<Instant>,
    /// Whether any call has connected.
    pub(crate) was_connected: bool,
    /// Whether one that we placed has, so that a PSAP has reason to call back.
    was_answered: bool,
    /// When T2 clears the current attempt down, and whether it counts from the answer yet.
    t2: Option<(Instant, bool)>,
}

enum Phase {
    /// Until the next attempt may start.
    Pausing(Domain, Instant),
    /// A UE that is not live does not know yet whether it is on a test network.
    AwaitingOperator(Instant),
    /// Waiting for the bearer and the registration.
    Linking,
    /// The latest session is ours. While SRVCC is under way, its loss is no drop.
    Ims {
        handover: Option<Instant>,
    },
    Cs(CsCall),
    Over(Cause),
}

impl Ecall {
    /// Calls for the current incident.
    pub(crate) fn start(cx: &mut Context<'_>, stack: &mut Stack) -> Self {
        let mut ecall = Self::new(Phase::Linking, false);
        let kind = cx.kind();
        cx.emit(Event::Triggered { kind });
        stack.links.get(purpose(cx)).distrust(cx);
        ecall.attempt(cx, stack, None);
        ecall
    }

    /// A callback that has just been answered: by the latest session, or else on CS.
    pub(crate) fn callback(cs: Option<CsCall>) -> Self {
        Self::new(cs.map_or(Phase::Ims { handover: None }, Phase::Cs), true)
    }

    fn new(phase: Phase, is_callback: bool) -> Self {
        Self {
            phase,
            attempts: Attempts::default(),
            is_callback,
            is_borrowed: false,
            caller_until: None,
            was_connected: false,
            was_answered: false,
            t2: None,
        }
    }

    pub(crate) fn is_connected(&self) -> bool {
        matches!(self.t2, Some((_, true)))
    }

    /// Why it ended, once it has.
    pub(crate) fn outcome(&self) -> Option<Cause> {
        if let Phase::Over(cause) = self.phase { Some(cause) } else { None }
    }

    /// Whether no call of ours is on its way, so that an incoming one is the faster way to the PSAP.
    pub(crate) fn is_between_attempts(&self) -> bool {
        self.attempts.window_end.is_some()
            && matches!(self.phase, Phase::Pausing(..) | Phase::Linking)
    }

    /// Takes an incoming call in place of the next attempt. It `is_expected` if it is marked as a
    /// PSAP's (RFC 7090), or an earlier eCall awaits its callback.
    pub(crate) fn take_over(
        &mut self,
        cx: &mut Context<'_>,
        stack: &mut Stack,
        cs: Option<CsCall>,
        is_expected: bool,
    ) {
        stack.links.get(purpose(cx)).abandon(cx);
        self.is_borrowed = true;
        self.caller_until = (!is_expected && !self.was_answered).then(|| cx.now + UNKNOWN_CALLER);
        self.phase = cs.map_or(Phase::Ims { handover: None }, Phase::Cs);
    }

    /// Hangs up on a caller who came in between two attempts, and goes on calling.
    pub(crate) fn reclaim(&mut self, cx: &mut Context<'_>, stack: &mut Stack) {
        self.stop(cx, stack, Cause::Superseded);
        self.is_borrowed = false;
        self.attempts.extend();
        self.reattempt(cx, stack, None, Cause::Superseded);
    }

    /// The incident has become a crash. The call that is there goes on, and carries the news.
    pub(crate) fn escalate(&mut self, cx: &mut Context<'_>, stack: &mut Stack) {
        self.attempts.extend();
        cx.emit(Event::Triggered { kind: Kind::Automatic });
        match &mut self.phase {
            Phase::Ims { .. } => stack.sessions.push_msd(cx.now),
            Phase::Cs(call) => call.reload(cx),
            _ => {}
        }
    }

    /// `chosen` is the domain that a `reattempt` event has named.
    fn attempt(&mut self, cx: &mut Context<'_>, stack: &mut Stack, chosen: Option<Domain>) {
        if !self.may_call(cx) {
            return;
        }
        let Some(domain) = chosen.or_else(|| self.attempts.choose(cx, false)) else {
            return self.phase = Phase::Over(Cause::NoDomain);
        };
        self.attempts.start(cx);
        self.is_borrowed = false;
        // Before the answer, T2 only keeps a call from ringing for ever.
        let timers = cx.settings.timers;
        self.t2 =
            Some((cx.now + timers.t2.max(timers.ringing + timers.emergency_registration), false));
        self.phase = match domain {
            Domain::Cs => Phase::Cs(CsCall::dial(cx)),
            Domain::Ims => {
                stack.links.get(purpose(cx)).connect(cx, self.attempts.link_time(cx));
                Phase::Linking
            }
        };
    }

    /// The guard against a real emergency call from a bench. If it says no, the phase says why.
    fn may_call(&mut self, cx: &Context<'_>) -> bool {
        match (&cx.network.plmn, &self.phase) {
            _ if cx.settings.live || cx.kind() == Kind::Test => return true,
            (Some(plmn), _) if plmn.is_test_network() => return true,
            (None, Phase::AwaitingOperator(until)) if cx.now < *until => {}
            (Some(_), _) | (None, Phase::AwaitingOperator(_)) => {
                self.phase = Phase::Over(Cause::NotLive)
            }
            (None, _) => {
                let until = cx.now + OPERATOR_WAIT;
                self.phase = Phase::AwaitingOperator(
                    self.attempts.window_end.map_or(until, |end| end.max(until)),
                );
            }
        }
        false
    }

    /// Acts on the timers, and on whatever the link or the call has come to.
    pub(crate) fn advance(&mut self, cx: &mut Context<'_>, stack: &mut Stack) {
        // A step can make the next one due at once. An attempt always waits for an input.
        loop {
            let before = std::mem::discriminant(&self.phase);
            self.step(cx, stack);
            if std::mem::discriminant(&self.phase) == before {
                break;
            }
        }
    }

    fn step(&mut self, cx: &mut Context<'_>, stack: &mut Stack) {
        match &mut self.phase {
            &mut Phase::Pausing(domain, until) if until <= cx.now => {
                self.attempt(cx, stack, Some(domain))
            }
            Phase::AwaitingOperator(_) => self.attempt(cx, stack, None),
            Phase::Linking => {
                let link = stack.links.get(purpose(cx));
                link.resume(cx, self.attempts.link_time(cx));
                match link.outcome() {
                    Some(Ok(access)) if self.may_call(cx) => {
                        stack.sessions.call(cx, access.clone(), self.attempts.contents(cx));
                        self.phase = Phase::Ims { handover: None };
                    }
                    Some(Err(cause)) => {
                        self.attempts.note_link_failure(cx);
                        self.reattempt(cx, stack, Some(Domain::Ims), cause);
                    }
                    _ => {}
                }
            }
            Phase::Ims { handover } => {
                handover.take_if(|until| *until <= cx.now);
                if handover.is_none() {
                    self.on_status(cx, stack, Domain::Ims, stack.sessions.status());
                }
            }
            Phase::Cs(call) => {
                call.advance(cx);
                let status = call.status();
                self.on_status(cx, stack, Domain::Cs, status);
            }
            Phase::Pausing(..) | Phase::Over(_) => {}
        }
    }

    fn on_status(
        &mut self,
        cx: &mut Context<'_>,
        stack: &mut Stack,
        domain: Domain,
        status: Status,
    ) {
        let is_told = cx.incident.is_some_and(|incident| incident.is_told());
        self.caller_until.take_if(|_| is_told);
        let holds_up = self.is_borrowed && !is_told;
        match status {
            Status::Calling | Status::Connected if cx.is_due(self.caller_until) => {
                self.reclaim(cx, stack)
            }
            Status::Connected if !self.is_connected() => {
                self.was_connected = true;
                self.was_answered |= !self.is_borrowed;
                if domain == Domain::Ims && !self.is_borrowed && !self.is_callback {
                    stack.links.get(purpose(cx)).pcscfs.end_rest();
                }
                self.t2 = Some((cx.now + cx.settings.timers.t2, true));
            }
            Status::Calling | Status::Connected if cx.is_due(self.t2.map(|(due, _)| due)) => {
                cx.emit(Event::TimerExpired { timer: Timer::T2 });
                if holds_up {
                    self.reclaim(cx, stack);
                } else {
                    self.stop(cx, stack, Cause::T2Expired);
                }
            }
            Status::Calling | Status::Connected => {}
            Status::Released(cause) | Status::Dropped(cause) if holds_up => {
                self.attempts.extend();
                self.reattempt(cx, stack, None, cause);
            }
            Status::Released(cause) => self.phase = Phase::Over(cause),
            // It is for the PSAP to call again.
            Status::Failed { cause, .. } | Status::Dropped(cause) if self.is_callback => {
                self.phase = Phase::Over(cause)
            }
            Status::Dropped(cause) if self.attempts.drop_call(cx, cause) => {
                stack.links.get(purpose(cx)).distrust(cx);
                self.reattempt(cx, stack, None, cause);
            }
            Status::Dropped(cause) => self.phase = Phase::Over(cause),
            Status::Failed { cause, remedy: Remedy::Optional }
                if !cx.settings.reattempt_after_ack =>
            {
                self.phase = Phase::Over(cause)
            }
            Status::Failed { cause, remedy } => {
                if domain == Domain::Ims
                    && !self.is_borrowed
                    && self.attempts.mend(cx, stack.links.get(purpose(cx)), cause, remedy)
                {
                    cx.emit(Event::Reattempt { domain: Domain::Ims, cause });
                    self.phase = Phase::Linking;
                } else {
                    self.reattempt(cx, stack, Some(domain), cause);
                }
            }
        }
    }

    fn reattempt(
        &mut self,
        cx: &mut Context<'_>,
        stack: &mut Stack,
        failed: Option<Domain>,
        cause: Cause,
    ) {
        (self.t2, self.caller_until) = (None, None);
        if let Some(domain) = failed {
            self.attempts.fail(cx, domain);
        }
        self.phase = match self.attempts.plan(cx, stack.links.get(purpose(cx))) {
            Some((domain, start)) => {
                cx.emit(Event::Reattempt { domain, cause });
                Phase::Pausing(domain, start)
            }
            None => Phase::Over(cause),
        };
    }

    pub(crate) fn on_cs(&mut self, cx: &mut Context<'_>, stack: &mut Stack, event: CsEvent) {
        match (&mut self.phase, event) {
            (Phase::Cs(call), _) => call.on_event(cx, event),
            (Phase::Ims { handover }, CsEvent::HandoverStarted) => {
                *handover = Some(cx.now + HANDOVER)
            }
            (Phase::Ims { handover }, CsEvent::HandoverFailed) => *handover = None,
            (Phase::Ims { .. }, CsEvent::HandoverDone) => {
                stack.sessions.leave(cx, Cause::NoBearer);
                self.phase = Phase::Cs(CsCall::adopt(cx));
            }
            _ => {}
        }
    }

    /// Ends it from our side, in whatever state it is.
    pub(crate) fn stop(&mut self, cx: &mut Context<'_>, stack: &mut Stack, cause: Cause) {
        match &self.phase {
            Phase::Linking => stack.links.get(purpose(cx)).abandon(cx),
            Phase::Ims { .. } => stack.sessions.hang_up(cx, cause),
            Phase::Cs(call) => call.hang_up(cx),
            Phase::Pausing(..) | Phase::AwaitingOperator(_) => {}
            Phase::Over(_) => return,
        }
        self.phase = Phase::Over(cause);
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        let end = self.t2.map(|(due, _)| due).into_iter().chain(self.caller_until).min();
        match &self.phase {
            Phase::Pausing(_, until) | Phase::AwaitingOperator(until) => Some(*until),
            Phase::Ims { handover } => handover.or(end),
            Phase::Cs(call) => call.poll_timeout().into_iter().chain(end).min(),
            Phase::Linking | Phase::Over(_) => None,
        }
    }
}

fn purpose(cx: &Context<'_>) -> Purpose {
    if cx.kind() == Kind::Test { Purpose::Normal } else { Purpose::Emergency }
}
