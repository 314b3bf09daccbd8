//! What a back end tells the agent unasked, and the queue in which that waits.

use std::collections::VecDeque;
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use ecall_core::{CsEvent, Imei, Network, Purpose, Subscriber};
use ecall_modem::SimState;
use tokio::sync::Notify;

use super::driver::PortState;
use super::reply::PendingReply;

/// The most reports of calls and bearers that wait for the agent.
const MAX_EVENTS: usize = 64;
/// The most NMEA sentences that wait for the agent.
const MAX_SENTENCES: usize = 32;

/// What the module knows of itself, its card and its network. The default is "nothing known".
#[derive(Clone, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub struct Status {
    /// The module's identity. `sim.imei` overrides it.
    pub imei: Option<Imei>,
    /// The card's identities, or `None` if there is no usable card.
    pub subscriber: Option<Subscriber>,
    /// The serving network. `modem.live` is checked against its `plmn`, so that field must name the
    /// network that serves now, never the card's home network. Leave it `None` while in doubt.
    pub network: Network,
    /// Whether the built-in driver is still setting the module up, and will report more.
    pub(crate) is_early: bool,
    /// The built-in driver's whole status. `None` for a program's own back end.
    pub(crate) module: Option<Box<ecall_modem::Status>>,
    /// The state of the built-in driver's ports.
    pub(crate) ports: PortState,
}

impl Status {
    /// Why the card cannot be used. `None` if it can, and also while that is not known: the card is
    /// still being read, or has been switched off with the radio.
    pub(crate) fn card_fault(&self) -> Option<String> {
        let Some(module) = &self.module else {
            return self.subscriber.is_none().then(|| "the modem reports no usable SIM".into());
        };
        let fault = match module.sim {
            SimState::Absent => "there is no SIM in the modem",
            SimState::Locked => "the SIM is locked, and wants a PIN or PUK",
            SimState::Failed => "the SIM is broken or of the wrong kind",
            SimState::Busy if module.sim_is_stuck => "the SIM stays busy",
            _ if module.sim_is_stuck => "the SIM does not give its IMSI",
            _ => return None,
        };
        Some(fault.into())
    }
}

/// Something that a back end tells the agent unasked.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
#[allow(clippy::large_enum_variant, reason = "only the newest status is kept")]
pub enum Report {
    /// The module is set up, or something about it has changed.
    Status(Status),
    /// The module cannot be used, for this reason. The network is unknown until the next status,
    /// and the back end should keep trying to recover. A CS call counts as up until its end is
    /// reported.
    Unavailable(String),
    /// Something happened to a circuit-switched call.
    Call(CsEvent),
    /// The network or the module has ended an open bearer.
    BearerLost(Purpose),
    /// The module restarted or vanished while this bearer was open. Packets may still flow, so a
    /// call on the bearer goes on.
    BearerInDoubt(Purpose),
    /// One NMEA sentence from the module's GNSS receiver, for `position.source = "modem"`.
    Nmea(String),
}

/// Takes a back end's reports to the agent. It can be cloned and used from any thread.
#[derive(Clone)]
pub struct Reporter(Arc<Shared>);

impl Reporter {
    /// Queues a report. It never waits for the agent, and does no harm after the agent has stopped.
    ///
    /// A `Status` or `Unavailable` replaces an unread one, and is read before all else, except
    /// that the first one follows the report of a found call. Up to 64 reports of calls and bearers
    /// wait in order, and up to 32 sentences; then the oldest are lost.
    pub fn report(&self, report: Report) {
        self.0.queues().push(report);
        self.0.has_report.notify_one();
    }
}

impl fmt::Debug for Reporter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Reporter")
    }
}

/// The agent's end of a [`Reporter`].
#[derive(Default)]
pub(super) struct Reports(Arc<Shared>);

impl Reports {
    pub(super) fn reporter(&self) -> Reporter {
        Reporter(self.0.clone())
    }

    /// Waits for the next report. Cancel-safe.
    pub(super) async fn next(&self) -> Report {
        loop {
            if let Some(report) = self.0.queues().pop() {
                return report;
            }
            self.0.has_report.notified().await;
        }
    }

    /// The unread `Status` or `Unavailable`, if there is one.
    pub(super) fn take_status(&self) -> Option<Report> {
        self.0.queues().take_status()
    }

    /// Discards the unread reports of a call's progress.
    pub(super) fn discard_call(&self) {
        self.0.queues().events.retain(|report| !is_call_progress(report));
    }

    /// The unread reports of calls and bearers.
    pub(super) fn take_events(&self) -> Vec<Report> {
        self.0.queues().events.drain(..).collect()
    }

    /// Discards the unread reports of a call's progress, and those that come before `hang_up` is
    /// answered.
    pub(super) fn discard_call_until(&self, hang_up: PendingReply<()>) {
        let mut queues = self.0.queues();
        queues.events.retain(|report| !is_call_progress(report));
        queues.hang_up = Some(hang_up);
    }
}

#[derive(Default)]
struct Shared {
    queues: Mutex<Queues>,
    has_report: Notify,
}

impl Shared {
    fn queues(&self) -> MutexGuard<'_, Queues> {
        self.queues.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Default)]
struct Queues {
    /// The newest `Status` or `Unavailable`.
    status: Option<Report>,
    /// Whether the agent has read one of those yet.
    has_given_status: bool,
    events: VecDeque<Report>,
    /// Sentences have their own queue, so that they can neither push an event out nor delay it.
    sentences: VecDeque<String>,
    /// The answer to the latest order to hang up.
    hang_up: Option<PendingReply<()>>,
}

impl Queues {
    fn push(&mut self, report: Report) {
        match report {
            Report::Status(_) => self.status = Some(report),
            Report::Unavailable(_) => {
                self.status = Some(report);
                // A CS call must learn of the outage even if the next status replaces this report.
                self.push_event(Report::Call(CsEvent::ModuleLost));
            }
            Report::Nmea(sentence) => {
                if self.sentences.len() == MAX_SENTENCES {
                    self.sentences.pop_front();
                }
                self.sentences.push_back(sentence);
            }
            _ if is_call_progress(&report)
                && self.hang_up.as_mut().is_some_and(PendingReply::is_unanswered) => {}
            _ => self.push_event(report),
        }
    }

    /// A full queue loses the oldest of its least important reports.
    fn push_event(&mut self, report: Report) {
        if self.events.len() == MAX_EVENTS {
            let importance = |report: &Report| match report {
                Report::Call(CsEvent::Ended(_)) => 2,
                Report::BearerLost(_) | Report::Call(CsEvent::MsdDelivered) => 1,
                report if is_found_call(report) => 1,
                _ => 0,
            };
            let least = self.events.iter().enumerate().min_by_key(|(_, report)| importance(report));
            let lost = self.events.remove(least.map_or(0, |(index, _)| index));
            tracing::warn!(?lost, "the modem reports faster than the agent reads");
        }
        self.events.push_back(report);
    }

    /// The first status lets the agent place a call, so a found call must be known by then.
    fn take_status(&mut self) -> Option<Report> {
        if !self.has_given_status && self.events.iter().any(is_found_call) {
            return None;
        }
        self.has_given_status |= self.status.is_some();
        self.status.take()
    }

    fn pop(&mut self) -> Option<Report> {
        let urgent = self.take_status().or_else(|| self.events.pop_front());
        urgent.or_else(|| self.sentences.pop_front().map(Report::Nmea))
    }
}

fn is_found_call(report: &Report) -> bool {
    matches!(report, Report::Call(CsEvent::EmergencyCallFound | CsEvent::IncomingCallFound))
}

/// Whether the report is about a call that the agent has dialled, answered or adopted.
fn is_call_progress(report: &Report) -> bool {
    use CsEvent::{Alerting, Connected, Ended, MsdDelivered, MsdFailed, MsdRequested};
    matches!(
        report,
        Report::Call(Alerting | Connected | MsdRequested | MsdDelivered | MsdFailed | Ended(_))
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn unread(reports: &Reports) -> Vec<Report> {
        std::iter::from_fn(|| reports.0.queues().pop()).collect()
    }

    #[test]
    fn a_card_is_at_fault_only_once_it_is_known_to_be_unusable() {
        for (sim, is_stuck, word) in [
            (SimState::Ready, false, None),
            (SimState::Unknown, false, None),
            (SimState::Busy, false, None),
            (SimState::Busy, true, Some("busy")),
            (SimState::Unknown, true, Some("IMSI")),
            (SimState::Absent, false, Some("no SIM")),
            (SimState::Locked, false, Some("PIN")),
            (SimState::Failed, false, Some("broken")),
        ] {
            let mut module = ecall_modem::Status::default();
            module.sim = sim;
            module.sim_is_stuck = is_stuck;
            let fault = Status { module: Some(module.into()), ..Status::default() }.card_fault();
            assert_eq!(fault.is_some(), word.is_some(), "{sim:?}");
            assert!(fault.unwrap_or_default().contains(word.unwrap_or_default()), "{sim:?}");
        }
        let mut custom = Status::default();
        assert!(custom.card_fault().is_some());
        custom.subscriber = Some(Subscriber::new("001010123456789".parse().unwrap()));
        assert_eq!(custom.card_fault(), None);
    }

    #[test]
    fn a_call_that_is_hung_up_is_not_taken_for_the_next() {
        let reports = Reports::default();
        let report = |event| reports.reporter().report(Report::Call(event));
        let (hang_up, reply) = PendingReply::new();
        report(CsEvent::MsdDelivered);
        reports.discard_call_until(hang_up);
        report(CsEvent::Ended(Some(16)));
        report(CsEvent::Ringing);
        reply.send(());
        report(CsEvent::Alerting);
        report(CsEvent::Connected);
        let expected = [CsEvent::Ringing, CsEvent::Alerting, CsEvent::Connected];
        assert_eq!(unread(&reports), expected.map(Report::Call));
    }

    #[test]
    fn a_found_call_is_read_ahead_of_the_first_status_only() {
        let reports = Reports::default();
        let (found, status) =
            (Report::Call(CsEvent::EmergencyCallFound), Report::Status(Status::default()));
        for expected in [[found.clone(), status.clone()], [status.clone(), found.clone()]] {
            reports.reporter().report(found.clone());
            reports.reporter().report(status.clone());
            assert_eq!(unread(&reports), expected);
        }
    }

    #[test]
    fn a_flood_loses_neither_the_newest_status_nor_the_end_of_a_call() {
        let reports = Reports::default();
        let reporter = reports.reporter();
        reporter.report(Report::Call(CsEvent::Ended(None)));
        for _ in 0..1000 {
            reporter.report(Report::Nmea(String::new()));
            reporter.report(Report::Unavailable("restarting".into()));
        }
        reporter.report(Report::Status(Status::default()));
        let unread = unread(&reports);
        assert_eq!(unread.len(), 1 + MAX_EVENTS + MAX_SENTENCES);
        assert_eq!(unread[0], Report::Status(Status::default()));
        assert_eq!(unread[1..3], [CsEvent::Ended(None), CsEvent::ModuleLost].map(Report::Call));
    }
}
