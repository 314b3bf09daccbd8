//! The UIM part: the card's state, its files and AKA.

mod port;
mod state;
mod view;
mod worker;

use std::collections::VecDeque;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use ecall_aka::{Challenge, Outcome};
use ecall_qmi::uim;
use tokio::sync::Mutex;

use self::port::Port;
use self::state::{Shared, Stage};
use super::context::Context;
use super::link::Failure;
use crate::error::Error;
use crate::requests::{MAX_WAITING, Responder};

pub(super) struct Card {
    shared: Arc<Shared>,
    /// It outlives a hang of the module, as its logical channel may. Only `serve` locks it.
    port: Mutex<Port>,
}

impl Card {
    pub(super) fn new(context: Arc<Context>) -> Self {
        let shared = Arc::new(Shared::new(context));
        Self { port: Mutex::new(Port::new(shared.clone())), shared }
    }

    pub(super) async fn serve(&self) -> Result<Infallible, Error> {
        worker::run(&mut *self.port.lock().await).await
    }

    pub(super) fn handle_loss(&self, error: &Error) {
        let challenges = self.shared.state.change(|state| {
            state.stop();
            // Any other fault may be a restart, which resets the card.
            state.resets += u64::from(!matches!(error, Error::QmiSilent | Error::Rerouted));
            // A failed challenge would have the INVITE sent unregistered, on a bearer that has gone.
            if error.leaves_module_running() {
                VecDeque::new()
            } else {
                std::mem::take(&mut state.challenges)
            }
        });
        challenges.into_iter().for_each(|(_, responder)| responder.send(Err(error.clone())));
    }

    /// Closes our logical channel.
    pub(super) async fn close(&self) {
        self.shared.state.change(|state| {
            if state.stage == Stage::Serving {
                state.stage = Stage::Closing;
            }
        });
        self.shared.state.until(&|state| state.stage == Stage::Stopped).await;
    }

    pub(super) fn authenticate(&self, challenge: Challenge, responder: Responder<Outcome>) {
        self.shared.state.change(|state| match state.challenges.len() {
            ..MAX_WAITING => state.challenges.push_back((challenge, responder)),
            _ => responder.send(Err(Error::Overloaded)),
        });
    }

    /// Reads the state of the card with one request, and reports a change before it returns.
    /// `None` if there is no UIM client to ask with.
    pub(super) async fn refresh(&self, limit: Duration) -> Option<Result<(), Failure>> {
        let (client, changes) =
            self.shared.state.with(|state| Some((state.client.clone()?, state.changes)))?;
        let status = client.request(uim::get_card_status(), limit).await;
        Some(status.map(|status| self.shared.note_read_status(&status, changes)))
    }
}
