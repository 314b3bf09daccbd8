//! Decides whether a URC about an MSD belongs to our call or to the call before it. No I/O.
//!
//! Such a URC does not name its call, and a module may send it after that call has been ended. An
//! in-band transfer needs an answered call, so a doubtful URC is held back until `+CLCC` has shown
//! whether our call is answered.

use std::time::Duration;

use ecall_core::CsEvent as CallEvent;
use tokio::time::Instant;

use super::lines::CallUrc;
use super::transfer::LATE_ACK;

/// How long after a call's end the module may still report on its transfer: the longest that a
/// transfer takes (T5, T6 and T7 of EN 16062).
const LATE_REPORT: Duration = Duration::from_secs(30);
/// The most URCs that are held back.
const MAX_HELD: usize = 8;

const REQUEST: CallUrc = CallUrc::Msd(CallEvent::MsdRequested);

#[derive(Default)]
pub(super) struct Attribution {
    /// When the last earlier call ended that may have had a transfer.
    earlier_call_ended_at: Option<Instant>,
    /// Whether our call is known to have been answered.
    is_answered: bool,
    /// Whether the PSAP has asked for the MSD in our call.
    has_request: bool,
    held: Vec<CallUrc>,
    /// How many of the held URCs came before the latest `+CLCC` was sent.
    held_before_poll: usize,
}

impl Attribution {
    pub(super) fn after(earlier_call_ended_at: Option<Instant>) -> Self {
        Self { earlier_call_ended_at, ..Self::default() }
    }

    /// Returns true if `urc` is our call's. Otherwise it has been dropped or held back.
    pub(super) fn admit(&mut self, urc: CallUrc, now: Instant) -> bool {
        let is_within = |time| self.earlier_call_ended_at.is_some_and(|at| now < at + time);
        // This soon, the end of a transfer is the earlier call's, unless we saw the transfer begin.
        let follows_request = urc == REQUEST || self.has_request || self.held.contains(&REQUEST);
        if is_within(LATE_ACK) && !follows_request {
            return false;
        }
        if is_within(LATE_REPORT) && !self.is_answered {
            self.held.extend((self.held.len() < MAX_HELD).then_some(urc));
            return false;
        }
        self.has_request |= urc == REQUEST;
        true
    }

    pub(super) fn is_holding(&self) -> bool {
        !self.held.is_empty()
    }

    /// Whether the URCs that are held show a transfer from its start, and not only the end of one.
    pub(super) fn holds_a_request(&self) -> bool {
        self.held.contains(&REQUEST)
    }

    pub(super) fn note_poll_sent(&mut self) {
        self.held_before_poll = self.held.len();
    }

    /// The poll shows our call as not answered, so what came before the poll was not about it.
    pub(super) fn note_unanswered(&mut self) {
        self.held.drain(..std::mem::take(&mut self.held_before_poll));
    }

    /// Our call has been answered. Returns the URCs that were held back, which are then its own.
    pub(super) fn note_answered(&mut self) -> Vec<CallUrc> {
        self.is_answered = true;
        self.has_request |= self.holds_a_request();
        self.held_before_poll = 0;
        // The program loads its next MSD when it hears of a delivery, and would take a second
        // transfer for that MSD's. Without its request, the second ack counts as a repeat.
        let (mut held, mut is_delivered) = (std::mem::take(&mut self.held), false);
        held.retain(|&urc| {
            is_delivered |= urc == CallUrc::Msd(CallEvent::MsdDelivered);
            !(is_delivered && urc == REQUEST)
        });
        held
    }
}
