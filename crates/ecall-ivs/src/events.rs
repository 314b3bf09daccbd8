//! Events on their way to the program, each with the time at which it happened.

use std::time::{Instant, SystemTime};

use ecall_core::{Event, Status};
use serde::Serialize;
use tokio::sync::broadcast::error::{RecvError, TryRecvError};
use tokio::sync::{broadcast, watch};

/// An event, and when it happened. That is earlier than when it is read, if it waited for the disk
/// or for a slow reader.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Timed {
    /// What happened.
    pub event: Event,
    /// When, for measuring the time between events.
    pub instant: Instant,
    /// When, by the system's calendar.
    pub time: SystemTime,
}

impl Timed {
    /// An event that happens now.
    pub fn now(event: Event) -> Self {
        Self { event, instant: Instant::now(), time: SystemTime::now() }
    }

    /// The event as one line of JSON, whose `t_ms` counts from `start`.
    pub fn to_json(&self, start: Instant) -> String {
        #[derive(Serialize)]
        struct Line<'a> {
            #[serde(flatten)]
            event: &'a Event,
            t_ms: u128,
            unix_ms: u64,
        }
        let t_ms = self.instant.saturating_duration_since(start).as_millis();
        let line = Line { event: &self.event, t_ms, unix_ms: crate::clocks::unix_ms(self.time) };
        serde_json::to_string(&line).unwrap_or_default()
    }
}

/// A subscription to the agent's events, from the moment that it was made.
#[derive(Debug)]
pub struct Events {
    /// `None` if the agent had stopped already.
    queue: Option<broadcast::Receiver<Timed>>,
    status: watch::Receiver<Status>,
    /// Whether the reader does not know the status: it is new, or has lost events.
    lacks_status: bool,
}

impl Events {
    pub(crate) fn new(
        queue: Option<broadcast::Receiver<Timed>>,
        status: watch::Receiver<Status>,
    ) -> Self {
        Self { lacks_status: queue.is_some(), queue, status }
    }

    /// For the subscription that is made before the agent starts, which will announce its status.
    pub(crate) fn without_first_status(self) -> Self {
        Self { lacks_status: false, ..self }
    }

    /// The next event, or `None` once the agent has stopped. Cancel-safe.
    pub async fn next(&mut self) -> Option<Event> {
        Some(self.next_timed().await?.event)
    }

    /// The next event, if one is there already.
    pub fn try_next(&mut self) -> Option<Event> {
        Some(self.try_next_timed()?.event)
    }

    /// As [`next`](Self::next), with the event's time.
    pub async fn next_timed(&mut self) -> Option<Timed> {
        if !self.lacks_status {
            match self.queue.as_mut()?.recv().await {
                Ok(event) => return Some(event),
                Err(RecvError::Closed) => return None,
                Err(RecvError::Lagged(lost)) => {
                    tracing::warn!(lost, "events were not read in time")
                }
            }
        }
        Some(self.present_status())
    }

    /// As [`try_next`](Self::try_next), with the event's time.
    pub fn try_next_timed(&mut self) -> Option<Timed> {
        if !self.lacks_status {
            match self.queue.as_mut()?.try_recv() {
                Err(TryRecvError::Lagged(_)) => {}
                other => return other.ok(),
            }
        }
        Some(self.present_status())
    }

    fn present_status(&mut self) -> Timed {
        self.lacks_status = false;
        Timed::now(Event::StateChanged(*self.status.borrow()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reader_is_told_the_status_at_first_and_after_losing_events() {
        let (sender, status) = (broadcast::Sender::new(2), watch::Sender::new(Status::default()));
        let mut events = Events::new(Some(sender.subscribe()), status.subscribe());
        assert_eq!(events.try_next(), Some(Event::StateChanged(Status::default())));
        assert_eq!(events.try_next(), None);

        status.send_modify(|status| status.registered = true);
        (0..3).for_each(|_| _ = sender.send(Timed::now(Event::CancelIgnored)));
        let read: Vec<Event> = std::iter::from_fn(|| events.try_next()).collect();
        let changed = Event::StateChanged(*status.borrow());
        assert_eq!(read, [changed, Event::CancelIgnored, Event::CancelIgnored]);
    }
}
