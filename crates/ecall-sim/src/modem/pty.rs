//! A pseudo-terminal that stands in for a serial port.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use nix::fcntl::OFlag;
use nix::pty::{PtyMaster, grantpt, posix_openpt, ptsname_r, unlockpt};
use nix::sys::termios::{FlushArg, SetArg, cfmakeraw, tcflush, tcgetattr, tcsetattr};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// In bytes. It is less than the NMEA sentences of one second.
const SHORT_REPLY: u64 = 64;
/// In bytes. It is a quarter of what the terminal holds.
const BACKLOG: u64 = 1024;

/// The module's end of the port.
pub struct Pty {
    master: AsyncFd<PtyMaster>,
    path: PathBuf,
    /// Held open so that the master sees no hang-up between one client and the next.
    slave: File,
}

impl Pty {
    /// Makes one, in raw mode.
    pub fn open() -> io::Result<Self> {
        let master =
            posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_NONBLOCK | OFlag::O_CLOEXEC)?;
        grantpt(&master)?;
        unlockpt(&master)?;
        let path = PathBuf::from(ptsname_r(&master)?);
        let slave = File::options()
            .read(true)
            .write(true)
            .custom_flags(OFlag::O_NOCTTY.bits())
            .open(&path)?;
        // Left cooked, the terminal would echo the module's output back to it as commands.
        let mut termios = tcgetattr(&slave)?;
        cfmakeraw(&mut termios);
        tcsetattr(&slave, SetArg::TCSANOW, &termios)?;
        #[allow(
            deprecated,
            reason = "its successor is unsafe, and `PtyMaster` owns its descriptor"
        )]
        let master = AsyncFd::new(master)?;
        Ok(Self { master, path, slave })
    }

    /// What a client opens.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Cancel-safe.
    pub async fn read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        let count =
            self.master.async_io(Interest::READABLE, |mut master| master.read(buffer)).await?;
        // A real port stops being exclusive when its client dies. This one is held open, and would
        // stay so. The client's `flock` still keeps a second client out.
        rustix::termios::ioctl_tiocnxcl(&self.slave)?;
        Ok(count)
    }

    /// Whether more than a short reply waits unread, as it does when there is no client.
    pub(super) fn has_unread_output(&self) -> bool {
        rustix::io::ioctl_fionread(&self.slave).is_ok_and(|count| count > SHORT_REPLY)
    }

    /// Throws away what has piled up unread.
    pub fn discard_backlog(&self) -> io::Result<()> {
        if rustix::io::ioctl_fionread(&self.slave)? > BACKLOG {
            tcflush(&self.slave, FlushArg::TCIFLUSH)?;
        }
        Ok(())
    }

    /// Waits while the client's input is full.
    pub async fn write_all(&self, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() {
            let count =
                self.master.async_io(Interest::WRITABLE, |mut master| master.write(bytes)).await?;
            bytes = &bytes[count..];
        }
        Ok(())
    }
}
