//! Everything on its way to the host, in the order in which the host must carry it out.

use std::collections::VecDeque;

use ecall_sip::Random;
use ecall_sip::transaction::{Timers, Transactions};

use crate::Output;

pub(crate) struct Outbox {
    /// The SIP transaction layer, which queues the messages that it sends.
    pub(crate) sip: Transactions,
    outputs: VecDeque<Output>,
}

impl Outbox {
    pub(crate) fn new(timers: Timers, random: Random) -> Self {
        Self { sip: Transactions::new(timers, random), outputs: VecDeque::new() }
    }

    /// Queues an output behind the SIP messages sent so far.
    pub(crate) fn push(&mut self, output: Output) {
        self.outputs.extend(std::iter::from_fn(|| self.sip.poll_transmit()).map(Output::Send));
        self.outputs.push_back(output);
    }

    pub(crate) fn pop(&mut self) -> Option<Output> {
        self.outputs.pop_front().or_else(|| self.sip.poll_transmit().map(Output::Send))
    }
}
