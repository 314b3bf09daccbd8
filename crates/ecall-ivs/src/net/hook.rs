//! Runs the integrator's program that binds a bearer to a network device.

use std::io;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::Duration;

use nix::sys::signal::{Signal, killpg};
use nix::sys::wait::waitpid;
use nix::unistd::Pid;

/// The child is polled, because tokio's own wait may install a handler for SIGCHLD, and the signals
/// belong to the program that hosts the agent.
const POLL: Duration = Duration::from_millis(2);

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
    command.arg(action).envs(variables).process_group(0);
    // The hook prints to standard error, because our standard output carries events.
    command.stdin(Stdio::null()).stdout(io::stderr());
    async move {
        let outcome = async {
            let mut group = Group(command.spawn()?);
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
    use tokio::io::AsyncReadExt;
    use tokio::net::unix::pipe;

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
