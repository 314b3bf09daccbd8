//! A new configuration on its way from the file into use. `driver/reload.rs` makes the change.

use std::sync::Arc;

use tokio::sync::oneshot;
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::{Instant, sleep_until};

use super::answers::{ReloadError, Reloaded};
use crate::config::{self, Config};
use crate::thread;

/// The most requests that wait for the file to be read. One more gets no answer.
const MAX_REQUESTS: usize = 16;

type Reply = oneshot::Sender<Result<Reloaded, ReloadError>>;

#[derive(Default)]
pub(super) struct Reloads {
    /// The reading of the file, if one is under way. It gives `None` if no thread could be had.
    reading: JoinSet<Option<Result<Config, ReloadError>>>,
    requests: Vec<Reply>,
    /// The newest good configuration that is not in use yet.
    pub(super) next: Option<Arc<Config>>,
    /// The requests that have yet to hear when `next` takes effect.
    accepted: Vec<Reply>,
    pub(super) stage: Stage,
}

/// How far a change of the card, the module or the way to the IMS has come.
#[derive(Default)]
pub(super) enum Stage {
    #[default]
    Steady,
    /// The old registration is being ended, until this time at the latest.
    Deregistering(Instant),
    /// The new configuration is in use, and this task releases the old bearers and module.
    Releasing(JoinHandle<()>),
    /// That task has ended, and the new module is to be started.
    Released,
}

impl Reloads {
    /// Starts to read the file that `current` came from. A reading that is under way is given up,
    /// since the file may have changed after that began.
    pub(super) fn request(&mut self, current: &Arc<Config>, has_own_backend: bool, to: Reply) {
        if self.requests.len() == MAX_REQUESTS {
            return;
        }
        self.requests.push(to);
        let current = current.clone();
        let read = thread::run("ecall-reload", move || Ok(read(&current, has_own_backend)));
        self.reading = JoinSet::new();
        self.reading.spawn(async { read.await.ok() });
    }

    /// Waits until the file has been read, or the stage has ended. Cancel-safe.
    pub(super) async fn step(&mut self) {
        let stage_ends = async {
            match &mut self.stage {
                Stage::Deregistering(deadline) => sleep_until(*deadline).await,
                Stage::Releasing(task) => {
                    let _ = task.await;
                    self.stage = Stage::Released;
                }
                Stage::Steady | Stage::Released => std::future::pending().await,
            }
        };
        let outcome = tokio::select! {
            biased;
            Some(outcome) = self.reading.join_next() => outcome.ok().flatten(),
            () = stage_ends => return,
        };
        let requests = std::mem::take(&mut self.requests);
        match outcome {
            Some(Ok(config)) => {
                self.next = Some(config.into());
                self.accepted.extend(requests);
            }
            Some(Err(error)) => {
                tracing::error!("the configuration is not reloaded: {error}");
                requests.into_iter().for_each(|to| _ = to.send(Err(error.clone())));
            }
            None => tracing::error!("the configuration is not reloaded: no thread could read it"),
        }
    }

    /// Tells those who have asked when their configuration takes effect.
    pub(super) fn answer(&mut self, when: Reloaded) {
        self.accepted.drain(..).for_each(|to| _ = to.send(Ok(when)));
    }

    pub(super) fn is_switching(&self) -> bool {
        !matches!(self.stage, Stage::Steady)
    }

    pub(super) fn is_releasing(&self) -> bool {
        matches!(self.stage, Stage::Releasing(_) | Stage::Released)
    }

    /// Gives up, since the agent is stopping, and waits until the old module has been released.
    pub(super) async fn abandon(&mut self) {
        if let Stage::Releasing(task) = std::mem::take(self).stage {
            let _ = task.await;
        }
    }
}

/// Reads the file again, and refuses a change that a running agent cannot make.
fn read(current: &Config, has_own_backend: bool) -> Result<Config, ReloadError> {
    let mut new = current.reread()?;
    if has_own_backend {
        new.modem.get_or_insert_with(config::Modem::not_live);
    }
    if new.needs_custom_backend() != current.needs_custom_backend() {
        return Err(ReloadError::NeedsRestart("modem.backend"));
    }
    // The folder's lock keeps a second agent out, and is held until the agent stops.
    if new.state_dir != current.state_dir {
        return Err(ReloadError::NeedsRestart("agent.state_dir"));
    }
    Ok(new)
}
