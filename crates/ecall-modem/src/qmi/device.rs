//! The two ways to a module: its character device, and the socket of `qmi-proxy`.

use std::io;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use rustix::fs::{FileType, FlockOperation, Mode, OFlags};
use rustix::io::Errno;
use rustix::net::{AddressFamily, SocketAddrUnix, SocketFlags, SocketType};
use rustix::termios::{self, OptionalActions, QueueSelector};
use tokio::io::unix::AsyncFd;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// The abstract name on which `qmi-proxy` listens.
const PROXY_NAME: &[u8] = b"qmi-proxy";

pub(super) trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send> Stream for S {}

/// What tells a device's node from the one that is made when the module is plugged in again.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Node {
    pub(super) inode: u64,
    /// When the inode last changed, in nanoseconds. Inode numbers alone are used again.
    pub(super) changed_at: i128,
}

/// What the driver needs of the system. Tests put streams in memory in its place.
pub(super) trait Host: Send + Sync {
    fn open_device(&self, path: &Path) -> io::Result<Box<dyn Stream>>;

    /// Fails with [`io::ErrorKind::ConnectionRefused`] if no proxy is running.
    fn connect_to_proxy(&self) -> io::Result<Box<dyn Stream>> {
        Err(io::ErrorKind::ConnectionRefused.into())
    }

    fn node(&self, _path: &Path) -> Node {
        Node::default()
    }
}

/// A host with no proxy, whose device is whatever a function opens.
pub(super) struct Streams<F>(pub(super) F);

impl<S: Stream + 'static, F: Fn(&Path) -> io::Result<S> + Send + Sync> Host for Streams<F> {
    fn open_device(&self, path: &Path) -> io::Result<Box<dyn Stream>> {
        Ok(Box::new((self.0)(path)?))
    }
}

pub(super) struct Linux;

impl Host for Linux {
    fn open_device(&self, path: &Path) -> io::Result<Box<dyn Stream>> {
        if FileType::from_raw_mode(rustix::fs::stat(path)?.st_mode) != FileType::CharacterDevice {
            return Err(io::Error::other("it is not a character device"));
        }
        let flags = OFlags::RDWR | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
        let fd = rustix::fs::open(path, flags, Mode::empty())?;
        // A second reader would take some of our responses. The lock keeps out another copy of this
        // driver, such as a check beside the running agent. libqmi does not look at it.
        if rustix::fs::flock(&fd, FlockOperation::NonBlockingLockExclusive) == Err(Errno::AGAIN) {
            let cause = "another program is reading it; stop that one, or share it with qmi-proxy";
            return Err(io::Error::new(io::ErrorKind::ResourceBusy, cause));
        }
        let kind = match termios::tcgetattr(&fd) {
            Ok(mut modes) => {
                modes.make_raw();
                termios::tcsetattr(&fd, OptionalActions::Now, &modes)?;
                Kind::Terminal
            }
            Err(_) => Kind::Device,
        };
        Descriptor::stream(fd, kind)
    }

    fn connect_to_proxy(&self) -> io::Result<Box<dyn Stream>> {
        connect(PROXY_NAME)
    }

    fn node(&self, path: &Path) -> Node {
        rustix::fs::stat(path).map_or_else(
            |_| Node::default(),
            |stat| Node {
                inode: stat.st_ino,
                changed_at: i128::from(stat.st_ctime) * 1_000_000_000
                    + i128::from(stat.st_ctime_nsec),
            },
        )
    }
}

fn connect(name: &[u8]) -> io::Result<Box<dyn Stream>> {
    let flags = SocketFlags::NONBLOCK | SocketFlags::CLOEXEC;
    let socket = rustix::net::socket_with(AddressFamily::UNIX, SocketType::STREAM, flags, None)?;
    rustix::net::connect(&socket, &SocketAddrUnix::new_abstract_name(name)?)?;
    let listener = rustix::net::sockopt::socket_peercred(&socket)?.uid;
    check_listener(listener.as_raw(), rustix::process::geteuid().as_raw())?;
    Descriptor::stream(socket, Kind::Socket)
}

/// Anybody may listen on an abstract name, and whoever does is sent the challenges for the card and
/// is believed about the network.
pub(super) fn check_listener(listener: u32, own_user: u32) -> io::Result<()> {
    if listener == 0 || listener == own_user {
        return Ok(());
    }
    let cause = format!("its socket is held by user {listener}, who is neither root nor our user");
    Err(io::Error::new(io::ErrorKind::PermissionDenied, cause))
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Device,
    Terminal,
    Socket,
}

/// A file descriptor whose use and closing never block the thread.
struct Descriptor {
    /// Taken only when this is dropped.
    fd: Option<AsyncFd<OwnedFd>>,
    kind: Kind,
}

impl Descriptor {
    #[allow(deprecated, reason = "the descriptor is owned, and never swapped while registered")]
    fn stream(fd: OwnedFd, kind: Kind) -> io::Result<Box<dyn Stream>> {
        Ok(Box::new(Self { fd: Some(AsyncFd::new(fd)?), kind }))
    }

    fn fd(&self) -> io::Result<&AsyncFd<OwnedFd>> {
        self.fd.as_ref().ok_or(io::ErrorKind::NotConnected.into())
    }
}

impl Drop for Descriptor {
    /// Closing waits for unsent output, which a hung module never takes. A terminal's output can be
    /// discarded. That of `cdc-wdm` cannot, so a thread does the waiting.
    fn drop(&mut self) {
        let Some(fd) = self.fd.take().map(AsyncFd::into_inner) else { return };
        let _ = rustix::fs::flock(&fd, FlockOperation::Unlock);
        match self.kind {
            Kind::Device => _ = std::thread::Builder::new().spawn(move || drop(fd)),
            Kind::Terminal => _ = termios::tcflush(&fd, QueueSelector::OFlush),
            Kind::Socket => {}
        }
    }
}

impl AsyncRead for Descriptor {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        loop {
            let mut guard = ready!(self.fd()?.poll_read_ready(cx))?;
            let has_hung_up = guard.ready().is_read_closed();
            match guard.try_io(|fd| Ok(rustix::io::read(fd, buffer.initialize_unfilled())?)) {
                Ok(read) => return Poll::Ready(read.map(|length| buffer.advance(length))),
                // tokio never clears a hang-up, so waiting again would spin. This is the end.
                Err(_) if has_hung_up => return Poll::Ready(Ok(())),
                Err(_) => {}
            }
        }
    }
}

impl AsyncWrite for Descriptor {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        loop {
            let mut guard = ready!(self.fd()?.poll_write_ready(cx))?;
            let has_hung_up = guard.ready().is_write_closed();
            let written = guard.try_io(|fd| match self.kind {
                // A C program that embeds the agent may not ignore SIGPIPE.
                Kind::Socket => Ok(rustix::net::send(fd, bytes, rustix::net::SendFlags::NOSIGNAL)?),
                Kind::Device | Kind::Terminal => Ok(rustix::io::write(fd, bytes)?),
            });
            match written {
                Ok(written) => return Poll::Ready(written),
                Err(_) if has_hung_up => return Poll::Ready(Err(io::ErrorKind::BrokenPipe.into())),
                Err(_) => {}
            }
        }
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
