//! Lets events and receipts out once what they tell of is on the disk. So whoever has heard of a
//! trigger, or of a call's end, can rely on it after a power cut. Only the telling waits; the call
//! does not.

use std::collections::VecDeque;
use std::time::Duration;

use ecall_core::Event;
use tokio::sync::{broadcast, oneshot, watch};
use tokio::time::{Instant, timeout_at};

use super::control::Confirmation;

/// The longest wait for the disk.
const PATIENCE: Duration = Duration::from_secs(1);
/// The most that is held back.
const MAX_HELD: usize = 256;

pub(super) enum News {
    Event(Event),
    Receipt { accepted: bool, to: oneshot::Sender<Confirmation> },
}

pub(super) struct Outlet {
    events: broadcast::Sender<Event>,
    /// The store's progress, if there is a store.
    progress: Option<watch::Receiver<(u64, bool)>>,
    /// Each with the change that it waits for, and until when.
    held: VecDeque<(u64, Instant, News)>,
    /// The latest change that we have stopped waiting for.
    given_up: u64,
}

impl Outlet {
    pub(super) fn new(
        events: broadcast::Sender<Event>,
        progress: Option<watch::Receiver<(u64, bool)>>,
    ) -> Self {
        Self { events, progress, held: VecDeque::new(), given_up: 0 }
    }

    pub(super) fn tell(&mut self, change: u64, news: News) {
        if self.held.len() == MAX_HELD {
            self.given_up = change;
        }
        self.held.push_back((change, Instant::now() + PATIENCE, news));
        self.release();
    }

    pub(super) fn is_empty(&self) -> bool {
        self.held.is_empty()
    }

    /// Waits until the oldest news may go, and lets it. Cancel-safe.
    pub(super) async fn step(&mut self) {
        let (Some(&(change, deadline, _)), Some(progress)) =
            (self.held.front(), &mut self.progress)
        else {
            return std::future::pending().await;
        };
        if !matches!(
            timeout_at(deadline, progress.wait_for(|(done, _)| *done >= change)).await,
            Ok(Ok(_))
        ) {
            tracing::warn!("the store is slow; going on without it");
            self.given_up = change;
        }
        self.release();
    }

    fn release(&mut self) {
        let (done, worked) =
            self.progress.as_ref().map_or((u64::MAX, false), |progress| *progress.borrow());
        while let Some((change, _, news)) =
            self.held.pop_front_if(|(change, ..)| *change <= done.max(self.given_up))
        {
            // With no one listening the call still goes on.
            match news {
                News::Event(event) => _ = self.events.send(event),
                News::Receipt { accepted, to } => {
                    _ = to.send(Confirmation { accepted, stored: worked && change <= done })
                }
            }
        }
    }
}
