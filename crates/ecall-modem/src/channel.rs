//! Runs the AT engine over a byte stream and a clock, so that procedures can await replies.
//!
//! The port is "in step" when the module owes no result code for an earlier command, so that the
//! next result code belongs to the next command. A time-out or an abort puts the port out of step.
//! Probes bring it back, as `at/engine.rs` explains.

use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::{Instant, sleep_until, timeout, timeout_at};
use zeroize::Zeroizing;

use crate::at::{Command, Engine, Event, Outcome, Reply};
use crate::error::Error;
use crate::role::Role;
use crate::shared::Shared;
use crate::tracker::Tracker;

const WRITE_TIMEOUT: Duration = Duration::from_secs(2);
/// The time-out of each try of `AT` on a newly opened port. The first is long, since a slow module
/// would have to work through every repeat before it could dial.
const FIRST_AT_TIMEOUTS_MS: [u64; 4] = [1800, 400, 400, 400];
const PROBE_TIMEOUT: Duration = Duration::from_secs(1);
const PROBES: usize = 5;
/// So many results each start the wait for silence after a probe anew.
const MAX_LATE_RESULTS: usize = 2 * PROBES;
/// The shorter probing that is used while a call waits. It still takes several probes, since a busy
/// module may swallow the first as the order to abort its command.
const BRIEF_PROBE_TIMEOUT: Duration = Duration::from_millis(300);
const BRIEF_PROBES: usize = 3;

/// What ends the text after a prompt, and what cancels it (TS 27.005 3.5.1).
const CTRL_Z: char = '\x1A';
const ESCAPE: &str = "\x1B";

/// A byte stream to a module.
pub(crate) trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<S: AsyncRead + AsyncWrite + Unpin + Send> Stream for S {}

/// One open AT port. After an `Err` from any method it must be dropped and opened again.
pub(crate) struct Channel<S> {
    stream: S,
    engine: Engine,
    command_gap: Duration,
    /// False while the module may owe the result of a command that was given up.
    is_in_step: bool,
    /// Sees every line as it arrives, so that a slow command cannot hold back a URC.
    pub(crate) tracker: Tracker,
}

impl<S: Stream> Channel<S> {
    pub(crate) fn new(stream: S, tracker: Tracker) -> Self {
        let command_gap = tracker.shared.settings.command_gap;
        Self { stream, engine: Engine::default(), command_gap, is_in_step: true, tracker }
    }

    pub(crate) fn shared(&self) -> Arc<Shared> {
        self.tracker.shared.clone()
    }

    pub(crate) fn role(&self) -> Role {
        self.tracker.role
    }

    /// Waits until the module answers, and skips any replies to commands from before the port was
    /// opened.
    pub(crate) async fn wait_for_module(&mut self) -> Result<(), Error> {
        let start = Instant::now();
        for (attempt, timeout_ms) in FIRST_AT_TIMEOUTS_MS.into_iter().enumerate() {
            // Silence may mean that result codes were left off or numeric (V.250 6.2.5, 6.2.6).
            self.write(if attempt % 2 == 0 { "AT" } else { "ATQ0V1" }).await?;
            let deadline = Instant::now() + Duration::from_millis(timeout_ms);
            while let Some(event) = self.next_event(deadline).await? {
                if matches!(event, Event::Stray(_)) {
                    // A module that was slow to answer gets that much longer for a probe.
                    let probe_timeout = PROBE_TIMEOUT + start.elapsed();
                    // Twice, since probes from before the port was reopened may still be answered.
                    self.probe_until_answered(probe_timeout).await?;
                    self.probe_until_answered(probe_timeout).await?;
                    self.is_in_step = true;
                    return Ok(());
                }
            }
        }
        Err(Error::Silent)
    }

    /// Sends `command` and returns its reply, which may be a refusal or a time-out.
    pub(crate) async fn execute(&mut self, command: Command) -> Result<Reply, Error> {
        self.ensure_in_step().await?;
        self.send_command(&command).await?;
        let reply = self.await_reply(&command).await?;
        if reply.timed_out() {
            if command.prompt().is_some() {
                self.write(ESCAPE).await?;
            }
            self.get_in_step().await?;
        }
        Ok(reply)
    }

    /// Runs a slow command. If `interruption` completes first, the command is aborted or never
    /// sent, and the result is `None`.
    pub(crate) async fn execute_unless(
        &mut self,
        command: Command,
        interruption: impl Future<Output = ()>,
    ) -> Result<Option<Reply>, Error> {
        let mut interruption = std::pin::pin!(interruption);
        tokio::select! {
            biased;
            () = &mut interruption => return Ok(None),
            result = self.ensure_in_step() => result?,
        }
        self.send_command(&command).await?;
        let reply = tokio::select! {
            biased;
            reply = self.await_reply(&command) => Some(reply?),
            () = interruption => None,
        };
        if reply.as_ref().is_none_or(Reply::timed_out) {
            // Any character aborts a command that can be aborted (V.250 5.6.1).
            self.send_without_waiting("").await?;
        }
        Ok(reply)
    }

    /// Sends a line without waiting for its result, which is skipped if it comes.
    pub(crate) async fn send_without_waiting(&mut self, text: &str) -> Result<(), Error> {
        self.mark_out_of_step();
        self.write(text).await
    }

    /// Notes that a result may be outstanding, which the next command must not take for its own.
    pub(crate) fn mark_out_of_step(&mut self) {
        self.engine.abandon();
        self.is_in_step = false;
    }

    pub(crate) fn is_in_step(&self) -> bool {
        self.is_in_step
    }

    /// Gets back in step if the port is out of step. Cancel-safe.
    pub(crate) async fn ensure_in_step(&mut self) -> Result<(), Error> {
        if self.is_in_step { Ok(()) } else { self.get_in_step().await }
    }

    /// Tries for less than a second to get back in step. Returns whether the port is in step.
    pub(crate) async fn try_to_get_in_step(&mut self) -> Result<bool, Error> {
        if self.is_in_step {
            return Ok(true);
        }
        let probe = self.engine.begin_probing();
        for _ in 0..BRIEF_PROBES {
            self.write(probe).await?;
            let deadline = Instant::now() + BRIEF_PROBE_TIMEOUT;
            while let Some(event) = self.next_event(deadline).await? {
                match event {
                    Event::InStep => {
                        self.is_in_step = true;
                        return Ok(true);
                    }
                    Event::Restarted => return Err(Error::Restarted),
                    _ => {}
                }
            }
        }
        Ok(false)
    }

    async fn send_command(&mut self, command: &Command) -> Result<(), Error> {
        self.tracker.publish_early_status();
        self.handle_urcs_until(Instant::now() + self.command_gap).await?;
        self.write(command.text()).await?;
        self.engine.begin(command.clone());
        Ok(())
    }

    /// A slow command must not make a self-test wait, and has its own time-out to show a hang.
    async fn await_reply(&mut self, command: &Command) -> Result<Reply, Error> {
        let shared = self.shared();
        let blocks_self_tests = command.is_slow() && self.role() == Role::Main;
        tokio::select! {
            biased;
            reply = self.read_reply(command) => reply,
            never = shared.pass_self_tests(), if blocks_self_tests => match never {},
        }
    }

    async fn read_reply(&mut self, command: &Command) -> Result<Reply, Error> {
        let mut deadline = Instant::now() + command.timeout();
        let mut surplus_probes = 0;
        while let Some(event) = self.next_event(deadline).await? {
            match event {
                Event::Finished(reply) => {
                    // URCs that came in the same read may already have outdated the reply.
                    self.handle_urcs_until(Instant::now()).await?;
                    return Ok(reply);
                }
                // The module has only now answered a surplus probe, and turns to our command. On a
                // slow module the command would otherwise time out, and so cause the next surplus.
                Event::InStep if surplus_probes < PROBES => {
                    surplus_probes += 1;
                    deadline = Instant::now() + command.timeout();
                }
                // The next result may be that of an earlier command.
                Event::Behind => break,
                Event::Prompt => {
                    self.write_bytes(&format!("{}{CTRL_Z}", command.text_after_prompt())).await?;
                }
                Event::Restarted => return Err(Error::Restarted),
                _ => {}
            }
        }
        tracing::warn!(command = command.name(), "the modem did not answer in time");
        Ok(Reply { lines: Vec::new(), outcome: Outcome::TimedOut })
    }

    /// Waits for output from the module, or for `wake_at`. Cancel-safe.
    pub(crate) async fn listen(&mut self, wake_at: Option<Instant>) -> Result<(), Error> {
        tokio::select! {
            biased;
            result = self.read() => result?,
            () = sleep_until(wake_at.unwrap_or_else(Instant::now)), if wake_at.is_some() => {}
        }
        self.handle_urcs_until(Instant::now()).await
    }

    /// Lets `duration` pass, and handles the module's URCs meanwhile.
    pub(crate) async fn pause(&mut self, duration: Duration) -> Result<(), Error> {
        self.handle_urcs_until(Instant::now() + duration).await
    }

    /// Skips late replies by sending the probe until it is answered.
    async fn get_in_step(&mut self) -> Result<(), Error> {
        self.probe_until_answered(PROBE_TIMEOUT).await?;
        self.is_in_step = true;
        Ok(())
    }

    async fn probe_until_answered(&mut self, probe_timeout: Duration) -> Result<(), Error> {
        let probe = self.engine.begin_probing();
        for _ in 0..PROBES {
            self.handle_urcs_until(Instant::now() + self.command_gap).await?;
            self.write(probe).await?;
            let mut deadline = Instant::now() + probe_timeout;
            let mut results = 0;
            while let Some(event) = self.next_event(deadline).await? {
                match event {
                    Event::InStep => return Ok(()),
                    Event::Restarted => return Err(Error::Restarted),
                    // An `OK` can be the probe's own only if the module gives no line for it.
                    Event::Stray(Outcome::Ok) if self.engine.is_probe_known_to_work() => {}
                    Event::Stray(_) if results < MAX_LATE_RESULTS => {
                        results += 1;
                        deadline = Instant::now() + probe_timeout;
                    }
                    _ => {}
                }
            }
            // A result and then silence means that the module does not know the probe, or refused
            // it while busy. Either way, no earlier result is outstanding.
            if results > 0 {
                return Ok(());
            }
        }
        Err(Error::Silent)
    }

    /// Handles what has been read, and what arrives until `deadline`, with no command pending.
    async fn handle_urcs_until(&mut self, deadline: Instant) -> Result<(), Error> {
        while let Some(event) = self.next_event(deadline).await? {
            if event == Event::Restarted {
                return Err(Error::Restarted);
            }
        }
        Ok(())
    }

    /// Passes lines to the tracker until another kind of event comes. `None` at `deadline`.
    async fn next_event(&mut self, deadline: Instant) -> Result<Option<Event>, Error> {
        loop {
            match self.engine.poll_event() {
                Some(Event::Information(line)) => self.tracker.handle_reply_line(&line),
                Some(Event::Unsolicited(line)) => self.tracker.handle_unsolicited(&line),
                Some(event) => {
                    self.is_in_step &= event != Event::Behind;
                    return Ok(Some(event));
                }
                None if Instant::now() >= deadline => return Ok(None),
                None => timeout_at(deadline, self.read()).await.unwrap_or(Ok(()))?,
            }
        }
    }

    async fn read(&mut self) -> Result<(), Error> {
        let mut buffer = Zeroizing::new([0; 512]);
        let count = self.stream.read(&mut *buffer).await.map_err(Error::lost)?;
        if count == 0 {
            return Err(Error::lost("the device hung up"));
        }
        self.engine.handle_bytes(&buffer[..count]);
        Ok(())
    }

    async fn write(&mut self, command: &str) -> Result<(), Error> {
        tracing::trace!("-> {command}");
        // No LF follows: any byte after the CR may abort the command (V.250 5.6.1).
        self.write_bytes(&format!("{command}\r")).await
    }

    async fn write_bytes(&mut self, text: &str) -> Result<(), Error> {
        let written = timeout(WRITE_TIMEOUT, self.stream.write_all(text.as_bytes())).await;
        written.map_err(|_| Error::Silent)?.map_err(Error::lost)
    }
}
