//! Standard output and standard error. Once a `Program` has started, no write to them waits.

use std::io::{self, Write};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crate::spool::{AfterFailure, Spool};

struct Streams {
    stdout: Spool,
    stderr: Spool,
}

static STREAMS: OnceLock<Streams> = OnceLock::new();
static IS_DIRECT: AtomicBool = AtomicBool::new(false);

pub(super) fn start() -> io::Result<()> {
    let stdout = Spool::start("stdout", io::stdout(), AfterFailure::Continue)?;
    let stderr = Spool::start("stderr", io::stderr(), AfterFailure::Continue)?;
    STREAMS.get_or_init(|| Streams { stdout, stderr });
    // The agent survives a panic in one of its tasks, so that message must not block either.
    std::panic::set_hook(Box::new(|panic| write_stderr(format!("{panic}\n").as_bytes())));
    Ok(())
}

/// For a program that could not start: nothing will drain the spools, and its error must be seen.
pub(super) fn write_directly() {
    IS_DIRECT.store(true, Ordering::Relaxed);
}

pub(super) async fn drain(patience: Duration) {
    if let Some(Streams { stdout, stderr }) = STREAMS.get() {
        tokio::join!(stdout.drain(patience), stderr.drain(patience));
    }
}

/// Writes whole lines. A reader that has left, as `head` does, is no failure.
///
/// # Errors
///
/// If the write fails or, in a `Program`, if an earlier one has.
pub fn write_stdout(lines: String) -> io::Result<()> {
    let failure = match STREAMS.get() {
        Some(Streams { stdout, .. }) => {
            stdout.push(lines.into_bytes());
            stdout.failure()
        }
        None => io::stdout().write_all(lines.as_bytes()).err(),
    };
    failure.filter(|error| error.kind() != io::ErrorKind::BrokenPipe).map_or(Ok(()), |error| {
        Err(io::Error::new(error.kind(), format!("cannot write to standard output: {error}")))
    })
}

/// Writes whole lines. If that fails, there is nowhere left to say so.
pub fn write_stderr(lines: &[u8]) {
    match STREAMS.get().filter(|_| !IS_DIRECT.load(Ordering::Relaxed)) {
        Some(Streams { stderr, .. }) => stderr.push(lines.to_vec()),
        None => _ = io::stderr().write_all(lines),
    }
}
