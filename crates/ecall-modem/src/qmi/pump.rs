//! Moves bytes between an open device and the link, and notices a module that has hung.

use std::convert::Infallible;
use std::pin::Pin;
use std::time::Duration;

use ecall_qmi::{Framer, MAX_FRAME, ctl};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::task::yield_now;
use tokio::time::timeout;
use zeroize::Zeroize;

use super::device::Stream;
use super::link::{Failure, Link};
use crate::error::Error;

/// How long the rest of a frame is waited for.
const FRAME_PATIENCE: Duration = Duration::from_millis(500);
/// How long responses may be outstanding before the module is probed.
const PROBE_AFTER: Duration = Duration::from_secs(2);
/// How long a module that works takes, at most, to list its services.
pub(super) const PROBE_LIMIT: Duration = Duration::from_secs(2);

/// An open device. It is served while [`Pump::run`] is awaited, and closed when this is dropped.
pub(super) struct Pump(Option<Pin<Box<dyn Future<Output = Error> + Send>>>);

impl Pump {
    pub(super) fn new(stream: Box<dyn Stream>, link: Link) -> Self {
        Self(Some(Box::pin(async move {
            let (reader, writer) = tokio::io::split(stream);
            tokio::select! {
                biased;
                Err(error) = write(writer, &link) => error,
                Err(error) = read(reader, &link) => error,
            }
        })))
    }

    /// Serves the device until it fails, and after that never returns. Cancel-safe.
    pub(super) async fn run(&mut self) -> Error {
        let Some(running) = &mut self.0 else { return std::future::pending().await };
        let error = running.await;
        self.0 = None;
        error
    }

    pub(super) fn is_open(&self) -> bool {
        self.0.is_some()
    }
}

/// Each message is one write, as `/dev/cdc-wdmN` requires.
async fn write(mut writer: impl AsyncWrite + Unpin, link: &Link) -> Result<Infallible, Error> {
    loop {
        let request = link.exchange().find(|exchange| exchange.poll_transmit()).await;
        tracing::trace!("to the modem: {request:?}");
        // If that was a release, the record and the watch for a hang have to know.
        link.exchange().change(|_| {});
        writer.write_all(&request.to_bytes()).await.map_err(Error::lost)?;
    }
}

async fn read(mut reader: impl AsyncRead + Unpin, link: &Link) -> Result<Infallible, Error> {
    let mut framer = Framer::default();
    let mut buffer = vec![0; MAX_FRAME];
    loop {
        let read = reader.read(&mut buffer);
        let read = match framer.is_mid_frame() {
            true => timeout(FRAME_PATIENCE, read).await.ok(),
            false => Some(read.await),
        };
        let length = match read.transpose().map_err(Error::lost)? {
            Some(0) => return Err(Error::lost("the other end closed it")),
            Some(length) => length,
            None => 0,
        };
        if length == 0 || Framer::begins_with_header(&buffer[..length]) {
            while let Some(dropped) = framer.abandon_frame() {
                link.exchange().change(|exchange| exchange.handle_dropped(dropped));
                yield_now().await;
                hand_over(&mut framer, link).await;
            }
        }
        framer.push(&buffer[..length]);
        // It may hold the card's keys.
        buffer[..length].zeroize();
        hand_over(&mut framer, link).await;
    }
}

async fn hand_over(framer: &mut Framer, link: &Link) {
    while let Some(next) = framer.next_message() {
        match next {
            Ok(message) => {
                tracing::trace!("from the modem: {message:?}");
                link.exchange().change(|exchange| exchange.handle_message(message));
            }
            Err(dropped) => link.exchange().change(|exchange| exchange.handle_dropped(dropped)),
        }
        // The parts then see each message before the next is read, and a flood starves nobody.
        yield_now().await;
    }
}

/// Returns once the module has hung. A request may rightly take a minute, so while any is
/// outstanding, the module is asked something that it can answer at once. An idle one is not asked.
pub(super) async fn watch_for_hang(link: &Link) -> Error {
    loop {
        link.exchange().find(|exchange| exchange.awaits_response().then_some(())).await;
        let all_answered =
            link.exchange().find(|exchange| (!exchange.awaits_response()).then_some(()));
        if timeout(PROBE_AFTER, all_answered).await.is_ok() {
            continue;
        }
        if let Err(Failure::TimedOut(_)) = link.request_as(0, ctl::services(), PROBE_LIMIT).await {
            return Error::QmiSilent;
        }
        link.exchange().change(|exchange| exchange.forget_unanswered());
        // The probe needs no client, so a module that has restarted unseen answers it too.
        if link.exchange().with(|exchange| exchange.awaits_response()) {
            link.raise_suspicion();
        }
    }
}
