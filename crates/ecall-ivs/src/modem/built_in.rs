//! The built-in back end: a module on an AT port, a QMI device or both, driven by `ecall-modem`.
//!
//! It never blocks, so it runs as a task on the agent's runtime and needs no thread.

use ecall_aka::{Challenge, Outcome};
use ecall_core::{CsCommand, Kind, Purpose};
use ecall_modem::{Bearer, CallType, Report as DriverReport, qmi};
use tokio::sync::{mpsc, oneshot};

use super::backend::Backend;
use super::both_ports::BothPorts;
use super::driver::{Boxed, Driver, Order};
use super::module_status;
use super::reply::Reply;
use super::report::{Report, Reporter, Status};
use crate::config::{Drivers, Qmi};
use crate::net::{LinkFinder, SYSFS};

/// The most requests that wait for the task.
const MAX_WAITING: usize = 64;

/// One use of the driver. Dropping it unrun fails the request.
type Job = Box<dyn FnOnce(&mut dyn Driver) + Send>;

/// A self-test that is under way, and answers the agent when it ends.
type SelfTest = Boxed<'static, ()>;

/// Starts the driver, which can be done only on the runtime.
type StartDriver = Box<dyn FnOnce() -> Box<dyn Driver> + Send + Sync>;

/// Starts the driver of each port, and joins them if there are two. It needs the runtime.
pub(crate) fn start_driver(drivers: Drivers) -> Box<dyn Driver> {
    use ecall_modem::Modem;
    match drivers {
        Drivers::At(at) => Box::new(Modem::start(at)),
        Drivers::Qmi(qmi) => Box::new(start_qmi(qmi)),
        Drivers::Both(at, qmi) => Box::new(BothPorts::new(Modem::start(at), start_qmi(qmi))),
    }
}

fn start_qmi(Qmi { mut settings, interfaces, mux_ids, has_hook }: Qmi) -> qmi::Modem {
    let control_device = settings.device.clone();
    let finder = LinkFinder { sysfs: SYSFS.into(), control_device, interfaces, mux_ids, has_hook };
    settings.data_links = qmi::DataLinkSource(finder.follow());
    qmi::Modem::start(settings)
}

pub(super) struct BuiltInBackend {
    jobs: mpsc::Sender<Job>,
    self_tests: mpsc::Sender<Reply<()>>,
    stop: oneshot::Sender<Reply<()>>,
    /// Present until `start` spawns it.
    task: Option<Task>,
}

/// Owns the driver, gives it the requests, and passes its reports on.
struct Task {
    start_driver: StartDriver,
    jobs: mpsc::Receiver<Job>,
    self_tests: mpsc::Receiver<Reply<()>>,
    stop: oneshot::Receiver<Reply<()>>,
}

impl BuiltInBackend {
    pub(super) fn new(
        start_driver: impl FnOnce() -> Box<dyn Driver> + Send + Sync + 'static,
    ) -> Self {
        let (jobs, job_queue) = mpsc::channel(MAX_WAITING);
        let (stop, stop_request) = oneshot::channel();
        let (self_tests, self_test_queue) = mpsc::channel(MAX_WAITING);
        let task = Task {
            start_driver: Box::new(start_driver),
            jobs: job_queue,
            self_tests: self_test_queue,
            stop: stop_request,
        };
        Self { jobs, self_tests, stop, task: Some(task) }
    }

    fn enqueue(&self, job: impl FnOnce(&mut dyn Driver) + Send + 'static) {
        if self.jobs.try_send(Box::new(job)).is_err() {
            tracing::error!("the modem's driver is not taking requests");
        }
    }
}

impl Backend for BuiltInBackend {
    fn start(&mut self, reporter: Reporter) {
        if let Some(task) = self.task.take() {
            tokio::spawn(task.run(reporter));
        }
    }

    fn open_bearer(&self, purpose: Purpose, reply: Reply<Bearer>) {
        self.enqueue(move |modem| {
            tokio::spawn(reply.send_result_of(modem.open_bearer(purpose)));
        });
    }

    fn close_bearer(&self, purpose: Purpose) {
        self.enqueue(move |modem| modem.close_bearer(purpose));
    }

    fn authenticate(&self, challenge: Challenge, reply: Reply<Outcome>) {
        self.enqueue(move |modem| {
            tokio::spawn(reply.send_result_of(modem.authenticate(challenge)));
        });
    }

    fn control_call(&self, command: CsCommand, reply: Reply<()>) {
        let order = match command {
            CsCommand::Dial(Kind::Automatic, msd) => Order::Dial(CallType::Automatic, msd),
            CsCommand::Dial(Kind::Manual, msd) => Order::Dial(CallType::Manual, msd),
            CsCommand::Dial(_, msd) => Order::Dial(CallType::Test, msd),
            CsCommand::Answer(msd) => Order::Answer(msd),
            CsCommand::Adopt(msd) => Order::Adopt(msd),
            CsCommand::Load(msd) => Order::Load(msd),
            CsCommand::HangUp => Order::HangUp,
            _ => return reply.fail("the built-in back end does not know this command"),
        };
        self.enqueue(move |modem| {
            modem.control_call(order);
            reply.send(());
        });
    }

    fn set_ims_voice_available(&self, available: bool) {
        self.enqueue(move |modem| modem.set_ims_voice_available(available));
    }

    fn self_test(&self, reply: Reply<()>) {
        if let Err(error) = self.self_tests.try_send(reply) {
            error.into_inner().fail("the modem's driver is not taking requests");
        }
    }

    fn switch_radio_on(&self) {
        self.enqueue(|modem| modem.switch_radio_on());
    }

    fn reset(&self) {
        self.enqueue(|modem| modem.reset());
    }

    /// Dropping the rest of `self` closes the queue, which ends the task's loop.
    fn stop(self: Box<Self>, reply: Reply<()>) {
        let _ = self.stop.send(reply);
    }
}

impl Task {
    async fn run(mut self, reporter: Reporter) {
        let mut modem = (self.start_driver)();
        let mut self_test: Option<SelfTest> = None;
        // `None` while the module is unavailable.
        let mut latest: Option<Status> = None;
        loop {
            let is_testing = self_test.is_some();
            tokio::select! {
                biased;
                job = self.jobs.recv() => match job {
                    Some(job) => job(&mut *modem),
                    None => break,
                },
                report = modem.next_report() => {
                    let Some(report) = convert(report, &*modem) else { continue };
                    match &report {
                        Report::Status(status) => latest = Some(status.clone()),
                        Report::Unavailable(_) => latest = None,
                        _ => {}
                    }
                    reporter.report(report);
                }
                // This comes after the reports, so that the agent has the test's status first.
                Some(()) = async { self_test.as_mut()?.await; Some(()) } => self_test = None,
                Some(reply) = self.self_tests.recv(), if !is_testing => {
                    // What the module refuses may change while its status does not.
                    let ports = modem.port_state();
                    if let Some(status) = latest.as_mut().filter(|status| status.ports != ports) {
                        status.ports = ports;
                        reporter.report(Report::Status(status.clone()));
                    }
                    self_test = Some(Box::pin(reply.send_result_of(modem.self_test())));
                }
            }
        }
        modem.close().await;
        if let Ok(reply) = self.stop.await {
            reply.send(());
        }
    }
}

fn convert(report: DriverReport, driver: &dyn Driver) -> Option<Report> {
    Some(match report {
        DriverReport::Status(status) => {
            Report::Status(module_status::convert(&status, driver.port_state()))
        }
        DriverReport::Unavailable(error) => Report::Unavailable(error.to_string()),
        DriverReport::Call(event) => Report::Call(event),
        DriverReport::BearerLost(purpose) => Report::BearerLost(purpose),
        DriverReport::BearerInDoubt(purpose) => Report::BearerInDoubt(purpose),
        DriverReport::Nmea(sentence) => Report::Nmea(sentence),
        _ => return None,
    })
}
