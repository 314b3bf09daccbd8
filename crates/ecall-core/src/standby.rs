//! The two timers that run after an eCall (EN 16062 annex A).

use std::time::{Duration, Instant};

use crate::context::Context;
use crate::{Event, Record, Timer};

#[derive(Clone, Copy, Default, Eq, PartialEq)]
pub(crate) struct Standby {
    /// While T9 runs, an incoming call is answered. A callback does not restart T9, because anyone
    /// can place one and so could keep the microphone open for ever.
    pub(crate) t9: Option<Running>,
    /// While T10 runs, an eCall-only UE stays registered.
    pub(crate) t10: Option<Running>,
}

#[derive(Clone, Copy, Eq, PartialEq)]
pub(crate) struct Running {
    pub(crate) due: Instant,
    /// When the eCall that started the timer was triggered.
    pub(crate) triggered: Instant,
}

/// How long T9 and T10 are to run. `None` leaves a timer as it is.
#[derive(Clone, Copy)]
pub(crate) struct Lengths {
    pub(crate) t9: Option<Duration>,
    pub(crate) t10: Option<Duration>,
}

impl Lengths {
    /// The whole length of each timer that the settings and the card call for.
    pub(crate) fn whole(cx: &Context<'_>) -> Self {
        let wanted = cx.settings.await_callback;
        Self {
            t9: wanted.then_some(cx.settings.timers.t9),
            t10: (wanted && cx.facts.is_ecall_only()).then_some(cx.settings.timers.t10),
        }
    }
}

impl Standby {
    /// Starts the timers for the eCall that was triggered at `triggered`. Neither outlasts the
    /// stored record that it is kept in.
    pub(crate) fn start(&mut self, cx: &mut Context<'_>, lengths: Lengths, triggered: Instant) {
        let longest = Record::LIFETIME.saturating_sub(cx.now - triggered);
        let timers =
            [(Timer::T9, &mut self.t9, lengths.t9), (Timer::T10, &mut self.t10, lengths.t10)];
        for (timer, running, length) in timers {
            if let Some(length) = length.map(|length| length.min(longest)) {
                cx.emit(Event::TimerStarted { timer, seconds: length.as_secs() });
                *running = Some(Running { due: cx.now + length, triggered });
            }
        }
    }

    /// What is left of each timer that runs.
    pub(crate) fn remaining(&self, now: Instant) -> Lengths {
        let left = |timer: Option<Running>| timer.map(|timer| timer.due - now);
        Lengths { t9: left(self.t9), t10: left(self.t10) }
    }

    pub(crate) fn advance(&mut self, cx: &mut Context<'_>) {
        for (timer, running) in [(Timer::T9, &mut self.t9), (Timer::T10, &mut self.t10)] {
            if running.take_if(|running| running.due <= cx.now).is_some() {
                cx.emit(Event::TimerExpired { timer });
            }
        }
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        self.t9.iter().chain(&self.t10).map(|timer| timer.due).min()
    }
}
