//! The vehicle's position, from whichever source is configured. Only the newest fix is kept.

mod gpsd;
mod monitor;
mod nmea;
mod publisher;
#[cfg(test)]
mod tests;

use ecall_core::Fix;
use ecall_modem::nmea::Receiver;
use tokio::sync::watch;
use tokio::task::JoinSet;

pub(crate) use self::monitor::Monitor;
pub(crate) use self::publisher::Health;
use self::publisher::Publisher;
use crate::config::PositionSource;

/// A running source. Dropping it closes the port or connection.
pub(crate) struct Positions {
    /// The parser for sentences that come in the modem's reports, if those are the source.
    modem_parser: Option<Receiver>,
    newest: watch::Receiver<Option<Fix>>,
    publisher: Publisher,
    /// Whether the source is a receiver, which can fail.
    is_receiver: bool,
    _task: JoinSet<()>,
}

impl Positions {
    /// Starts reading on the current runtime.
    pub(crate) fn start(source: Option<&PositionSource>) -> Self {
        let publisher = Publisher::default();
        let newest = publisher.newest.subscribe();
        let mut modem_parser = None;
        let mut task = JoinSet::new();
        match source.cloned() {
            None | Some(PositionSource::Api) => {}
            Some(PositionSource::Fixed { position, direction, accuracy }) => {
                let mut fix = Fix::new(position);
                fix.direction = direction;
                fix.accuracy = accuracy;
                fix.permanent = true;
                fix.simulated = true;
                publisher.newest.send_replace(Some(fix));
            }
            Some(PositionSource::Modem(None)) => modem_parser = Some(Receiver::default()),
            Some(PositionSource::Modem(Some(port)) | PositionSource::Nmea(port)) => {
                let publisher = publisher.clone();
                task.spawn(async move {
                    publisher
                        .keep_reading(port.path.clone(), || nmea::read(&port, &publisher))
                        .await;
                });
            }
            Some(PositionSource::Gpsd(address)) => {
                let publisher = publisher.clone();
                task.spawn(async move {
                    let name = format!("gpsd at {address}");
                    publisher.keep_reading(name, || gpsd::read(address, &publisher)).await;
                });
            }
        }
        let is_receiver = modem_parser.is_some() || !task.is_empty();
        Self { modem_parser, newest, publisher, is_receiver, _task: task }
    }

    /// Waits for a fix that has not been returned yet. A source may give one moment's fix again
    /// with more detail. Cancel-safe.
    pub(crate) async fn next(&mut self) -> Fix {
        while self.newest.changed().await.is_ok() {
            if let Some(fix) = *self.newest.borrow_and_update() {
                return fix;
            }
        }
        std::future::pending().await
    }

    /// Takes a sentence that the modem has reported. It is ignored unless the modem is the source.
    pub(crate) fn feed_line(&mut self, line: &str) {
        let Some(parser) = &mut self.modem_parser else { return };
        let fix = parser.line(line).and_then(nmea::convert);
        if parser.take_heard() {
            self.publisher.on_message(fix);
        }
    }

    /// The newest fix, however old.
    pub(crate) fn latest(&self) -> Option<Fix> {
        *self.newest.borrow()
    }

    /// Follows whether the receiver works. `None` if the source is no receiver.
    pub(crate) fn monitor(&self) -> Option<Monitor> {
        self.is_receiver.then(|| Monitor::new(self.publisher.clone()))
    }

    pub(crate) fn health(&self) -> Health {
        self.publisher.health.borrow().clone()
    }
}
