//! Runs the AT engine over a byte stream and a clock, so that procedures can await replies.

use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::{Instant, sleep_until, timeout, timeout_at};
use zeroize::Zeroizing;

use crate::Error;
use crate::at::{Command, Engine, Event, Outcome, Reply};
use crate::tracker::Tracker;

const WRITE_TIMEOUT: Duration = Duration::from_secs(2);
const GREETING_TIMEOUT: Duration = Duration::from_millis(500);
const GREETINGS: usize = 6;
const PROBE_TIMEOUT: Duration = Duration::from_secs(1);
const PROBES: usize = 5;

/// A byte stream to a module.
pub(crate) trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<S: AsyncRead + AsyncWrite + Unpin + Send> Stream for S {}

/// One open AT port. After an `Err` from any method it must be dropped and opened again.
pub(crate) struct Channel<S> {
    stream: S,
    engine: Engine,
    command_gap: Duration,
    /// Sees every line as it arrives, so that a slow command cannot hold back a URC.
    pub(crate) tracker: Tracker,
}

impl<S: Stream> Channel<S> {
    pub(crate) fn new(stream: S, command_gap: Duration, tracker: Tracker) -> Self {
        Self { stream, engine: Engine::default(), command_gap, tracker }
    }

    /// Waits until the module answers, and skips whatever it still owed the port's last user.
    pub(crate) async fn greet(&mut self) -> Result<(), Error> {
        for attempt in 0..GREETINGS {
            // Silence may mean that result codes were left off or numeric (V.250 6.2.5, 6.2.6).
            self.write(if attempt % 2 == 0 { "AT" } else { "ATQ0V1" }).await?;
            let deadline = Instant::now() + GREETING_TIMEOUT;
            while let Some(event) = self.next_event(deadline).await? {
                if matches!(event, Event::Stray(_)) {
                    // Twice, since probes from before the port was reopened may still be answered.
                    self.get_in_step().await?;
                    return self.get_in_step().await;
                }
            }
        }
        Err(Error::Silent)
    }

    /// Sends `command` and returns its reply, which may be a refusal or a time-out.
    pub(crate) async fn execute(&mut self, command: Command) -> Result<Reply, Error> {
        self.settle(Instant::now() + self.command_gap).await?;
        self.write(command.text()).await?;
        let deadline = Instant::now() + command.timeout();
        self.engine.begin(command.clone());
        while let Some(event) = self.next_event(deadline).await? {
            match event {
                Event::Finished(reply) => {
                    // URCs that came in the same read may already have outdated the reply.
                    self.settle(Instant::now()).await?;
                    return Ok(reply);
                }
                Event::Restarted => return Err(Error::Restarted),
                _ => {}
            }
        }
        tracing::warn!(command = command.name(), "the modem did not answer in time");
        self.get_in_step().await?;
        Ok(Reply { lines: Vec::new(), outcome: Outcome::TimedOut })
    }

    /// Waits for output from the module, or for `wake_at`. Cancel-safe.
    pub(crate) async fn listen(&mut self, wake_at: Option<Instant>) -> Result<(), Error> {
        tokio::select! {
            result = self.read() => result?,
            () = sleep_until(wake_at.unwrap_or_else(Instant::now)), if wake_at.is_some() => {}
        }
        self.settle(Instant::now()).await
    }

    /// Lets `duration` pass, and follows the module's output meanwhile.
    pub(crate) async fn pause(&mut self, duration: Duration) -> Result<(), Error> {
        self.settle(Instant::now() + duration).await
    }

    /// Skips late replies by sending the probe until it is answered.
    async fn get_in_step(&mut self) -> Result<(), Error> {
        let probe = self.engine.begin_probing();
        for _ in 0..PROBES {
            self.settle(Instant::now() + self.command_gap).await?;
            self.write(probe).await?;
            let mut deadline = Instant::now() + PROBE_TIMEOUT;
            let mut refused = false;
            while let Some(event) = self.next_event(deadline).await? {
                match event {
                    Event::InStep => return Ok(()),
                    Event::Restarted => return Err(Error::Restarted),
                    Event::Stray(outcome) if outcome != Outcome::Ok && !refused => {
                        refused = true;
                        deadline = Instant::now() + PROBE_TIMEOUT;
                    }
                    _ => {}
                }
            }
            // An error and then quiet: the module lacks the probe, or dropped it while busy.
            if refused {
                return Ok(());
            }
        }
        Err(Error::Silent)
    }

    /// Handles what has been read, and what arrives until `deadline`, with no command pending.
    async fn settle(&mut self, deadline: Instant) -> Result<(), Error> {
        while let Some(event) = self.next_event(deadline).await? {
            if event == Event::Restarted {
                return Err(Error::Restarted);
            }
        }
        Ok(())
    }

    /// The next event that is not for the tracker, or `None` at `deadline`.
    async fn next_event(&mut self, deadline: Instant) -> Result<Option<Event>, Error> {
        loop {
            match self.engine.poll_event() {
                Some(Event::Information(line)) => self.tracker.handle_information(&line),
                Some(Event::Unsolicited(line)) => self.tracker.handle_unsolicited(&line),
                Some(event) => return Ok(Some(event)),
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
        let line = format!("{command}\r");
        let written = timeout(WRITE_TIMEOUT, self.stream.write_all(line.as_bytes())).await;
        written.map_err(|_| Error::Silent)?.map_err(Error::lost)
    }
}
