//! The agent: the core with real sockets, a real modem and a real clock.

mod bearers;
mod clock;
mod control;
mod driver;
mod endpoints;
mod ipsec;
mod outlet;
mod surroundings;
mod translate;

use std::path::PathBuf;

pub use control::{Confirmation, Control, Events, Receipt};
use ecall_core::{Event, Kind};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use crate::store::Store;
use crate::{Capture, Config};

/// What a program, as opposed to a configuration, decides about its agent. The default suits a
/// single call.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Where to record SIP.
    pub capture: Option<Capture>,
    /// Whether to hold a normal registration between calls.
    pub stay_registered: bool,
    /// Whether to run T9 after an eCall, and answer the PSAP's callback.
    pub await_callback: bool,
    /// For test tools: it sees each outgoing SIP message first.
    #[doc(hidden)]
    pub rewrite: Option<crate::Rewrite>,
    /// Whether to give [`Event::Ready`].
    announce: bool,
    store: Option<Store>,
}

impl Options {
    /// As in a vehicle: the agent says when it is ready, stays registered, is reachable for a
    /// callback, and goes on with what it finds in `agent.state_dir`.
    ///
    /// # Errors
    ///
    /// If another agent has that folder. Any other trouble with it is only logged.
    pub fn vehicle(config: &Config) -> Result<Self, StartError> {
        let store =
            config.state_dir.as_deref().map(|folder| Store::open(folder, config.timers.resume));
        Ok(Self {
            stay_registered: true,
            await_callback: true,
            announce: true,
            store: store.transpose()?,
            ..Self::default()
        })
    }
}

/// Why an agent must not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// Two agents on one store would each place the other's call.
    #[error("another agent is using agent.state_dir, {}", .0.display())]
    StoreInUse(PathBuf),
}

/// A running agent. Dropping it hangs up and stops it, as long as the runtime lives on.
#[derive(Debug)]
pub struct Agent {
    control: Control,
    events: Events,
    /// Dropping it stops the task.
    running: oneshot::Sender<()>,
    task: JoinHandle<()>,
}

impl Agent {
    /// Starts the agent, with [`Options::vehicle`], as a task on the current runtime. Trouble with
    /// the modem, the network or the disk never fails this: it is logged, and retried.
    ///
    /// # Errors
    ///
    /// If another agent has `agent.state_dir`.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime with I/O and time enabled.
    pub fn start(config: Config) -> Result<Self, StartError> {
        Options::vehicle(&config).map(|options| Self::start_with(config, options))
    }

    /// As [`start`](Self::start), with other options.
    pub fn start_with(config: Config, options: Options) -> Self {
        let (control, inbox, publishers) = Control::new(config.msd.clone());
        let (events, (running, stopped)) = (control.events(), oneshot::channel());
        let task =
            tokio::spawn(driver::Driver::new(config, options, publishers).run(inbox, stopped));
        Self { control, events, running, task }
    }

    /// Every command, on a handle that can be cloned and sent to another thread.
    pub fn control(&self) -> &Control {
        &self.control
    }

    /// Places an eCall: short for [`Control::trigger`].
    pub fn trigger(&self, kind: Kind) -> Receipt {
        self.control.trigger(kind)
    }

    /// The next event since the start, or `None` if the agent has stopped. Cancel-safe.
    pub async fn next_event(&mut self) -> Option<Event> {
        self.events.next().await
    }

    /// The next event, if one is there already.
    pub fn try_next_event(&mut self) -> Option<Event> {
        self.events.try_next()
    }

    /// Hangs up, gives the last messages a moment to get through, and stops. What is stored stays,
    /// so that the next start goes on with it. Returns the events that were not read.
    pub async fn shutdown(mut self) -> Vec<Event> {
        drop(self.running);
        if let Err(error) = self.task.await {
            tracing::error!(%error, "the agent had stopped abnormally");
        }
        std::iter::from_fn(|| self.events.try_next()).collect()
    }
}
