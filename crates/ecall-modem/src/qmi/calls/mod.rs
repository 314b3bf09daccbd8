//! The Voice part: CS calls, under the same call control as over AT.

mod shared;
mod state;
mod worker;

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use ecall_qmi::Service;
use tokio::time::{Instant, sleep};

use self::shared::Shared;
use self::worker::Worker;
use super::board::Part;
use super::context::Context;
use super::link::Failure;
use super::refusal::Refusal;
use super::retry::Retry;
use crate::call::job::Order;
use crate::call_type::CallType;
use crate::error::Error;
use crate::role::Role;

/// How often our call's time limits are applied.
const CALL_TICK: Duration = Duration::from_secs(1);

pub(super) struct Calls {
    shared: Shared,
}

impl Calls {
    pub(super) fn new(context: Arc<Context>) -> Self {
        Self { shared: Shared::new(context) }
    }

    pub(super) async fn serve(&self) -> Result<Infallible, Error> {
        let Context { link, board, .. } = &*self.shared.context;
        let mut retry = Retry::default();
        loop {
            let failure = match link.allocate(Service::VOICE).await {
                Ok(client) => {
                    board.clear_refusal(Service::VOICE);
                    return Worker { shared: &self.shared, client }.run().await;
                }
                Err(Failure::Lost(error)) => return Err(error),
                Err(failure) => failure,
            };
            self.handle_loss(&failure.clone().into());
            board.note_refusal(Refusal::of_client(Service::VOICE, &failure));
            board.mark_ready(Part::Calls);
            retry.wait_after(&failure, "CS calls").await;
        }
    }

    pub(super) fn handle_loss(&self, error: &Error) {
        self.shared.change(|state| {
            state.announced = None;
            state.next_ring_at = None;
            state.control.handle_port_failure(Role::Main, error, Instant::now());
        });
    }

    /// Completes a hang-up.
    pub(super) async fn close(&self) {
        self.shared.state.until(&|state| !state.control.is_hanging_up()).await;
    }

    /// Applies our call's time limits, also while the module is unavailable.
    pub(super) async fn watch(&self) -> Infallible {
        loop {
            self.shared.state.until(&|state| state.control.has_call()).await;
            sleep(CALL_TICK).await;
            self.shared.change(|state| state.control.handle_tick(Instant::now()));
        }
    }

    pub(super) fn dial(&self, call_type: CallType) {
        self.order(Order::Dial(call_type));
    }

    pub(super) fn answer(&self) {
        self.order(Order::Answer);
    }

    pub(super) fn adopt(&self) {
        self.shared.change(|state| state.control.adopt(Vec::new(), Instant::now()));
    }

    pub(super) fn hang_up(&self) {
        self.shared.change(|state| state.control.hang_up(Instant::now()));
    }

    pub(super) fn disown(&self) {
        self.shared.change(|state| {
            state.ours = None;
            state.control.disown();
        });
    }

    fn order(&self, order: Order) {
        self.shared.change(|state| state.control.order(order, Vec::new(), Instant::now()));
    }
}
