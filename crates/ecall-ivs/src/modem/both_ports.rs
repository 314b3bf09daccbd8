//! The two drivers as one, for a unit with a QMI device and an AT port.
//!
//! QMI has the card, the bearers and the network's status. AT has the CS call, as `call_owner`
//! decides, and adds to the status what only it can read. The module is unavailable only if both
//! are. Otherwise the status names the port that has failed.

use std::collections::VecDeque;
use std::time::Duration;

use ecall_aka::{Challenge, Outcome};
use ecall_core::{CsEvent, Purpose};
use ecall_modem::{Bearer, Error, Registration, Report, Status, qmi};
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use super::call_owner::{Action, CallOwner};
use super::driver::{Boxed, Driver, Order, Port, PortState};
use crate::future::{next_value, or_never};

/// How long QMI's first report waits for AT's, which has the eCall flag that chooses the domain.
const AT_PATIENCE: Duration = Duration::from_secs(2);

pub(super) struct BothPorts {
    at: Side<ecall_modem::Modem>,
    qmi: Side<qmi::Modem>,
    calls: CallOwner,
    /// The call's events that have yet to be returned. No driver is read while there are any.
    events: VecDeque<CsEvent>,
    /// The results of the latest self-test, AT's first.
    tests: watch::Sender<[Option<Error>; 2]>,
    test_results: watch::Receiver<[Option<Error>; 2]>,
    /// Set while the first report waits for AT.
    held_until: Option<Instant>,
    /// The status or outage that was returned last, and the ports' state at that time.
    reported: Option<(Report, PortState)>,
}

/// One driver, and what it has said.
struct Side<D: ?Sized> {
    /// Its newest status, which outlasts an outage.
    status: Option<Status>,
    outage: Option<Error>,
    failed_test: Option<Error>,
    driver: D,
}

impl<D> Side<D> {
    fn new(driver: D) -> Self {
        Self { driver, status: None, outage: None, failed_test: None }
    }

    fn has_reported(&self) -> bool {
        self.status.is_some() || self.outage.is_some()
    }

    fn current_status(&self) -> Option<&Status> {
        self.status.as_ref().filter(|_| self.outage.is_none())
    }

    fn error(&self) -> Option<Error> {
        self.outage.clone().or_else(|| self.failed_test.clone())
    }
}

impl BothPorts {
    pub(super) fn new(at: ecall_modem::Modem, qmi: qmi::Modem) -> Self {
        let (tests, test_results) = watch::channel([None, None]);
        Self {
            at: Side::new(at),
            qmi: Side::new(qmi),
            calls: CallOwner::new(),
            events: VecDeque::new(),
            tests,
            test_results,
            held_until: None,
            reported: None,
        }
    }

    fn side(&mut self, port: Port) -> &mut Side<dyn Driver> {
        match port {
            Port::At => &mut self.at,
            Port::Qmi => &mut self.qmi,
        }
    }

    /// Waits for one thing to happen. Returns a report that passes straight through. Cancel-safe.
    async fn step(&mut self) -> Option<Report> {
        // AT says little, so it is read first, and a flood on QMI cannot hold up the CS call.
        let (port, report) = tokio::select! {
            biased;
            [at, qmi] = next_value(&mut self.test_results) => {
                self.at.failed_test = at;
                self.qmi.failed_test = qmi;
                return None;
            }
            () = or_never(self.held_until.map(sleep_until)) => {
                self.held_until = None;
                return None;
            }
            report = self.at.driver.next_report() => (Port::At, report),
            report = self.qmi.driver.next_report() => (Port::Qmi, report),
        };
        if port == Port::Qmi
            && !self.qmi.has_reported()
            && matches!(report, Report::Status(_) | Report::Unavailable(_))
        {
            self.held_until = Some(Instant::now() + AT_PATIENCE);
        }
        match report {
            Report::Status(status) => {
                if port == Port::Qmi {
                    self.at.driver.set_test_number(status.ecall.test_number.clone());
                }
                let side = self.side(port);
                side.status = Some(status);
                if side.outage.take().is_some() {
                    side.failed_test = None;
                }
                self.calls.set_down(port, false);
            }
            Report::Unavailable(error) => {
                self.side(port).outage = Some(error);
                self.calls.set_down(port, true);
            }
            Report::Call(event) => self.calls.on_event(port, event, Instant::now()),
            _ => return (port == Port::Qmi).then_some(report),
        }
        if self.at.has_reported() {
            self.held_until = None;
        }
        self.carry_out_actions();
        None
    }

    fn carry_out_actions(&mut self) {
        while let Some(action) = self.calls.next_action() {
            match action {
                Action::Give(port, order) => self.side(port).driver.control_call(order),
                Action::Report(event) => self.events.push_back(event),
            }
        }
    }

    /// The joint status or outage, if it differs from the one that was returned last.
    fn take_change(&mut self) -> Option<Report> {
        if self.held_until.is_some() {
            return None;
        }
        let report = match (&self.qmi.outage, self.at.current_status()) {
            (None, at) => Report::Status(joint_status(self.qmi.status.clone()?, at)),
            (Some(_), Some(at)) => Report::Status(status_without_qmi(self.qmi.status.as_ref(), at)),
            (Some(error), None) => Report::Unavailable(error.clone()),
        };
        let state = PortState {
            at_error: self.at.error(),
            qmi_error: self.qmi.error(),
            at_is_starting: !self.at.has_reported(),
            ..self.qmi.driver.port_state()
        };
        let newest = Some((report.clone(), state));
        (std::mem::replace(&mut self.reported, newest) != self.reported).then_some(report)
    }
}

/// QMI's status, with what only AT can read.
fn joint_status(mut status: Status, at: Option<&Status>) -> Status {
    let Some(at) = at else { return status };
    status.imei = status.imei.or_else(|| at.imei.clone());
    status.module_ims_registered = status.module_ims_registered.or(at.module_ims_registered);
    // One port hears of a move before the other, or has hung and does not hear of it at all.
    if status.cell.zip(at.cell).is_none_or(|(ours, theirs)| ours.id == theirs.id) {
        status.ecall_over_ims = at.ecall_over_ims;
    }
    // `modem.live` goes by the MCC, which must never be an old one.
    if let Some(other) = &at.operator {
        status.operator.take_if(|operator| operator.get(..3) != other.get(..3));
    }
    status
}

/// As in any outage, the card is taken to be unchanged and the packet domain is unknown, so that an
/// IMS call goes on. AT says whether there is CS, and names the operator that `modem.live` needs.
fn status_without_qmi(last: Option<&Status>, at: &Status) -> Status {
    let mut status = last.cloned().unwrap_or_default();
    status.imei = status.imei.or_else(|| at.imei.clone());
    status.operator.clone_from(&at.operator);
    status.cs = at.cs;
    status.radio_off = at.radio_off;
    status.is_early = at.is_early;
    status.eps = Registration::Unknown;
    status.five_gs = Registration::Unknown;
    status.cell = None;
    status.ims_voice = None;
    status.emergency_bearers = None;
    status.ecall_over_ims = None;
    status
}

impl Driver for BothPorts {
    fn open_bearer(&self, purpose: Purpose) -> Boxed<'static, Result<Bearer, Error>> {
        Box::pin(self.qmi.driver.open_bearer(purpose))
    }

    fn close_bearer(&self, purpose: Purpose) {
        self.qmi.driver.close_bearer(purpose);
    }

    fn authenticate(&self, challenge: Challenge) -> Boxed<'static, Result<Outcome, Error>> {
        Box::pin(self.qmi.driver.authenticate(challenge))
    }

    fn control_call(&mut self, order: Order) {
        // Like each driver, this reports nothing more of a call that has been hung up.
        if order == Order::HangUp {
            self.events.clear();
        }
        self.calls.on_order(order, Instant::now());
        self.carry_out_actions();
    }

    fn set_ims_voice_available(&self, available: bool) {
        self.at.driver.set_ims_voice_available(available);
    }

    /// It fails only if both ports do. The failure of one is reported with a status.
    fn self_test(&self) -> Boxed<'static, Result<(), Error>> {
        let (at, qmi) = (self.at.driver.self_test(), self.qmi.driver.self_test());
        let tests = self.tests.clone();
        Box::pin(async move {
            let (at, qmi) = tokio::join!(at, qmi);
            tests.send_replace([at.clone().err(), qmi.clone().err()]);
            // This gives `next_report` its turn, so that the status comes ahead of the answer.
            tokio::task::yield_now().await;
            at.or(qmi)
        })
    }

    fn switch_radio_on(&self) {
        self.at.driver.switch_radio_on();
        self.qmi.driver.switch_radio_on();
    }

    /// A hung module may hear either port.
    fn reset(&self) {
        self.at.driver.reset();
        self.qmi.driver.reset();
    }

    fn next_report(&mut self) -> Boxed<'_, Report> {
        Box::pin(async {
            loop {
                let waiting = self.events.pop_front().map(Report::Call);
                if let Some(report) = waiting.or_else(|| self.take_change()) {
                    return report;
                }
                if let Some(report) = self.step().await {
                    return report;
                }
            }
        })
    }

    fn close(self: Box<Self>) -> Boxed<'static, ()> {
        let (at, qmi) =
            (Driver::close(Box::new(self.at.driver)), Driver::close(Box::new(self.qmi.driver)));
        Box::pin(async { _ = tokio::join!(at, qmi) })
    }

    fn port_state(&self) -> PortState {
        self.reported.as_ref().map(|(_, state)| state.clone()).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use ecall_modem::SimState;

    use super::*;

    fn on(operator: &str) -> Status {
        let mut status = Status::default();
        status.operator = Some(operator.into());
        status
    }

    #[test]
    fn the_operator_is_unknown_while_the_ports_name_different_countries() {
        for (at, expected) in
            [(on("26201"), None), (on("001001"), Some("00101")), (Status::default(), Some("00101"))]
        {
            assert_eq!(joint_status(on("00101"), Some(&at)).operator.as_deref(), expected);
        }
    }

    #[test]
    fn without_qmi_the_card_is_kept_but_never_the_operator() {
        let mut last = on("00101");
        last.sim = SimState::Ready;
        last.imsi = Some("001010123456789".into());
        for at in [on("26201"), Status::default()] {
            let status = status_without_qmi(Some(&last), &at);
            assert_eq!((status.operator, &status.imsi), (at.operator, &last.imsi));
        }
    }
}
