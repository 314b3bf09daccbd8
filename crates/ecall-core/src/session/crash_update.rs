//! When to send, unasked, the MSD of a crash that happened during the call.

use std::time::{Duration, Instant};

/// Each try may mute the occupants for some seconds, so the tries are few and far apart.
const TRIES: u8 = 4;
const PAUSE: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Default)]
pub(super) enum CrashUpdate {
    #[default]
    NotNeeded,
    Due {
        at: Instant,
        tries_left: u8,
    },
}

impl CrashUpdate {
    pub(super) fn new(now: Instant) -> Self {
        Self::Due { at: now, tries_left: TRIES }
    }

    /// Returns whether to send the MSD now. After a delivery the next try stays planned until it is
    /// due, because a negative ack may yet make the crash unreported again.
    pub(super) fn take_turn(&mut self, now: Instant, is_unreported: bool) -> bool {
        match *self {
            Self::Due { at, tries_left } if at <= now => {
                *self = if is_unreported && tries_left > 1 {
                    Self::Due { at: now + PAUSE, tries_left: tries_left - 1 }
                } else {
                    Self::NotNeeded
                };
                is_unreported
            }
            _ => false,
        }
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        match *self {
            Self::NotNeeded => None,
            Self::Due { at, .. } => Some(at),
        }
    }
}
