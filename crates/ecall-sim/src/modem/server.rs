//! The tasks that serve the virtual module's ports and keep its clock.

use std::collections::VecDeque;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::{Notify, mpsc};
use tokio::task::yield_now;
use tokio::time::{Instant, sleep, sleep_until};

use super::interpreter::{Input, Interpreter, framed};
use super::line::Line;

/// The bytes of a command line that are kept.
const MAX_COMMAND: usize = 2048;
/// The newest commands that the log keeps.
const MAX_LOG: usize = 4096;

const CTRL_Z: u8 = 0x1A;
const ESCAPE: u8 = 0x1B;

/// What the handle and the tasks share. Port 0 is the main one.
#[derive(Debug)]
pub(super) struct Module {
    state: Mutex<State>,
    /// Told when a CS call may have moved on.
    pub(super) changed: Notify,
}

#[derive(Debug)]
pub(super) struct State {
    pub(super) interpreter: Interpreter,
    pub(super) log: VecDeque<String>,
    pub(super) is_hung: bool,
    pub(super) inputs: [Input; 2],
    /// For each port, its queue of unasked output.
    pub(super) unasked: Vec<mpsc::Sender<String>>,
}

impl Module {
    pub(super) fn new(interpreter: Interpreter) -> Self {
        let inputs = [Input::Command; 2];
        let state = State {
            interpreter,
            log: VecDeque::new(),
            is_hung: false,
            inputs,
            unasked: Vec::new(),
        };
        Self { state: Mutex::new(state), changed: Notify::new() }
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn change<T>(&self, action: impl FnOnce(&mut Interpreter) -> T) -> T {
        let result = action(&mut self.state().interpreter);
        self.changed.notify_waiters();
        result
    }

    /// Does nothing if there is no such port, or the module hangs.
    pub(super) fn send(&self, port: usize, output: String) {
        let state = self.state();
        if let Some(queue) = state.unasked.get(port).filter(|_| !state.is_hung)
            && let Err(error) = queue.try_send(output)
        {
            tracing::warn!(%error, "the virtual modem dropped unasked output");
        }
    }

    /// Plays the far end of CS calls.
    pub(super) async fn keep_time(self: Arc<Self>) {
        loop {
            let changed = self.changed.notified();
            let wake_at = self.state().interpreter.cs.wake_at();
            tokio::select! {
                () = changed => {}
                () = sleep_until(wake_at.unwrap_or_else(Instant::now)), if wake_at.is_some() => {
                    let (port, urcs) = self.change(Interpreter::advance_call);
                    self.send(port, urcs);
                }
            }
        }
    }
}

pub(super) struct Server {
    pub(super) line: Line,
    pub(super) port: usize,
    pub(super) module: Arc<Module>,
    pub(super) write_size: usize,
}

impl Server {
    pub(super) async fn run(self, mut unasked: mpsc::Receiver<String>) -> io::Result<()> {
        let mut line = Vec::new();
        let mut buffer = [0; 256];
        loop {
            tokio::select! {
                biased;
                Some(output) = unasked.recv() => self.write(&output).await?,
                count = self.line.read(&mut buffer) => for &byte in &buffer[..count?] {
                    self.take(byte, &mut line).await?;
                },
            }
        }
    }

    async fn take(&self, byte: u8, line: &mut Vec<u8>) -> io::Result<()> {
        let input = {
            let state = self.module.state();
            if state.is_hung { Input::Discarded } else { state.inputs[self.port] }
        };
        let mut finish = || String::from_utf8_lossy(&std::mem::take(line)).trim().to_owned();
        let (output, next) = match (input, byte) {
            (Input::Command, b'\r') => self.answer(&finish()).await,
            (Input::Text, CTRL_Z) => {
                let is_loaded = self.module.change(|it| it.cs.load(&finish())).is_ok();
                (framed(if is_loaded { "OK" } else { "ERROR" }), Input::Command)
            }
            (Input::Text, ESCAPE) | (Input::Abort, _) => {
                line.clear();
                (framed("ERROR"), Input::Command)
            }
            (Input::Discarded, _) => {
                line.clear();
                return Ok(());
            }
            _ => {
                line.extend((line.len() < MAX_COMMAND).then_some(byte));
                return Ok(());
            }
        };
        self.module.state().inputs[self.port] = next;
        self.write(&output).await
    }

    async fn answer(&self, command: &str) -> (String, Input) {
        let delay = {
            let mut state = self.module.state();
            if state.log.len() == MAX_LOG {
                state.log.pop_front();
            }
            state.log.push_back(command.to_owned());
            state.interpreter.take_delay(command)
        };
        if let Some(delay) = delay {
            sleep(delay).await;
        }
        self.module.change(|it| it.respond(self.port, command))
    }

    async fn write(&self, output: &str) -> io::Result<()> {
        for piece in output.as_bytes().chunks(self.write_size) {
            self.line.write_all(piece).await?;
            // Lets a client on the same thread read each piece by itself.
            yield_now().await;
        }
        Ok(())
    }
}
