//! The parts of the driver, and the life that they share.
//!
//! - `serve` runs from the moment that the module answers until it is lost, when the future is
//!   dropped. It allocates its clients, reads what the status needs, marks itself ready on the
//!   board, and then serves requests and indications. If the module lacks or refuses its service,
//!   it marks itself ready all the same and fails each request. An error from it has the module
//!   reported as unavailable and opened again, which takes every other part down too.
//! - `handle_loss` follows, and follows each failed attempt to open the module as well.
//! - `close` runs when the driver stops, beside `serve` if that is running, for at most 0.8 s.
//!   Then every client is released, wherever it is kept.

use std::convert::Infallible;
use std::sync::Arc;

use super::bearers::Bearers;
use super::calls::Calls;
use super::card::Card;
use super::context::Context;
use super::link::Client;
use super::{location, module_ims, network};
use crate::error::Error;

pub(super) struct Parts {
    pub(super) context: Arc<Context>,
    pub(super) card: Card,
    pub(super) calls: Calls,
    pub(super) bearers: Bearers,
}

impl Parts {
    pub(super) fn new(context: Arc<Context>) -> Self {
        Self {
            card: Card::new(context.clone()),
            calls: Calls::new(context.clone()),
            bearers: Bearers::new(context.clone()),
            context,
        }
    }

    pub(super) async fn serve(&self, dms: &Client) -> Result<Infallible, Error> {
        let context = &*self.context;
        tokio::select! {
            biased;
            result = context.radio.serve(dms, &context.link, &context.board) => result,
            never = network::serve(context) => Ok(never),
            result = self.calls.serve() => result,
            result = self.bearers.serve() => result,
            result = self.card.serve() => result,
            never = location::serve(context) => Ok(never),
            never = module_ims::serve(context) => Ok(never),
        }
    }

    pub(super) fn handle_loss(&self, error: &Error) {
        self.context.radio.handle_loss();
        self.calls.handle_loss(error);
        self.bearers.handle_loss(error);
        self.card.handle_loss(error);
    }

    pub(super) async fn close(&self) {
        tokio::join!(biased; self.calls.close(), self.bearers.close(), self.card.close());
    }
}
