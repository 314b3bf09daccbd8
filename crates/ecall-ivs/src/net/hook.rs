//! Runs the integrator's program that binds a bearer to a network device.

use std::io;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::Duration;

use nix::sys::signal::{Signal, killpg};
use nix::sys::wait::waitpid;
use nix::unistd::Pid;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, BufReader};
use tokio::net::unix::pipe;

use crate::thread;

/// The child is polled, because tokio's own wait may install a handler for SIGCHLD, and the signals
/// belong to the program that hosts the agent.
const POLL: Duration = Duration::from_millis(2);
/// A longer line of the hook's output is logged in pieces.
const MAX_LINE: u64 = 1024;

/// Runs `program action`, with no shell, when the future is first polled.
///
/// At `limit`, or if the future is dropped, the program is killed with all that it started. What
/// it leaves running when it exits by itself, such as a DHCP client, stays.
pub(crate) fn run(
    program: &Path,
    action: &str,
    variables: Vec<(&'static str, String)>,
    limit: Duration,
) -> impl Future<Output = io::Result<()>> + Send + 'static + use<> {
    let name = format!("{} {action}", program.display());
    let mut command = Command::new(program);
    command.arg(action).envs(variables).process_group(0).stdin(Stdio::null());
    async move {
        let outcome = async {
            // On our standard error, a reader that has stalled would block the hook and the call.
            let (output, writer) = io::pipe()?;
            command.stdout(writer.try_clone()?).stderr(writer);
            // tokio's check that this is a pipe calls `fstat`, which fails on 32 bits from 2038.
            rustix::io::ioctl_fionbio(&output, true)?;
            tokio::spawn(log_lines(pipe::Receiver::from_owned_fd_unchecked(output.into())?));
            // Starting a program waits for the disk that holds it.
            let mut group = thread::run("hook", move || command.spawn().map(Group)).await?;
            match tokio::time::timeout(limit, group.wait()).await {
                Ok(Ok(status)) if status.success() => Ok(()),
                Ok(status) => Err(io::Error::other(format!("it ended with {}", status?))),
                Err(_) => {
                    let cause = format!("it was killed after {limit:?}");
                    Err(io::Error::new(io::ErrorKind::TimedOut, cause))
                }
            }
        };
        outcome.await.map_err(|error| io::Error::new(error.kind(), format!("{name}: {error}")))
    }
}

/// Logs what the hook prints, and what any program prints that it leaves running.
async fn log_lines(output: pipe::Receiver) {
    let (mut output, mut line) = (BufReader::new(output), Vec::new());
    while let Ok(1..) = (&mut output).take(MAX_LINE).read_until(b'\n', &mut line).await {
        tracing::info!("modem.hook: {}", line.trim_ascii_end().escape_ascii());
        line.clear();
        tokio::task::yield_now().await;
    }
}

/// A child that leads a process group.
struct Group(Child);

impl Group {
    async fn wait(&mut self) -> io::Result<ExitStatus> {
        loop {
            match self.0.try_wait()? {
                Some(status) => return Ok(status),
                None => tokio::time::sleep(POLL).await,
            }
        }
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        // Kill only a child that is not reaped yet: afterwards its ID may be another process's.
        if !matches!(self.0.try_wait(), Ok(None)) {
            return;
        }
        let id = Pid::from_raw(self.0.id().cast_signed());
        if let Err(error) = killpg(id, Signal::SIGKILL) {
            tracing::debug!(%error, "cannot kill the hook");
        }
        // Reap on a thread, because a child that is stuck in a driver may be slow to die.
        if let Err(error) = std::thread::Builder::new().spawn(move || waitpid(id, None)) {
            tracing::debug!(%error, "cannot reap the hook");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LONG: Duration = Duration::from_secs(60);

    /// The action is the shell's one argument, and so names the script.
    fn script(directory: &Path, text: &str) -> String {
        let path = directory.join("hook");
        std::fs::write(&path, text).unwrap();
        path.display().to_string()
    }

    #[tokio::test]
    async fn the_exit_status_decides() {
        let directory = tempfile::tempdir().unwrap();
        let script = script(directory.path(), "exit $ECALL_CID");
        let with = |cid: &str| run("sh".as_ref(), &script, vec![("ECALL_CID", cid.into())], LONG);
        with("0").await.unwrap();
        assert!(with("3").await.unwrap_err().to_string().ends_with("exit status: 3"));
    }

    #[tokio::test]
    async fn a_hook_may_print_much_and_does_not_share_our_streams() {
        let directory = tempfile::tempdir().unwrap();
        let text = "seq 30000 && ! [ /proc/$$/fd/1 -ef /proc/$PPID/fd/2 ] \
                    && ! [ /proc/$$/fd/2 -ef /proc/$PPID/fd/2 ]";
        run("sh".as_ref(), &script(directory.path(), text), vec![], LONG).await.unwrap();
    }

    #[tokio::test]
    async fn a_slow_hook_is_stopped_at_the_limit() {
        let error = run("sleep".as_ref(), "600", vec![], Duration::ZERO).await.unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::TimedOut);
    }

    #[tokio::test]
    async fn a_dropped_hook_dies_with_its_children() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("fifo");
        nix::unistd::mkfifo(&path, nix::sys::stat::Mode::S_IRWXU).unwrap();
        let mut fifo = pipe::OpenOptions::new().open_receiver(&path).unwrap();
        let script = script(directory.path(), "(echo; sleep 600) >\"$FIFO\" & wait");
        let hook = run("sh".as_ref(), &script, vec![("FIFO", path.display().to_string())], LONG);
        tokio::select! {
            outcome = hook => panic!("{outcome:?}"),
            started = fifo.read_u8() => started.unwrap(),
        };
        let closed = tokio::time::timeout(LONG, fifo.read(&mut [0])).await;
        assert_eq!(closed.unwrap().unwrap(), 0);
    }
}
