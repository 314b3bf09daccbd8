//! Whether an eCall may make another attempt, and when.
//!
//! Attempts are fast within the redial window (EN 16062 7.12). After it they are slow, and go on
//! only while the MSD is owed. Once a PSAP has the MSD they are few.

use std::time::{Duration, Instant};

use crate::context::Context;
use crate::incident::Incident;

/// So many attempts follow one another at once. Later ones keep [`PACE`], so that a PSAP that is
/// busy, or a module that is gone, is not called a hundred times a second.
const AT_ONCE: u32 = 3;
/// The least time from the start of one attempt to the start of the next.
const PACE: Duration = Duration::from_secs(5);
/// After the window, the rest between two rounds doubles from the first length to the longest.
const FIRST_REST: Duration = Duration::from_secs(10);
const LONGEST_REST: Duration = Duration::from_secs(60);
/// So many drops each start the window anew. Later ones count as failures.
const MAX_DROPS: u32 = 5;
/// The most calls that may reach a PSAP once it has the MSD. It can call back if it wants more.
const MAX_CALLS_AFTER_DELIVERY: u32 = 3;
/// The least time from the start of such a call to the next attempt.
const PACE_AFTER_DELIVERY: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(super) struct Schedule {
    window: Window,
    /// How many attempts have started, and when the latest did.
    count: u32,
    latest_start: Option<Instant>,
    drops: u32,
    /// The last rest between two rounds. `None` until there has been one.
    last_rest: Option<Duration>,
    /// Whether service has returned since the last rest, so that the next is left out.
    skips_next_rest: bool,
    /// `None` until the first attempt that follows a delivery has started.
    after_delivery: Option<AfterDelivery>,
}

/// The redial window, whose length is `timers.redial`.
#[derive(Clone, Copy, Default)]
enum Window {
    #[default]
    StartsAtNextFailure,
    EndsAt(Instant),
}

/// The attempts that started when a PSAP already had the MSD.
#[derive(Clone, Copy, Default)]
struct AfterDelivery {
    /// How many of them have reached a PSAP.
    calls: u32,
    not_before: Option<Instant>,
}

impl Schedule {
    /// When the redial window ends, once a failure has started it.
    pub(super) fn window_end(&self) -> Option<Instant> {
        match self.window {
            Window::StartsAtNextFailure => None,
            Window::EndsAt(end) => Some(end),
        }
    }

    /// Whether the next attempt would start too late for the redial window.
    pub(super) fn is_past_window(&self, now: Instant) -> bool {
        self.window_end().is_some_and(|end| self.paced(now) >= end)
    }

    /// Whether this eCall has made more than its first attempt, or is about to.
    pub(super) fn is_redialling(&self) -> bool {
        self.count > 1 || self.window_end().is_some()
    }

    /// Whether the latest attempt started at least `time` ago.
    pub(super) fn attempt_has_lasted(&self, now: Instant, time: Duration) -> bool {
        self.latest_start.is_some_and(|start| start + time <= now)
    }

    /// Whether the re-attempt that TS 24.229 5.1.6.11.2 orders after a delivery has been made, so
    /// that further attempts are to spare the PSAP.
    pub(super) fn spares_psap(&self, incident: &Incident) -> bool {
        self.after_delivery.is_some() && incident.psap_has_current_msd()
    }

    /// Grants a whole redial window again, from the next failure.
    pub(super) fn renew_window(&mut self) {
        self.window = Window::StartsAtNextFailure;
        self.last_rest = None;
    }

    /// A new trigger gets all that the first one did, except for attempts with no pause.
    pub(super) fn note_trigger(&mut self) {
        *self = Self { count: self.count, latest_start: self.latest_start, ..Self::default() };
    }

    pub(super) fn note_service_returned(&mut self) {
        self.skips_next_rest = true;
    }

    pub(super) fn note_start(&mut self, now: Instant, incident: &Incident) {
        self.count = self.count.saturating_add(1);
        self.latest_start = Some(now);
        self.after_delivery =
            incident.psap_has_current_msd().then(|| self.after_delivery.unwrap_or_default());
    }

    /// The latest attempt has connected, rung or been turned away at the far end.
    pub(super) fn note_psap_reached(&mut self) {
        if let Some(after_delivery) = &mut self.after_delivery {
            after_delivery.calls += 1;
            after_delivery.not_before = self.latest_start.map(|start| start + PACE_AFTER_DELIVERY);
        }
    }

    pub(super) fn note_failure(&mut self, cx: &Context<'_>) {
        if let Window::StartsAtNextFailure = self.window {
            self.window = Window::EndsAt(cx.now + cx.settings.timers.redial);
        }
    }

    /// A connected call was lost. Returns whether that starts the redial window anew.
    pub(super) fn note_drop(&mut self, cx: &Context<'_>) -> bool {
        self.drops += 1;
        let renews = self.drops <= MAX_DROPS;
        if renews {
            self.renew_window();
            self.note_failure(cx);
        }
        renews
    }

    /// Whether another round may follow, or the present one go on.
    pub(super) fn may_redial(&self, cx: &Context<'_>, incident: &Incident) -> bool {
        incident.kind().is_redialled()
            && (!self.is_past_window(cx.now) || incident.owed_until(cx).is_some())
    }

    /// When a new round may start: now within the window, and after a rest otherwise. The last
    /// round starts when the MSD ceases to be owed.
    pub(super) fn next_round(&mut self, cx: &Context<'_>, incident: &Incident) -> Instant {
        let skips_rest = std::mem::take(&mut self.skips_next_rest);
        match incident.owed_until(cx) {
            Some(last_start) if self.is_past_window(cx.now) && !skips_rest => {
                let rest = self.last_rest.map_or(FIRST_REST, |last| LONGEST_REST.min(2 * last));
                self.last_rest = Some(rest);
                last_start.min(cx.now + rest)
            }
            _ => cx.now,
        }
    }

    /// When an attempt that is `ready` at that time may start. `None` if it may not at all.
    pub(super) fn start_time(&self, incident: &Incident, ready: Instant) -> Option<Instant> {
        let start = self.paced(ready);
        match self.after_delivery.filter(|_| self.spares_psap(incident)) {
            None => Some(start),
            Some(AfterDelivery { calls, not_before }) => {
                let start = not_before.map_or(start, |not_before| start.max(not_before));
                let is_in_window = self.window_end().is_none_or(|end| start < end);
                (calls < MAX_CALLS_AFTER_DELIVERY && is_in_window).then_some(start)
            }
        }
    }

    /// `wanted`, or later if the next attempt must keep [`PACE`].
    pub(super) fn paced(&self, wanted: Instant) -> Instant {
        let latest_start = self.latest_start.filter(|_| self.count >= AT_ONCE);
        latest_start.map_or(wanted, |start| wanted.max(start + PACE))
    }
}
