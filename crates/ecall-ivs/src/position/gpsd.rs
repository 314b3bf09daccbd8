//! Reports from gpsd, in the protocol of gpsd_json(5).

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::time::{Duration, SystemTime};

use ecall_core::Fix;
use ecall_modem::nmea::STANDSTILL;
use ecall_msd::{Direction, Position};
use serde::Deserialize;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::publisher::{Publisher, closed};

const WATCH: &[u8] = b"?WATCH={\"enable\":true,\"json\":true}\n";
/// The longest report that gpsd sends.
const MAX_LINE: u64 = 10_240;
const CONNECT_LIMIT: Duration = Duration::from_secs(3);
/// A connection that is silent for this long is closed and opened again.
const SILENCE_LIMIT: Duration = Duration::from_secs(30);
/// 2020-01-01. An earlier time comes from a missed rollover of the GPS week.
const EARLIEST: u64 = 1_577_836_800;

pub(super) async fn read(address: SocketAddr, publisher: &Publisher) -> io::Result<Infallible> {
    let mut stream = timeout(CONNECT_LIMIT, TcpStream::connect(address)).await??;
    stream.write_all(WATCH).await?;
    let mut stream = BufReader::with_capacity(1024, stream);
    let mut line = Vec::new();
    let mut overlong = false;
    loop {
        line.clear();
        let mut bounded = (&mut stream).take(MAX_LINE);
        let length = timeout(SILENCE_LIMIT, bounded.read_until(b'\n', &mut line)).await;
        if length.map_err(|_| io::Error::other("it has nothing to report"))?? == 0 {
            return Err(closed());
        }
        // An overlong line is read in pieces, and every piece is dropped.
        let is_tail = std::mem::replace(&mut overlong, !line.ends_with(b"\n"));
        if !is_tail
            && !overlong
            && let Ok(report) = serde_json::from_slice::<Report>(&line)
            && report.class == "TPV"
        {
            publisher.on_message(report.fix());
        }
    }
}

#[derive(Deserialize)]
struct Report {
    class: String,
    mode: u8,
    status: Option<u8>,
    time: Option<String>,
    lat: Option<f64>,
    lon: Option<f64>,
    track: Option<f64>,
    speed: Option<f64>,
    eph: Option<f64>,
    epx: Option<f64>,
    epy: Option<f64>,
}

impl Report {
    fn fix(&self) -> Option<Fix> {
        // Modes 0 and 1 mean that there is no fix.
        if self.mode < 2 {
            return None;
        }
        let course = self.track.filter(|_| self.speed.is_none_or(|speed| speed >= STANDSTILL));
        let axes = self.epx.zip(self.epy).map(|(east, north)| libm::hypot(east, north));
        let mut fix = Fix::new(Position::from_degrees(self.lat?, self.lon?)?);
        fix.direction = course.map_or(Direction::UNKNOWN, Direction::from_degrees);
        fix.accuracy = [self.eph, axes].into_iter().flatten().find(|radius| *radius > 0.0);
        fix.speed = self.speed;
        fix.time = self.time.as_deref().and_then(time);
        // Status 5 is dead reckoning alone, and 8 is simulation.
        fix.estimated = matches!(self.status, Some(5 | 8));
        Some(fix)
    }
}

fn time(text: &str) -> Option<SystemTime> {
    let millis = chrono::DateTime::parse_from_rfc3339(text).ok()?.timestamp_millis();
    let since = Duration::from_millis(millis.try_into().ok()?);
    SystemTime::UNIX_EPOCH.checked_add(since).filter(|_| since.as_secs() >= EARLIEST)
}
