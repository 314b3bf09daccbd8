//! Tells the program what has happened: the status, the events and the receipts.

use std::time::SystemTime;

use ecall_core::{Event, Status};

use super::Driver;
use crate::agent::notifier::Notification;
use crate::clocks::unix_ms;
use crate::events::Timed;
use crate::store::Store;

/// The time until which the host may suspend is worked out from two clocks. A smaller change in it
/// than this many milliseconds comes from reading them, and is not announced.
const SAME_TIME_MS: u64 = 1000;

impl Driver {
    /// Publishes all that has changed since the last call, and then `receipt`.
    pub(super) fn publish(&mut self, receipt: Option<Notification>) {
        if self.is_in_call() {
            self.voice.end_loop(&self.config);
        }
        let status = self.present_status();
        let before = self.status.send_replace(status);
        if let Some(modem) = self.modem.as_ref().filter(|_| status.registered != before.registered)
        {
            modem.set_ims_voice_available(status.registered);
        }
        if let Some(domain) = status.domain.filter(|_| status.ringing && !before.ringing) {
            self.events.push(Timed::now(Event::ringing(domain)));
        }
        let change = self.store.as_ref().map_or(0, Store::latest_change);
        if !self.set_up.as_ref().is_some_and(|set_up| set_up.holds_events) {
            for timed in self.events.drain(..) {
                self.history.note(&timed.event, timed.time);
                self.notifier.send_after(change, Notification::Event(timed));
            }
            self.announce(status);
        }
        receipt.into_iter().for_each(|receipt| self.notifier.send_after(change, receipt));
        if !self.inspections.is_empty() && !self.health.is_testing() {
            self.answer_inspections();
        }
    }

    /// Sends the faults that have come or gone, and the status if it has changed.
    fn announce(&mut self, status: Status) {
        for timed in self.health.take_events() {
            self.history.note(&timed.event, timed.time);
            self.notifier.send_urgently(timed);
        }
        let before = self.announced.replace(status);
        if let Some(domain) =
            status.domain.filter(|_| before.and_then(|it| it.domain) != status.domain)
        {
            self.history.note_attempt(domain);
        }
        if before != Some(status) {
            self.notifier.send_urgently(Timed::now(Event::StateChanged(status)));
        }
    }

    /// The core's status, with what only the agent knows.
    fn present_status(&mut self) -> Status {
        let mut status = self.ue.status();
        status.faults = self.health.faults();
        status.may_suspend &= !self.voice.is_in_loop() && !self.reloads.is_switching();
        if let Some(due) = self.next_alarm().filter(|_| status.may_suspend) {
            let until =
                unix_ms(SystemTime::now() + due.saturating_duration_since(self.clock.now()));
            let published = self.status.borrow().suspend_until_unix_ms;
            let is_same = |published: &u64| published.abs_diff(until) < SAME_TIME_MS;
            status.suspend_until_unix_ms = published.filter(is_same).or(Some(until));
        }
        status
    }
}
