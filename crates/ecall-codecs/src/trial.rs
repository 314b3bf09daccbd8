//! Tries a library in a child process, where a crash, an exit or a hang does no harm.
//!
//! The child is a fork with no exec, because the agent may be a library in a program that we know
//! nothing about. So it must run none of that program's handlers and hold none of its files, and its
//! verdict comes through a pipe, since the program may ignore SIGCHLD or collect every child itself.

use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::libc;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::prctl;
use nix::sys::signal::{SigHandler, SigSet, SigmaskHow, Signal, kill, signal};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::{ForkResult, Pid, fork, getpid, getppid};

/// A trial needs milliseconds. The rest is for a unit that is busy starting up.
const TIME_LIMIT: Duration = Duration::from_secs(5);
/// A pipe delivers a write of this length in one piece.
const MAX_VERDICT_LEN: usize = 512;
/// Where `close_range` is missing, the descriptors below this are closed one by one.
const MAX_DESCRIPTOR: libc::c_int = 4096;

/// The first byte of a verdict. The cause follows `BROKEN`.
const PASSED: u8 = b'P';
const MISSING: u8 = b'M';
const BROKEN: u8 = b'B';

/// Why a library is not used. It reads as the rest of a sentence that starts with the library.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// The dynamic linker finds no such library for this architecture.
    #[error("is not installed")]
    Missing,
    /// It cannot be loaded, crashes, or gives wrong results.
    #[error("is refused: {0}")]
    Broken(String),
    /// Its trial could not start, or did not end. That may be the host's doing, so another may pass.
    #[error("is refused for now: {0}")]
    Unproven(String),
}

pub(crate) type Verdict = Result<(), Refusal>;

/// Runs `test` on each subject, in child processes side by side, and reports each verdict as it
/// comes. It blocks for up to [`TIME_LIMIT`].
pub(crate) fn run<T: Copy>(
    subjects: &[T],
    test: impl Fn(T) -> Verdict,
    mut report: impl FnMut(T, Verdict),
) {
    let mut children = Vec::new();
    for &subject in subjects {
        match Child::start(&|| test(subject)) {
            Ok(child) => children.push((subject, child)),
            Err(error) => report(subject, unproven(format!("its trial cannot start: {error}"))),
        }
    }
    let deadline = Instant::now() + TIME_LIMIT;
    while !children.is_empty() {
        let left = deadline.saturating_duration_since(Instant::now());
        let pipes = children.iter().map(|(_, child)| child.verdict.as_fd());
        let mut pipes: Vec<_> = pipes.map(|pipe| PollFd::new(pipe, PollFlags::POLLIN)).collect();
        let polled = poll(&mut pipes, PollTimeout::try_from(left).unwrap_or(PollTimeout::ZERO));
        match pipes.iter().position(|pipe| pipe.any() == Some(true)) {
            Some(index) => {
                let (subject, child) = children.remove(index);
                report(subject, child.finish());
            }
            None if polled == Err(Errno::EINTR) => {}
            None => break,
        }
    }
    for (subject, child) in children {
        report(subject, unproven(format!("its trial took over {} s", TIME_LIMIT.as_secs())));
        child.reap();
    }
}

fn unproven(cause: String) -> Verdict {
    Err(Refusal::Unproven(cause))
}

struct Child {
    pid: Pid,
    verdict: PipeReader,
}

impl Child {
    fn start(test: &dyn Fn() -> Verdict) -> io::Result<Self> {
        let (verdict, writer) = io::pipe()?;
        let parent = getpid();
        // The child is born with every signal blocked, and stays so.
        let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_SETMASK)?;
        // SAFETY: the child never returns to the caller. It uses the allocator and the dynamic
        // linker, which the C library leaves usable after a fork. If it should wait for a lock that
        // another thread held, it runs into the time limit.
        let forked = unsafe { fork() }.map(|side| match side {
            ForkResult::Child => be_child(parent, writer, test),
            ForkResult::Parent { child } => child,
        });
        // It fails only for a mask that is not valid.
        let _ = mask.thread_set_mask();
        Ok(Self { pid: forked?, verdict })
    }

    /// Takes the verdict of a child whose pipe can be read, or is closed.
    fn finish(mut self) -> Verdict {
        let mut message = [0; MAX_VERDICT_LEN];
        let length = self.verdict.read(&mut message).unwrap_or(0);
        let broken = |cause| Err(Refusal::Broken(cause));
        match (&message[..length], self.reap()) {
            ([PASSED], _) => Ok(()),
            ([MISSING], _) => Err(Refusal::Missing),
            ([BROKEN, cause @ ..], _) => broken(String::from_utf8_lossy(cause).into()),
            (_, Some(WaitStatus::Exited(..))) => broken("it exited in its trial".into()),
            (_, Some(WaitStatus::Signaled(_, signal, _))) if signal != Signal::SIGKILL => {
                broken(format!("it died of {signal} in its trial"))
            }
            _ => unproven("its trial ended with no result".into()),
        }
    }

    /// Ends the child, and says how it ended unless the program has collected it.
    fn reap(self) -> Option<WaitStatus> {
        // Once a child is collected, its number may be another process's, which must not be killed.
        let mut status = waitpid(self.pid, Some(WaitPidFlag::WNOHANG));
        if status == Ok(WaitStatus::StillAlive) {
            let _ = kill(self.pid, Signal::SIGKILL);
        }
        while matches!(status, Ok(WaitStatus::StillAlive) | Err(Errno::EINTR)) {
            status = waitpid(self.pid, None);
        }
        status.ok()
    }
}

fn be_child(parent: Pid, mut pipe: PipeWriter, test: &dyn Fn() -> Verdict) -> ! {
    close_all_but(pipe.as_raw_fd());
    let _ = prctl::set_pdeathsig(Signal::SIGKILL);
    // A core file would hold the parent's keys.
    let _ = prctl::set_dumpable(false);
    // SAFETY: the default action is no handler. `abort` unblocks its signal, and would otherwise run
    // the program's. The kernel does the same by itself for a fault whose signal is blocked.
    let _ = unsafe { signal(Signal::SIGABRT, SigHandler::SigDfl) };
    // SAFETY: `leave` is a plain function. Exit handlers run newest first, so a library that calls
    // `exit` reaches none of the program's.
    unsafe { libc::atexit(leave) };
    if getppid() == parent
        && let Ok(verdict) = catch_unwind(AssertUnwindSafe(test))
    {
        let message = match verdict {
            Ok(()) => vec![PASSED],
            Err(Refusal::Missing) => vec![MISSING],
            Err(Refusal::Broken(cause) | Refusal::Unproven(cause)) => {
                [&[BROKEN], cause.as_bytes()].concat()
            }
        };
        let _ = pipe.write(&message[..message.len().min(MAX_VERDICT_LEN)]);
    }
    // SAFETY: it ends the child at once.
    unsafe { libc::_exit(0) }
}

extern "C" fn leave() {
    // SAFETY: it ends the child at once.
    unsafe { libc::_exit(1) }
}

/// Keeps the child from holding the parent's locks, ports and sockets, or writing to its streams.
fn close_all_but(kept: libc::c_int) {
    for (first, last) in [(0, kept - 1), (kept + 1, libc::c_int::MAX)] {
        // SAFETY: the owners of these descriptors never run again in the child.
        unsafe {
            if first <= last && libc::syscall(libc::SYS_close_range, first, last, 0) != 0 {
                (first..=last.min(MAX_DESCRIPTOR))
                    .for_each(|descriptor| _ = libc::close(descriptor));
            }
        }
    }
}
