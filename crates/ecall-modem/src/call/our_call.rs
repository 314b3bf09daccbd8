//! The stages of our call, from the program's order until the module no longer lists the call.
//!
//! `+CLCC` decides whether the call is up. A URC such as `NO CARRIER` does not say which call it
//! is about, so it is only a hint. While the module cannot be asked, the call counts as up, but
//! only for a limited time.

use std::time::Duration;

use tokio::time::Instant;

use super::job::{Order, SetUpResult};
use super::lines::{ListedCall, NORMAL_CLEARING, NORMAL_UNSPECIFIED};

const POLL_WHILE_SETTING_UP: Duration = Duration::from_millis(250);
const POLL_WHILE_CONNECTED: Duration = Duration::from_secs(1);
/// How long an accepted call may be missing from `+CLCC`, as it is while the module leaves LTE.
const TIME_TO_APPEAR: Duration = Duration::from_secs(10);
/// How long after it was last listed a call is given up, if the module cannot be asked about it.
const TIME_UNCONFIRMED: Duration = Duration::from_secs(30);
/// The same from a sign that the module has restarted, which hardly any call outlives.
const TIME_AFTER_RESTART: Duration = Duration::from_secs(5);

/// What the driver is doing for the call.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    /// The program has asked for the call, and no port has started on it yet.
    Ordered(Order),
    /// A port is loading the MSD. What the module says meanwhile is about another call.
    Preparing,
    /// The command that dials or answers has been sent, and its result is awaited.
    SettingUp,
    /// The call is polled with `+CLCC`. It has until `appear_by` to be listed for the first time,
    /// and is given up at `expires_at` unless a poll confirms it.
    Polling { poll_at: Instant, appear_by: Instant, expires_at: Instant },
    /// The module no longer lists the call, and the cause has yet to be read.
    Released { read_cause_at: Instant },
}

impl Stage {
    fn first_poll(appear_by: Instant, now: Instant) -> Self {
        Self::Polling { poll_at: now, appear_by, expires_at: now + TIME_UNCONFIRMED }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Ordered(_) => "ordered",
            Self::Preparing => "preparing",
            Self::SettingUp => "setting up",
            Self::Polling { .. } => "polling",
            Self::Released { .. } => "released",
        }
    }
}

/// How far the call has come, as the program has been told. It never goes back.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Progress {
    Dialling,
    Alerting,
    Connected,
}

/// How the call became ours.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    Dialled,
    Answered,
    /// By SRVCC. The module may list such a call as outgoing or as incoming.
    HandedOver,
}

/// A line such as `NO CARRIER` or `BUSY`, which suggests that the call has ended.
#[derive(Clone, Copy)]
pub(super) struct ReleaseHint {
    /// The cause that the line implies (TS 24.008 10.5.4.11).
    pub(super) cause: Option<u8>,
}

pub(super) struct OurCall {
    stage: Stage,
    origin: Origin,
    progress: Progress,
    /// The call's number in `+CLCC`, once the call has been listed as other than ringing.
    id: Option<u8>,
    /// The hint that has come since the call was last listed.
    release_hint: Option<ReleaseHint>,
    /// Whether there was a time with no port, in which a hint would have been missed.
    has_outlived_port: bool,
}

impl OurCall {
    pub(super) fn ordered(order: Order) -> Self {
        let origin = match order {
            Order::Dial(_) => Origin::Dialled,
            Order::Answer => Origin::Answered,
        };
        Self::new(Stage::Ordered(order), origin, Progress::Dialling)
    }

    pub(super) fn handed_over(now: Instant) -> Self {
        let stage = Stage::first_poll(now + TIME_TO_APPEAR, now);
        Self::new(stage, Origin::HandedOver, Progress::Connected)
    }

    pub(super) fn adopted(entry: ListedCall, now: Instant) -> Self {
        let origin = if entry.is_incoming { Origin::Answered } else { Origin::Dialled };
        let call = Self::new(Stage::first_poll(now, now), origin, Progress::Dialling);
        Self { id: Some(entry.id), ..call }
    }

    fn new(stage: Stage, origin: Origin, progress: Progress) -> Self {
        Self { stage, origin, progress, id: None, release_hint: None, has_outlived_port: false }
    }

    pub(super) fn id(&self) -> Option<u8> {
        self.id
    }

    pub(super) fn stage(&self) -> Stage {
        self.stage
    }

    /// The one place where the stage changes.
    pub(super) fn enter(&mut self, stage: Stage) {
        let (from, to) = (self.stage.name(), stage.name());
        if from != to {
            tracing::debug!(from, to, "the modem's CS call changes stage");
        }
        self.stage = stage;
    }

    pub(super) fn was_answered_by_us(&self) -> bool {
        self.origin == Origin::Answered
    }

    pub(super) fn was_connected(&self) -> bool {
        self.progress == Progress::Connected
    }

    pub(super) fn has_outlived_port(&self) -> bool {
        self.has_outlived_port
    }

    pub(super) fn has_expired(&self, now: Instant) -> bool {
        matches!(self.stage, Stage::Polling { expires_at, .. } if expires_at <= now)
    }

    /// The last port has failed. A call that had yet to ring gets less time to be confirmed, so
    /// that it is given up before the program's own timer has it hung up unseen.
    pub(super) fn note_loss_of_port(&mut self, module_restarted: bool, now: Instant) {
        self.has_outlived_port = true;
        if let Stage::Polling { appear_by, expires_at, .. } = &mut self.stage {
            // A call that a restarted module does not list at once will never appear.
            if module_restarted {
                *appear_by = now;
            }
            let time_left = match self.id {
                _ if module_restarted => TIME_AFTER_RESTART,
                Some(_) if self.progress > Progress::Dialling => TIME_UNCONFIRMED,
                _ => TIME_TO_APPEAR,
            };
            *expires_at = (now + time_left).min(*expires_at);
        }
    }

    /// Whether the module may know of the call, so that ending the call takes a hang-up command.
    pub(super) fn has_reached_module(&self) -> bool {
        !matches!(self.stage, Stage::Ordered(_) | Stage::Preparing)
    }

    /// Moves on to `progress` and returns true, unless the call has already come that far.
    pub(super) fn advance_to(&mut self, progress: Progress) -> bool {
        let is_further = progress > self.progress;
        self.progress = self.progress.max(progress);
        is_further
    }

    pub(super) fn set_release_hint(&mut self, hint: Option<ReleaseHint>) {
        self.release_hint = hint;
    }

    /// Brings the next `+CLCC` forward to `now`, if the call is being polled.
    pub(super) fn poll_at_once(&mut self, now: Instant) {
        if let Stage::Polling { poll_at, .. } = &mut self.stage {
            *poll_at = now.min(*poll_at);
        }
    }

    /// Starts to poll. After a failure, the first list that lacks the call confirms its end.
    pub(super) fn start_polling(&mut self, result: SetUpResult, now: Instant) {
        let mut appear_by = now + TIME_TO_APPEAR;
        if result == SetUpResult::Failed {
            appear_by = now;
            self.release_hint.get_or_insert(ReleaseHint { cause: None });
        }
        self.enter(Stage::first_poll(appear_by, now));
    }

    /// Takes the result of a poll, and returns this call's entry in it.
    ///
    /// `list` is `None` if the module refused `+CLCC`. If the call has gone, its cause is due to be
    /// read after `cause_delay`.
    pub(super) fn handle_list(
        &mut self,
        list: Option<&[ListedCall]>,
        cause_delay: Duration,
        now: Instant,
    ) -> Option<ListedCall> {
        let Stage::Polling { appear_by, mut expires_at, .. } = self.stage else { return None };
        let entry = list.and_then(|list| self.find_in(list));
        if let Some(entry) = entry {
            self.id = (!entry.is_ringing()).then_some(entry.id);
            self.release_hint = None;
        }
        let has_gone = match (entry, list) {
            (Some(_), _) => false,
            (None, Some(_)) => self.id.is_some() || self.release_hint.is_some() || now >= appear_by,
            // On a module that has never listed the call, the hint is all that there is to go by.
            (None, None) => self.id.is_none() && self.release_hint.is_some(),
        };
        let goes_by_hints = self.id.is_none() && !self.has_outlived_port;
        if list.is_some() || goes_by_hints {
            expires_at = now + TIME_UNCONFIRMED;
        }
        let interval = match self.progress {
            Progress::Dialling | Progress::Alerting => POLL_WHILE_SETTING_UP,
            Progress::Connected => POLL_WHILE_CONNECTED,
        };
        self.enter(if has_gone {
            Stage::Released { read_cause_at: now + cause_delay }
        } else {
            Stage::Polling { poll_at: now + interval, appear_by, expires_at }
        });
        entry
    }

    /// The cause to report for the call's end, given the cause that `+CEER` gave.
    pub(super) fn release_cause(&self, ceer_cause: Option<u8>) -> Option<u8> {
        // If this call was never seen, a normal release is left over from the call before it.
        let was_seen = self.id.is_some() || self.was_connected();
        let is_normal = matches!(ceer_cause, Some(NORMAL_CLEARING | NORMAL_UNSPECIFIED));
        let ceer_cause = ceer_cause.filter(|_| was_seen || !is_normal);
        self.release_hint.and_then(|hint| hint.cause).or(ceer_cause)
    }

    /// The entry that is most likely this call. One on hold comes last. A call that we dialled is
    /// more likely one that is still being set up, and any other is more likely an active one.
    fn find_in(&self, list: &[ListedCall]) -> Option<ListedCall> {
        let expects_active = self.origin != Origin::Dialled;
        list.iter().copied().filter(|entry| self.could_be(*entry)).min_by_key(|entry| {
            let is_active = entry.stat == ListedCall::ACTIVE;
            (entry.stat == ListedCall::HELD, is_active != expects_active)
        })
    }

    /// The module gives a freed id to the next call, so the id alone does not identify a call.
    fn could_be(&self, entry: ListedCall) -> bool {
        let direction_fits = match self.origin {
            Origin::Dialled => !entry.is_incoming,
            Origin::Answered => entry.is_incoming,
            Origin::HandedOver => true,
        };
        let may_still_ring = self.id.is_none() && self.origin != Origin::HandedOver;
        direction_fits
            && self.id.is_none_or(|id| id == entry.id)
            && (may_still_ring || !entry.is_ringing())
    }
}
