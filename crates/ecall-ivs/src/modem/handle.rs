//! The module as the agent's loop uses it, whichever back end is behind it.

use std::time::Duration;

use ecall_aka::{Challenge, Outcome};
use ecall_core::{CsCommand, CsEvent, Purpose};
use ecall_modem::Bearer;

use super::backend::Backend;
use super::built_in::{BuiltInBackend, start_driver};
use super::reply::PendingReply;
use super::report::{Report, Reports};
use super::threads::ThreadedBackend;
use crate::config::Config;

// How long a back end has for each answer. `Backend` documents these figures.
const BEARER_LIMIT: Duration = Duration::from_secs(65);
const AUTHENTICATE_LIMIT: Duration = Duration::from_secs(10);
const STOP_LIMIT: Duration = Duration::from_secs(2);

/// A running back end. No method blocks.
pub struct Modem {
    backend: Box<dyn Backend>,
    reports: Reports,
    /// The answer to the latest `Dial`, `Answer` or `Adopt`, until it comes.
    call_reply: Option<PendingReply<()>>,
    /// The answer to the latest `Load`, until it comes.
    load_reply: Option<PendingReply<()>>,
    /// Whether a report has been returned since the loop last looked at its other sources.
    must_yield: bool,
}

impl Modem {
    /// Starts the program's own back end, or else the one that the configuration names, if any.
    pub(crate) fn start(config: &Config, custom: Option<Box<dyn Backend>>) -> Option<Self> {
        Some(Self::start_backend(match (custom, config.drivers()) {
            (Some(custom), _) => Box::new(ThreadedBackend::new(custom)),
            (None, Some(mut drivers)) => {
                drivers.ask_for_early_status();
                Box::new(BuiltInBackend::new(|| start_driver(drivers)))
            }
            (None, None) => return None,
        }))
    }

    /// For the fault simulation: the AT back end, on a driver that the caller has started.
    pub fn on_at_driver(driver: ecall_modem::Modem) -> Self {
        Self::start_backend(Box::new(BuiltInBackend::new(|| Box::new(driver))))
    }

    fn start_backend(mut backend: Box<dyn Backend>) -> Self {
        let reports = Reports::default();
        backend.start(reports.reporter());
        Self { backend, reports, call_reply: None, load_reply: None, must_yield: false }
    }

    /// Makes the request at once. Dropping the future gives it up.
    pub fn open_bearer(
        &self,
        purpose: Purpose,
    ) -> impl Future<Output = Result<Bearer, String>> + use<> {
        let (pending, reply) = PendingReply::new();
        self.backend.open_bearer(purpose, reply);
        pending.answer_within(BEARER_LIMIT)
    }

    /// Deactivates a bearer, or gives up activating it.
    pub fn close_bearer(&self, purpose: Purpose) {
        self.backend.close_bearer(purpose);
    }

    /// Makes the request at once. Dropping the future gives it up.
    pub fn authenticate(
        &self,
        challenge: Challenge,
    ) -> impl Future<Output = Result<Outcome, String>> + use<> {
        let (pending, reply) = PendingReply::new();
        self.backend.authenticate(challenge, reply);
        pending.answer_within(AUTHENTICATE_LIMIT)
    }

    /// If the back end fails the command, [`Self::next_report`] gives the matching call event.
    pub fn control_call(&mut self, command: CsCommand) {
        let (pending, reply) = PendingReply::new();
        match command {
            CsCommand::Dial(..) | CsCommand::Answer(_) | CsCommand::Adopt(_) => {
                // An unread report, such as a late acknowledgement, is about the last call.
                self.reports.discard_call();
                self.load_reply = None;
                self.call_reply = Some(pending);
            }
            CsCommand::Load(_) => self.load_reply = Some(pending),
            CsCommand::HangUp => {
                self.call_reply = None;
                self.load_reply = None;
                self.reports.discard_call_until(pending);
            }
            _ => {}
        }
        self.backend.control_call(command, reply);
    }

    /// Tells the module whether the normal registration holds.
    pub(crate) fn set_ims_voice_available(&self, available: bool) {
        self.backend.set_ims_voice_available(available);
    }

    /// Makes the request at once, and sets it no time limit. A status that the test leads to can be
    /// read by the time that the future ends. Dropping the future gives the request up.
    pub(crate) fn self_test(&self) -> impl Future<Output = Result<(), String>> + Send + use<> {
        let (mut pending, reply) = PendingReply::new();
        self.backend.self_test(reply);
        async move { pending.answer().await }
    }

    /// Has the radio switched on, if it is off, ahead of any later bearer or dial.
    pub(crate) fn switch_radio_on(&self) {
        self.backend.switch_radio_on();
    }

    /// Restarts the module, if the back end knows how. That ends any call and bearer.
    pub(crate) fn reset(&self) {
        self.backend.reset();
    }

    /// Waits for the next report. Cancel-safe.
    pub async fn next_report(&mut self) -> Report {
        // Without this, a back end that reports without pause would keep SIP from being read.
        if std::mem::take(&mut self.must_yield) {
            tokio::task::yield_now().await;
        }
        let report = tokio::select! {
            biased;
            () = wait_for_failure(&mut self.call_reply) => Report::Call(CsEvent::Ended(None)),
            () = wait_for_failure(&mut self.load_reply) => Report::Call(CsEvent::MsdFailed),
            report = self.reports.next() => report,
        };
        self.must_yield = true;
        report
    }

    /// The unread `Status` or `Unavailable`, if there is one.
    pub(crate) fn take_status(&self) -> Option<Report> {
        self.reports.take_status()
    }

    /// The unread reports of calls and bearers.
    pub(crate) fn take_events(&self) -> Vec<Report> {
        self.reports.take_events()
    }

    /// Stops the back end, and waits a short time for it.
    pub async fn stop(self) {
        let (pending, reply) = PendingReply::new();
        self.backend.stop(reply);
        if let Err(error) = pending.answer_within(STOP_LIMIT).await {
            tracing::warn!(%error, "the modem did not stop cleanly");
        }
    }
}

/// Returns only if the command in `slot` fails. Any answer empties the slot. Cancel-safe.
async fn wait_for_failure(slot: &mut Option<PendingReply<()>>) {
    if let Some(pending) = slot {
        let answer = pending.answer().await;
        *slot = None;
        if let Err(error) = answer {
            return tracing::warn!(%error, "a command for the CS call failed");
        }
    }
    std::future::pending().await
}

#[cfg(test)]
mod tests {
    use std::task::{Context, Waker};

    use super::*;

    #[test]
    fn the_loop_gets_a_turn_between_two_reports() {
        // The back end is never started, so it needs no driver.
        let backend = Box::new(BuiltInBackend::new(|| unreachable!()));
        let reports = Reports::default();
        (0..3).for_each(|_| reports.reporter().report(Report::Call(CsEvent::Ringing)));
        let mut modem =
            Modem { backend, reports, call_reply: None, load_reply: None, must_yield: false };
        let context = &mut Context::from_waker(Waker::noop());
        let polls = [(); 4].map(|()| std::pin::pin!(modem.next_report()).poll(context).is_ready());
        assert_eq!(polls, [true, false, true, false]);
    }
}
