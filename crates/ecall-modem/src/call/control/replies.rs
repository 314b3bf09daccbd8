//! Turns the results of jobs and the module's URCs into the call's state and the program's events.

use ecall_core::CsEvent as CallEvent;
use tokio::time::Instant;

use super::Calls;
use crate::call::attribution::Attribution;
use crate::call::job::{HangUp, SetUpResult};
use crate::call::lines::{CallUrc, ListedCall, NORMAL_CLEARING};
use crate::call::other_calls::OtherCalls;
use crate::call::our_call::{OurCall, Progress, ReleaseHint, Stage};
use crate::call::transfer::LATE_ACK;
use crate::report::Report;
use crate::role::Role;

impl Calls {
    // The results of jobs.

    pub(crate) fn handle_hang_up_result(&mut self, hang_up: HangUp, now: Instant) {
        match hang_up {
            HangUp::Established => self.last_call_ended_at = Some(now),
            HangUp::Ringing => self.other_calls.set_listed(Vec::new()),
        }
    }

    /// The result of a hang-up that names each call, and so may have spared some. If those that it
    /// named have gone, whatever is listed next was not hung up.
    pub(crate) fn handle_hang_up_by_id(&mut self, is_cleared: bool) {
        if is_cleared {
            self.other_calls.set_listed(Vec::new());
        }
        self.must_list_calls = true;
    }

    pub(crate) fn handle_load_result(&mut self, serial: u64, is_loaded: bool, now: Instant) {
        if self.is_current(serial) {
            let holds_latest = is_loaded && self.msd_to_load.is_none();
            self.transfer.note_load(holds_latest);
            if let Some(call) = self.call.as_mut().filter(|call| call.has_reached_module()) {
                self.transfer.note_load_in_call();
                call.poll_at_once(now);
            }
            if !is_loaded {
                self.report(CallEvent::MsdFailed);
            }
        }
    }

    /// Notes that the command to dial or answer is about to be sent. Returns false if the call has
    /// been ended or replaced meanwhile, and the command must not be sent.
    pub(crate) fn begin_set_up(&mut self, serial: u64) -> bool {
        let Some(call) = self.current_call(serial) else { return false };
        call.enter(Stage::SettingUp);
        self.attribution = Attribution::after(self.last_call_ended_at);
        true
    }

    pub(crate) fn handle_set_up_result(&mut self, serial: u64, result: SetUpResult, now: Instant) {
        let Some(call) = self.current_call(serial) else { return };
        if result == SetUpResult::Refused {
            // Another call may be the reason, and the next dial has to know of that call.
            self.must_list_calls = true;
            return self.end_call(None, now);
        }
        call.start_polling(result, now);
        if result == SetUpResult::Accepted && call.was_answered_by_us() {
            self.note_answered(now);
        }
    }

    /// Takes the module's voice calls, or `None` if the module refused `+CLCC`.
    pub(crate) fn handle_list(&mut self, serial: u64, list: Option<&[ListedCall]>, now: Instant) {
        if !std::mem::replace(&mut self.has_listed_calls, true) {
            // A call may have ended unseen a few seconds ago, in an outage or before our start.
            self.last_call_ended_at = self.last_call_ended_at.max(now.checked_sub(LATE_ACK));
            // If only a ringing call is left after an outage, a hang-up would reject a new caller.
            if list.is_some_and(|list| !list.is_empty() && list.iter().all(|it| it.is_ringing())) {
                self.due_hang_up = None;
            }
        }
        let mut candidates = list.map(<[_]>::to_vec);
        if let Some(candidates) = &mut candidates {
            candidates.retain(|&entry| !self.other_calls.is_clearing(entry));
        }
        let cause_delay = self.cause_delay;
        let ours = self
            .current_call(serial)
            .and_then(|call| call.handle_list(candidates.as_deref(), cause_delay, now));
        if let Some(list) = list {
            let others = list.iter().copied().filter(|&entry| Some(entry) != ours);
            self.handle_other_calls(others.collect(), now);
        }
        if self.is_current(serial) {
            let can_tell = list.is_some() && !matches!(self.stage(), Some(Stage::Released { .. }));
            self.handle_our_entry(ours, can_tell, now);
            if !self.attribution.is_holding() {
                self.transfer.note_caught_up();
            }
        }
    }

    fn handle_other_calls(&mut self, others: Vec<ListedCall>, now: Instant) {
        let found = |calls: &OtherCalls| calls.found().map(|(_, event)| event);
        let found_before = found(&self.other_calls);
        self.other_calls.set_listed(others);
        if found_before.is_some() && found(&self.other_calls).is_none() {
            self.last_call_ended_at = Some(now);
        }
        if self.due_hang_up == Some(HangUp::Established) {
            self.other_calls.note_hang_up();
        }
        if let Some(event) = found(&self.other_calls)
            && Some(event) != found_before
            && self.call.is_none()
        {
            self.outbox.push(Report::Call(event), None);
        }
    }

    /// `can_tell` is false if the list cannot show whether our call was answered, because it was
    /// refused or the call is over.
    fn handle_our_entry(&mut self, entry: Option<ListedCall>, can_tell: bool, now: Instant) {
        match entry.map(|entry| entry.stat) {
            Some(ListedCall::ACTIVE | ListedCall::HELD) => return self.note_answered(now),
            Some(ListedCall::ALERTING) => self.report_progress(Progress::Alerting),
            None if !can_tell && self.attribution.holds_a_request() => {
                return self.note_answered(now);
            }
            _ => {}
        }
        self.attribution.note_unanswered();
        if let Some(call) = self.call.as_mut().filter(|_| self.attribution.is_holding()) {
            call.poll_at_once(now);
        }
    }

    pub(crate) fn handle_cause(&mut self, serial: u64, ceer_cause: Option<u8>, now: Instant) {
        let Some(call) = self.current_call(serial) else { return };
        let cause = call.release_cause(ceer_cause);
        self.end_call(cause, now);
    }

    // Unsolicited result codes.

    pub(crate) fn handle_urc(&mut self, role: Role, urc: CallUrc, now: Instant) {
        if self.ports.is_duplicate(role, urc, now) {
            return;
        }
        match urc {
            CallUrc::Ring => self.handle_ring(now),
            CallUrc::Release(cause) => self.handle_release(cause, now),
            CallUrc::Msd(_) | CallUrc::ClearDown => {
                if self.attribution.admit(urc, now) {
                    self.handle_msd_urc(urc, now);
                } else if let Some(call) = &mut self.call {
                    call.poll_at_once(now);
                }
            }
            CallUrc::Handover(event) => {
                if event == CallEvent::HandoverDone && self.call.is_none() {
                    self.begin_call(OurCall::handed_over(now));
                }
                self.outbox.push(Report::Call(event), None);
            }
        }
    }

    fn handle_ring(&mut self, now: Instant) {
        match &mut self.call {
            // A new caller may mean that our call has ended.
            Some(call) => call.poll_at_once(now),
            None => {
                self.other_calls.note_ring(now);
                self.outbox.push(Report::Call(CallEvent::Ringing), None);
            }
        }
    }

    /// Some call has ended. If another call was listed, the line is taken to be about that call.
    fn handle_release(&mut self, cause: Option<u8>, now: Instant) {
        let may_be_ours = !self.other_calls.is_listed();
        self.must_list_calls |= !may_be_ours;
        self.other_calls.forget_ring();
        if let Some(call) = self.call.as_mut().filter(|call| call.has_reached_module()) {
            call.set_release_hint(may_be_ours.then_some(ReleaseHint { cause }));
            call.poll_at_once(now);
        }
    }

    fn handle_msd_urc(&mut self, urc: CallUrc, now: Instant) {
        if let CallUrc::Msd(event) = urc {
            return self.handle_msd_event(event, now);
        }
        self.handle_msd_event(CallEvent::MsdDelivered, now);
        if self.module_has_our_call() {
            if !matches!(self.stage(), Some(Stage::Released { .. })) {
                self.require_hang_up(HangUp::Established);
            }
            self.end_call(Some(NORMAL_CLEARING), now);
        }
    }

    fn handle_msd_event(&mut self, event: CallEvent, now: Instant) {
        let is_in_call = self.module_has_our_call();
        if is_in_call && event != CallEvent::MsdFailed {
            // The module can hear the PSAP's in-band modem only in an answered call.
            self.report_progress(Progress::Connected);
        }
        if event == CallEvent::MsdDelivered {
            if self.transfer.acknowledge(is_in_call, now) {
                self.report(event);
            }
        } else if is_in_call {
            if event == CallEvent::MsdRequested {
                self.transfer.note_request();
            }
            self.report(event);
        }
    }

    // What both lead to.

    /// Our call is connected, so the URCs that were held back for that are its own.
    fn note_answered(&mut self, now: Instant) {
        self.report_progress(Progress::Connected);
        for urc in self.attribution.note_answered() {
            self.handle_msd_urc(urc, now);
        }
    }

    /// Reports `Alerting` or `Connected`, unless the call has already come that far.
    fn report_progress(&mut self, progress: Progress) {
        if self.call.as_mut().is_some_and(|call| call.advance_to(progress)) {
            let is_connected = progress == Progress::Connected;
            self.report(if is_connected { CallEvent::Connected } else { CallEvent::Alerting });
            // From `Connected` on, the program expects a transfer until it hears that it has failed.
            if is_connected && self.lacks_msd {
                self.report(CallEvent::MsdFailed);
            }
        }
    }

    fn current_call(&mut self, serial: u64) -> Option<&mut OurCall> {
        self.call.as_mut().filter(|_| serial == self.serial)
    }
}
