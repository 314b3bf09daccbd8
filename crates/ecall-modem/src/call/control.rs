//! Call control: turns the program's orders and the module's lines into jobs for an AT port and
//! events for the program. No I/O.

use std::time::Duration;

use ecall_core::CsEvent as CallEvent;
use tokio::time::Instant;

use super::job::{Job, Order, SetUpResult};
use super::lines::{CallUrc, ListedCall, NORMAL_CLEARING};
use super::other_calls::OtherCalls;
use super::our_call::{OurCall, Progress, ReleaseHint, Stage};
use super::ports::Ports;
use super::transfer::Transfer;
use crate::error::Error;
use crate::outbox::Outbox;
use crate::report::Report;
use crate::role::Role;
use crate::settings::Settings;

/// The state of call control.
///
/// A port takes a job with [`take_job`](Self::take_job), sends its commands, gives the results to
/// the `handle_*` methods, and then calls [`finish_job`](Self::finish_job).
pub(crate) struct Calls {
    outbox: Outbox,
    ports: Ports,
    /// How long after a release the module needs before `+CEER` has the cause.
    cause_delay: Duration,
    /// Grows with each new call and each hang-up. A job's result that quotes an older serial number
    /// is about an earlier call, and is ignored.
    serial: u64,
    call: Option<OurCall>,
    other_calls: OtherCalls,
    /// The MSD transfer of our call, or of the last call, whose acknowledgement may come late.
    transfer: Transfer,
    /// The newest MSD, until a port takes it to load it into the module.
    msd_to_load: Option<Vec<u8>>,
    /// Whether a hang-up command is due. It goes ahead of every other job.
    must_hang_up: bool,
    /// Whether `+CLCC` is due, because the module may have a call that we know nothing of.
    must_list_calls: bool,
}

impl Calls {
    pub(crate) fn new(outbox: Outbox, settings: &Settings) -> Self {
        Self {
            outbox,
            ports: Ports::new(settings.control_port.is_some()),
            cause_delay: settings.profile.cause_delay(),
            serial: 0,
            call: None,
            other_calls: OtherCalls::default(),
            transfer: Transfer::new(settings.profile.reports_msd_requests()),
            msd_to_load: None,
            must_hang_up: false,
            must_list_calls: false,
        }
    }

    // Orders from the program.

    /// Begins a call. If we have one already, a dial replaces it and an answer only loads the MSD.
    pub(crate) fn order(&mut self, order: Order, msd: Vec<u8>, now: Instant) {
        if let Some(call) = &self.call {
            if order == Order::Answer {
                return self.load_msd(msd);
            }
            self.must_hang_up |= call.has_reached_module();
            self.end_call(None, now);
        }
        self.begin_call(OurCall::ordered(order));
        self.load_msd(msd);
        if self.ports.are_all_down() {
            self.end_call(None, now);
        }
    }

    pub(crate) fn load_msd(&mut self, msd: Vec<u8>) {
        if self.call.is_some() && !msd.is_empty() {
            self.msd_to_load = Some(msd);
            self.transfer.note_newer_msd();
        }
    }

    /// Ends our call or rejects a ringing one, and drops our call's unread events.
    pub(crate) fn hang_up(&mut self, now: Instant) {
        self.must_hang_up |= self.module_has_our_call() || self.other_calls.is_ringing(now);
        self.call = None;
        self.outbox.drop_events_of_call(self.serial);
        self.serial += 1;
        self.msd_to_load = None;
        self.transfer.reset();
    }

    // The ports and their jobs.

    pub(crate) fn handle_port_ready(&mut self, role: Role) {
        self.ports.set_ready(role);
    }

    /// If the other port works, it takes the call over. Otherwise the call is reported as ended.
    pub(crate) fn handle_port_failure(&mut self, role: Role, error: &Error, now: Instant) {
        let was_in_a_job = self.ports.set_down(role);
        if self.ports.are_all_down() {
            // The call may outlive the port, but no call outlives a restart of the module.
            self.must_list_calls |= self.module_has_our_call();
            self.must_hang_up &= *error != Error::Restarted;
            self.end_call(None, now);
        } else if was_in_a_job {
            match self.stage() {
                Some(Stage::Preparing) => self.end_call(None, now),
                Some(Stage::SettingUp) => {
                    self.handle_set_up_result(self.serial, SetUpResult::Unknown, now);
                }
                _ => {}
            }
        }
    }

    /// Whether the port of `role` has a call to set up or end, for which it aborts a slow command.
    pub(crate) fn has_urgent_job(&self, role: Role) -> bool {
        let is_ordered = matches!(self.stage(), Some(Stage::Ordered(_)));
        self.ports.controls_calls(role) && (self.must_hang_up || is_ordered)
    }

    /// Whether we have a call, and the port of `role` controls it.
    pub(crate) fn has_call_on(&self, role: Role) -> bool {
        self.call.is_some() && self.ports.controls_calls(role)
    }

    /// Whether a hang-up is due or a job, which may be a hang-up, is under way on a working port.
    pub(crate) fn is_hanging_up(&self) -> bool {
        (self.must_hang_up || self.ports.is_busy()) && !self.ports.are_all_down()
    }

    /// Whether the call with this serial number is still our call.
    pub(crate) fn is_current(&self, serial: u64) -> bool {
        serial == self.serial && self.call.is_some()
    }

    /// When the port of `role` next has to poll the call or read its cause.
    pub(crate) fn next_job_at(&self, role: Role) -> Option<Instant> {
        match self.stage().filter(|_| self.ports.controls_calls(role))? {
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
        Some((self.serial, job))
    }

    pub(crate) fn finish_job(&mut self) {
        self.ports.set_busy(None);
    }

    fn next_job(&mut self, now: Instant) -> Option<Job> {
        let other_call_blocks_dial = matches!(self.stage(), Some(Stage::Ordered(Order::Dial(_))))
            && (self.other_calls.is_listed() || self.other_calls.is_ringing(now));
        if std::mem::take(&mut self.must_hang_up) || other_call_blocks_dial {
            self.other_calls = OtherCalls::default();
            return Some(Job::HangUp);
        }
        if std::mem::take(&mut self.must_list_calls) {
            return Some(Job::ListCalls);
        }
        let call = self.call.as_mut()?;
        match call.stage() {
            Stage::Ordered(order) => {
                call.enter(Stage::Preparing);
                self.other_calls.forget_ring();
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

    // The results of jobs.

    pub(crate) fn handle_load_result(&mut self, serial: u64, is_loaded: bool) {
        if self.is_current(serial) {
            let holds_latest = is_loaded && self.msd_to_load.is_none();
            self.transfer.note_load(holds_latest);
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
            self.report_progress(Progress::Connected);
        }
    }

    /// Takes the module's voice calls, or `None` if the module refused `+CLCC`.
    pub(crate) fn handle_list(&mut self, serial: u64, list: Option<&[ListedCall]>, now: Instant) {
        let cause_delay = self.cause_delay;
        let ours =
            self.current_call(serial).and_then(|call| call.handle_list(list, cause_delay, now));
        if let Some(list) = list {
            self.other_calls.set_listed(list.iter().any(|&entry| Some(entry) != ours));
        }
        match ours.map(|entry| entry.stat) {
            Some(ListedCall::ACTIVE | ListedCall::HELD) => {
                self.report_progress(Progress::Connected);
            }
            Some(ListedCall::ALERTING) => self.report_progress(Progress::Alerting),
            _ => {}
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
            CallUrc::Msd(event) => self.handle_msd_event(event, now),
            CallUrc::ClearDown => {
                self.handle_msd_event(CallEvent::MsdDelivered, now);
                if self.module_has_our_call() {
                    self.must_hang_up |= !matches!(self.stage(), Some(Stage::Released { .. }));
                    self.end_call(Some(NORMAL_CLEARING), now);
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
        self.other_calls = OtherCalls::default();
        if let Some(call) = self.call.as_mut().filter(|call| call.has_reached_module()) {
            call.set_release_hint(may_be_ours.then_some(ReleaseHint { cause }));
            call.poll_at_once(now);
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

    // Our call.

    fn begin_call(&mut self, call: OurCall) {
        self.serial += 1;
        self.call = Some(call);
        self.transfer.reset();
    }

    fn end_call(&mut self, cause: Option<u8>, now: Instant) {
        if self.call.take().is_some() {
            self.msd_to_load = None;
            self.transfer.note_release(now);
            self.report(CallEvent::Ended(cause));
        }
    }

    /// Reports `Alerting` or `Connected`, unless the call has already come that far.
    fn report_progress(&mut self, progress: Progress) {
        if self.call.as_mut().is_some_and(|call| call.advance_to(progress)) {
            let is_connected = progress == Progress::Connected;
            self.report(if is_connected { CallEvent::Connected } else { CallEvent::Alerting });
        }
    }

    fn report(&self, event: CallEvent) {
        self.outbox.push(Report::Call(event), Some(self.serial));
    }

    fn current_call(&mut self, serial: u64) -> Option<&mut OurCall> {
        self.call.as_mut().filter(|_| serial == self.serial)
    }

    fn stage(&self) -> Option<Stage> {
        self.call.as_ref().map(OurCall::stage)
    }

    fn module_has_our_call(&self) -> bool {
        self.call.as_ref().is_some_and(OurCall::has_reached_module)
    }
}
