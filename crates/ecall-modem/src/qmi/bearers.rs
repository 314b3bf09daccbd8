//! The WDS part: the bearers.

use std::convert::Infallible;
use std::sync::Arc;

use super::board::Part;
use super::context::Context;
use crate::bearer::parameters::Bearer;
use crate::error::Error;
use crate::requests::Responder;
use ecall_core::Purpose;

pub(super) struct Bearers {
    context: Arc<Context>,
}

impl Bearers {
    pub(super) fn new(context: Arc<Context>) -> Self {
        Self { context }
    }

    pub(super) async fn serve(&self) -> Result<Infallible, Error> {
        self.context.board.mark_ready(Part::Bearers);
        std::future::pending().await
    }

    pub(super) fn handle_loss(&self, _error: &Error) {}

    pub(super) async fn close(&self) {}

    pub(super) fn open(&self, _purpose: Purpose, responder: Responder<Bearer>) {
        responder.send(Err(Error::bearer("the driver has no WDS client")));
    }

    pub(super) fn close_bearer(&self, _purpose: Purpose) {}
}
