//! Starting and stopping the agent, on a thread and a runtime of its own.

use std::ffi::c_char;
use std::ptr;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::thread::JoinHandle;

use ecall_ivs::{Config, ConfigError, Control, StartError};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::oneshot;

use crate::arguments::{array, handle, out, text};
use crate::error::{
    Code, ECALL_ERROR_BUSY, ECALL_ERROR_CONFIG, ECALL_ERROR_INTERNAL, Error, guard,
};
use crate::queue::Queue;
use crate::thread;

const MAX_OVERRIDES: usize = 1024;

/// An agent.
pub struct Agent {
    control: Control,
    shared: Arc<Shared>,
    /// Dropping the sender stops the thread.
    running: Mutex<Option<(oneshot::Sender<()>, JoinHandle<()>)>>,
}

struct Shared {
    started: OnceLock<Result<Control, Error>>,
    queue: Queue,
}

/// The agent's thread. However the thread ends, dropping this wakes every caller that waits for it.
struct Worker(Arc<Shared>);

impl Drop for Worker {
    fn drop(&mut self) {
        self.0.started.get_or_init(|| Err(Error::new(ECALL_ERROR_INTERNAL, "the agent failed")));
        self.0.queue.close();
    }
}

impl Worker {
    fn run(self, config: Config, mut stop: oneshot::Receiver<()>) {
        let Shared { started, queue } = &*self.0;
        let outcome = Self::start(config);
        started.get_or_init(|| match &outcome {
            Ok((_, agent)) => Ok(agent.control().clone()),
            Err(error) => Err(error.clone()),
        });
        let Ok((runtime, mut agent)) = outcome else { return };
        runtime.block_on(async {
            loop {
                tokio::select! {
                    _ = &mut stop => break,
                    event = agent.events_mut().next_timed() => match event {
                        Some(event) => queue.push(event),
                        None => break,
                    },
                }
            }
            agent.shutdown_timed().await.into_iter().for_each(|event| queue.push(event));
        });
    }

    fn start(config: Config) -> Result<(Runtime, ecall_ivs::Agent), Error> {
        let runtime = Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(|cause| Error::system("the runtime", cause))?;
        let agent = runtime.block_on(async { ecall_ivs::Agent::start(config) });
        let agent = agent.map_err(|error| match error {
            StartError::NoBackend => Error::new(ECALL_ERROR_CONFIG, error),
            _ => Error::new(ECALL_ERROR_BUSY, error),
        })?;
        Ok((runtime, agent))
    }
}

impl Agent {
    fn start(config: Config) -> Result<Self, Error> {
        let shared = Arc::new(Shared { started: OnceLock::new(), queue: Queue::new()? });
        let (worker, (running, stop)) = (Worker(shared.clone()), oneshot::channel());
        let thread = thread::spawn("ecall-agent", move || worker.run(config, stop))?;
        match shared.started.wait().clone() {
            Ok(control) => Ok(Self { control, shared, running: Some((running, thread)).into() }),
            Err(error) => {
                // The error already says how it ended.
                let _ = thread.join();
                Err(error)
            }
        }
    }

    pub(crate) fn control(&self) -> Result<&Control, Error> {
        if self.queue().is_closed() { Err(Error::stopped()) } else { Ok(&self.control) }
    }

    /// The error for a command that got no answer.
    pub(crate) fn why_unanswered(&self) -> Error {
        let busy = || Error::new(ECALL_ERROR_BUSY, "the agent is not taking commands");
        self.control().err().unwrap_or_else(busy)
    }

    pub(crate) fn queue(&self) -> &Queue {
        &self.shared.queue
    }

    fn stop(&self) -> Result<(), Error> {
        // The lock is held to the end, so that a second caller waits as long as the first.
        let mut running = self.running.lock().unwrap_or_else(PoisonError::into_inner);
        let Some((sender, thread)) = running.take() else { return Ok(()) };
        drop(sender);
        thread.join().map_err(|_| Error::new(ECALL_ERROR_INTERNAL, "the agent had failed"))
    }
}

/// # Safety
///
/// As for [`ecall_agent_start_file`].
unsafe fn start(
    overrides: *const *const c_char,
    count: usize,
    agent: *mut *mut Agent,
    read: impl FnOnce(&[String]) -> Result<Result<Config, ConfigError>, Error>,
) -> Code {
    guard(|| {
        // SAFETY: the caller gives room for a pointer.
        let agent = unsafe { out(agent, "agent") }?.write(ptr::null_mut());
        let mut copies = Vec::new();
        // SAFETY: the caller gives `count` pointers.
        for &item in unsafe { array(overrides, count, MAX_OVERRIDES, "overrides") }? {
            // SAFETY: each of them is a string.
            copies.push(unsafe { text(item, &format!("overrides[{}]", copies.len())) }?.to_owned());
        }
        let config = read(&copies)?.map_err(|error| Error::new(ECALL_ERROR_CONFIG, error))?;
        *agent = Box::into_raw(Box::new(Agent::start(config)?));
        Ok(())
    })
}

/// Checks the TOML file at `path` in full, and starts an agent on a thread of its own. The agent
/// stays registered, answers callbacks, and goes on with what it finds in agent.state_dir. Trouble
/// with the modem, the network or the disk never fails this: it is logged, and retried. Nor does a
/// broken part of the configuration that has a safe default: it raises ECALL_FAULT_CONFIG.
///
/// Each override is "KEY=VALUE", as in "ims.transport=tcp". On failure `*agent` is NULL.
///
/// # Safety
///
/// `overrides` holds `count` strings, 1024 at most. It may be NULL if `count` is 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_start_file(
    path: *const c_char,
    overrides: *const *const c_char,
    count: usize,
    agent: *mut *mut Agent,
) -> Code {
    // SAFETY: the caller gives a string, `count` more, and room for a pointer.
    unsafe {
        start(overrides, count, agent, |sets| Ok(Config::load_degraded(text(path, "path")?, sets)))
    }
}

/// As ecall_agent_start_file(), with the configuration itself in `toml`.
///
/// # Safety
///
/// `overrides` holds `count` strings, 1024 at most. It may be NULL if `count` is 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_start_text(
    toml: *const c_char,
    overrides: *const *const c_char,
    count: usize,
    agent: *mut *mut Agent,
) -> Code {
    // SAFETY: the caller gives a string, `count` more, and room for a pointer.
    unsafe {
        start(overrides, count, agent, |sets| Ok(Config::parse_degraded(text(toml, "toml")?, sets)))
    }
}

/// Hangs up, deregisters, and waits for the agent's thread to end. What is stored stays, so that
/// the next start goes on with it. The events that are left can still be read; after them, every
/// reader gets ECALL_ERROR_STOPPED. Stopping twice is harmless.
///
/// # Safety
///
/// `agent` has not been freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_stop(agent: *const Agent) -> Code {
    // SAFETY: the caller gives a live handle.
    guard(|| unsafe { handle(agent, "agent") }?.stop())
}

/// Stops the agent if it still runs, and frees it. NULL does nothing.
///
/// # Safety
///
/// No thread uses `agent` or its descriptor, now or later. To wake one that waits for an event,
/// call ecall_agent_stop() first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ecall_agent_free(agent: *mut Agent) {
    if !agent.is_null() {
        // SAFETY: it came from `Box::into_raw` in `start`, and the caller gives it up.
        guard(|| unsafe { Box::from_raw(agent) }.stop());
    }
}
