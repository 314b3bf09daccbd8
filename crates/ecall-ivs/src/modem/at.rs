//! The built-in back end: a module on an AT port, driven by the `ecall-modem` crate.
//!
//! It never blocks, so it runs as a task on the agent's runtime and needs no thread.

use std::pin::Pin;

use ecall_aka::{Challenge, Outcome};
use ecall_core::{CsCommand, Kind, Purpose};
use ecall_modem::{Bearer, CallType, Modem, Report as AtReport};
use tokio::sync::{mpsc, oneshot};

use super::at_status;
use super::backend::Backend;
use super::reply::Reply;
use super::report::{Report, Reporter};

/// The most requests that wait for the task.
const MAX_WAITING: usize = 64;

/// One use of the AT driver. Dropping it unrun fails the request.
type Job = Box<dyn FnOnce(&Modem) + Send>;

/// A self-test that is under way, and answers the agent when it ends.
type SelfTest = Pin<Box<dyn Future<Output = ()> + Send>>;

/// Starts the AT driver, which can be done only on the runtime.
type StartDriver = Box<dyn FnOnce() -> Modem + Send + Sync>;

pub(super) struct AtBackend {
    jobs: mpsc::Sender<Job>,
    self_tests: mpsc::Sender<Reply<()>>,
    stop: oneshot::Sender<Reply<()>>,
    /// Present until `start` spawns it.
    task: Option<Task>,
}

/// Owns the AT driver, gives it the requests, and passes its reports on.
struct Task {
    start_driver: StartDriver,
    jobs: mpsc::Receiver<Job>,
    self_tests: mpsc::Receiver<Reply<()>>,
    stop: oneshot::Receiver<Reply<()>>,
}

impl AtBackend {
    pub(super) fn new(start_driver: impl FnOnce() -> Modem + Send + Sync + 'static) -> Self {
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

    fn enqueue(&self, job: impl FnOnce(&Modem) + Send + 'static) {
        if self.jobs.try_send(Box::new(job)).is_err() {
            tracing::error!("the AT driver is not taking requests");
        }
    }
}

impl Backend for AtBackend {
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
        self.enqueue(move |modem| {
            match command {
                CsCommand::Dial(Kind::Automatic, msd) => modem.dial(CallType::Automatic, msd),
                CsCommand::Dial(Kind::Manual, msd) => modem.dial(CallType::Manual, msd),
                CsCommand::Dial(_, msd) => modem.dial(CallType::Test, msd),
                CsCommand::Answer(msd) => modem.answer(msd),
                CsCommand::Adopt(msd) => modem.adopt(msd),
                CsCommand::Load(msd) => modem.load_msd(msd),
                CsCommand::HangUp => modem.hang_up(),
                _ => return reply.fail("the AT back end does not know this command"),
            }
            reply.send(());
        });
    }

    fn set_ims_voice_available(&self, available: bool) {
        self.enqueue(move |modem| modem.set_ims_voice_available(available));
    }

    fn self_test(&self, reply: Reply<()>) {
        if let Err(error) = self.self_tests.try_send(reply) {
            error.into_inner().fail("the AT driver is not taking requests");
        }
    }

    fn switch_radio_on(&self) {
        self.enqueue(Modem::switch_radio_on);
    }

    fn reset(&self) {
        self.enqueue(Modem::reset);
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
        loop {
            let is_testing = self_test.is_some();
            tokio::select! {
                biased;
                job = self.jobs.recv() => match job {
                    Some(job) => job(&modem),
                    None => break,
                },
                report = modem.next_report() => {
                    if let Some(report) = convert(report) {
                        reporter.report(report);
                    }
                }
                // This comes after the reports, so that the agent has the test's status first.
                Some(()) = async { self_test.as_mut()?.await; Some(()) } => self_test = None,
                Some(reply) = self.self_tests.recv(), if !is_testing => {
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

fn convert(report: AtReport) -> Option<Report> {
    Some(match report {
        AtReport::Status(status) => Report::Status(at_status::convert(&status)),
        AtReport::Unavailable(error) => Report::Unavailable(error.to_string()),
        AtReport::Call(event) => Report::Call(event),
        AtReport::BearerLost(purpose) => Report::BearerLost(purpose),
        AtReport::BearerInDoubt(purpose) => Report::BearerInDoubt(purpose),
        AtReport::Nmea(sentence) => Report::Nmea(sentence),
        _ => return None,
    })
}
