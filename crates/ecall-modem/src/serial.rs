//! The serial port, wrapped so that neither flushing nor closing it can block the thread.

use std::io;
use std::path::Path;
use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_serial::{ClearBuffer, SerialPort, SerialStream};

/// A serial port in raw mode, 8N1, opened for exclusive use.
pub(crate) struct Port(SerialStream);

impl Port {
    pub(crate) fn open(path: &Path, baud: u32) -> io::Result<Self> {
        Ok(Self(SerialStream::open(&tokio_serial::new(path.to_string_lossy(), baud))?))
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        // Closing a tty waits for unsent output, which a hung module never takes.
        if let Err(error) = self.0.clear(ClearBuffer::Output) {
            tracing::debug!(%error, "cannot discard the modem port's output");
        }
    }
}

impl AsyncRead for Port {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Port {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, bytes)
    }

    /// Nothing is buffered here, and the stream's own flush is a blocking `tcdrain`.
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
