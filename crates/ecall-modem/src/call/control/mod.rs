//! Call control: turns the program's orders and the module's lines into jobs for an AT port and
//! events for the program. No I/O. The QMI driver does the same jobs with its own requests.
//!
//! This file holds the state and takes the program's orders. `jobs.rs` decides what a port does
//! next, and `replies.rs` takes what the module says.

mod jobs;
mod replies;

use std::time::Duration;

use ecall_core::CsEvent as CallEvent;
use tokio::time::Instant;

use super::attribution::Attribution;
use super::job::{HangUp, Job, Order};
use super::lines::ListedCall;
use super::other_calls::OtherCalls;
use super::our_call::{OurCall, Stage};
use super::ports::Ports;
use super::routing::Routing;
use super::transfer::Transfer;
use crate::outbox::Outbox;
use crate::report::Report;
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
    /// Whether no MSD can be loaded, which is reported once in each call.
    lacks_msd: bool,
    /// Grows with each new call and each hang-up. A job's result that quotes an older serial number
    /// is about an earlier call, and is ignored.
    serial: u64,
    call: Option<OurCall>,
    other_calls: OtherCalls,
    routing: Routing,
    /// The MSD transfer of our call, or of the last call, whose acknowledgement may come late.
    transfer: Transfer,
    /// Keeps the late URCs of an earlier call out of `transfer`.
    attribution: Attribution,
    /// When the last call ended that may have had a transfer.
    last_call_ended_at: Option<Instant>,
    /// The newest MSD, until a port takes it to load it into the module.
    msd_to_load: Option<Vec<u8>>,
    /// The job that a port is doing, with its serial number. If the port fails, it is due again.
    job_under_way: Option<(u64, Job)>,
    /// The hang-up that is due. It goes ahead of every job but the first `+CLCC`.
    due_hang_up: Option<HangUp>,
    /// Whether the dial that is ordered has had a hang-up ahead of it. It does not get a second.
    has_made_way: bool,
    /// Whether `+CLCC` has been asked since the start, and since the last time with no port.
    has_listed_calls: bool,
    /// Whether `+CLCC` is due, because the module's other calls may have changed.
    must_list_calls: bool,
    /// Whether our call has waited too long for its next poll.
    is_poll_overdue: bool,
}

impl Calls {
    pub(crate) fn new(outbox: Outbox, settings: &Settings) -> Self {
        Self {
            ports: Ports::new(settings.control_port.is_some()),
            cause_delay: settings.profile.cause_delay(),
            routing: Routing::new(&settings.profile),
            transfer: Transfer::new(settings.profile.reports_msd_requests()),
            lacks_msd: false,
            ..Self::without_msd(outbox)
        }
    }

    /// For QMI, which has one port, no profile, and no way to load an MSD.
    pub(crate) fn without_msd(outbox: Outbox) -> Self {
        Self {
            outbox,
            ports: Ports::new(false),
            cause_delay: Duration::ZERO,
            lacks_msd: true,
            serial: 0,
            call: None,
            other_calls: OtherCalls::default(),
            routing: Routing::default(),
            transfer: Transfer::new(false),
            attribution: Attribution::default(),
            last_call_ended_at: None,
            msd_to_load: None,
            job_under_way: None,
            due_hang_up: None,
            has_made_way: false,
            has_listed_calls: false,
            must_list_calls: false,
            is_poll_overdue: false,
        }
    }

    // Orders from the program.

    /// Begins a call. If we have one already, a dial replaces it and an answer only loads the MSD.
    pub(crate) fn order(&mut self, order: Order, msd: Vec<u8>, now: Instant) {
        if self.call.is_some() && order == Order::Answer {
            return self.load_msd(msd);
        }
        if self.module_has_our_call() {
            self.require_hang_up(HangUp::Established);
        }
        self.end_call(None, now);
        self.begin_call(OurCall::ordered(order));
        // Another call bears on this one, and may have ended since it was listed.
        self.must_list_calls |= self.other_calls.is_listed();
        self.load_msd(msd);
        if self.ports.are_all_down() {
            self.end_call(None, now);
        }
    }

    /// Makes the found call ours. If we have a call already, only loads the MSD.
    pub(crate) fn adopt(&mut self, msd: Vec<u8>, now: Instant) {
        if self.call.is_none() {
            let Some((entry, _)) = self.other_calls.found() else {
                return self.report(CallEvent::Ended(None));
            };
            self.begin_call(OurCall::adopted(entry, now));
            self.note_adoption(entry);
        }
        self.load_msd(msd);
    }

    pub(crate) fn load_msd(&mut self, msd: Vec<u8>) {
        if self.call.is_some() && !msd.is_empty() {
            self.msd_to_load = Some(msd);
            self.transfer.note_newer_msd();
        }
    }

    /// Ends our call or rejects a ringing one, and drops our call's unread events.
    pub(crate) fn hang_up(&mut self, now: Instant) {
        if self.module_has_our_call() {
            self.require_hang_up(HangUp::Established);
            self.routing.require_release();
        } else if self.other_calls.is_ringing(now) {
            self.require_hang_up(HangUp::Ringing);
        }
        self.call = None;
        self.outbox.drop_events_of_call(self.serial, |_| true);
        self.serial += 1;
        self.msd_to_load = None;
        self.transfer.reset();
    }

    /// Leaves our call to another driver, and withdraws a hang-up that is still due, which could end
    /// that driver's call. If the call is still listed, it is reported as found.
    pub(crate) fn disown(&mut self) {
        self.call = None;
        self.due_hang_up = None;
        self.other_calls.set_listed(Vec::new());
        self.must_list_calls = true;
        self.outbox.drop_events_of_call(self.serial, |_| true);
        self.serial += 1;
        self.msd_to_load = None;
        self.transfer.reset();
    }

    // Our call.

    fn require_hang_up(&mut self, hang_up: HangUp) {
        if self.due_hang_up != Some(HangUp::Established) {
            self.due_hang_up = Some(hang_up);
        }
        if hang_up == HangUp::Established {
            self.other_calls.note_hang_up();
        }
    }

    fn begin_call(&mut self, call: OurCall) {
        // Whatever else is unread of the last call would be taken for this one's.
        self.outbox.drop_events_of_call(self.serial, |event| !matches!(event, CallEvent::Ended(_)));
        self.serial += 1;
        self.call = Some(call);
        self.has_made_way = false;
        self.routing.require_connect();
        self.transfer.reset();
        self.attribution = Attribution::after(self.last_call_ended_at);
    }

    fn note_adoption(&mut self, entry: ListedCall) {
        tracing::info!("following a CS call that the modem already had");
        self.other_calls.remove(entry);
        self.transfer.note_adoption();
    }

    fn end_call(&mut self, cause: Option<u8>, now: Instant) {
        let Some(call) = self.call.take() else { return };
        self.msd_to_load = None;
        if call.has_reached_module() {
            self.transfer.note_release(now);
            self.routing.require_release();
        }
        if call.was_connected() {
            self.last_call_ended_at = Some(now);
        }
        self.report(CallEvent::Ended(cause));
    }

    fn report(&self, event: CallEvent) {
        self.outbox.push(Report::Call(event), Some(self.serial));
    }

    fn stage(&self) -> Option<Stage> {
        self.call.as_ref().map(OurCall::stage)
    }

    fn module_has_our_call(&self) -> bool {
        self.call.as_ref().is_some_and(OurCall::has_reached_module)
    }
}
