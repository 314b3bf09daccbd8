//! Probes the audio devices and `agent.state_dir`, on a thread, because a driver or a disk can block.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use ecall_core::Fault;
use tokio::sync::watch;

use crate::config::Config;
use crate::{check, thread};

const MAX_JOBS: usize = 8;
/// A probe that has run for this long is stuck.
const STUCK_AFTER: Duration = Duration::from_secs(2);

/// The faults that the thread looks for, in the order of [`Results`].
pub(super) const PROBED: [Fault; 3] = [Fault::Microphone, Fault::Speaker, Fault::Store];

/// What is wrong with each of [`PROBED`].
pub(super) type Results = [Option<String>; 3];

pub(super) struct Job {
    pub(super) config: Arc<Config>,
    /// Whether the audio devices are free to be probed. If not, their last results stand.
    pub(super) has_audio: bool,
    /// Whether to report results that have not changed. Otherwise the agent is not woken for them.
    pub(super) is_awaited: bool,
    /// How often the thread repeats the job by itself, until the next one comes.
    pub(super) repeats: Option<Duration>,
}

#[derive(Default)]
struct Shared {
    results: watch::Sender<Results>,
    /// The faults that the thread is looking for just now, and since when.
    probing: Mutex<Option<(&'static [Fault], Instant)>>,
}

pub(super) struct Devices {
    /// `None` until the first job, or while no thread can be had.
    jobs: Option<mpsc::SyncSender<Job>>,
    shared: Arc<Shared>,
    results: watch::Receiver<Results>,
}

impl Devices {
    pub(super) fn new() -> Self {
        let shared = Arc::new(Shared::default());
        Self { jobs: None, results: shared.results.subscribe(), shared }
    }

    /// Has the thread probe once. The job is dropped if the thread is stuck, and its queue full.
    pub(super) fn probe(&mut self, job: Job) {
        if self.jobs.is_none() {
            let ((jobs, queue), shared) = (mpsc::sync_channel(MAX_JOBS), self.shared.clone());
            match thread::spawn("ecall-health", move || shared.serve(&queue)) {
                Ok(()) => self.jobs = Some(jobs),
                Err(error) => tracing::warn!(%error, "no thread for the self-test"),
            }
        }
        let _ = self.jobs.as_ref().map(|jobs| jobs.try_send(job));
    }

    /// The faults whose probe is stuck.
    pub(super) fn stuck(&self) -> &'static [Fault] {
        let probing = *self.shared.probing.lock().unwrap_or_else(PoisonError::into_inner);
        probing
            .filter(|(_, since)| since.elapsed() >= STUCK_AFTER)
            .map_or(&[], |(faults, _)| faults)
    }

    /// Waits for results that are new or were awaited. Cancel-safe.
    pub(super) async fn next_results(&mut self) -> Results {
        // `shared` holds the sender, so the channel cannot close.
        let _ = self.results.changed().await;
        self.results.borrow_and_update().clone()
    }
}

impl Shared {
    fn serve(&self, jobs: &mpsc::Receiver<Job>) {
        let mut next = jobs.recv().ok();
        while let Some(job) = next {
            self.probe(&job);
            next = match jobs.recv_timeout(job.repeats.unwrap_or(Duration::MAX)) {
                Err(RecvTimeoutError::Timeout) => Some(Job { is_awaited: false, ..job }),
                other => other.ok(),
            };
        }
    }

    fn probe(&self, Job { config, has_audio, is_awaited, .. }: &Job) {
        let begin = |faults| {
            *self.probing.lock().unwrap_or_else(PoisonError::into_inner) =
                Some((faults, Instant::now()));
        };
        let [mut microphone, mut speaker, _] = self.results.borrow().clone();
        if *has_audio {
            begin(&PROBED[..2]);
            [microphone, speaker] = check::probe_audio(&config.audio).map(Result::err);
        }
        begin(&PROBED[2..]);
        let store = config.state_dir.as_deref().and_then(|path| check::probe_state_dir(path).err());
        begin(&[]);
        let new = [microphone, speaker, store];
        self.results.send_if_modified(|old| std::mem::replace(old, new) != *old || *is_awaited);
    }
}
