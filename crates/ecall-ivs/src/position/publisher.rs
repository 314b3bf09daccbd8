//! How a position source passes on its fixes and its health, and is reopened after a failure.

use std::convert::Infallible;
use std::io;
use std::time::Duration;

use ecall_core::Fix;
use tokio::sync::watch;
use tokio::time::{Instant, sleep};

/// The pause before a failed source is opened again. It doubles after each failure.
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

/// Whether a source works, whether or not it has a fix.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub(crate) enum Health {
    /// Nothing has come from the receiver yet, or for some time.
    #[default]
    Silent,
    /// Valid messages come from the receiver.
    Receiving,
    /// The source cannot be read, for this reason.
    Failed(String),
}

/// Holds a source's newest fix and its health for whoever subscribes.
#[derive(Clone, Default)]
pub(super) struct Publisher {
    pub(super) newest: watch::Sender<Option<Fix>>,
    pub(super) health: watch::Sender<Health>,
    /// When the latest valid message came.
    pub(super) heard: watch::Sender<Option<Instant>>,
}

impl Publisher {
    /// Notes that a valid message came from the receiver, and publishes its fix if it had one.
    pub(super) fn on_message(&self, fix: Option<Fix>) {
        self.heard.send_replace(Some(Instant::now()));
        if self.set_health(Health::Receiving) {
            tracing::debug!("the position source is sending");
        }
        if fix.is_some() {
            self.newest.send_replace(fix);
        }
    }

    /// Returns whether the health has changed. Only then is a subscriber woken.
    pub(super) fn set_health(&self, health: Health) -> bool {
        self.health.send_if_modified(|old| std::mem::replace(old, health) != *old)
    }

    /// Runs `read` for ever, with a pause after each failure. `name` is the source's name in logs.
    pub(super) async fn keep_reading<F>(&self, name: String, read: impl Fn() -> F)
    where
        F: Future<Output = io::Result<Infallible>>,
    {
        let mut pause = FIRST_PAUSE;
        loop {
            let opened = Instant::now();
            let Err(error) = read().await;
            let fault = format!("cannot read {name}: {error}");
            if self.set_health(Health::Failed(fault.clone())) {
                tracing::warn!("no position: {fault}; still trying");
            }
            if opened.elapsed() > LONGEST_PAUSE {
                pause = FIRST_PAUSE;
            }
            sleep(pause).await;
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }
}

/// The error for a source whose other end has closed.
pub(super) fn closed() -> io::Error {
    io::Error::new(io::ErrorKind::UnexpectedEof, "it was closed")
}
