//! The rules between calls: which trigger wins, who may cancel, and which call is answered.

mod restart;

use std::time::Instant;

use ecall_sip::transaction::Incoming;

use crate::context::Context;
use crate::cs::CsCall;
use crate::ecall::{Ecall, Stack};
use crate::incident::Incident;
use crate::standby::Standby;
use crate::{Cause, CsEvent, Domain, Event, Kind, Purpose, State, Status};

#[derive(Default)]
pub(crate) struct Life {
    ecall: Option<Ecall>,
    standby: Standby,
    kept: restart::Kept,
    /// Whether the host wants a normal registration between calls.
    pub(crate) stay_registered: bool,
}

impl Life {
    pub(crate) fn trigger(&mut self, cx: &mut Context<'_>, stack: &mut Stack, kind: Kind) {
        // Any caller is answered during T9, so a callback is no proof that a PSAP is listening.
        let is_callback = self.ecall.as_ref().is_some_and(|ecall| ecall.is_callback);
        if kind != Kind::Test && (cx.kind() == Kind::Test || is_callback) {
            self.stop(cx, stack, Cause::Superseded);
        }
        let (now, timestamp, current) = (cx.now, cx.unix_time(), cx.kind());
        let escalates = kind == Kind::Automatic && current == Kind::Manual;
        let is_held_up = escalates
            || (kind != Kind::Test && cx.incident.is_some_and(|incident| !incident.is_told()));
        if let Some(ecall) = self.ecall.as_mut().filter(|ecall| ecall.is_borrowed && is_held_up) {
            ecall.reclaim(cx, stack);
        }
        match (&mut self.ecall, &mut cx.incident) {
            // A second impact in an automatic eCall is the same incident.
            (Some(ecall), Some(incident)) if escalates => {
                incident.escalate(now, timestamp);
                ecall.escalate(cx, stack);
            }
            (Some(_), _) => cx.emit(Event::TriggerIgnored { kind }),
            (None, _) => self.start(cx, stack, Incident::new(kind, now, timestamp)),
        }
    }

    fn start(&mut self, cx: &mut Context<'_>, stack: &mut Stack, incident: Incident) {
        cx.incident = Some(incident);
        self.ecall = Some(Ecall::start(cx, stack));
    }

    /// An occupant can take back a call of their own until the PSAP has answered.
    pub(crate) fn cancel(&mut self, cx: &mut Context<'_>, stack: &mut Stack) {
        let is_open = |ecall: &Ecall| {
            !ecall.is_callback && !ecall.was_connected && cx.kind() != Kind::Automatic
        };
        if self.ecall.as_ref().is_some_and(is_open) {
            self.stop(cx, stack, Cause::Cancelled);
        } else {
            cx.emit(Event::CancelIgnored);
        }
    }

    pub(crate) fn stop(&mut self, cx: &mut Context<'_>, stack: &mut Stack, cause: Cause) {
        if let Some(ecall) = &mut self.ecall {
            ecall.stop(cx, stack, cause);
        }
        self.conclude(cx, stack);
    }

    fn would_answer(&self, cx: &Context<'_>) -> bool {
        match &self.ecall {
            Some(ecall) => cx.kind() != Kind::Test && ecall.is_between_attempts(),
            None => self.standby.is_answering(),
        }
    }

    pub(crate) fn on_invite(
        &mut self,
        cx: &mut Context<'_>,
        stack: &mut Stack,
        incoming: &Incoming,
    ) {
        let access = stack.links.access_for(&incoming.flow).filter(|_| self.would_answer(cx));
        let Some(access) = access else {
            return cx.respond_with(incoming, if self.ecall.is_some() { 486 } else { 480 });
        };
        if stack.sessions.answer(cx, access, incoming) {
            let is_marked = incoming.request.headers.contains("Priority", "psap-callback");
            self.answered(cx, stack, Domain::Ims, is_marked);
        }
    }

    pub(crate) fn on_cs(&mut self, cx: &mut Context<'_>, stack: &mut Stack, event: CsEvent) {
        if event == CsEvent::Ringing && self.would_answer(cx) {
            self.answered(cx, stack, Domain::Cs, false);
        } else if let Some(ecall) = &mut self.ecall {
            ecall.on_cs(cx, stack, event);
        }
    }

    fn answered(
        &mut self,
        cx: &mut Context<'_>,
        stack: &mut Stack,
        domain: Domain,
        is_marked: bool,
    ) {
        cx.emit(Event::Callback { domain });
        cx.incident = cx.incident.or(self.standby.incident().copied());
        let cs = (domain == Domain::Cs).then(|| CsCall::answer(cx));
        match &mut self.ecall {
            Some(ecall) => ecall.take_over(cx, stack, cs, is_marked || self.standby.is_answering()),
            None => self.ecall = Some(Ecall::callback(cs)),
        }
    }

    /// A host that has been suspended may bring a call before it brings the time-out.
    pub(crate) fn expire(&mut self, cx: &mut Context<'_>) {
        self.standby.advance(cx);
    }

    pub(crate) fn advance(&mut self, cx: &mut Context<'_>, stack: &mut Stack) {
        if let Some(ecall) = &mut self.ecall {
            ecall.advance(cx, stack);
        }
        self.conclude(cx, stack);

        // An eCall-only UE is silent until it has called (TS 23.401 4.3.12.11).
        let after_call = self.standby.poll_timeout().is_some();
        let in_call =
            self.ecall.as_ref().is_some_and(|ecall| ecall.was_connected || ecall.is_callback);
        let standing = after_call || (self.stay_registered && (in_call || !cx.is_ecall_only()));
        let wanted = self.ecall.is_some() || self.standby.is_answering();
        let normal = stack.links.get(Purpose::Normal);
        normal.await_callback(cx, self.ecall.is_none() && self.standby.is_answering());
        normal.want(cx, standing, wanted);
        stack.links.get(Purpose::Emergency).want(cx, false, wanted);
        self.save(cx);
    }

    /// Hangs up and forgets the incident, but leaves its record, so that a restart can go on.
    pub(crate) fn shut_down(&mut self, cx: &mut Context<'_>, stack: &mut Stack) {
        cx.settings.await_callback = false;
        self.stop(cx, stack, Cause::HungUp);
        *self = Self::default();
    }

    pub(crate) fn status(&self, current: Option<Incident>, registered: bool) -> Status {
        let incident = current.or(self.standby.t9.map(|(_, incident)| incident));
        let state = match &self.ecall {
            Some(ecall) if ecall.is_connected() => State::Connected,
            Some(_) => State::Calling,
            None if self.standby.is_answering() => State::AwaitingCallback,
            None => State::Idle,
        };
        Status {
            state,
            kind: incident.map(|incident| incident.kind),
            msd_delivered: incident.is_some_and(|incident| incident.delivered),
            registered,
        }
    }

    /// Reports an eCall that is over, and begins what follows it.
    fn conclude(&mut self, cx: &mut Context<'_>, stack: &mut Stack) {
        let Some(cause) = self.ecall.as_ref().and_then(Ecall::outcome) else { return };
        let (Some(ecall), Some(incident)) = (self.ecall.take(), cx.incident.take()) else { return };
        cx.emit(Event::Ended { cause, msd_delivered: incident.delivered });
        let withdrawn =
            matches!(cause, Cause::Cancelled | Cause::HungUp | Cause::NotLive | Cause::Superseded);
        let may_be_called_back = match incident.kind {
            // A test must not take the place of an incident that a PSAP may still ask about.
            Kind::Test => {
                ecall.was_connected
                    && self.standby.incident().is_none_or(|kept| kept.kind == Kind::Test)
            }
            _ => !withdrawn || incident.delivered || ecall.was_connected,
        };
        if ecall.is_callback {
            self.standby.incident().into_iter().for_each(|kept| *kept = incident);
        } else if may_be_called_back {
            let (t9, t10) = Standby::lengths(cx);
            t9.into_iter().for_each(|length| self.standby.start_t9(cx, length, incident));
            t10.into_iter()
                .for_each(|length| self.standby.start_t10(cx, length, incident.triggered));
        }
        if let Some(crash) = incident.unreported_crash().filter(|_| !withdrawn) {
            self.start(cx, stack, crash);
            self.conclude(cx, stack);
        }
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.ecall
            .as_ref()
            .and_then(Ecall::poll_timeout)
            .into_iter()
            .chain(self.standby.poll_timeout())
            .min()
    }
}
