//! Decides which job a port does next for call control, and what a failed port means for the call.

use std::time::Duration;

use ecall_core::CsEvent as CallEvent;
use tokio::time::Instant;

use super::Calls;
use crate::call::job::{HangUp, Job, Order, SetUpResult};
use crate::call::our_call::{OurCall, Stage};
use crate::call_type::CallType;
use crate::error::Error;
use crate::role::Role;

/// How long a slow command may keep our call from being polled, before that command is aborted.
const LONGEST_POLL_DELAY: Duration = Duration::from_secs(10);

impl Calls {
    pub(crate) fn handle_port_ready(&mut self, role: Role) {
        self.ports.set_ready(role);
    }

    /// If the other port works, it takes the call over. Otherwise a call that the module has stays
    /// ours until a port is back and `+CLCC` decides, or until the call expires.
    pub(crate) fn handle_port_failure(&mut self, role: Role, error: &Error, now: Instant) {
        if self.ports.set_down(role) {
            self.take_job_back(now);
        }
        if !self.ports.are_all_down() {
            return;
        }
        self.has_listed_calls = false;
        self.due_hang_up.take_if(|hang_up| *hang_up == HangUp::Ringing);
        match &mut self.call {
            Some(call) if matches!(call.stage(), Stage::Polling { .. }) => {
                call.note_loss_of_port(*error == Error::Restarted, now);
            }
            // The call has either not begun or is known to be over.
            _ => self.handle_cause(self.serial, None, now),
        }
    }

    /// Makes what a failed port left undone due again.
    fn take_job_back(&mut self, now: Instant) {
        match self.job_under_way.take() {
            Some((_, Job::HangUp(hang_up))) => self.require_hang_up(hang_up),
            Some((_, Job::ListCalls)) => self.must_list_calls = true,
            Some((_, Job::OnConnect)) => self.routing.require_connect(),
            Some((_, Job::OnRelease)) => self.routing.require_release(),
            Some((serial, Job::LoadMsd(msd) | Job::SetUp(_, Some(msd))))
                if self.is_current(serial) && !self.transfer.holds_latest() =>
            {
                self.msd_to_load.get_or_insert(msd);
            }
            _ => {}
        }
        match self.stage() {
            Some(Stage::Preparing) => self.end_call(None, now),
            Some(Stage::SettingUp) => {
                self.handle_set_up_result(self.serial, SetUpResult::Unknown, now);
            }
            _ => {}
        }
    }

    /// Applies the time limits. To be called each second while we have a call, whatever the ports
    /// are doing.
    pub(crate) fn handle_tick(&mut self, now: Instant) {
        if self.call.as_ref().is_some_and(|call| call.has_expired(now)) {
            // The call is not hung up, since it may be working. If it is listed again, it is found.
            tracing::warn!(
                "the modem has not confirmed the CS call in time, so it counts as ended"
            );
            self.must_list_calls = true;
            // An end with no cause would pass for a release, unless a failed port has explained it.
            if self.call.as_ref().is_some_and(|call| !call.has_outlived_port()) {
                self.report(crate::CallEvent::ModuleLost);
            }
            self.end_call(None, now);
        }
        self.is_poll_overdue = self.next_poll_at().is_some_and(|at| at + LONGEST_POLL_DELAY <= now);
    }

    /// Whether the port of `role` has a job for which it aborts a slow command.
    pub(crate) fn has_urgent_job(&self, role: Role) -> bool {
        let is_ordered = matches!(self.stage(), Some(Stage::Ordered(_)));
        let is_overdue = self.is_poll_overdue && self.call.is_some();
        self.ports.controls_calls(role) && (self.due_hang_up.is_some() || is_ordered || is_overdue)
    }

    pub(crate) fn has_call(&self) -> bool {
        self.call.is_some()
    }

    pub(crate) fn serial(&self) -> u64 {
        self.serial
    }

    /// The id under which the module has listed our call.
    pub(crate) fn id_of_our_call(&self) -> Option<u8> {
        self.call.as_ref()?.id()
    }

    /// Whether a dial waits for its turn.
    pub(crate) fn is_dial_ordered(&self) -> bool {
        matches!(self.stage(), Some(Stage::Ordered(Order::Dial(_))))
    }

    /// Has the module asked for its calls, which may have changed.
    pub(crate) fn list_again(&mut self) {
        self.must_list_calls = true;
    }

    /// Whether the module has been asked for its calls, so that any found call has been reported.
    pub(crate) fn has_listed_calls(&self) -> bool {
        self.has_listed_calls
    }

    /// Whether we have a call, and the port of `role` controls it.
    pub(crate) fn has_call_on(&self, role: Role) -> bool {
        self.call.is_some() && self.ports.controls_calls(role)
    }

    /// Whether a hang-up is due or a job, which may be a hang-up, is under way on a working port.
    pub(crate) fn is_hanging_up(&self) -> bool {
        (self.due_hang_up.is_some() || self.ports.is_busy()) && !self.ports.are_all_down()
    }

    /// Whether the call with this serial number is still our call.
    pub(crate) fn is_current(&self, serial: u64) -> bool {
        serial == self.serial && self.call.is_some()
    }

    /// Whether the call with this serial number is one that we dialled and no one has answered.
    pub(crate) fn has_unanswered_dial(&self, serial: u64) -> bool {
        let is_unanswered = |call: &OurCall| !call.was_answered_by_us() && !call.was_connected();
        serial == self.serial && self.call.as_ref().is_some_and(is_unanswered)
    }

    /// When the port of `role` next has to poll the call or read its cause.
    pub(crate) fn next_job_at(&self, role: Role) -> Option<Instant> {
        self.next_poll_at().filter(|_| self.ports.controls_calls(role))
    }

    fn next_poll_at(&self) -> Option<Instant> {
        match self.stage()? {
            Stage::Polling { poll_at, .. } => Some(poll_at),
            Stage::Released { read_cause_at } => Some(read_cause_at),
            Stage::Ordered(_) | Stage::Preparing | Stage::SettingUp => None,
        }
    }

    /// The next job for the port of `role`, with the serial number that its results must quote.
    pub(crate) fn take_job(&mut self, role: Role, now: Instant) -> Option<(u64, Job)> {
        if !self.ports.controls_calls(role) {
            return None;
        }
        let job = self.next_job(now)?;
        self.ports.set_busy(Some(role));
        self.job_under_way = Some((self.serial, job.clone()));
        self.is_poll_overdue = false;
        if matches!(job, Job::ListCalls) {
            self.attribution.note_poll_sent();
        }
        Some((self.serial, job))
    }

    pub(crate) fn finish_job(&mut self) {
        self.ports.set_busy(None);
        self.job_under_way = None;
    }

    fn next_job(&mut self, now: Instant) -> Option<Job> {
        if !self.has_listed_calls {
            self.must_list_calls = false;
            return Some(Job::ListCalls);
        }
        if self.due_hang_up.is_none() {
            if std::mem::take(&mut self.must_list_calls) {
                return Some(Job::ListCalls);
            }
            if let Some(Stage::Ordered(Order::Dial(call_type))) = self.stage() {
                self.deal_with_other_calls(call_type, now);
            }
        }
        if let Some(hang_up) = self.due_hang_up.take() {
            self.other_calls.forget_ring();
            self.has_made_way = true;
            return Some(Job::HangUp(hang_up));
        }
        // A call that was given up and has been found again may be working, and keeps its audio.
        let is_line_free = !self.module_has_our_call() && self.other_calls.found().is_none();
        if is_line_free && self.routing.take_release() {
            return Some(Job::OnRelease);
        }
        let call = self.call.as_mut()?;
        match call.stage() {
            Stage::Polling { .. } if call.was_connected() && self.routing.take_connect() => {
                Some(Job::OnConnect)
            }
            Stage::Ordered(order) => {
                call.enter(Stage::Preparing);
                self.other_calls.forget_ring();
                if let Order::Dial(call_type) = order {
                    self.other_calls.note_dial(call_type == CallType::Test);
                }
                Some(Job::SetUp(order, self.msd_to_load.take()))
            }
            Stage::Polling { poll_at, .. } => match self.msd_to_load.take() {
                Some(msd) => Some(Job::LoadMsd(msd)),
                None => (poll_at <= now).then_some(Job::ListCalls),
            },
            Stage::Released { read_cause_at } => (read_cause_at <= now).then_some(Job::ReadCause),
            Stage::Preparing | Stage::SettingUp => None,
        }
    }

    /// Before a dial. An emergency call that is up already is never ended: it stands in for an
    /// emergency dial, and a test call fails. Any other call has to make way.
    fn deal_with_other_calls(&mut self, call_type: CallType, now: Instant) {
        match self.other_calls.emergency_call() {
            Some(_) if call_type == CallType::Test => self.end_call(None, now),
            Some(entry) => {
                self.call = Some(OurCall::adopted(entry, now));
                self.note_adoption(entry);
                // Its PSAP may not ask for the new MSD, which the program must know.
                self.report(CallEvent::EmergencyCallFound);
            }
            None if self.has_made_way => {}
            None => {
                if let Some(hang_up) = self.other_calls.blocking_a_dial(now) {
                    self.require_hang_up(hang_up);
                }
            }
        }
    }
}
