//! What a port of the virtual module is connected to.

use std::io;

use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::sync::Mutex;

use super::pty::Pty;

pub(super) enum Line {
    Pty(Pty),
    /// A stream within the process, which works on tokio's paused clock.
    Memory(Mutex<DuplexStream>),
}

impl Line {
    /// Cancel-safe.
    pub(super) async fn read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Pty(pty) => pty.read(buffer).await,
            Self::Memory(stream) => match stream.lock().await.read(buffer).await? {
                0 => Err(io::ErrorKind::UnexpectedEof.into()),
                count => Ok(count),
            },
        }
    }

    pub(super) fn has_unread_output(&self) -> bool {
        matches!(self, Self::Pty(pty) if pty.has_unread_output())
    }

    pub(super) async fn write_all(&self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Pty(pty) => pty.write_all(bytes).await,
            Self::Memory(stream) => stream.lock().await.write_all(bytes).await,
        }
    }
}
