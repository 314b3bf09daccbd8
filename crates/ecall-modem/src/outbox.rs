//! The reports that wait their turn, since a newer one does not replace them.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::Notify;

use crate::{CallEvent, Report};

const MAX_EVENTS: usize = 64;
const MAX_SENTENCES: usize = 32;

/// Both ends of the queue.
#[derive(Clone, Default)]
pub(crate) struct Outbox(Arc<(Mutex<Queues>, Notify)>);

#[derive(Default)]
struct Queues {
    /// Each with the serial number of its call, if it has one.
    events: VecDeque<(Report, Option<u64>)>,
    /// Apart, so that they can neither push an event out nor hold it up.
    sentences: VecDeque<String>,
}

impl Outbox {
    /// A full queue loses its oldest report, and first those that modules repeat.
    pub(crate) fn push(&self, report: Report, call: Option<u64>) {
        let events = &mut self.queues().events;
        if events.len() == MAX_EVENTS {
            let oldest = events.iter().enumerate().min_by_key(|(_, (report, _))| match report {
                Report::Call(CallEvent::Ended(_)) => 2,
                Report::BearerLost(_) | Report::Call(CallEvent::MsdDelivered) => 1,
                _ => 0,
            });
            let lost = events.remove(oldest.map_or(0, |(index, _)| index));
            tracing::warn!(?lost, "the modem's reports are not being read");
        }
        events.push_back((report, call));
        self.0.1.notify_one();
    }

    pub(crate) fn push_sentence(&self, sentence: &str) {
        let sentences = &mut self.queues().sentences;
        if sentences.len() == MAX_SENTENCES {
            sentences.pop_front();
        }
        sentences.push_back(sentence.to_owned());
        self.0.1.notify_one();
    }

    /// Takes back what has not been read of one call.
    pub(crate) fn withdraw(&self, call: u64) {
        self.queues().events.retain(|&(_, serial)| serial != Some(call));
    }

    /// Cancel-safe.
    pub(crate) async fn next(&self) -> Report {
        loop {
            if let Some(report) = self.pop() {
                return report;
            }
            self.0.1.notified().await;
        }
    }

    fn pop(&self) -> Option<Report> {
        let mut queues = self.queues();
        let event = queues.events.pop_front().map(|(report, _)| report);
        event.or_else(|| queues.sentences.pop_front().map(Report::Nmea))
    }

    fn queues(&self) -> MutexGuard<'_, Queues> {
        self.0.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
