//! The virtual module's shared state, and the tasks that serve its AT ports and keep its clock.

use std::collections::VecDeque;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use tokio::sync::{Notify, mpsc};
use tokio::task::{JoinHandle, yield_now};
use tokio::time::{Instant, sleep, sleep_until};

use super::answer::Hang;
use super::gnss;
use super::interpreter::{Input, Interpreter, framed};
use super::line::Line;
use super::qmi::Qmi;

/// The bytes of a command line that are kept.
const MAX_COMMAND: usize = 2048;
/// The newest commands that the log keeps.
const MAX_LOG: usize = 4096;

/// The command that restarts the module (TS 27.007 8.2).
const RESET: &str = "AT+CFUN=1,1";

const CTRL_Z: u8 = 0x1A;
const ESCAPE: u8 = 0x1B;

/// What the handle and the tasks share. Port 0 is the main one.
#[derive(Debug)]
pub(super) struct Module {
    state: Mutex<State>,
    /// Told when a CS call may have moved on, or anything else has changed.
    pub(super) changed: Notify,
}

#[derive(Debug)]
pub(super) struct State {
    pub(super) interpreter: Interpreter,
    pub(super) qmi: Qmi,
    pub(super) qmi_task: Option<JoinHandle<()>>,
    pub(super) is_plugged_in: bool,
    pub(super) log: VecDeque<String>,
    /// How the AT ports hang. The QMI port has its own.
    pub(super) hang: Option<Hang>,
    /// How many times the client has restarted the module.
    pub(super) resets: u64,
    pub(super) inputs: [Input; 2],
    /// For each port, its queue of unasked output.
    pub(super) unasked: Vec<mpsc::Sender<String>>,
}

impl Module {
    pub(super) fn new(interpreter: Interpreter) -> Self {
        let inputs = [Input::Command; 2];
        let state = State {
            qmi: Qmi::new(&interpreter),
            qmi_task: None,
            is_plugged_in: true,
            interpreter,
            log: VecDeque::new(),
            hang: None,
            resets: 0,
            inputs,
            unasked: Vec::new(),
        };
        Self { state: Mutex::new(state), changed: Notify::new() }
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn change<T>(&self, action: impl FnOnce(&mut Interpreter) -> T) -> T {
        self.update(|state| action(&mut state.interpreter))
    }

    /// Every change that a port could report goes through here, so that the other port learns of it.
    pub(super) fn update<T>(&self, action: impl FnOnce(&mut State) -> T) -> T {
        let (result, urcs) = {
            let state = &mut *self.state();
            (action(state), state.qmi.follow(&mut state.interpreter))
        };
        if !urcs.is_empty() {
            self.send(0, urcs);
        }
        self.changed.notify_waiters();
        result
    }

    pub(super) fn hang(&self, hang: Hang) {
        let mut state = self.state();
        state.hang = Some(hang);
        state.qmi.hang = Some(hang);
    }

    pub(super) fn resume(&self) {
        self.update(|state| {
            state.hang = None;
            state.inputs = [Input::Command; 2];
            state.qmi.resume();
        });
    }

    pub(super) fn restart(&self) {
        self.update(|state| {
            state.interpreter.restart();
            state.qmi.restart(&state.interpreter);
        });
        self.resume();
        for port in [0, 1] {
            self.send(port, framed("RDY"));
        }
    }

    /// Does nothing if there is no such port, or the module hangs.
    pub(super) fn send(&self, port: usize, output: String) {
        let state = self.state();
        if let Some(queue) = state.unasked.get(port).filter(|_| state.hang.is_none())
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
        let mut next_fix_at = Instant::now();
        loop {
            let has_gnss = self.port == 0 && self.module.state().interpreter.is_gnss_started;
            tokio::select! {
                biased;
                Some(output) = unasked.recv() => self.write(&output).await?,
                () = sleep_until(next_fix_at), if has_gnss => {
                    next_fix_at = Instant::now() + gnss::INTERVAL;
                    self.write_fix().await?;
                }
                count = self.line.read(&mut buffer) => for &byte in &buffer[..count?] {
                    self.take(byte, &mut line).await?;
                },
            }
        }
    }

    /// Sentences are not piled up while there is no client, which would get them long outdated.
    async fn write_fix(&self) -> io::Result<()> {
        let gnss = {
            let state = self.module.state();
            let is_running = state.hang.is_none() && state.interpreter.is_gnss_started;
            is_running.then_some(state.interpreter.gnss)
        };
        match gnss.filter(|_| !self.line.has_unread_output()) {
            Some(gnss) => self.write(&gnss.sentences(SystemTime::now())).await,
            None => Ok(()),
        }
    }

    async fn take(&self, byte: u8, line: &mut Vec<u8>) -> io::Result<()> {
        let input = {
            let state = self.module.state();
            match state.hang {
                None => state.inputs[self.port],
                Some(Hang::UntilReset) if byte != b'\r' || is_reset(line) => Input::Command,
                Some(_) => Input::Discarded,
            }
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
        let response = self.module.change(|it| it.respond(self.port, command));
        if is_reset(command.as_bytes()) {
            self.module.state().resets += 1;
            self.module.restart();
        }
        response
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

fn is_reset(line: &[u8]) -> bool {
    line.trim_ascii().eq_ignore_ascii_case(RESET.as_bytes())
}
