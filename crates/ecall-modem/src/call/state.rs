//! The state of our call: what to report of it, and what a port must do next. No I/O.

use std::time::Duration;

use tokio::time::Instant;

use super::lines::{Listed, NORMAL_CLEARING, NORMAL_UNSPECIFIED, Signal};
use super::ports::Ports;
use super::transfer::Transfer;
use crate::outbox::Outbox;
use crate::shared::Role;
use crate::{CallEvent, CallType, Error, Report, Settings};

const POLL_WHILE_SETTING_UP: Duration = Duration::from_millis(250);
const POLL_WHILE_CONNECTED: Duration = Duration::from_secs(1);
/// How long an accepted call may be missing from `+CLCC`, as while the module leaves LTE.
const TIME_TO_APPEAR: Duration = Duration::from_secs(10);
/// How long after a ring the caller is taken to be still there.
const RING_LASTS: Duration = Duration::from_secs(8);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
    Dial(CallType),
    Answer,
}

/// How the module took the command that dials or answers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Placing {
    Accepted,
    /// There was no result code that could be tied to the command.
    Unknown,
    /// `NO CARRIER` or its like, which may be about another call.
    Failed,
    Refused,
}

pub(super) enum Job {
    HangUp,
    Place(Order, Option<Vec<u8>>),
    Load(Vec<u8>),
    List,
    ReadCause,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Ordered(Order),
    /// The MSD is being loaded. Whatever the module says is about another call.
    Preparing,
    /// The command that dials or answers is pending.
    Placing,
    Followed {
        poll_at: Instant,
        appear_by: Instant,
    },
    /// The module no longer lists the call, and its cause is to be read.
    Released {
        ask_at: Instant,
    },
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Progress {
    Dialling,
    Alerting,
    Connected,
}

struct Call {
    stage: Stage,
    /// Unknown after a handover.
    is_incoming: Option<bool>,
    id: Option<u8>,
    progress: Progress,
    /// A release that was heard since the call was last listed, with its cause.
    release: Option<Option<u8>>,
}

impl Call {
    fn new(stage: Stage, is_incoming: Option<bool>, progress: Progress) -> Self {
        Self { stage, is_incoming, id: None, progress, release: None }
    }

    fn is_with_the_module(&self) -> bool {
        !matches!(self.stage, Stage::Ordered(_) | Stage::Preparing)
    }

    /// The module gives a freed id to the next call, so the id alone is not enough.
    fn find(&self, listed: &[Listed]) -> Option<Listed> {
        let candidates = listed.iter().copied().filter(|it| {
            self.is_incoming.is_none_or(|is_incoming| is_incoming == it.is_incoming)
                && self.id.is_none_or(|id| id == it.id)
                && !(it.is_ringing() && (self.id.is_some() || self.is_incoming.is_none()))
        });
        let is_dialled = self.is_incoming == Some(false);
        candidates.min_by_key(|it| (it.stat == Listed::HELD, is_dialled == (it.stat == 0)))
    }
}

pub(crate) struct Calls {
    outbox: Outbox,
    ports: Ports,
    cause_delay: Duration,
    reports_requests: bool,
    /// Changes with each new call and each hang-up, which voids the result of a job under way.
    serial: u64,
    call: Option<Call>,
    transfer: Transfer,
    msd_to_load: Option<Vec<u8>>,
    must_hang_up: bool,
    /// Whether the module may have a call that we know nothing of.
    must_list: bool,
    is_other_call_listed: bool,
    rang_at: Option<Instant>,
}

impl Calls {
    pub(crate) fn new(outbox: Outbox, settings: &Settings) -> Self {
        Self {
            outbox,
            ports: Ports::new(settings.control_port.is_some()),
            cause_delay: settings.profile.cause_delay(),
            reports_requests: settings.profile.reports_requests(),
            serial: 0,
            call: None,
            transfer: Transfer::default(),
            msd_to_load: None,
            must_hang_up: false,
            must_list: false,
            is_other_call_listed: false,
            rang_at: None,
        }
    }

    // What the program orders.

    pub(crate) fn order(&mut self, order: Order, msd: Vec<u8>, now: Instant) {
        if let Some(call) = &self.call {
            if order == Order::Answer {
                return self.load_msd(msd);
            }
            self.must_hang_up |= call.is_with_the_module();
            self.end(None, now);
        }
        let is_incoming = Some(order == Order::Answer);
        self.begin(Call::new(Stage::Ordered(order), is_incoming, Progress::Dialling));
        self.load_msd(msd);
        if self.ports.are_all_down() {
            self.end(None, now);
        }
    }

    pub(crate) fn load_msd(&mut self, msd: Vec<u8>) {
        if self.call.is_some() && !msd.is_empty() {
            self.msd_to_load = Some(msd);
            self.transfer.note_newer();
        }
    }

    pub(crate) fn hang_up(&mut self, now: Instant) {
        let is_up = self.call.take().is_some_and(|call| call.is_with_the_module());
        self.must_hang_up |= is_up || self.is_ringing(now);
        self.outbox.withdraw(self.serial);
        self.serial += 1;
        (self.msd_to_load, self.transfer) = (None, Transfer::default());
    }

    // What the ports ask and tell.

    pub(crate) fn port_is_ready(&mut self, role: Role) {
        self.ports.set_ready(role);
    }

    /// While another port works, that one follows the call from here on.
    pub(crate) fn port_failed(&mut self, role: Role, error: &Error, now: Instant) {
        let was_busy = self.ports.set_down(role);
        if self.ports.are_all_down() {
            self.must_list |= self.call.as_ref().is_some_and(Call::is_with_the_module);
            self.must_hang_up &= *error != Error::Restarted;
            self.end(None, now);
        } else if was_busy {
            match self.call.as_ref().map(|call| call.stage) {
                Some(Stage::Preparing) => self.end(None, now),
                Some(Stage::Placing) => self.placed(self.serial, Placing::Unknown, now),
                _ => {}
            }
        }
    }

    /// Whether `role` has a call to place or end, for which a slow command must make way.
    pub(crate) fn is_urgent(&self, role: Role) -> bool {
        let is_ordered = self.call.as_ref().is_some_and(|it| matches!(it.stage, Stage::Ordered(_)));
        self.ports.is_in_charge(role) && (self.must_hang_up || is_ordered)
    }

    pub(crate) fn is_followed_on(&self, role: Role) -> bool {
        self.call.is_some() && self.ports.is_in_charge(role)
    }

    /// Whether an order to hang up has yet to reach a module that can take it.
    pub(crate) fn is_hanging_up(&self) -> bool {
        (self.must_hang_up || self.ports.is_busy()) && !self.ports.are_all_down()
    }

    pub(super) fn is_current(&self, serial: u64) -> bool {
        serial == self.serial && self.call.is_some()
    }

    pub(crate) fn wake_at(&self, role: Role) -> Option<Instant> {
        match self.call.as_ref().filter(|_| self.ports.is_in_charge(role))?.stage {
            Stage::Followed { poll_at: at, .. } | Stage::Released { ask_at: at } => Some(at),
            _ => None,
        }
    }

    /// The next job, with the serial number that its results must quote.
    pub(super) fn take_job(&mut self, role: Role, now: Instant) -> Option<(u64, Job)> {
        let job = self.ports.is_in_charge(role).then(|| self.next_job(now))??;
        self.ports.set_busy(Some(role));
        Some((self.serial, job))
    }

    pub(super) fn finish_job(&mut self) {
        self.ports.set_busy(None);
    }

    fn next_job(&mut self, now: Instant) -> Option<Job> {
        let stage = self.call.as_ref().map(|call| call.stage);
        let is_in_the_way = matches!(stage, Some(Stage::Ordered(Order::Dial(_))))
            && (self.is_other_call_listed || self.is_ringing(now));
        if std::mem::take(&mut self.must_hang_up) || is_in_the_way {
            (self.is_other_call_listed, self.rang_at) = (false, None);
            return Some(Job::HangUp);
        }
        if std::mem::take(&mut self.must_list) {
            return Some(Job::List);
        }
        match stage? {
            Stage::Ordered(order) => {
                self.call.as_mut()?.stage = Stage::Preparing;
                self.rang_at = None;
                Some(Job::Place(order, self.msd_to_load.take()))
            }
            Stage::Followed { poll_at, .. } => {
                self.msd_to_load.take().map(Job::Load).or((poll_at <= now).then_some(Job::List))
            }
            Stage::Released { ask_at } => (ask_at <= now).then_some(Job::ReadCause),
            Stage::Preparing | Stage::Placing => None,
        }
    }

    // The results of jobs.

    pub(super) fn loaded(&mut self, serial: u64, is_loaded: bool) {
        if self.is_current(serial) {
            let is_latest = is_loaded && self.msd_to_load.is_none();
            self.transfer.note_load(is_latest, self.reports_requests);
            if !is_loaded {
                self.report(CallEvent::MsdFailed);
            }
        }
    }

    /// Says whether the call is still wanted, and if so notes that its command goes out now.
    pub(super) fn begin_placing(&mut self, serial: u64) -> bool {
        self.current(serial).map(|call| call.stage = Stage::Placing).is_some()
    }

    pub(super) fn placed(&mut self, serial: u64, placing: Placing, now: Instant) {
        let Some(call) = self.current(serial) else { return };
        let patience = if placing == Placing::Failed { Duration::ZERO } else { TIME_TO_APPEAR };
        call.stage = Stage::Followed { poll_at: now, appear_by: now + patience };
        match placing {
            Placing::Accepted if call.is_incoming == Some(true) => self.reach(Progress::Connected),
            Placing::Failed => call.release = call.release.or(Some(None)),
            Placing::Refused => {
                // Another call may be the reason, and the next dial should know of it.
                self.must_list = true;
                self.end(None, now);
            }
            Placing::Accepted | Placing::Unknown => {}
        }
    }

    /// Takes the module's voice calls, or `None` if it would not list them.
    pub(super) fn listed(&mut self, serial: u64, listed: Option<&[Listed]>, now: Instant) {
        let ask_at = now + self.cause_delay;
        let mut ours = None;
        if let Some(call) = self.current(serial)
            && let Stage::Followed { appear_by, .. } = call.stage
        {
            ours = listed.and_then(|listed| call.find(listed));
            if let Some(it) = ours {
                call.id = (!it.is_ringing()).then_some(it.id);
                call.release = None;
            }
            let is_missing = match listed {
                Some(_) => call.id.is_some() || call.release.is_some() || now >= appear_by,
                None => call.id.is_none() && call.release.is_some(),
            };
            let is_connected = call.progress == Progress::Connected;
            let pause = if is_connected { POLL_WHILE_CONNECTED } else { POLL_WHILE_SETTING_UP };
            call.stage = if ours.is_none() && is_missing {
                Stage::Released { ask_at }
            } else {
                Stage::Followed { poll_at: now + pause, appear_by }
            };
        }
        if let Some(listed) = listed {
            self.is_other_call_listed = listed.iter().any(|&it| Some(it) != ours);
        }
        match ours.map(|it| it.stat) {
            Some(Listed::ACTIVE | Listed::HELD) => self.reach(Progress::Connected),
            Some(Listed::ALERTING) => self.reach(Progress::Alerting),
            _ => {}
        }
    }

    pub(super) fn cause_read(&mut self, serial: u64, cause: Option<u8>, now: Instant) {
        let Some(call) = self.current(serial) else { return };
        // A normal release of a call that was never seen is left over from the call before.
        let was_seen = call.id.is_some() || call.progress == Progress::Connected;
        let cause =
            cause.filter(|&it| was_seen || !matches!(it, NORMAL_CLEARING | NORMAL_UNSPECIFIED));
        let cause = call.release.flatten().or(cause);
        self.end(cause, now);
    }

    // What the module says unasked.

    pub(crate) fn handle_signal(&mut self, role: Role, signal: Signal, now: Instant) {
        if self.ports.is_copy(role, signal, now) {
            return;
        }
        match signal {
            Signal::Ring if self.call.is_none() => {
                self.rang_at = Some(now);
                self.outbox.push(Report::Call(CallEvent::Ringing), None);
            }
            Signal::Ring => self.poll_now(now),
            Signal::Release(cause) => {
                self.rang_at = None;
                let was_other = std::mem::take(&mut self.is_other_call_listed);
                if let Some(call) = self.call.as_mut().filter(|it| it.is_with_the_module()) {
                    call.release = (!was_other).then_some(cause);
                }
                self.poll_now(now);
            }
            Signal::Msd(event) => self.handle_transfer(event, now),
            Signal::ClearDown => {
                self.handle_transfer(CallEvent::MsdDelivered, now);
                if let Some(call) = self.call.as_ref().filter(|it| it.is_with_the_module()) {
                    self.must_hang_up |= !matches!(call.stage, Stage::Released { .. });
                    self.end(Some(NORMAL_CLEARING), now);
                }
            }
            Signal::Handover(event) => {
                if event == CallEvent::HandoverDone && self.call.is_none() {
                    let stage = Stage::Followed { poll_at: now, appear_by: now + TIME_TO_APPEAR };
                    self.begin(Call::new(stage, None, Progress::Connected));
                }
                self.outbox.push(Report::Call(event), None);
            }
        }
    }

    fn handle_transfer(&mut self, event: CallEvent, now: Instant) {
        let is_in_call = self.call.as_ref().is_some_and(Call::is_with_the_module);
        if is_in_call && event != CallEvent::MsdFailed {
            // The PSAP's modem can be heard only in an answered call.
            self.reach(Progress::Connected);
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

    fn poll_now(&mut self, now: Instant) {
        if let Some(Call { stage: Stage::Followed { poll_at, .. }, .. }) = &mut self.call {
            *poll_at = now;
        }
    }

    fn begin(&mut self, call: Call) {
        self.serial += 1;
        self.call = Some(call);
        self.transfer = Transfer::default();
    }

    fn reach(&mut self, progress: Progress) {
        if let Some(call) = self.call.as_mut().filter(|call| call.progress < progress) {
            call.progress = progress;
            let is_connected = progress == Progress::Connected;
            self.report(if is_connected { CallEvent::Connected } else { CallEvent::Alerting });
        }
    }

    fn end(&mut self, cause: Option<u8>, now: Instant) {
        if self.call.take().is_some() {
            self.msd_to_load = None;
            self.transfer.note_release(now);
            self.report(CallEvent::Ended(cause));
        }
    }

    fn current(&mut self, serial: u64) -> Option<&mut Call> {
        self.call.as_mut().filter(|_| serial == self.serial)
    }

    fn is_ringing(&self, now: Instant) -> bool {
        self.rang_at.is_some_and(|at| now < at + RING_LASTS)
    }

    fn report(&self, event: CallEvent) {
        self.outbox.push(Report::Call(event), Some(self.serial));
    }
}
