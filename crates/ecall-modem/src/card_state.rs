//! Judges the card's answers to `+CPIN?` over time. No I/O.

use std::time::Duration;

use tokio::time::Instant;

use crate::status::SimState;

/// How long a card may stay unreadable before it counts as stuck: one that was working, and one
/// that is starting. Both end at a retry of the agenda, which is when the card is judged again.
const PATIENCE_WHEN_WORKING: Duration = Duration::from_secs(2);
const PATIENCE_WHEN_STARTING: Duration = Duration::from_secs(8);

#[derive(Default)]
pub(crate) struct CardState {
    /// The module's latest answer, as it was given.
    answer: SimState,
    /// Whether the module was then at a level of functionality that may leave the card unpowered.
    may_be_unpowered: bool,
    progress: Progress,
}

#[derive(Clone, Copy, Default)]
enum Progress {
    /// There is nothing to wait for: the card is missing, locked, broken, unpowered or not yet read.
    #[default]
    Unusable,
    /// The card is there but has not given its IMSI.
    Awaited {
        stuck_at: Instant,
    },
    Working,
}

impl CardState {
    /// Takes an answer to `+CPIN?`, and whether the card has given its IMSI since.
    pub(crate) fn note(
        &mut self,
        answer: SimState,
        has_imsi: bool,
        may_be_unpowered: bool,
        now: Instant,
    ) {
        self.answer = answer;
        self.may_be_unpowered = may_be_unpowered;
        self.progress = match self.progress {
            _ if has_imsi => Progress::Working,
            _ if may_be_unpowered || answer.is_unusable() => Progress::Unusable,
            Progress::Unusable => Progress::Awaited { stuck_at: now + PATIENCE_WHEN_STARTING },
            Progress::Working => Progress::Awaited { stuck_at: now + PATIENCE_WHEN_WORKING },
            awaited @ Progress::Awaited { .. } => awaited,
        };
    }

    pub(crate) fn answer(&self) -> SimState {
        self.answer
    }

    /// The state to report. Modules call an unpowered card absent, failed or busy.
    pub(crate) fn state(&self) -> SimState {
        match self.answer {
            SimState::Absent | SimState::Failed | SimState::Busy if self.may_be_unpowered => {
                SimState::Unknown
            }
            answer => answer,
        }
    }

    pub(crate) fn is_stuck(&self, now: Instant) -> bool {
        matches!(self.progress, Progress::Awaited { stuck_at } if stuck_at <= now)
    }
}
