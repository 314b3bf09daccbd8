//! The time after an eCall, in which the PSAP can call back (EN 16062 annex A).

use std::time::Instant;

use crate::context::Context;
use crate::incident::Incident;
use crate::{Event, Timer};

#[derive(Default)]
pub(crate) struct Standby {
    /// While T9 runs, a call is answered and can draw this incident's MSD. A callback does not
    /// restart it: anyone can place one, and so could keep the microphone open for ever.
    t9: Option<(Instant, Incident)>,
    /// While T10 runs, an eCall-only UE stays registered.
    t10: Option<Instant>,
}

impl Standby {
    pub(crate) fn start(&mut self, cx: &mut Context<'_>, incident: Incident) {
        let timers = cx.settings.timers;
        self.t9 = Some((cx.now + timers.t9, incident));
        cx.emit(Event::TimerStarted { timer: Timer::T9, seconds: timers.t9.as_secs() });
        if cx.is_ecall_only() {
            self.t10 = Some(cx.now + timers.t10);
            cx.emit(Event::TimerStarted { timer: Timer::T10, seconds: timers.t10.as_secs() });
        }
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
        if self.t10.take_if(|due| *due <= cx.now).is_some() {
            cx.emit(Event::TimerExpired { timer: Timer::T10 });
        }
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.t9.map(|(due, _)| due).into_iter().chain(self.t10).min()
    }
}
