//! NMEA from a tty, a pty or a FIFO.

use std::convert::Infallible;
use std::io;
use std::os::unix::fs::FileTypeExt;

use ecall_modem::nmea::Receiver;
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::net::unix::pipe;
use tokio_serial::SerialStream;

use super::{Outlet, Reading, closed};
use crate::config::NmeaPort;

pub(super) async fn read(port: &NmeaPort, outlet: &Outlet) -> io::Result<Infallible> {
    let mut stream = open(port)?;
    let mut receiver = Receiver::default();
    let mut buffer = [0; 512];
    loop {
        let length = stream.read(&mut buffer).await?;
        if length == 0 {
            return Err(closed());
        }
        let newest = buffer[..length].iter().filter_map(|byte| receiver.push(*byte)).last();
        if receiver.has_heard() {
            outlet.heard(newest.and_then(Reading::from_nmea));
        }
    }
}

fn open(port: &NmeaPort) -> io::Result<Box<dyn AsyncRead + Send + Unpin>> {
    let kind = std::fs::metadata(&port.path)?.file_type();
    if kind.is_fifo() {
        // With a writing end of our own, the FIFO stays open while its writers come and go.
        let held = pipe::OpenOptions::new().read_write(true).open_receiver(&port.path);
        Ok(Box::new(held.or_else(|_| pipe::OpenOptions::new().open_receiver(&port.path))?))
    } else if kind.is_char_device() {
        Ok(Box::new(SerialStream::open(&tokio_serial::new(&port.path, port.baud))?))
    } else {
        Err(io::Error::other("it is neither a serial port nor a FIFO"))
    }
}
