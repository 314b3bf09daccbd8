//! The one call that an eCall has at a time: the domain that carries it, who placed it, and T2.

use std::time::{Duration, Instant};

use crate::call_status::{CallEnd, CallStatus, Remedy};
use crate::context::Context;
use crate::cs_call::CsCall;
use crate::incident::Incident;
use crate::machine::{Machine, Named};
use crate::session::Sessions;
use crate::{Cause, CsEvent, Domain};

/// How long SRVCC, the hand-over from IMS to CS, may take.
const HANDOVER: Duration = Duration::from_secs(10);

pub(super) struct Call {
    carrier: Machine<Carrier>,
    pub(super) origin: Origin,
    t2: T2,
}

pub(super) enum Carrier {
    /// The latest of the IMS sessions.
    Ims,
    /// SRVCC is under way, so the loss of the IMS session is not a drop.
    HandingOver {
        until: Instant,
    },
    Cs(CsCall),
}

impl Named for Carrier {
    fn name(&self) -> &'static str {
        match self {
            Self::Ims => "IMS",
            Self::HandingOver { .. } => "handing over to CS",
            Self::Cs(_) => "CS",
        }
    }
}

/// How a call that this run did not place becomes ours.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(crate) enum Pickup {
    /// The latest IMS session has answered it.
    Ims,
    /// The module is to answer it.
    RingingOnCs,
    /// The module has had it since before a restart.
    FoundOnCs,
}

impl Pickup {
    pub(super) fn carrier(self, cx: &mut Context<'_>, incident: &Incident) -> Carrier {
        match self {
            Self::Ims => Carrier::Ims,
            Self::RingingOnCs => Carrier::Cs(CsCall::answer(cx, incident)),
            Self::FoundOnCs => Carrier::Cs(CsCall::adopt(cx, incident)),
        }
    }
}

#[derive(Clone, Copy, Eq, PartialEq)]
pub(super) enum Origin {
    /// We placed the call.
    Placed,
    /// We placed it before a restart, or so it seems. It may have been for an earlier incident.
    Adopted,
    /// It came in during T9.
    Callback,
    /// It came in between two attempts of ours, and may be anyone's. If the caller has taken no MSD
    /// by `hang_up_at`, we go back to dialling.
    AnsweredBetweenAttempts { hang_up_at: Option<Instant> },
}

/// When T2 of EN 16062 clears the call down.
#[derive(Clone, Copy)]
enum T2 {
    /// Before the answer, this is when the call fails for want of one.
    Ringing(Instant),
    Connected(Instant),
}

/// A change in the call that the eCall must act on.
pub(super) enum Change {
    Connected,
    /// The caller of [`Origin::AnsweredBetweenAttempts`] has had its time.
    CallerTookNoMsd,
    T2Expired,
    Ended(CallEnd),
}

/// What the eCall needs to know of a call while it decides what follows a change.
#[derive(Clone, Copy)]
pub(super) struct Summary {
    pub(super) domain: Domain,
    pub(super) origin: Origin,
    pub(super) t2_due: Instant,
}

impl Call {
    /// `answer_by` is when the call is given up if it has not connected.
    pub(super) fn new(carrier: Carrier, origin: Origin, answer_by: Instant) -> Self {
        Self { carrier: Machine::new("call's domain", carrier), origin, t2: T2::Ringing(answer_by) }
    }

    pub(super) fn domain(&self) -> Domain {
        match self.carrier.state() {
            Carrier::Ims | Carrier::HandingOver { .. } => Domain::Ims,
            Carrier::Cs(_) => Domain::Cs,
        }
    }

    pub(super) fn is_connected(&self) -> bool {
        matches!(self.t2, T2::Connected(_))
    }

    pub(super) fn is_ringing(&self, sessions: &Sessions) -> bool {
        match self.carrier.state() {
            Carrier::Ims | Carrier::HandingOver { .. } => sessions.is_ringing(),
            Carrier::Cs(call) => call.is_ringing(),
        }
    }

    /// Whether the module's own in-band modem has the voice path.
    pub(super) fn is_muted_by_module(&self) -> bool {
        matches!(self.carrier.state(), Carrier::Cs(call) if call.is_cabin_muted())
    }

    /// Whether the call is connected as far as we know, but may well be dead.
    pub(super) fn is_in_doubt(&self, now: Instant, sessions: &Sessions) -> bool {
        self.is_connected()
            && match self.carrier.state() {
                Carrier::Ims => sessions.is_in_doubt(),
                Carrier::HandingOver { .. } => false,
                Carrier::Cs(call) => call.module_was_lost(now),
            }
    }

    pub(super) fn summary(&self) -> Summary {
        Summary { domain: self.domain(), origin: self.origin, t2_due: self.t2_due() }
    }

    fn t2_due(&self) -> Instant {
        let (T2::Ringing(due) | T2::Connected(due)) = self.t2;
        due
    }

    fn hang_up_at(&self) -> Option<Instant> {
        match self.origin {
            Origin::AnsweredBetweenAttempts { hang_up_at } => hang_up_at,
            Origin::Placed | Origin::Adopted | Origin::Callback => None,
        }
    }

    pub(super) fn advance(
        &mut self,
        cx: &mut Context<'_>,
        sessions: &mut Sessions,
        incident: &Incident,
    ) -> Option<Change> {
        let status = match self.carrier.state_mut() {
            Carrier::HandingOver { until } if cx.now < *until => return None,
            Carrier::Ims | Carrier::HandingOver { .. } => {
                self.carrier.enter(Carrier::Ims);
                sessions.status()
            }
            Carrier::Cs(call) => {
                call.advance(cx, incident);
                call.status()
            }
        };
        if let Origin::AnsweredBetweenAttempts { hang_up_at } = &mut self.origin
            && incident.psap_has_current_msd()
        {
            *hang_up_at = None;
        }
        match status {
            CallStatus::Ended(end) => Some(Change::Ended(end)),
            _ if self.hang_up_at().is_some_and(|due| due <= cx.now) => {
                Some(Change::CallerTookNoMsd)
            }
            CallStatus::Connected if !self.is_connected() => {
                self.t2 = T2::Connected(cx.now + cx.settings.timers.t2);
                Some(Change::Connected)
            }
            _ if cx.now < self.t2_due() => None,
            CallStatus::Connected => Some(Change::T2Expired),
            CallStatus::SettingUp => {
                let end = CallEnd::Failed { cause: Cause::NoAnswer, remedy: Remedy::AnotherDomain };
                self.close(cx, sessions, end);
                Some(Change::Ended(end))
            }
        }
    }

    pub(super) fn on_cs(
        &mut self,
        cx: &mut Context<'_>,
        sessions: &mut Sessions,
        incident: &mut Incident,
        event: CsEvent,
    ) {
        let next = match (self.carrier.state_mut(), event) {
            // The module lets a call that it has already stand in for the one that we dialled.
            (Carrier::Cs(_), CsEvent::EmergencyCallFound) if self.origin == Origin::Placed => {
                return self.origin = Origin::Adopted;
            }
            (Carrier::Cs(call), _) => return call.on_event(cx, incident, event),
            (_, CsEvent::HandoverStarted) => Carrier::HandingOver { until: cx.now + HANDOVER },
            (_, CsEvent::HandoverFailed) => Carrier::Ims,
            (_, CsEvent::HandoverDone) => {
                sessions.abandon(cx, Cause::NoBearer);
                Carrier::Cs(CsCall::handed_over(cx, incident))
            }
            _ => return,
        };
        self.carrier.enter(next);
    }

    /// Gets the MSD of a crash that happened during this call to the PSAP.
    pub(super) fn report_crash(
        &mut self,
        cx: &mut Context<'_>,
        sessions: &mut Sessions,
        incident: &Incident,
    ) {
        match self.carrier.state_mut() {
            Carrier::Ims | Carrier::HandingOver { .. } => sessions.report_crash(cx.now),
            Carrier::Cs(call) => call.reload(cx, incident),
        }
    }

    pub(super) fn hang_up(&self, cx: &mut Context<'_>, sessions: &mut Sessions, cause: Cause) {
        self.close(cx, sessions, CallEnd::Released(cause));
    }

    fn close(&self, cx: &mut Context<'_>, sessions: &mut Sessions, end: CallEnd) {
        match self.carrier.state() {
            Carrier::Ims | Carrier::HandingOver { .. } => sessions.close(cx, end),
            Carrier::Cs(call) => call.hang_up(cx),
        }
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        let cs = match self.carrier.state() {
            Carrier::HandingOver { until } => return Some(*until),
            Carrier::Ims => None,
            Carrier::Cs(call) => call.poll_timeout(),
        };
        [cs, self.hang_up_at(), Some(self.t2_due())].into_iter().flatten().min()
    }
}
