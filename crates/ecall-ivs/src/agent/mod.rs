//! The agent: the core with real sockets, a real modem and a real clock.

mod bearers;
mod driver;
mod endpoints;
mod ipsec;
mod surroundings;
mod translate;

use std::time::SystemTime;

use ecall_core::{Event, Fix, Input, Kind};
use tokio::sync::{broadcast, mpsc};
use tokio::task::JoinHandle;

use crate::{Capture, Config};

/// The most commands not yet taken. The agent takes them before anything else.
const MAX_COMMANDS: usize = 64;
/// The most events not yet read. A slow reader loses the oldest, and never delays a call.
const MAX_EVENTS: usize = 256;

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
}

impl Options {
    /// As in a vehicle: registered, and reachable for a callback.
    pub fn vehicle() -> Self {
        Self { stay_registered: true, await_callback: true, ..Self::default() }
    }
}

#[derive(Debug)]
enum Command {
    Trigger(Kind, SystemTime),
    EcallFlag(Option<bool>),
    Core(Input),
}

/// A running agent. Dropping it hangs up and stops it, as long as the runtime lives on.
#[derive(Debug)]
pub struct Agent {
    commands: mpsc::Sender<Command>,
    events: broadcast::Receiver<Event>,
    task: JoinHandle<()>,
}

impl Agent {
    /// Starts the agent, with [`Options::vehicle`], as a task on the current runtime.
    ///
    /// Trouble with the modem or the network
    /// never fails this: it is logged, and retried.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime with I/O and time enabled.
    pub fn start(config: Config) -> Self {
        Self::start_with(config, Options::vehicle())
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
        self.command(Command::Trigger(kind, SystemTime::now()));
    }

    /// Takes back a manual or test call. It has no effect once the PSAP has answered.
    pub fn cancel(&self) {
        self.command(Command::Core(Input::Cancel));
    }

    /// Gives the vehicle's position, as it is now.
    pub fn set_position(&self, fix: Fix) {
        self.command(Command::Core(Input::Fix(fix)));
    }

    /// Says whether the serving cell broadcasts support for eCall over IMS. It outranks
    /// `modem.ecall_over_ims` and the module, until the cell changes or `None` withdraws it.
    pub fn set_ecall_over_ims(&self, supported: Option<bool>) {
        self.command(Command::EcallFlag(supported));
    }

    /// Ends the eCall in whatever state it is. In a vehicle that is for the PSAP to do.
    pub fn hang_up(&self) {
        self.command(Command::Core(Input::HangUp));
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

    /// The next event, if one is there already.
    pub fn try_next_event(&mut self) -> Option<Event> {
        // Once it has lagged, the receiver is at the oldest event that is left.
        self.events.try_recv().or_else(|_| self.events.try_recv()).ok()
    }

    /// Hangs up, gives the last messages a moment to get through, and stops.
    pub async fn shutdown(self) {
        drop(self.commands);
        if let Err(error) = self.task.await {
            tracing::error!(%error, "the agent had stopped abnormally");
        }
    }

    fn command(&self, command: Command) {
        if let Err(error) = self.commands.try_send(command) {
            tracing::error!(%error, "the agent did not take a command");
        }
    }
}
