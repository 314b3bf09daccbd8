//! Each position source, reading from a FIFO or a server that the test makes.

use std::io;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, SystemTime};

use ecall_msd::{Direction, Position};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;

use super::*;
use crate::config::NmeaPort;

const RMC: &str = "$GPRMC,120000,A,3330.000,S,07030.000,W,10.0,90.0,010624,,*1F\r\n";

fn at_once(positions: &mut Positions) -> Poll<Fix> {
    std::pin::pin!(positions.next()).poll(&mut Context::from_waker(Waker::noop()))
}

fn place() -> Position {
    Position::from_degrees(-33.5, -70.5).unwrap()
}

async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(60), future).await.unwrap()
}

#[test]
fn a_fixed_source_gives_one_reading_on_the_first_poll() {
    let source =
        PositionSource::Fixed { position: place(), direction: Direction::UNKNOWN, accuracy: None };
    let mut positions = Positions::start(Some(&source));
    assert_eq!(at_once(&mut positions).map(|it| it.permanent), Poll::Ready(true));
    positions.feed_line(RMC);
    assert!(at_once(&mut positions).is_pending());
}

#[test]
fn lines_of_the_at_port_are_read() {
    let mut positions = Positions::start(Some(&PositionSource::Modem(None)));
    positions.feed_line(RMC);
    assert_eq!(at_once(&mut positions).map(|it| it.position), Poll::Ready(place()));
    assert!(at_once(&mut positions).is_pending());
}

#[tokio::test]
async fn a_fifo_that_appears_late_is_read() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("gnss").display().to_string();
    let source = PositionSource::Nmea(NmeaPort { path: path.clone(), baud: 9600 });
    let mut positions = Positions::start(Some(&source));
    soon(positions.publisher.health.subscribe().changed()).await.unwrap();
    assert!(matches!(positions.health(), Health::Failed(fault) if fault.contains(&path)));

    nix::unistd::mkfifo(&*path, nix::sys::stat::Mode::S_IRWXU).unwrap();
    let mut fifo = std::fs::File::options().read(true).write(true).open(&path).unwrap();
    io::Write::write_all(&mut fifo, RMC.as_bytes()).unwrap();
    let reading = soon(positions.next()).await;
    assert_eq!((reading.position, reading.direction.degrees()), (place(), Some(90)));
}

#[tokio::test]
async fn gpsd_is_followed_through_noise_and_a_restart() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let source = PositionSource::Gpsd(listener.local_addr().unwrap());
    let mut positions = Positions::start(Some(&source));
    let report = |rest| format!(r#"{{"class":"TPV","lat":-33.5,"lon":-70.5,{rest}}}"#) + "\n";
    let overlong = " ".repeat(20_000) + &report(r#""mode":3"#);
    let good = r#""mode":2,"status":5,"time":"2024-06-01T12:00:00.000Z","epx":3,"epy":4"#;
    for text in [overlong + "}{\n" + &report(r#""mode":1"#), report(good)] {
        let mut stream = BufReader::new(soon(listener.accept()).await.unwrap().0);
        assert!(at_once(&mut positions).is_pending());
        let mut request = String::new();
        stream.read_line(&mut request).await.unwrap();
        assert!(request.starts_with("?WATCH="));
        stream.write_all(text.as_bytes()).await.unwrap();
    }
    let reading = soon(positions.next()).await;
    assert_eq!(
        (reading.position, reading.accuracy, reading.estimated),
        (place(), Some(10.5), true)
    );
    assert_eq!(reading.time, Some(SystemTime::UNIX_EPOCH + Duration::from_secs(1_717_243_200)));
}

#[tokio::test]
async fn gpsds_error_is_widened_and_its_status_marks_what_is_made_up() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let source = PositionSource::Gpsd(listener.local_addr().unwrap());
    let mut positions = Positions::start(Some(&source));
    let mut stream = soon(listener.accept()).await.unwrap().0;
    for status in 1..=9 {
        let report =
            format!(r#"{{"class":"TPV","mode":3,"status":{status},"lat":1,"lon":2,"eph":100}}"#);
        stream.write_all((report + "\n").as_bytes()).await.unwrap();
        let reading = soon(positions.next()).await;
        assert_eq!((reading.accuracy, reading.simulated), (Some(210.0), [7, 8].contains(&status)));
    }
}
