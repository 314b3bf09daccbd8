//! The control socket's file. A dead daemon's socket is replaced, and a running daemon's is not.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::sys::stat::{Mode, umask};
use socket2::{Domain, SockAddr, Type};
use tokio::net::{UnixListener, UnixStream};

use crate::failure::Failure;

pub(super) struct Socket {
    listener: UnixListener,
    path: PathBuf,
}

impl Socket {
    pub(super) fn bind(path: &Path) -> Result<Self, Failure> {
        let wrong = |cause: io::Error| {
            Failure::bad_input(
                format!("cannot make the control socket: {cause}"),
                format!("--socket {}", path.display()),
            )
        };
        let folder =
            path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        fs::create_dir_all(folder).map_err(wrong)?;
        // Lock the folder, so that two daemons that start together do not both replace the socket.
        let _lock = File::open(folder).ok().filter(|folder| (0..20).any(|_| try_lock(folder)));
        match fs::symlink_metadata(path) {
            Ok(found) if !found.file_type().is_socket() => {
                return Err(wrong(io::Error::other("something else is there")));
            }
            Ok(_) if is_served(path).map_err(wrong)? => {
                return Err(Failure::Failed(format!(
                    "another daemon is serving {}",
                    path.display()
                )));
            }
            Ok(_) => fs::remove_file(path).map_err(wrong)?,
            Err(_) => {}
        }
        // The mode must be right from the start: a chmod would come after the first connection.
        let old = umask(Mode::from_bits_truncate(0o117));
        let listener = UnixListener::bind(path);
        umask(old);
        Ok(Self { listener: listener.map_err(wrong)?, path: path.to_owned() })
    }

    /// Waits for a client. Cancel-safe.
    pub(super) async fn accept(&self) -> UnixStream {
        loop {
            match self.listener.accept().await {
                Ok((stream, _)) => return stream,
                Err(error) => tracing::warn!(%error, "cannot accept a client"),
            }
            // Out of descriptors, the listener stays ready; do not spin on it.
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

/// Tries to lock the folder, and pauses briefly if that fails.
fn try_lock(folder: &File) -> bool {
    folder.try_lock().inspect_err(|_| std::thread::sleep(Duration::from_millis(5))).is_ok()
}

/// Whether a daemon listens on the socket. One whose backlog is full counts as listening.
fn is_served(path: &Path) -> io::Result<bool> {
    let probe = socket2::Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
    match probe.connect(&SockAddr::unix(path)?) {
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => Ok(false),
        Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error),
        _ => Ok(true),
    }
}
