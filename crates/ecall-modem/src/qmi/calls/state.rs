//! Joins the call control that AT uses to QMI's calls, which are named by their ids. No I/O.
//!
//! Only the module's answer to a request for its calls decides how a call stands. An indication
//! has that asked, and gives the cause of an end, so one that is lost or late does no harm.

use std::time::Duration;

use ecall_core::CsEvent as CallEvent;
use ecall_qmi::voice::{Call, CallKind, CallState, Handover};
use tokio::time::Instant;

use crate::call::control::Calls as Control;
use crate::call::job::HangUp;
use crate::call::lines::{CallUrc, ListedCall, Number};
use crate::outbox::Outbox;
use crate::role::Role;

/// The module announces a caller once. It is reported this often while it rings, as on an AT port.
const RING_PERIOD: Duration = Duration::from_secs(3);

/// The call that a hang-up is to end. It is kept after call control has let go of the call.
#[derive(Clone, Copy)]
pub(super) struct Ours {
    /// Call control's serial number for the call.
    pub(super) serial: u64,
    /// `None` until the module has named the call.
    pub(super) id: Option<u8>,
    /// `None` if it may be either.
    pub(super) is_incoming: Option<bool>,
    pub(super) may_be_emergency: bool,
}

impl Ours {
    /// The module gives a freed id to the next call, so the id alone does not identify a call.
    pub(super) fn could_be(self, call: &Call) -> bool {
        self.id.map_or(!is_ringing(call), |id| id == call.id)
            && self.is_incoming.is_none_or(|is_incoming| is_incoming == call.is_incoming)
            && (self.may_be_emergency || !is_emergency(call))
    }
}

pub(super) struct State {
    pub(super) control: Control,
    pub(super) ours: Option<Ours>,
    /// The calls in the module's last answer.
    pub(super) listed: Vec<Call>,
    /// The calls in its last indication since the device was opened.
    pub(super) announced: Option<Vec<Call>>,
    /// The cause of the last call that ended with each id.
    ends: Vec<(u8, Option<u8>)>,
    /// When a caller who still rings is reported again.
    pub(super) next_ring_at: Option<Instant>,
}

impl State {
    pub(super) fn new(outbox: Outbox) -> Self {
        Self {
            control: Control::without_msd(outbox),
            ours: None,
            listed: Vec::new(),
            announced: None,
            ends: Vec::new(),
            next_ring_at: None,
        }
    }

    /// Brings `ours` up to date with call control, which may have ended, adopted or found the call.
    pub(super) fn follow_control(&mut self) {
        let serial = self.control.serial();
        let current = self.ours.filter(|ours| ours.serial == serial);
        match (current, self.control.id_of_our_call()) {
            (Some(_), _) if !self.control.has_call() => self.ours = None,
            (Some(ours), id @ Some(_)) => self.ours = Some(Ours { id: ours.id.or(id), ..ours }),
            (None, Some(id)) => {
                let is_incoming =
                    self.listed.iter().find(|it| it.id == id).map(|it| it.is_incoming);
                let may_be_emergency = is_incoming != Some(true);
                self.ours = Some(Ours { serial, id: Some(id), is_incoming, may_be_emergency });
            }
            (_, None) => {}
        }
    }

    /// Takes the answer to a request for the calls.
    pub(super) fn note_listed(&mut self, calls: &[Call]) {
        self.ends.retain(|&(id, _)| !calls.iter().any(|call| call.id == id && is_up(call)));
        self.note_ends(calls);
        self.listed = calls.to_vec();
    }

    /// Gives call control the calls, or `None` if the module did not give them.
    pub(super) fn handle_list(&mut self, serial: u64, calls: Option<&[Call]>, now: Instant) {
        let entries =
            calls.map(|calls| Vec::from_iter(calls.iter().filter(|it| is_up(it)).map(entry)));
        self.control.handle_list(serial, entries.as_deref(), now);
        let has_caller = calls.is_some_and(|calls| calls.iter().any(can_be_answered));
        if !has_caller && calls.is_some() {
            self.next_ring_at = None;
        } else if self.next_ring_at.map_or(has_caller, |at| at <= now) {
            self.next_ring_at = Some(now + RING_PERIOD);
            if has_caller {
                self.control.handle_urc(Role::Main, CallUrc::Ring, now);
            }
        }
    }

    pub(super) fn handle_announcement(&mut self, calls: Vec<Call>, now: Instant) {
        self.note_ends(&calls);
        // This is all that tells a call that has already ended from one that is not listed yet.
        if self.ours.is_some_and(|ours| calls.iter().any(|it| is_over(it) && ours.could_be(it))) {
            self.control.handle_urc(Role::Main, CallUrc::Release(None), now);
        }
        self.control.list_again();
        self.announced = Some(calls);
    }

    pub(super) fn handle_handover(&mut self, step: Handover, now: Instant) {
        let event = match step {
            Handover::Started => CallEvent::HandoverStarted,
            Handover::Done => CallEvent::HandoverDone,
            _ => CallEvent::HandoverFailed,
        };
        let before = self.control.serial();
        self.control.handle_urc(Role::Main, CallUrc::Handover(event), now);
        let serial = self.control.serial();
        if serial != before {
            self.ours = Some(Ours { serial, id: None, is_incoming: None, may_be_emergency: true });
        }
    }

    /// The ids of those among `calls` that a hang-up is to end. Ahead of a dial that includes other
    /// programs' calls, but never one that may be an emergency call.
    pub(super) fn unwanted(&self, hang_up: HangUp, calls: &[Call]) -> Vec<u8> {
        let is_unwanted = |call: &&Call| match hang_up {
            _ if call.state == CallState::Ended => false,
            HangUp::Ringing => is_ringing(call),
            HangUp::Established => {
                self.ours.is_some_and(|ours| ours.could_be(call))
                    || self.control.is_dial_ordered() && may_make_way(call)
            }
        };
        calls.iter().filter(is_unwanted).map(|call| call.id).collect()
    }

    /// The cause with which our call has ended. The outer `None` means that none has come yet.
    pub(super) fn end_of_our_call(&self) -> Option<Option<u8>> {
        let ours = self.ours?.id?;
        self.ends.iter().find(|(id, _)| *id == ours).map(|&(_, cause)| cause)
    }

    /// Comes ahead of a new call, which must not be given the cause of an earlier one.
    pub(super) fn forget_ends(&mut self) {
        self.ends.clear();
    }

    fn note_ends(&mut self, calls: &[Call]) {
        for call in calls {
            let has_no_cause_yet = !self.ends.iter().any(|&(id, it)| id == call.id && it.is_some());
            if is_over(call) && call.cause.is_some()
                || call.state == CallState::Ended && has_no_cause_yet
            {
                self.ends.retain(|&(id, _)| id != call.id);
                self.ends.push((call.id, call.cause));
            }
        }
    }
}

fn is_over(call: &Call) -> bool {
    matches!(call.state, CallState::Releasing | CallState::Ended)
}

/// Whether this is a voice call that is being set up or has been answered.
fn is_up(call: &Call) -> bool {
    call.kind != CallKind::Other && !is_over(call)
}

pub(super) fn can_be_answered(call: &Call) -> bool {
    is_up(call) && matches!(call.state, CallState::Ringing | CallState::Waiting)
}

fn is_ringing(call: &Call) -> bool {
    is_up(call) && entry(call).is_ringing()
}

/// Whether the call is surely an emergency call. One with no number may also be a test call.
fn is_emergency(call: &Call) -> bool {
    !call.is_incoming && number(call) == Number::Emergency
}

fn number(call: &Call) -> Number {
    match (call.kind, Number::parse(call.number.as_deref())) {
        (CallKind::Emergency, _) => Number::Emergency,
        (_, number) => number,
    }
}

/// The call as `+CLCC` would list it.
fn entry(call: &Call) -> ListedCall {
    let stat = match call.state {
        CallState::Active => ListedCall::ACTIVE,
        CallState::Held => ListedCall::HELD,
        _ if call.is_incoming => ListedCall::WAITING,
        CallState::Alerting => ListedCall::ALERTING,
        _ => ListedCall::DIALLING,
    };
    ListedCall { id: call.id, is_incoming: call.is_incoming, stat, number: number(call) }
}

/// Whether a dial of ours may end this call, which is not ours, to free the line.
fn may_make_way(call: &Call) -> bool {
    is_up(call) && (call.is_incoming || number(call) == Number::Other)
}
