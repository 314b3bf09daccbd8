//! The queue of reports that must each reach the program: events of calls and bearers, and NMEA
//! sentences. The status does not pass through here, since only the newest status matters.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use ecall_core::CsEvent as CallEvent;
use tokio::sync::{Notify, watch};

use crate::report::Report;

const MAX_EVENTS: usize = 64;
const MAX_SENTENCES: usize = 32;

/// A handle to the queue. The driver pushes through its clones, and the `Modem` reads from one.
#[derive(Clone, Default)]
pub(crate) struct Outbox(Arc<Inner>);

#[derive(Default)]
struct Inner {
    queues: Mutex<Queues>,
    pushed: Notify,
}

#[derive(Default)]
struct Queues {
    /// Each event, with the serial number of our call if the event is about that call.
    events: VecDeque<(Report, Option<u64>)>,
    /// NMEA sentences have their own queue, so that they can neither displace nor delay an event.
    sentences: VecDeque<String>,
}

impl Outbox {
    /// Queues an event. A full queue first drops the oldest of its least important events.
    pub(crate) fn push(&self, report: Report, call_serial: Option<u64>) {
        let events = &mut self.queues().events;
        if events.len() == MAX_EVENTS {
            let least = events.iter().enumerate().min_by_key(|(_, (report, _))| importance(report));
            let lost = events.remove(least.map_or(0, |(index, _)| index));
            tracing::warn!(?lost, "the modem's reports are not being read");
        }
        events.push_back((report, call_serial));
        self.0.pushed.notify_one();
    }

    /// Queues an NMEA sentence. A full queue first drops its oldest sentence.
    pub(crate) fn push_sentence(&self, sentence: &str) {
        let sentences = &mut self.queues().sentences;
        if sentences.len() == MAX_SENTENCES {
            sentences.pop_front();
        }
        sentences.push_back(sentence.to_owned());
        self.0.pushed.notify_one();
    }

    /// Drops those unread events of one call for which `is_dropped` holds.
    pub(crate) fn drop_events_of_call(&self, call_serial: u64, is_dropped: fn(CallEvent) -> bool) {
        self.queues().events.retain(|(report, serial)| match report {
            Report::Call(event) if *serial == Some(call_serial) => !is_dropped(*event),
            _ => true,
        });
    }

    /// The oldest event, as long as the report of a found call is among those that wait.
    pub(crate) fn pop_up_to_found_call(&self) -> Option<Report> {
        use CallEvent::{EmergencyCallFound, IncomingCallFound};
        let has_found_call = (self.queues().events.iter()).any(|(report, _)| {
            matches!(report, Report::Call(EmergencyCallFound | IncomingCallFound))
        });
        has_found_call.then(|| self.pop())?
    }

    /// Waits for the next report. Events come ahead of sentences. Cancel-safe.
    pub(crate) async fn next(&self) -> Report {
        loop {
            if let Some(report) = self.pop() {
                return report;
            }
            self.0.pushed.notified().await;
        }
    }

    fn pop(&self) -> Option<Report> {
        let mut queues = self.queues();
        let event = queues.events.pop_front().map(|(report, _)| report);
        event.or_else(|| queues.sentences.pop_front().map(Report::Nmea))
    }

    fn queues(&self) -> MutexGuard<'_, Queues> {
        self.0.queues.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The program's end of a driver's reports: the newest status, and the queue.
pub(crate) struct Reports {
    /// The newest [`Report::Status`] or [`Report::Unavailable`].
    pub(crate) latest_status: watch::Receiver<Option<Report>>,
    /// Whether one of those has been returned yet.
    has_returned_status: bool,
    outbox: Outbox,
}

impl Reports {
    pub(crate) fn new(latest_status: watch::Receiver<Option<Report>>, outbox: Outbox) -> Self {
        Self { latest_status, has_returned_status: false, outbox }
    }

    /// A status comes ahead of the queue, except that the first follows a found call. Cancel-safe.
    pub(crate) async fn next(&mut self) -> Report {
        loop {
            tokio::select! {
                biased;
                Ok(()) = self.latest_status.changed() => {
                    if !self.has_returned_status
                        && let Some(report) = self.outbox.pop_up_to_found_call()
                    {
                        self.latest_status.mark_changed();
                        return report;
                    }
                    if let Some(report) = self.latest_status.borrow_and_update().clone() {
                        self.has_returned_status = true;
                        return report;
                    }
                }
                report = self.outbox.next() => return report,
            }
        }
    }
}

impl std::fmt::Debug for Reports {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Reports").field("latest", &self.latest_status).finish_non_exhaustive()
    }
}

/// How much the program would miss `report`. Events that repeat, such as rings, rank lowest.
fn importance(report: &Report) -> u8 {
    match report {
        Report::Call(CallEvent::Ended(_)) => 2,
        Report::BearerLost(_)
        | Report::Call(
            CallEvent::MsdDelivered | CallEvent::EmergencyCallFound | CallEvent::IncomingCallFound,
        ) => 1,
        _ => 0,
    }
}
