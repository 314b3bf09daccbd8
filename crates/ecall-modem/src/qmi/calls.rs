//! The Voice part: CS calls.

use std::convert::Infallible;
use std::sync::Arc;

use super::board::Part;
use super::context::Context;
use crate::call_type::CallType;
use crate::error::Error;

pub(super) struct Calls {
    context: Arc<Context>,
}

impl Calls {
    pub(super) fn new(context: Arc<Context>) -> Self {
        Self { context }
    }

    pub(super) async fn serve(&self) -> Result<Infallible, Error> {
        self.context.board.mark_ready(Part::Calls);
        std::future::pending().await
    }

    pub(super) fn handle_loss(&self, _error: &Error) {}

    pub(super) async fn close(&self) {}

    /// Runs for as long as the driver does, also while the module is unavailable.
    pub(super) async fn watch(&self) -> Infallible {
        std::future::pending().await
    }

    pub(super) fn dial(&self, _call_type: CallType, _msd: Vec<u8>) {}

    pub(super) fn answer(&self, _msd: Vec<u8>) {}

    pub(super) fn adopt(&self, _msd: Vec<u8>) {}

    pub(super) fn load_msd(&self, _msd: Vec<u8>) {}

    pub(super) fn hang_up(&self) {}

    pub(super) fn disown(&self) {}
}
