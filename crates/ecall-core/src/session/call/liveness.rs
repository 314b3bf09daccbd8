//! Tests a call that has fallen silent with OPTIONS, and gives it up only if its peer is gone.

use std::time::{Duration, Instant};

use ecall_sip::transaction::{Reply, TransactionId};

use super::{Session, State};
use crate::Cause;
use crate::context::Context;
use crate::session::leg::Leg;
use crate::session::{Remedy, Status};

/// How long the OPTIONS that tests a silent call may take: four transmissions on UDP.
const PROBE: Duration = Duration::from_secs(16);

/// How long a call may ring with no word from the network before it is tested.
pub(super) const QUIET_RINGING: Duration = Duration::from_secs(30);

impl Session {
    pub(in crate::session) fn probe(&mut self, cx: &mut Context<'_>) {
        let is_connected = matches!(self.state, State::Connected);
        let leg =
            self.legs.iter_mut().rfind(|leg| leg.is_live() && leg.is_confirmed() == is_connected);
        if let (Some(leg), None) = (leg, self.probe) {
            self.probe = Some((leg.ping(cx, &self.party), cx.now + PROBE));
        }
    }

    pub(super) fn stop_probing(&mut self, cx: &mut Context<'_>) {
        self.next_probe = None;
        self.probe.take().into_iter().for_each(|(id, _)| cx.cancel(id));
    }

    /// The probe has shown that the peer is gone.
    fn lose(&mut self, cx: &mut Context<'_>) {
        let failed = Status::Failed { cause: Cause::NoResponse, remedy: Remedy::AnotherPcscf };
        self.close(
            cx,
            if matches!(self.state, State::Connected) {
                Status::Dropped(Cause::Dropped)
            } else {
                failed
            },
        );
    }

    pub(super) fn on_probe_reply(&mut self, cx: &mut Context<'_>, reply: &Reply) {
        let answers_probe =
            |(id, _): &mut (TransactionId, Instant)| *id == reply.id && reply.response.is_final();
        // Any other response shows that the dialog lives (RFC 3261 12.2.1.2). While it rings, any at
        // all does: not every proxy knows early dialogs.
        let is_gone = matches!((self.state, reply.response.status), (State::Connected, 408 | 481));
        if self.probe.take_if(answers_probe).is_some() && (reply.failure.is_some() || is_gone) {
            self.lose(cx);
        }
    }

    pub(super) fn advance_probe(&mut self, cx: &mut Context<'_>) {
        if cx.is_due(self.probe.map(|(_, due)| due)) {
            self.lose(cx);
        }
        if cx.is_due(self.next_probe) {
            self.next_probe = Some(cx.now + QUIET_RINGING);
            // A PSAP that has ended each dialog it opened will not answer any more.
            if !self.legs.is_empty() && !self.legs.iter().any(Leg::is_live) {
                return self.lose(cx);
            }
            self.probe(cx);
        }
    }
}
