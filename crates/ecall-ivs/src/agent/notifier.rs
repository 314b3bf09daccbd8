//! Holds each event and receipt back until the state that it describes is on the disk.
//!
//! A program that has been told of a trigger, or of a call's end, can therefore rely on it after a
//! power cut. Only the notification waits for the disk; the call does not. Nor do the status and
//! the faults, since a lamp and an audio manager follow those.

use std::collections::VecDeque;
use std::time::Duration;

use ecall_core::Event;
use tokio::sync::{broadcast, oneshot, watch};
use tokio::time::{Instant, timeout_at};

use super::answers::Confirmation;
use crate::events::Timed;
use crate::store::Progress;

/// The longest that a notification waits for the disk.
const DISK_LIMIT: Duration = Duration::from_secs(1);
/// The most notifications that wait. One more releases them all.
const MAX_HELD: usize = 256;

pub(super) enum Notification {
    Event(Timed),
    /// `is_held_back` says that the store is not writing the state that followed the command.
    Receipt {
        accepted: bool,
        is_held_back: bool,
        to: oneshot::Sender<Confirmation>,
    },
}

struct Held {
    notification: Notification,
    /// The number of the store's change that must be written first.
    change: u64,
    deadline: Instant,
}

pub(super) struct Notifier {
    events: broadcast::Sender<Timed>,
    /// `None` if there is no store, so that nothing is held back.
    progress: Option<watch::Receiver<Progress>>,
    held: VecDeque<Held>,
    /// Changes up to this number took too long, and are no longer waited for.
    given_up_change: u64,
}

impl Notifier {
    pub(super) fn new(
        events: broadcast::Sender<Timed>,
        progress: Option<watch::Receiver<Progress>>,
    ) -> Self {
        Self { events, progress, held: VecDeque::new(), given_up_change: 0 }
    }

    /// Sends the notification once the store has written the change with this number.
    pub(super) fn send_after(&mut self, change: u64, notification: Notification) {
        if self.held.len() == MAX_HELD {
            self.given_up_change = change;
        }
        self.held.push_back(Held { notification, change, deadline: Instant::now() + DISK_LIMIT });
        self.release();
    }

    /// Sends the event at once, ahead of those that are held. It overtakes all but `Ready`, which a
    /// program may be waiting for before it looks at any other.
    pub(super) fn send_urgently(&mut self, event: Timed) {
        let is_ready = |held: &Held| matches!(&held.notification, Notification::Event(timed) if timed.event == Event::Ready);
        match self.held.iter().find(|held| is_ready(held)) {
            Some(&Held { change, .. }) => self.send_after(change, Notification::Event(event)),
            None => _ = self.events.send(event),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.held.is_empty()
    }

    /// Waits until the oldest notification may be sent, and sends it. Cancel-safe.
    pub(super) async fn step(&mut self) {
        let (Some(&Held { change, deadline, .. }), Some(progress)) =
            (self.held.front(), &mut self.progress)
        else {
            return std::future::pending().await;
        };
        let written = progress.wait_for(|progress| progress.change >= change);
        if !matches!(timeout_at(deadline, written).await, Ok(Ok(_))) {
            tracing::warn!("the store is slow; going on without it");
            self.given_up_change = change;
        }
        self.release();
    }

    /// Sends every notification that has nothing left to wait for.
    fn release(&mut self) {
        let written = match &self.progress {
            Some(progress) => *progress.borrow(),
            None => Progress { change: u64::MAX, succeeded: false },
        };
        let released = written.change.max(self.given_up_change);
        while let Some(held) = self.held.pop_front_if(|held| held.change <= released) {
            // Sending fails only if no one listens, which must not affect the call.
            match held.notification {
                Notification::Event(event) => _ = self.events.send(event),
                Notification::Receipt { accepted, is_held_back, to } => {
                    let stored =
                        !is_held_back && written.succeeded && held.change <= written.change;
                    _ = to.send(Confirmation { accepted, stored });
                }
            }
        }
    }
}
