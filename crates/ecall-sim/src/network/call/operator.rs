//! What the PSAP's operator may do in a call.

use std::time::Instant;

use super::{Call, State};
use crate::network::link::Link;
use crate::network::order::Order;

impl Call {
    /// Whether it is between its ACK and its BYE.
    pub(in crate::network) fn is_up(&self) -> bool {
        matches!(
            self.state,
            State::AwaitingRefresh { .. }
                | State::AwaitingData { .. }
                | State::AwaitingPush { .. }
                | State::Inband
                | State::Talking { .. }
        )
    }

    /// A request made while a transfer is under way follows that transfer.
    pub(in crate::network) fn obey(
        &mut self,
        now: Instant,
        order: Order,
        link: &mut Link,
    ) -> Result<(), &'static str> {
        match order {
            Order::HangUp => self.release(now, link),
            _ if matches!(self.state, State::AwaitingData { .. }) => {
                return Err("the vehicle has yet to answer the last request");
            }
            Order::Update if !self.takes_info => {
                return Err("the vehicle's Recv-Info lacks the eCall package");
            }
            Order::InbandUpdate if self.voice.is_none() => return Err("the call has no audio"),
            Order::Update => self.request = Some("eCall.MSD"),
            Order::InbandUpdate => self.pulls = true,
        }
        if matches!(self.state, State::Talking { .. }) {
            self.ask(now, link);
        }
        Ok(())
    }
}
