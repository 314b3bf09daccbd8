//! The agent: the core with real sockets, a real modem and a real clock.

mod answers;
mod bad_values;
mod bearers;
mod clock;
mod control;
mod driver;
mod endpoints;
mod fingerprint;
mod ipsec;
mod network_view;
mod notifier;
mod options;
mod reloads;
mod settings;

pub use answers::{Answer, Confirmation, Receipt, ReloadError, Reloaded, SelfTest};
pub use bad_values::{ImplausibleTime, NotTheVehicles};
pub use control::Control;
use ecall_core::{Event, Kind};
pub use options::{Options, StartError};
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use crate::config::Config;
use crate::events::{Events, Timed};

/// A running agent. Dropping it hangs up and stops it, as long as the runtime lives on.
#[derive(Debug)]
pub struct Agent {
    control: Control,
    events: Events,
    /// Dropping this sender tells the task to stop.
    running: oneshot::Sender<()>,
    task: JoinHandle<()>,
}

impl Agent {
    /// Starts the agent, with [`Options::vehicle`], as a task on the current runtime. Trouble with
    /// the modem, the network or the disk never fails this: it is logged, and retried.
    ///
    /// # Errors
    ///
    /// If another agent has `agent.state_dir`, or if `modem.backend` is `custom`: such a
    /// configuration needs [`start_with`](Self::start_with).
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime with I/O and time enabled.
    pub fn start(config: Config) -> Result<Self, StartError> {
        if config.needs_custom_backend() {
            return Err(StartError::NoBackend);
        }
        Options::vehicle(&config).map(|options| Self::start_with(config, options))
    }

    /// As [`start`](Self::start), with other options.
    pub fn start_with(config: Config, options: Options) -> Self {
        let (control, inbox, publishers) = Control::new(config.msd.clone());
        let events = control.events().without_first_status();
        let (running, stopped) = oneshot::channel();
        let task =
            tokio::spawn(driver::Driver::new(config, options, publishers).run(inbox, stopped));
        Self { control, events, running, task }
    }

    /// The handle for all commands. It can be cloned and sent to another thread.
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

    /// The subscription behind [`next_event`](Self::next_event), which also gives each event's time.
    pub fn events_mut(&mut self) -> &mut Events {
        &mut self.events
    }

    /// The next event, if one is there already.
    pub fn try_next_event(&mut self) -> Option<Event> {
        self.events.try_next()
    }

    /// Hangs up, gives the last messages a moment to get through, and stops. The stored incident
    /// is kept for the next start to resume, and so is a CS call with
    /// [`Options::expects_restart`]. Returns the events that were not read.
    pub async fn shutdown(self) -> Vec<Event> {
        self.shutdown_timed().await.into_iter().map(|timed| timed.event).collect()
    }

    /// As [`shutdown`](Self::shutdown), with each event's time.
    pub async fn shutdown_timed(mut self) -> Vec<Timed> {
        drop(self.running);
        if let Err(error) = self.task.await {
            tracing::error!(%error, "the agent had stopped abnormally");
        }
        std::iter::from_fn(|| self.events.try_next_timed()).collect()
    }
}
