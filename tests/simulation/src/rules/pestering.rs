//! Rule: once the PSAP has the MSD, the calls that follow are bounded.

use std::time::Duration;

use ecall_core::Event;

use super::breach::require;
use crate::plan::RETRY_AFTER;

/// The most calls that may reach the PSAP after the one that delivered the MSD.
const MOST_CALLS: u32 = 3;

/// It starts anew with each emergency trigger and each restart.
#[derive(Default)]
pub(super) struct Pestering {
    /// Whether a call has been placed since then. An earlier call may deliver only an outdated MSD.
    has_called: bool,
    is_delivered: bool,
    /// Whether the UE has placed a call since the delivery, which has not been counted yet.
    is_calling: bool,
    calls: u32,
    /// Until when the PSAP has asked to be left alone, and how many INVITEs it has had since.
    asked_for_peace: Option<(Duration, u32)>,
}

impl Pestering {
    pub(super) fn on_call_placed(&mut self) {
        self.has_called = true;
        self.is_calling = self.is_delivered;
    }

    /// The UE has read a 486 with an ack and Retry-After.
    pub(super) fn on_retry_after(&mut self, now: Duration) {
        match &mut self.asked_for_peace {
            _ if !self.has_called => {}
            Some((until, invites)) if now < *until => {
                *invites += 1;
                // TS 24.229 5.1.6.11.2 orders one re-attempt.
                require(*invites <= 1, "a busy PSAP that has the MSD is not left alone");
            }
            _ => self.asked_for_peace = Some((now + RETRY_AFTER, 0)),
        }
    }

    pub(super) fn on_event(&mut self, event: &Event) {
        match *event {
            Event::Triggered { .. } | Event::Ended { .. } => *self = Self::default(),
            Event::TriggerIgnored { kind, .. } if kind.is_emergency() => *self = Self::default(),
            Event::InviteSent { .. } => self.on_call_placed(),
            Event::Connected { .. } | Event::MsdDelivered { .. } => {
                self.calls += u32::from(std::mem::take(&mut self.is_calling));
                require(self.calls <= MOST_CALLS, "a PSAP that has the MSD is called without end");
                self.is_delivered |= self.has_called && matches!(event, Event::MsdDelivered { .. });
            }
            _ => {}
        }
    }
}
