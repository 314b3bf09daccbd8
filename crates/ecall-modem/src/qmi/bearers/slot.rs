//! What the tasks of one bearer share. It outlasts the loss of the module.

use std::sync::Arc;

use ecall_core::Purpose;
use tokio::sync::Mutex;

use super::shortfalls::Shortfalls;
use super::state::State;
use crate::bearer::parameters::Bearer;
use crate::error::Error;
use crate::qmi::context::Context;
use crate::qmi::data_link::DataLink;
use crate::qmi::link::Client;
use crate::qmi::watched::Watched;
use crate::requests::Responder;

pub(super) struct Slot {
    pub(super) purpose: Purpose,
    pub(super) context: Arc<Context>,
    pub(super) shortfalls: Shortfalls,
    /// The request that is being answered. Its task holds the lock while it works on it.
    pub(super) responder: Mutex<Option<Responder<Bearer>>>,
    /// Each session's client, IPv4's first. The session's task holds the lock for as long as it runs.
    pub(super) clients: [Mutex<Option<BoundClient>>; 2],
    pub(super) state: Watched<State>,
}

/// A client that is ready for a session. Dropping it ends the session.
pub(super) struct BoundClient {
    pub(super) client: Client,
    pub(super) link: DataLink,
    /// The handle of its session, if that is up and the module has given one.
    pub(super) handle: Option<u32>,
}

impl Slot {
    pub(super) fn new(purpose: Purpose, context: Arc<Context>, shortfalls: Shortfalls) -> Self {
        let state = State::new(purpose, context.outbox.clone(), context.settings.pcscfs.clone());
        Self {
            purpose,
            context,
            shortfalls,
            responder: Mutex::default(),
            clients: Default::default(),
            state: Watched::new(state),
        }
    }

    /// The bearer's name in a message.
    pub(super) fn name(&self) -> &'static str {
        if self.purpose == Purpose::Emergency { "emergency" } else { "normal" }
    }

    /// The module is lost, and this bearer's tasks have been dropped.
    pub(super) fn handle_loss(&self, error: &Error) {
        let unanswered = self.responder.try_lock().ok().and_then(|mut it| it.take());
        self.state.change(|state| state.handle_module_loss(error, unanswered));
    }
}
