//! Runs a program's own back end on separate threads, so that its methods can block or panic
//! without harm to the agent's loop.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Once};
use std::thread;

use ecall_aka::{Challenge, Outcome};
use ecall_core::{CsCommand, Purpose};
use ecall_modem::Bearer;
use tokio::sync::{mpsc, oneshot};

use super::backend::Backend;
use super::reply::{PendingReply, Reply};
use super::report::{Report, Reporter};

/// The most requests that wait for one thread.
const MAX_WAITING: usize = 16;

/// One call of a method of the back end. Dropping it unrun fails the request.
type Job = Box<dyn FnOnce(&dyn Backend) + Send>;

/// Passes each request to the thread for its kind. A request that the agent has given up while it
/// waited there is skipped: above all, a call that was hung up meanwhile is not dialled.
pub(super) struct ThreadedBackend {
    emergency_bearer: mpsc::Sender<Job>,
    normal_bearer: mpsc::Sender<Job>,
    card: mpsc::Sender<Job>,
    calls: mpsc::Sender<Job>,
    self_tests: mpsc::Sender<Job>,
    /// Resets have their own thread, since a hung module may have blocked every other.
    resets: mpsc::Sender<Job>,
    stop: oneshot::Sender<Reply<()>>,
    /// Present until `start` moves it to its thread.
    worker: Option<Worker>,
}

struct Worker {
    backend: Box<dyn Backend>,
    /// Each thread's name and queue.
    queues: [(&'static str, mpsc::Receiver<Job>); 6],
    stop: oneshot::Receiver<Reply<()>>,
}

impl ThreadedBackend {
    pub(super) fn new(backend: Box<dyn Backend>) -> Self {
        let (emergency_bearer, emergency_jobs) = mpsc::channel(MAX_WAITING);
        let (normal_bearer, normal_jobs) = mpsc::channel(MAX_WAITING);
        let (card, card_jobs) = mpsc::channel(MAX_WAITING);
        let (calls, call_jobs) = mpsc::channel(MAX_WAITING);
        let (self_tests, self_test_jobs) = mpsc::channel(MAX_WAITING);
        let (resets, reset_jobs) = mpsc::channel(MAX_WAITING);
        let (stop, stop_request) = oneshot::channel();
        let queues = [
            ("ecall-sos-pdn", emergency_jobs),
            ("ecall-ims-pdn", normal_jobs),
            ("ecall-card", card_jobs),
            ("ecall-cs", call_jobs),
            ("ecall-self-test", self_test_jobs),
            ("ecall-reset", reset_jobs),
        ];
        let worker = Some(Worker { backend, queues, stop: stop_request });
        Self { emergency_bearer, normal_bearer, card, calls, self_tests, resets, stop, worker }
    }

    fn bearer_queue(&self, purpose: Purpose) -> &mpsc::Sender<Job> {
        match purpose {
            Purpose::Emergency => &self.emergency_bearer,
            Purpose::Normal => &self.normal_bearer,
        }
    }
}

impl Backend for ThreadedBackend {
    fn start(&mut self, reporter: Reporter) {
        let Some(worker) = self.worker.take() else { return };
        let workers_reporter = reporter.clone();
        let thread = thread::Builder::new().name("ecall-modem".into());
        if let Err(error) = thread.spawn(move || worker.run(&workers_reporter)) {
            reporter.report(Report::Unavailable(format!("cannot start its thread: {error}")));
        }
    }

    fn open_bearer(&self, purpose: Purpose, reply: Reply<Bearer>) {
        enqueue(self.bearer_queue(purpose), move |backend| {
            if reply.is_awaited() {
                backend.open_bearer(purpose, reply);
            }
        });
    }

    fn close_bearer(&self, purpose: Purpose) {
        enqueue(self.bearer_queue(purpose), move |backend| backend.close_bearer(purpose));
    }

    fn authenticate(&self, challenge: Challenge, reply: Reply<Outcome>) {
        enqueue(&self.card, move |backend| {
            if reply.is_awaited() {
                backend.authenticate(challenge, reply);
            }
        });
    }

    fn control_call(&self, command: CsCommand, reply: Reply<()>) {
        enqueue(&self.calls, move |backend| {
            if reply.is_awaited() || command == CsCommand::HangUp {
                backend.control_call(command, reply);
            }
        });
    }

    fn set_ims_voice_available(&self, available: bool) {
        enqueue(&self.normal_bearer, move |backend| backend.set_ims_voice_available(available));
    }

    fn self_test(&self, reply: Reply<()>) {
        enqueue(&self.self_tests, move |backend| {
            if reply.is_awaited() {
                backend.self_test(reply);
            }
        });
    }

    /// The first thread that comes to the job does it, and the others wait for it there.
    fn switch_radio_on(&self) {
        let once = Arc::new(Once::new());
        for queue in [&self.emergency_bearer, &self.normal_bearer, &self.calls] {
            let once = once.clone();
            enqueue(queue, move |backend| {
                once.call_once(|| _ = survives(|| backend.switch_radio_on()));
            });
        }
    }

    fn reset(&self) {
        enqueue(&self.resets, |backend| backend.reset());
    }

    /// Dropping the rest of `self` closes the queues, which ends their threads.
    fn stop(self: Box<Self>, reply: Reply<()>) {
        let _ = self.stop.send(reply);
    }
}

impl Worker {
    fn run(self, reporter: &Reporter) {
        let Self { mut backend, queues, stop } = self;
        if !survives(|| backend.start(reporter.clone())) {
            reporter.report(Report::Unavailable("its back end panicked while starting".into()));
        }
        thread::scope(|scope| {
            let backend = &*backend;
            for (name, mut jobs) in queues {
                let serve = move || {
                    while let Some(job) = jobs.blocking_recv() {
                        survives(|| job(backend));
                    }
                };
                if let Err(error) =
                    thread::Builder::new().name(name.into()).spawn_scoped(scope, serve)
                {
                    tracing::error!(%error, name, "cannot start a thread for the modem's back end");
                }
            }
        });
        // If the agent's runtime was shut down, no one waits, but the module is still released.
        let reply = stop.blocking_recv().unwrap_or_else(|_| PendingReply::new().1);
        survives(|| backend.stop(reply));
    }
}

fn enqueue(queue: &mpsc::Sender<Job>, job: impl FnOnce(&dyn Backend) + Send + 'static) {
    if queue.try_send(Box::new(job)).is_err() {
        tracing::error!("the modem's back end is not taking requests");
    }
}

/// Runs the back end's code, and returns false if it panicked.
fn survives(call: impl FnOnce()) -> bool {
    let outcome = catch_unwind(AssertUnwindSafe(call));
    outcome.inspect_err(|_| tracing::error!("the modem's back end panicked")).is_ok()
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;
    use std::sync::mpsc::{Receiver, Sender, channel};
    use std::time::Duration;

    use ecall_core::Kind;

    use super::super::report::Reports;
    use super::*;

    /// Names each method as it is entered. A self-test and the radio's switch then block.
    struct Blocking {
        entered: Sender<&'static str>,
        release_radio: Mutex<Receiver<()>>,
        release_self_test: Mutex<Receiver<()>>,
    }

    impl Backend for Blocking {
        fn start(&mut self, _: Reporter) {}
        fn close_bearer(&self, _: Purpose) {}
        fn authenticate(&self, _: Challenge, _: Reply<Outcome>) {}

        fn open_bearer(&self, _: Purpose, _: Reply<Bearer>) {
            self.entered.send("call").unwrap();
        }

        fn control_call(&self, _: CsCommand, _: Reply<()>) {
            self.entered.send("call").unwrap();
        }

        fn self_test(&self, _: Reply<()>) {
            self.entered.send("self-test").unwrap();
            let _ = self.release_self_test.lock().unwrap().recv();
        }

        fn switch_radio_on(&self) {
            self.entered.send("radio").unwrap();
            let _ = self.release_radio.lock().unwrap().recv();
        }

        fn reset(&self) {
            self.entered.send("reset").unwrap();
        }
    }

    #[test]
    fn calls_wait_for_the_radio_but_not_for_a_self_test_and_a_reset_waits_for_nothing() {
        let (entered, entries) = channel();
        let (radio, release_radio) = channel();
        let (_self_test, release_self_test) = channel();
        let mut backend = ThreadedBackend::new(Box::new(Blocking {
            entered,
            release_radio: release_radio.into(),
            release_self_test: release_self_test.into(),
        }));
        let next = || entries.recv_timeout(Duration::from_secs(60)).unwrap();
        backend.start(Reports::default().reporter());

        let (_tested, reply) = PendingReply::new();
        backend.self_test(reply);
        assert_eq!(next(), "self-test");
        backend.switch_radio_on();
        let (_opened, reply) = PendingReply::new();
        backend.open_bearer(Purpose::Emergency, reply);
        let (_dialled, reply) = PendingReply::new();
        backend.control_call(CsCommand::Dial(Kind::Manual, Vec::new()), reply);
        assert_eq!(next(), "radio");
        backend.reset();
        assert_eq!(next(), "reset");
        drop(radio);
        assert_eq!([next(), next()], ["call", "call"]);
    }
}
