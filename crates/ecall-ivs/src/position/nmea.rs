//! NMEA from a tty, a pty or a FIFO.

use std::convert::Infallible;
use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::time::Duration;

use ecall_core::Fix;
use ecall_modem::nmea::{self, Method, Receiver};
use ecall_msd::{Direction, Position};
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::net::unix::pipe;
use tokio::time::timeout;
use tokio_serial::SerialStream;

use super::publisher::{Publisher, closed};
use crate::config::NmeaPort;
use crate::thread;

/// After each silence of this length, the path is checked to name the device that we read.
const SILENCE: Duration = Duration::from_secs(6);

pub(super) async fn read(port: &NmeaPort, publisher: &Publisher) -> io::Result<Infallible> {
    // Opening a USB serial port waits for the device.
    let named = port.clone();
    let (opened, mut stream) =
        thread::run("gnss", move || Ok((identity(&named.path)?, open(&named)?))).await?;
    let mut receiver = Receiver::default();
    let mut buffer = [0; 512];
    loop {
        let Ok(length) = timeout(SILENCE, stream.read(&mut buffer)).await else {
            // A FIFO that is removed and made anew never ends the old one, which we hold open.
            let path = port.path.clone();
            if thread::run("gnss", move || identity(&path)).await? != opened {
                return Err(io::Error::other("it has been replaced"));
            }
            continue;
        };
        let length = length?;
        if length == 0 {
            return Err(closed());
        }
        let newest = buffer[..length].iter().filter_map(|byte| receiver.push(*byte)).last();
        if receiver.take_heard() {
            publisher.on_message(newest.and_then(convert));
        }
    }
}

/// The parser's fix in the core's units, or `None` if it is not on the globe.
pub(super) fn convert(parsed: nmea::Fix) -> Option<Fix> {
    let degrees = |milliarcseconds| f64::from(milliarcseconds) / 3_600_000.0;
    let position =
        Position::from_degrees(degrees(parsed.latitude_mas), degrees(parsed.longitude_mas))?;
    let mut fix = Fix::new(position);
    fix.direction = parsed.course.map_or(Direction::UNKNOWN, Direction::from_degrees);
    fix.accuracy = parsed.accuracy;
    fix.speed = parsed.speed;
    fix.time = parsed.time;
    fix.estimated = parsed.method != Method::Satellites;
    fix.simulated = parsed.method == Method::Simulation;
    Some(fix)
}

fn identity(path: impl AsRef<Path>) -> io::Result<(u64, u64)> {
    std::fs::metadata(path).map(|file| (file.dev(), file.ino()))
}

fn open(port: &NmeaPort) -> io::Result<Box<dyn AsyncRead + Send + Unpin>> {
    let kind = std::fs::metadata(&port.path)?.file_type();
    if kind.is_fifo() {
        let mut options = std::fs::File::options();
        options.read(true).custom_flags(nix::libc::O_NONBLOCK);
        // With a writing end of our own, the FIFO stays open while its writers come and go.
        let held = options.clone().write(true).open(&port.path);
        let fifo = held.or_else(|_| options.open(&port.path))?;
        // tokio's check that this is a FIFO calls `fstat`, which fails on 32 bits from 2038.
        Ok(Box::new(pipe::Receiver::from_file_unchecked(fifo)?))
    } else if kind.is_char_device() {
        Ok(Box::new(SerialStream::open(&tokio_serial::new(&port.path, port.baud))?))
    } else {
        Err(io::Error::other("it is neither a serial port nor a FIFO"))
    }
}
