//! The agent: the core with real sockets, a real modem and a real clock.

mod bearers;
mod driver;
mod ipsec;
mod translate;

use ecall_core::{Event, Input, Kind};
use tokio::sync::{broadcast, mpsc};
use tokio::task::JoinHandle;

use crate::{Capture, Config};

/// The most commands not yet taken. The agent takes them before anything else.
const MAX_COMMANDS: usize = 64;
/// The most events not yet read. A slow reader loses the oldest, and never delays a call.
const MAX_EVENTS: usize = 256;

/// What a program, as opposed to a configuration, decides about its agent.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Where to record SIP.
    pub capture: Option<Capture>,
    /// Whether to hold a normal registration between calls.
    pub stay_registered: bool,
}

/// A running agent. Dropping it hangs up and stops it, as long as the runtime lives on.
#[derive(Debug)]
pub struct Agent {
    commands: mpsc::Sender<Input>,
    events: broadcast::Receiver<Event>,
    task: JoinHandle<()>,
}

impl Agent {
    /// Starts the agent as a task on the current runtime. Trouble with the modem or the network
    /// never fails this: it is logged, and retried.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime with I/O and time enabled.
    pub fn start(config: Config) -> Self {
        Self::start_with(config, Options::default())
    }

    /// As [`start`](Self::start), with options.
    pub fn start_with(config: Config, options: Options) -> Self {
        let (commands, command_queue) = mpsc::channel(MAX_COMMANDS);
        let (event_queue, events) = broadcast::channel(MAX_EVENTS);
        let driver = driver::Driver::new(config, options, event_queue);
        Self { commands, events, task: tokio::spawn(driver.run(command_queue)) }
    }

    /// Places an eCall. Just after the start, it waits for the modem's set-up.
    pub fn trigger(&self, kind: Kind) {
        self.command(Input::Trigger(kind));
    }

    /// Ends the eCall in whatever state it is. In a vehicle that is for the PSAP to do.
    pub fn hang_up(&self) {
        self.command(Input::HangUp);
    }

    /// The next event, or `None` if the agent has stopped. Cancel-safe.
    pub async fn next_event(&mut self) -> Option<Event> {
        loop {
            match self.events.recv().await {
                Ok(event) => return Some(event),
                Err(broadcast::error::RecvError::Closed) => return None,
                Err(broadcast::error::RecvError::Lagged(lost)) => {
                    tracing::warn!(lost, "events were not read in time")
                }
            }
        }
    }

    /// Hangs up, gives the last messages a moment to get through, and stops.
    pub async fn shutdown(self) {
        drop(self.commands);
        if let Err(error) = self.task.await {
            tracing::error!(%error, "the agent had stopped abnormally");
        }
    }

    fn command(&self, input: Input) {
        if let Err(error) = self.commands.try_send(input) {
            tracing::error!(%error, "the agent did not take a command");
        }
    }
}
