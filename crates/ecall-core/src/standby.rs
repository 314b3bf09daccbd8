//! The time after an eCall, in which the PSAP can call back (EN 16062 annex A).

use std::time::{Duration, Instant};

use crate::context::Context;
use crate::incident::Incident;
use crate::{Event, Record, Timer};

#[derive(Default)]
pub(crate) struct Standby {
    /// While T9 runs, a call is answered and can draw this incident's MSD. A callback does not
    /// restart it: anyone can place one, and so could keep the microphone open for ever.
    pub(crate) t9: Option<(Instant, Incident)>,
    /// While T10 runs, an eCall-only UE stays registered. The second time is the trigger's.
    pub(crate) t10: Option<(Instant, Instant)>,
}

impl Standby {
    /// T9 and T10 at their full lengths, as far as they apply.
    pub(crate) fn lengths(cx: &Context<'_>) -> (Option<Duration>, Option<Duration>) {
        let (timers, wanted) = (cx.settings.timers, cx.settings.await_callback);
        (wanted.then_some(timers.t9), (wanted && cx.is_ecall_only()).then_some(timers.t10))
    }

    pub(crate) fn start_t9(&mut self, cx: &mut Context<'_>, length: Duration, incident: Incident) {
        self.t9 = Some((start(cx, Timer::T9, length, incident.triggered), incident));
    }

    pub(crate) fn start_t10(&mut self, cx: &mut Context<'_>, length: Duration, triggered: Instant) {
        self.t10 = Some((start(cx, Timer::T10, length, triggered), triggered));
    }

    /// The incident that a callback would be about.
    pub(crate) fn incident(&mut self) -> Option<&mut Incident> {
        self.t9.as_mut().map(|(_, incident)| incident)
    }

    pub(crate) fn is_answering(&self) -> bool {
        self.t9.is_some()
    }

    pub(crate) fn advance(&mut self, cx: &mut Context<'_>) {
        if self.t9.take_if(|(due, _)| *due <= cx.now).is_some() {
            cx.emit(Event::TimerExpired { timer: Timer::T9 });
        }
        if self.t10.take_if(|(due, _)| *due <= cx.now).is_some() {
            cx.emit(Event::TimerExpired { timer: Timer::T10 });
        }
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.t9.map(|(due, _)| due).into_iter().chain(self.t10.map(|(due, _)| due)).min()
    }
}

/// Neither timer outlasts the record that it is kept in.
fn start(cx: &mut Context<'_>, timer: Timer, length: Duration, triggered: Instant) -> Instant {
    let length = length.min(Record::LIFETIME.saturating_sub(cx.now - triggered));
    cx.emit(Event::TimerStarted { timer, seconds: length.as_secs() });
    cx.now + length
}
