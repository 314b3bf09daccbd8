//! The vehicle's position, from whichever source is configured. Only the newest reading is kept.

mod gpsd;
mod serial;
#[cfg(test)]
mod tests;

use std::convert::Infallible;
use std::io;
use std::time::{Duration, SystemTime};

use ecall_modem::nmea;
use ecall_msd::{Direction, Position};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use crate::config::PositionSource;

/// The wait before a source is opened again doubles from the first of these to the second.
const FIRST_RETRY: Duration = Duration::from_millis(100);
const LAST_RETRY: Duration = Duration::from_secs(2);

/// What a source says of one moment. It may say more of the same moment in its next reading.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Reading {
    pub(crate) position: Position,
    pub(crate) direction: Direction,
    /// The radius in metres that holds the vehicle at 95% confidence.
    pub(crate) accuracy: Option<f64>,
    /// Metres a second.
    pub(crate) speed: Option<f64>,
    pub(crate) time: Option<SystemTime>,
    /// Dead reckoning or simulation, not a measurement.
    pub(crate) estimated: bool,
    /// It never grows old.
    pub(crate) permanent: bool,
}

impl Reading {
    fn from_nmea(fix: nmea::Fix) -> Option<Self> {
        let degrees = |mas| f64::from(mas) / 3_600_000.0;
        Some(Self {
            position: Position::from_degrees(
                degrees(fix.latitude_mas),
                degrees(fix.longitude_mas),
            )?,
            direction: fix.course.map_or(Direction::UNKNOWN, Direction::from_degrees),
            accuracy: fix.accuracy,
            speed: fix.speed,
            time: fix.time,
            estimated: fix.method != nmea::Method::Satellites,
            permanent: false,
        })
    }
}

/// How a source is doing, fix or no fix.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub(crate) enum Health {
    #[default]
    Silent,
    /// A receiver is heard.
    Talking,
    Failed(String),
}

/// Where a source puts what it learns.
#[derive(Clone, Default)]
struct Outlet {
    newest: watch::Sender<Option<Reading>>,
    health: watch::Sender<Health>,
}

impl Outlet {
    fn heard(&self, reading: Option<Reading>) {
        if self.health.send_replace(Health::Talking) != Health::Talking {
            tracing::debug!("the position source is heard");
        }
        if reading.is_some() {
            self.newest.send_replace(reading);
        }
    }

    /// Runs `read` for ever, with a pause after each failure.
    async fn follow<F>(&self, name: String, read: impl Fn() -> F)
    where
        F: Future<Output = io::Result<Infallible>>,
    {
        let mut pause = FIRST_RETRY;
        loop {
            let opened = Instant::now();
            let Err(error) = read().await;
            let fault = format!("cannot read {name}: {error}");
            let failed = Health::Failed(fault.clone());
            if self.health.send_replace(failed.clone()) != failed {
                tracing::warn!("no position: {fault}; still trying");
            }
            if opened.elapsed() > LAST_RETRY {
                pause = FIRST_RETRY;
            }
            sleep(pause).await;
            pause = LAST_RETRY.min(pause * 2);
        }
    }
}

/// A running source. Dropping it closes the port or connection.
pub(crate) struct Positions {
    /// A reading that did not come from the task.
    ready: Option<Reading>,
    /// Present if the sentences come through the modem's driver.
    at_port: Option<nmea::Receiver>,
    newest: watch::Receiver<Option<Reading>>,
    outlet: Outlet,
    _task: JoinSet<()>,
}

impl Positions {
    /// Starts reading on the current runtime.
    pub(crate) fn start(source: Option<&PositionSource>) -> Self {
        let outlet = Outlet::default();
        let (newest, out) = (outlet.newest.subscribe(), outlet.clone());
        let (mut ready, mut at_port, mut task) = (None, None, JoinSet::new());
        match source.cloned() {
            None | Some(PositionSource::Api) => {}
            Some(PositionSource::Fixed { position, direction, accuracy }) => {
                ready = Some(Reading {
                    position,
                    direction,
                    accuracy,
                    speed: None,
                    time: None,
                    estimated: false,
                    permanent: true,
                });
            }
            Some(PositionSource::Modem(None)) => at_port = Some(nmea::Receiver::default()),
            Some(PositionSource::Modem(Some(port)) | PositionSource::Nmea(port)) => {
                task.spawn(async move {
                    out.follow(port.path.clone(), || serial::read(&port, &out)).await;
                });
            }
            Some(PositionSource::Gpsd(address)) => {
                task.spawn(async move {
                    out.follow(format!("gpsd at {address}"), || gpsd::read(address, &out)).await;
                });
            }
        }
        Self { ready, at_port, newest, outlet, _task: task }
    }

    /// The newest reading that has not been returned yet. Cancel-safe.
    pub(crate) async fn next(&mut self) -> Reading {
        if let Some(reading) = self.ready.take() {
            return reading;
        }
        while self.newest.changed().await.is_ok() {
            if let Some(reading) = *self.newest.borrow_and_update() {
                return reading;
            }
        }
        std::future::pending().await
    }

    /// Takes a line from the modem's AT port. It is ignored unless that is the source.
    pub(crate) fn feed_line(&mut self, line: &str) {
        let Some(receiver) = &mut self.at_port else { return };
        let reading = receiver.line(line).and_then(Reading::from_nmea);
        if receiver.has_heard() {
            self.outlet.heard(reading);
        }
    }

    pub(crate) fn health(&self) -> Health {
        self.outlet.health.borrow().clone()
    }
}

fn closed() -> io::Error {
    io::Error::new(io::ErrorKind::UnexpectedEof, "it was closed")
}
