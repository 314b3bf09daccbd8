//! What a command needs so that neither a signal nor the reader of its output can end or stall its
//! calls. The agent itself touches no signal handler and no standard stream.

mod signals;
mod streams;

use std::io;
use std::time::Duration;

use tokio::runtime::Builder;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::AbortHandle;

use self::signals::Stop;
pub use self::streams::{write_stderr, write_stdout};
use crate::capture::Capture;

/// At the end, a stream that takes nothing for this long is given up.
const PATIENCE: Duration = Duration::from_secs(5);
/// After SIGINT or SIGTERM, the longest wait for all streams together.
const STOP_LIMIT: Duration = Duration::from_secs(2);

/// The running command. There is one in a process.
pub struct Program {
    ignoring_hangups: AbortHandle,
    stop: Option<Stop>,
    is_stopping: bool,
    capture: Option<Capture>,
}

impl Program {
    /// Runs `command` on a new runtime, with stray signals harmless and a thread for each standard
    /// stream. Call it before any other thread starts.
    pub fn run<T>(command: impl AsyncFnOnce(&mut Self) -> T) -> io::Result<T> {
        signals::block_terminal_stops()?;
        // The streams come first, because making the runtime logs at the trace level.
        streams::start()?;
        let runtime = Builder::new_current_thread().enable_all().build();
        let outcome = runtime.and_then(|runtime| {
            runtime.block_on(async {
                let ignoring_hangups = signals::catch_strays()?;
                let mut program =
                    Self { ignoring_hangups, stop: None, is_stopping: false, capture: None };
                let outcome = command(&mut program).await;
                program.finish().await;
                Ok(outcome)
            })
        });
        outcome.inspect_err(|_| streams::write_directly())
    }

    /// From now on SIGINT and SIGTERM no longer kill the process, but ask it to stop.
    pub fn catch_stop(&mut self) -> io::Result<()> {
        Stop::watch().map(|stop| self.stop = Some(stop))
    }

    /// From now on SIGHUP is no longer ignored, but comes to the returned listener.
    pub fn take_hangups(&mut self) -> io::Result<Signal> {
        self.ignoring_hangups.abort();
        signal(SignalKind::hangup())
    }

    /// Waits for the next SIGINT or SIGTERM. Cancel-safe.
    pub async fn stop_requested(&mut self) {
        match &mut self.stop {
            Some(stop) => stop.requested().await,
            None => std::future::pending().await,
        }
        self.is_stopping = true;
    }

    /// Has the program wait at its end for this capture too.
    pub fn wait_for(&mut self, capture: Option<&Capture>) {
        self.capture = capture.cloned();
    }

    /// Gives slow readers time to take the last output.
    async fn finish(mut self) {
        let capture = self.capture.take();
        let drained = async {
            let capture = async {
                if let Some(capture) = &capture {
                    capture.drain(PATIENCE).await;
                }
            };
            tokio::join!(capture, streams::drain(PATIENCE));
        };
        let stopped = async {
            if !self.is_stopping {
                self.stop_requested().await;
            }
            tokio::time::sleep(STOP_LIMIT).await;
        };
        tokio::select! {
            () = drained => {}
            () = stopped => {}
        }
    }
}
