//! Whether the cellular module responds, and when to reset one that does not.

use std::pin::Pin;
use std::time::Duration;

use ecall_core::{Fault, State, Status};
use tokio::time::{Instant, sleep_until};

use super::board::{Board, Source};
use crate::future::or_never;
use crate::modem::PortState;

/// How long the module has for its first report after the start.
const FIRST_REPORT_LIMIT: Duration = Duration::from_secs(9);
/// How long the module must have been faulty before it is reset. It is also the wait between resets
/// during an eCall. Otherwise each wait is twice the last, so that a module that is slow to boot
/// gets its time in the end.
const FIRST_RESET: Duration = Duration::from_secs(30);
const LONGEST_RESET_WAIT: Duration = Duration::from_secs(30 * 60);

type Probe = Pin<Box<dyn Future<Output = Result<(), String>> + Send>>;

pub(super) struct ModuleWatch {
    /// Whether the back end's latest report was a status, so that it can be probed.
    is_available: bool,
    probe: Option<Probe>,
    /// When the first report or the probe's answer is overdue. A late one still clears the fault.
    deadline: Option<Instant>,
    outage: Option<Outage>,
    /// Whether one of two ports has failed.
    has_port_fault: bool,
    /// Set while that port is QMI. The loss of AT alone is not worth the bearers that a reset ends.
    qmi_outage: Option<Outage>,
}

struct Outage {
    /// When the fault began, or the module was last reset.
    since: Instant,
    wait: Duration,
}

impl Outage {
    fn new() -> Self {
        Self { since: Instant::now(), wait: FIRST_RESET }
    }
}

impl ModuleWatch {
    pub(super) fn new() -> Self {
        let deadline = Some(Instant::now() + FIRST_REPORT_LIMIT);
        Self {
            is_available: false,
            probe: None,
            deadline,
            outage: None,
            has_port_fault: false,
            qmi_outage: None,
        }
    }

    /// Takes what a status says of the two ports.
    pub(super) fn on_port_state(&mut self, board: &mut Board, ports: &PortState) {
        let fault = ports.fault();
        self.has_port_fault = fault.is_some();
        let lacks_qmi = ports.qmi_error.is_some();
        self.qmi_outage = lacks_qmi.then(|| self.qmi_outage.take().unwrap_or_else(Outage::new));
        board.set(Fault::Modem, Source::Report, fault);
    }

    /// The back end has reported a status, or this reason why it has none. Returns whether the
    /// module has just become available.
    pub(super) fn on_report(&mut self, board: &mut Board, error: Option<String>) -> bool {
        let was_available = std::mem::replace(&mut self.is_available, error.is_none());
        let has_changed = was_available != self.is_available;
        // The driver may report what it had read before the module hung, so only a change of
        // availability settles a probe.
        if has_changed || error.is_some() {
            self.probe = None;
            self.conclude(board, error);
        }
        has_changed && self.is_available
    }

    /// Starts a probe, unless the module is known to be away or has yet to answer the last one.
    pub(super) fn start_probe(&mut self, limit: Duration, probe: impl FnOnce() -> Probe) {
        if self.is_available && self.probe.is_none() {
            self.probe = Some(probe());
            self.deadline = Some(Instant::now() + limit);
        }
    }

    pub(super) fn is_faulty(&self) -> bool {
        self.outage.is_some() || self.has_port_fault
    }

    /// Whether the module is neither known to work nor known to be faulty.
    pub(super) fn awaits_answer(&self) -> bool {
        self.deadline.is_some()
    }

    /// Waits for the probe's answer or its deadline, and returns what is wrong. Cancel-safe.
    pub(super) async fn next_verdict(&mut self) -> Option<String> {
        tokio::select! {
            biased;
            answer = or_never(self.probe.as_mut()) => {
                self.probe = None;
                answer.err()
            }
            () = or_never(self.deadline.map(sleep_until)) => {
                Some("the module does not respond".to_owned())
            }
        }
    }

    pub(super) fn conclude(&mut self, board: &mut Board, error: Option<String>) {
        self.deadline = None;
        let outage = self.outage.take().filter(|_| error.is_some());
        self.outage = outage.or_else(|| error.is_some().then(Outage::new));
        board.set(Fault::Modem, Source::Probe, error);
    }

    /// Whether to reset the module now. If so, the wait for the next reset begins.
    pub(super) fn take_reset(&mut self, status: &Status) -> bool {
        // The port may hang while the call's packets or speech still flow.
        let may_have_a_working_call = status.state == State::Connected || status.ringing;
        // While AT works it can place the eCall and take the callback, and a reset would stop both.
        let qmi_outage = self.qmi_outage.as_mut().filter(|_| status.state == State::Idle);
        let Some(Outage { since, wait }) = self.outage.as_mut().or(qmi_outage) else {
            return false;
        };
        let due = *since + if status.state == State::Calling { FIRST_RESET } else { *wait };
        if may_have_a_working_call || Instant::now() < due {
            return false;
        }
        *since = Instant::now();
        *wait = LONGEST_RESET_WAIT.min(*wait * 2);
        true
    }
}

#[cfg(test)]
mod tests {
    use tokio::sync::oneshot;
    use tokio::time::advance;

    use super::*;

    const LIMIT: Duration = Duration::from_secs(2);

    async fn take_verdict(watch: &mut ModuleWatch, board: &mut Board) -> bool {
        let verdict = watch.next_verdict().await;
        watch.conclude(board, verdict);
        board.faults().contains(Fault::Modem)
    }

    #[tokio::test(start_paused = true)]
    async fn silence_raises_the_fault_and_a_late_answer_clears_it() {
        let (mut watch, mut board, start) = (ModuleWatch::new(), Board::default(), Instant::now());
        assert!(take_verdict(&mut watch, &mut board).await);
        assert_eq!(start.elapsed(), FIRST_REPORT_LIMIT);
        assert!(watch.on_report(&mut board, None) && board.faults().is_empty());

        let (reply, answer) = oneshot::channel();
        watch.start_probe(LIMIT, || Box::pin(async { answer.await.unwrap() }));
        assert!(take_verdict(&mut watch, &mut board).await);
        assert_eq!(start.elapsed(), FIRST_REPORT_LIMIT + LIMIT);
        watch.start_probe(LIMIT, || unreachable!("one probe at a time"));
        reply.send(Ok(())).unwrap();
        assert!(!take_verdict(&mut watch, &mut board).await);
    }

    #[tokio::test(start_paused = true)]
    async fn resets_slow_down_unless_an_ecall_waits_and_spare_a_call_that_may_work() {
        for (state, ringing, expected) in [
            (State::Idle, false, &[30, 90, 210][..]),
            (State::Calling, false, &[30, 60, 90, 120, 150, 180, 210]),
            (State::Calling, true, &[]),
            (State::Connected, false, &[]),
        ] {
            let (mut watch, mut status) = (ModuleWatch::new(), Status::default());
            (status.state, status.ringing) = (state, ringing);
            let mut resets = Vec::new();
            for second in 0..=210 {
                watch.on_report(&mut Board::default(), Some("hung".into()));
                resets.extend(watch.take_reset(&status).then_some(second));
                advance(Duration::from_secs(1)).await;
            }
            assert_eq!(resets, expected, "{state:?}");
        }
    }

    #[tokio::test(start_paused = true)]
    async fn one_dead_port_of_two_is_a_fault_but_only_qmi_leads_to_a_reset_between_incidents() {
        let error = Some(ecall_modem::Error::Silent);
        let no_qmi = PortState { qmi_error: error.clone(), ..PortState::default() };
        let no_at = PortState { at_error: error, ..PortState::default() };
        for (ports, state, is_reset) in [
            (&no_qmi, State::Idle, true),
            (&no_qmi, State::Calling, false),
            (&no_at, State::Idle, false),
        ] {
            let (mut watch, mut board) = (ModuleWatch::new(), Board::default());
            let mut status = Status::default();
            status.state = state;
            watch.on_port_state(&mut board, ports);
            watch.on_report(&mut board, None);
            assert!(board.faults().contains(Fault::Modem));
            advance(FIRST_RESET).await;
            assert_eq!(watch.take_reset(&status), is_reset, "{ports:?}, {state:?}");
            watch.on_port_state(&mut board, &PortState::default());
            assert!(board.faults().is_empty() && !watch.is_faulty());
        }
    }
}
