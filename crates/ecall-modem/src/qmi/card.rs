//! The UIM part: the card's state, its files and AKA.

use std::convert::Infallible;
use std::sync::Arc;

use super::board::Part;
use super::context::Context;
use super::link::Failure;
use crate::error::Error;
use crate::requests::Responder;
use ecall_aka::{Challenge, Outcome};
use std::time::Duration;

pub(super) struct Card {
    context: Arc<Context>,
}

impl Card {
    pub(super) fn new(context: Arc<Context>) -> Self {
        Self { context }
    }

    pub(super) async fn serve(&self) -> Result<Infallible, Error> {
        self.context.board.mark_ready(Part::Card);
        std::future::pending().await
    }

    pub(super) fn handle_loss(&self, _error: &Error) {}

    pub(super) async fn close(&self) {}

    pub(super) fn authenticate(&self, _challenge: Challenge, responder: Responder<Outcome>) {
        responder.send(Err(Error::NoApplication));
    }

    /// Reads the state of the card with one request, and reports a change before it returns.
    /// `None` if there is no UIM client to ask with.
    pub(super) async fn refresh(&self, _limit: Duration) -> Option<Result<(), Failure>> {
        None
    }
}
