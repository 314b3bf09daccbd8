//! What is known of voice calls in the module that are not ours.
//!
//! Such a call rings, or is left from before a restart of the program or a long outage of the port.
//! An emergency call among them can become ours. A dial must end any other first.

use std::time::Duration;

use ecall_core::CsEvent as CallEvent;
use tokio::time::Instant;

use super::job::HangUp;
use super::lines::{ListedCall, Number};

/// How long after a ring the caller is taken to be still there.
const RING_LASTS: Duration = Duration::from_secs(8);

#[derive(Default)]
pub(super) struct OtherCalls {
    /// The voice calls in the last `+CLCC` reply that are not ours.
    listed: Vec<ListedCall>,
    /// Whether we have ordered the listed calls to be ended, so that none of them may become ours.
    are_hung_up: bool,
    /// The last ring of an incoming call that has been neither answered nor ended.
    rang_at: Option<Instant>,
    /// Whether our last dial was a test call, which is then what a call without a number is.
    last_dial_was_test: bool,
}

impl OtherCalls {
    pub(super) fn set_listed(&mut self, listed: Vec<ListedCall>) {
        self.listed = listed;
        self.are_hung_up &= self.has_established_call();
    }

    pub(super) fn note_hang_up(&mut self) {
        self.are_hung_up = true;
    }

    pub(super) fn note_dial(&mut self, is_test: bool) {
        self.last_dial_was_test = is_test;
    }

    pub(super) fn note_ring(&mut self, now: Instant) {
        self.rang_at = Some(now);
    }

    pub(super) fn forget_ring(&mut self) {
        self.rang_at = None;
    }

    pub(super) fn is_listed(&self) -> bool {
        !self.listed.is_empty()
    }

    pub(super) fn is_ringing(&self, now: Instant) -> bool {
        self.rang_at.is_some_and(|at| now < at + RING_LASTS)
    }

    /// Whether `entry` is a call that we have hung up, and that the module has yet to release.
    pub(super) fn is_clearing(&self, entry: ListedCall) -> bool {
        self.are_hung_up && !entry.is_ringing() && self.listed.contains(&entry)
    }

    /// The hang-up that a dial needs first, if it needs one.
    pub(super) fn blocking_a_dial(&self, now: Instant) -> Option<HangUp> {
        if self.has_established_call() {
            return Some(HangUp::Established);
        }
        (self.is_listed() || self.is_ringing(now)).then_some(HangUp::Ringing)
    }

    /// An emergency call that the module has placed.
    pub(super) fn emergency_call(&self) -> Option<ListedCall> {
        self.adoptable().find(|entry| match entry.number {
            _ if entry.is_incoming => false,
            Number::Emergency => true,
            Number::Missing => !self.last_dial_was_test,
            Number::Other => false,
        })
    }

    /// The call that the program may adopt, with the event that tells it so. A call that is still
    /// being dialled is left out.
    pub(super) fn found(&self) -> Option<(ListedCall, CallEvent)> {
        let emergency = self.emergency_call().filter(|entry| entry.stat != ListedCall::DIALLING);
        let incoming = self.adoptable().find(|entry| entry.is_incoming);
        emergency
            .zip(Some(CallEvent::EmergencyCallFound))
            .or(incoming.zip(Some(CallEvent::IncomingCallFound)))
    }

    /// The call has become ours.
    pub(super) fn remove(&mut self, entry: ListedCall) {
        self.listed.retain(|&listed| listed != entry);
    }

    fn adoptable(&self) -> impl Iterator<Item = ListedCall> {
        self.listed.iter().copied().filter(|entry| !self.are_hung_up && !entry.is_ringing())
    }

    fn has_established_call(&self) -> bool {
        self.listed.iter().any(|entry| !entry.is_ringing())
    }
}
