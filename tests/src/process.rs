//! A child process that cannot hang a test or outlive it.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::NamedTempFile;

/// How long anything may take. Only a failing test waits this long.
pub const DEADLINE: Duration = Duration::from_secs(60);

/// Polls until `condition` holds, and fails at the [`DEADLINE`].
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + DEADLINE;
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(5));
    }
}

/// A running program. It is killed on drop.
pub struct Process {
    name: String,
    child: Child,
    deadline: Instant,
    lines: Receiver<String>,
    read: Vec<String>,
    stderr: NamedTempFile,
}

impl Process {
    /// Starts `command`. Its standard input stays open and empty.
    pub fn spawn(command: &mut Command) -> Self {
        let name = format!("{command:?}");
        let stderr = NamedTempFile::new().expect("a temporary file");
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        command.stderr(stderr.reopen().expect("the file opens"));
        let mut child = command.spawn().unwrap_or_else(|error| panic!("{name}: {error}"));
        let stdout = BufReader::new(child.stdout.take().expect("a pipe"));
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || {
            let mut lines = stdout.split(b'\n').map_while(Result::ok);
            lines.try_for_each(|line| sender.send(String::from_utf8_lossy(&line).into_owned()))
        });
        Self { name, child, deadline: Instant::now() + DEADLINE, lines, read: Vec::new(), stderr }
    }

    /// Its process ID.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Gives it another [`DEADLINE`], for a test that sits out long timers.
    pub fn extend_deadline(&mut self) {
        self.deadline += DEADLINE;
    }

    /// The next line of standard output, or `None` at its end. Fails once the process is older than
    /// the [`DEADLINE`], so that endless output cannot hang a test either.
    pub fn next_line(&mut self) -> Option<String> {
        match self.lines.recv_timeout(self.deadline.saturating_duration_since(Instant::now())) {
            Ok(line) => {
                self.read.push(line.clone());
                Some(line)
            }
            Err(RecvTimeoutError::Disconnected) => None,
            Err(RecvTimeoutError::Timeout) => panic!("gave up reading from {}", self.name),
        }
    }

    /// Writes a line to standard input.
    pub fn type_line(&mut self, line: &str) {
        writeln!(self.child.stdin.as_ref().expect("a pipe"), "{line}").expect("the child reads");
    }

    /// All of standard output, once it has ended.
    pub fn stdout(&mut self) -> String {
        while self.next_line().is_some() {}
        self.read.join("\n")
    }

    /// Standard error so far.
    pub fn stderr(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.stderr.path()).unwrap_or_default()).into_owned()
    }

    /// Whether it has yet to exit.
    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().expect("a child of ours").is_none()
    }

    /// Sends SIGINT, unless it has exited.
    pub fn interrupt(&mut self) {
        if self.is_running() {
            kill(Pid::from_raw(self.id().cast_signed()), Signal::SIGINT).expect("a child of ours");
        }
    }

    /// Waits for the exit status. `None` means that a signal ended it.
    pub fn wait(&mut self) -> Option<i32> {
        wait_until(&format!("{} exits", self.name), || !self.is_running());
        self.child.wait().expect("a child of ours").code()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if thread::panicking() {
            self.read.extend(self.lines.try_iter());
            let tail = self.read[self.read.len().saturating_sub(40)..].join("\n");
            eprintln!("--- {}\n{tail}\n{}", self.name, self.stderr());
        }
    }
}
