//! A virtual modem on a pseudo-terminal, written from TS 27.007.

mod card;
mod interpreter;
mod pty;
mod settings;

use std::collections::VecDeque;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::mpsc;
use tokio::task::{JoinHandle, yield_now};
use tokio::time::sleep;

pub use card::{Breakage, Card, CardAccess, Isim, Responses, SessionReply};
use interpreter::{Interpreter, framed};
use pty::Pty;
pub use settings::{ModemSettings, Network, Quirks, Radio, Service};

/// The bytes of a command line that are kept.
const MAX_COMMAND: usize = 2048;
/// The newest commands that the log keeps.
const MAX_LOG: usize = 4096;
/// The pieces of unasked output that may wait for the port.
const MAX_UNSENT: usize = 256;

/// A modem that any program can open at [`path`](Self::path). Dropping it unplugs it.
#[derive(Debug)]
pub struct VirtualModem {
    path: PathBuf,
    state: Arc<Mutex<State>>,
    unasked: mpsc::Sender<String>,
    task: JoinHandle<()>,
}

#[derive(Debug)]
struct State {
    interpreter: Interpreter,
    log: VecDeque<String>,
}

impl VirtualModem {
    /// Makes the pseudo-terminal and serves it from a task. It needs no root.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime with I/O enabled.
    pub fn start(settings: ModemSettings) -> io::Result<Self> {
        let pty = Pty::open()?;
        let path = pty.path().to_owned();
        let write_size = if settings.quirks.byte_at_a_time { 1 } else { usize::MAX };
        let state = State { interpreter: Interpreter::new(settings), log: VecDeque::new() };
        let state = Arc::new(Mutex::new(state));
        let (unasked, receiver) = mpsc::channel(MAX_UNSENT);
        let server = Server { pty, state: state.clone(), write_size };
        let task = tokio::spawn(async move {
            if let Err(error) = server.run(receiver).await {
                tracing::error!(%error, "the virtual modem's port failed");
            }
        });
        Ok(Self { path, state, unasked, task })
    }

    /// The AT port.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The command lines received, oldest first; at most the last 4096.
    pub fn commands(&self) -> Vec<String> {
        lock(&self.state).log.iter().cloned().collect()
    }

    /// Changes the network, and sends the URCs that the client has turned on.
    pub fn change_network(&self, change: impl FnOnce(&mut Network)) {
        let mut network = lock(&self.state).interpreter.network().clone();
        change(&mut network);
        let urcs = lock(&self.state).interpreter.set_network(network);
        self.send(urcs);
    }

    /// Sends `line` unasked, between two CR LF.
    pub fn send_line(&self, line: &str) {
        self.send(framed(line));
    }

    /// Forgets all that commands have set, and sends `RDY`.
    pub fn restart(&self) {
        lock(&self.state).interpreter.restart();
        self.send_line("RDY");
    }

    /// Puts another card in, or with no IMSI takes the card out, and sends `+CPIN`.
    pub fn swap_card(&self, imsi: Option<&str>, card: Card) {
        let urc = lock(&self.state).interpreter.swap_card(imsi, card);
        self.send_line(urc);
    }

    /// Resets the card without telling the client, which closes its logical channels.
    pub fn reset_card(&self) {
        lock(&self.state).interpreter.slot.reset();
    }

    /// Breaks the next reply that carries RES, CK and IK.
    pub fn break_next_keys(&self, breakage: Breakage) {
        lock(&self.state).interpreter.slot.break_next_keys(breakage);
    }

    /// How many of the card's three logical channels are open.
    pub fn logical_channels(&self) -> usize {
        lock(&self.state).interpreter.slot.logical_channels()
    }

    fn send(&self, output: String) {
        if let Err(error) = self.unasked.try_send(output) {
            tracing::warn!(%error, "the virtual modem dropped unasked output");
        }
    }
}

impl Drop for VirtualModem {
    fn drop(&mut self) {
        self.task.abort();
    }
}

struct Server {
    pty: Pty,
    state: Arc<Mutex<State>>,
    write_size: usize,
}

impl Server {
    async fn run(self, mut unasked: mpsc::Receiver<String>) -> io::Result<()> {
        let mut line = Vec::new();
        let mut buffer = [0; 256];
        loop {
            tokio::select! {
                biased;
                Some(output) = unasked.recv() => self.write(&output).await?,
                count = self.pty.read(&mut buffer) => for &byte in &buffer[..count?] {
                    if byte == b'\r' {
                        self.answer(String::from_utf8_lossy(&line).trim()).await?;
                        line.clear();
                    } else if line.len() < MAX_COMMAND {
                        line.push(byte);
                    }
                },
            }
        }
    }

    async fn answer(&self, command: &str) -> io::Result<()> {
        let delay = {
            let mut state = lock(&self.state);
            if state.log.len() == MAX_LOG {
                state.log.pop_front();
            }
            state.log.push_back(command.to_owned());
            state.interpreter.take_delay(command)
        };
        if let Some(delay) = delay {
            sleep(delay).await;
        }
        let output = lock(&self.state).interpreter.respond(command);
        self.write(&output).await
    }

    async fn write(&self, output: &str) -> io::Result<()> {
        for piece in output.as_bytes().chunks(self.write_size) {
            self.pty.write_all(piece).await?;
            // Lets a client on the same thread read each piece by itself.
            yield_now().await;
        }
        Ok(())
    }
}

fn lock(state: &Mutex<State>) -> MutexGuard<'_, State> {
    state.lock().unwrap_or_else(PoisonError::into_inner)
}
