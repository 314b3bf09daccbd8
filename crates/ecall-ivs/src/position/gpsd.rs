//! Reports from gpsd, in the protocol of gpsd_json(5).

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::time::{Duration, SystemTime};

use ecall_core::Fix;
use ecall_modem::nmea::{Method, Receiver, STANDSTILL};
use ecall_msd::{Direction, Position};
use serde::Deserialize;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::publisher::{Publisher, closed};

/// gpsd 3.22 reports a fix whose NMEA mode letter says "simulated" as an ordinary one, so the
/// receiver's sentences are asked for too. Each comes before the report that gpsd makes of it.
const WATCH: &[u8] = b"?WATCH={\"enable\":true,\"json\":true,\"nmea\":true}\n";
/// gpsd states no confidence for its errors. They are taken for the weakest figure that receivers
/// give, the radius that holds half of all fixes. For a circular normal error, the 95% radius is
/// 2.08 times that.
const TO_95_PERCENT: f64 = 2.1;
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
    let mut sentences = Receiver::default();
    let mut is_simulated = false;
    loop {
        line.clear();
        let mut bounded = (&mut stream).take(MAX_LINE);
        let length = timeout(SILENCE_LIMIT, bounded.read_until(b'\n', &mut line)).await;
        if length.map_err(|_| io::Error::other("it has nothing to report"))?? == 0 {
            return Err(closed());
        }
        // An overlong line is read in pieces, and every piece is dropped.
        let is_tail = std::mem::replace(&mut overlong, !line.ends_with(b"\n"));
        if is_tail || overlong {
            continue;
        }
        if let Some(fix) = str::from_utf8(&line).ok().and_then(|line| sentences.line(line)) {
            is_simulated = fix.method == Method::Simulation;
        } else if let Ok(report) = serde_json::from_slice::<Report>(&line)
            && report.class == "TPV"
        {
            publisher.on_message(report.fix(is_simulated));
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
    /// `is_simulated` is what the receiver's own sentences say.
    fn fix(&self, is_simulated: bool) -> Option<Fix> {
        // Modes 0 and 1 mean that there is no fix.
        if self.mode < 2 {
            return None;
        }
        let course = self.track.filter(|_| self.speed.is_none_or(|speed| speed >= STANDSTILL));
        let axes = libm::hypot(self.epx.unwrap_or(0.0), self.epy.unwrap_or(0.0));
        let mut fix = Fix::new(Position::from_degrees(self.lat?, self.lon?)?);
        fix.direction = course.map_or(Direction::UNKNOWN, Direction::from_degrees);
        // Where the two estimates disagree, the worse one counts.
        let error = axes.max(self.eph.unwrap_or(0.0));
        fix.accuracy = (error > 0.0).then_some(error * TO_95_PERCENT);
        fix.speed = self.speed;
        fix.time = self.time.as_deref().and_then(time);
        // Status 5 is dead reckoning alone, 7 a position that was entered, and 8 a simulation.
        fix.simulated = is_simulated || matches!(self.status, Some(7 | 8));
        fix.estimated = fix.simulated || self.status == Some(5);
        Some(fix)
    }
}

fn time(text: &str) -> Option<SystemTime> {
    let millis = chrono::DateTime::parse_from_rfc3339(text).ok()?.timestamp_millis();
    let since = Duration::from_millis(millis.try_into().ok()?);
    SystemTime::UNIX_EPOCH.checked_add(since).filter(|_| since.as_secs() >= EARLIEST)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_worst_of_the_error_estimates_counts() {
        for (errors, radius) in [
            (r#","eph":10,"epx":300,"epy":400"#, Some(1050.0)),
            (r#","eph":100,"epx":3,"epy":4"#, Some(210.0)),
            (r#","epx":100"#, Some(210.0)),
            ("", None),
        ] {
            let json = format!(r#"{{"class":"TPV","mode":3,"lat":1,"lon":2{errors}}}"#);
            let report: Report = serde_json::from_str(&json).unwrap();
            assert_eq!(report.fix(false).unwrap().accuracy.map(f64::round), radius, "{errors}");
        }
    }
}
