//! Runs one of the lab's commands, which work the UE in place of an operator.

use std::io::{self, ErrorKind, Read};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use tokio::time::{sleep, timeout};

/// How often the command is looked at.
const POLL: Duration = Duration::from_millis(10);
/// The most bytes that a command may give as its answer.
const MAX_ANSWER: usize = 4096;

/// One run of a shell command.
pub(super) struct Hook {
    /// The option that gave it, such as `--trigger`.
    option: &'static str,
    command: Command,
    limit: Duration,
}

impl Hook {
    pub(super) fn new(
        option: &'static str,
        script: &str,
        variables: &[(&str, String)],
        limit: Duration,
    ) -> Self {
        let mut command = Command::new("/bin/sh");
        command.args(["-c", script]).envs(variables.iter().cloned());
        // Our standard output is the report's, so the command gets only our standard error.
        command.process_group(0).stdin(Stdio::null()).stdout(io::stderr());
        Self { option, command, limit }
    }

    /// Runs the command, and returns what it printed.
    pub(super) async fn ask(mut self) -> Result<String, String> {
        self.command.stdout(Stdio::piped());
        self.run().await
    }

    /// Runs the command. At its limit, or if the future is dropped, it is killed with all that it
    /// started. What it leaves running when it exits by itself, such as the UE, stays.
    pub(super) async fn run(mut self) -> Result<String, String> {
        let finished = async { Group(self.command.spawn()?).finish().await };
        let cause = match timeout(self.limit, finished).await {
            Ok(Ok(answer)) => return Ok(answer),
            Ok(Err(error)) => error.to_string(),
            Err(_) => format!("it was killed after {} s (--hook-timeout)", self.limit.as_secs()),
        };
        Err(format!("the {} hook failed: {cause}", self.option))
    }
}

/// A child that leads a process group.
struct Group(Child);

impl Group {
    /// It does not wait for the end of the output, which a program left running may hold open.
    async fn finish(mut self) -> io::Result<String> {
        let (mut output, mut answer) = (self.0.stdout.take(), Vec::new());
        if let Some(output) = &output {
            rustix::io::ioctl_fionbio(output, true)?;
        }
        loop {
            let status = self.0.try_wait()?;
            let room = (MAX_ANSWER + 1 - answer.len()) as u64;
            let read = output.as_mut().map(|output| output.take(room).read_to_end(&mut answer));
            match (read, status) {
                (Some(Err(error)), _) if error.kind() != ErrorKind::WouldBlock => {
                    return Err(error);
                }
                _ if answer.len() > MAX_ANSWER => {
                    return Err(io::Error::other(format!("it printed over {MAX_ANSWER} bytes")));
                }
                (_, Some(status)) if status.success() => {
                    return Ok(String::from_utf8_lossy(&answer).into_owned());
                }
                (_, Some(status)) => {
                    return Err(io::Error::other(format!("it ended with {status}")));
                }
                (_, None) => sleep(POLL).await,
            }
        }
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        // Kill only a child that is not reaped yet: afterwards its ID may be another process's.
        if matches!(self.0.try_wait(), Ok(None)) {
            let id = Pid::from_raw(self.0.id().cast_signed());
            if let Err(error) = killpg(id, Signal::SIGKILL) {
                tracing::debug!(%error, "cannot kill the hook");
            }
            // A child that is stuck in a serial driver may be slow to die.
            drop(std::thread::Builder::new().spawn(move || nix::sys::wait::waitpid(id, None)));
        }
    }
}
