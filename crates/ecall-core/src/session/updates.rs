//! The INFO requests that we owe in one dialog: their order, target and outcome.
//!
//! They go one at a time, since one that overtook another would get it rejected (RFC 3261 12.2.2).
//! No outcome here ends the call.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use ecall_sip::control::Refusal;
use ecall_sip::syntax::Field;
use ecall_sip::transaction::{Reply, TransactionId};
use ecall_sip::{ContentId, Dialect, Headers};

use super::info::{Demand, Refused, Update};
use crate::context::Context;
use crate::incident::Incident;
use crate::{Cause, Event, InfoTarget, Via};

/// The most INFO requests waiting, and the most unanswered.
const MAX_QUEUED: usize = 8;
/// How long an unanswered INFO holds up the next, unless its retransmission takes longer.
const PATIENCE: Duration = Duration::from_secs(3);

/// How long an INFO to the service URN may go unanswered, since a proxy that cannot route a URN may
/// say nothing. With the standard's T1, it allows for three transmissions.
const URN_PATIENCE: Duration = Duration::from_secs(8);

#[derive(Default)]
pub(super) struct Updates {
    demands: VecDeque<Demand>,
    /// Updates that failed at the service URN, and are to go to the PSAP's Contact.
    to_repeat: VecDeque<Update>,
    in_flight: VecDeque<InFlight>,
    /// Whether an INFO to the service URN has failed in this dialog.
    urn_refused: bool,
    /// Whether the peer's latest Recv-Info names the eCall package. `None` if it has sent none; it
    /// is then still answered if it asks.
    peer_named_package: Option<bool>,
    /// Whether an MSD has failed since the last [`take_failure`](Self::take_failure).
    has_failed: bool,
    /// The Content-ID and the message identifier of the latest MSD that counted as delivered.
    accepted: Option<(ContentId, u8)>,
}

struct InFlight {
    id: TransactionId,
    update: Update,
    part: ContentId,
    to_urn: bool,
    at: Instant,
    /// Until when the next INFO waits for this one's response.
    holds_until: Instant,
}

impl Updates {
    /// Notes the Recv-Info in a message of the peer, if it has one.
    pub(super) fn note_packages(&mut self, headers: &Headers) {
        if headers.get("Recv-Info").is_some() {
            let mut packages = headers.list("Recv-Info");
            self.peer_named_package =
                Some(packages.any(|package| Dialect::is_package(Field::new(package).value())));
        }
    }

    pub(super) fn peer_takes_ecall_package(&self) -> bool {
        self.peer_named_package == Some(true)
    }

    /// Returns and clears whether an MSD has failed.
    pub(super) fn take_failure(&mut self) -> bool {
        std::mem::take(&mut self.has_failed)
    }

    pub(super) fn enqueue(&mut self, demands: Vec<Demand>) {
        for demand in demands {
            let is_msd = |demand: &Demand| !matches!(demand, Demand::Refusal(_));
            // A waiting MSD is built when it leaves, so it serves every request until then.
            match is_msd(&demand) {
                true if self.demands.iter().any(is_msd) => {}
                true => self.demands.push_front(demand),
                false if self.demands.len() < MAX_QUEUED => self.demands.push_back(demand),
                false => tracing::warn!("too many refusals are waiting; dropped one"),
            }
        }
    }

    pub(super) fn goes_to_urn(&self, cx: &Context<'_>) -> bool {
        cx.settings.info_target == InfoTarget::Urn && !self.urn_refused
    }

    /// The update to send now, if any.
    pub(super) fn next(&mut self, cx: &mut Context<'_>, incident: &mut Incident) -> Option<Update> {
        while let Some(at) =
            self.in_flight.iter().position(|sent| sent.to_urn && cx.now >= sent.at + URN_PATIENCE)
            && let Some(InFlight { id, update, .. }) = self.in_flight.remove(at)
        {
            cx.cancel(id);
            self.repeat_to_contact(update);
        }
        if self.in_flight.back().is_some_and(|last| cx.now < last.holds_until) {
            return None;
        }
        if let Some(update) = self.to_repeat.pop_front() {
            return Some(update);
        }
        if self.peer_named_package == Some(false) {
            if self.demands.drain(..).any(|demand| !matches!(demand, Demand::Refusal(_))) {
                cx.emit(Event::MsdFailed { via: Via::Info, cause: Cause::NoEcallSupport });
            }
            return None;
        }
        let refused = match self.demands.pop_front()? {
            Demand::Refusal(refused) => refused,
            Demand::CrashUpdate => return incident.msd(cx).map(Update::Msd),
            Demand::Msd(reference) => match incident.requested_msd(cx) {
                Some(msd) => return Some(Update::Msd(msd)),
                None => Refused { reference, actions: vec![("send-data".into(), Refusal::Unable)] },
            },
        };
        for (action, reason) in refused.actions.clone() {
            cx.emit(Event::RequestRefused { action, reason });
        }
        Some(Update::Refusal(refused))
    }

    pub(super) fn sent(
        &mut self,
        cx: &mut Context<'_>,
        id: TransactionId,
        update: Update,
        part: ContentId,
        to_urn: bool,
    ) {
        if self.in_flight.len() == MAX_QUEUED
            && let Some(oldest) = self.in_flight.pop_front()
        {
            cx.cancel(oldest.id);
        }
        let holds_until = cx.now + cx.settings.timers.with_a_retransmission(PATIENCE);
        self.in_flight.push_back(InFlight { id, update, part, to_urn, at: cx.now, holds_until });
    }

    pub(super) fn on_reply(
        &mut self,
        cx: &mut Context<'_>,
        incident: &mut Incident,
        reply: &Reply,
    ) {
        let at =
            self.in_flight.iter().position(|sent| sent.id == reply.id && reply.response.is_final());
        let Some(InFlight { update, part, to_urn, .. }) =
            at.and_then(|at| self.in_flight.remove(at))
        else {
            return;
        };
        match (reply.response.status, update) {
            (200..300, Update::Msd(msd)) => {
                self.note_accepted(part, msd.message_identifier);
                incident.note_delivery(cx, Via::Info, msd.message_identifier);
            }
            (200..300, Update::Refusal(_)) => {}
            // A 469 or 415 comes from the PSAP itself, so the target was good.
            (status, update) if to_urn && !matches!(status, 415 | 469) => {
                self.repeat_to_contact(update);
            }
            (_, Update::Msd(_)) => self.fail(cx, Cause::of(reply)),
            (status, Update::Refusal(_)) => {
                tracing::warn!(status, "our refusal did not get through")
            }
        }
    }

    /// The MSD in `part` counts as delivered, unless a negative ack follows.
    pub(super) fn note_accepted(&mut self, part: ContentId, message_identifier: u8) {
        self.accepted = Some((part, message_identifier));
    }

    /// The PSAP could not use the MSD in `part`. It says so in an INFO of its own, which may follow
    /// the 2xx to ours or overtake it (RFC 8147 9.1.1).
    pub(super) fn on_negative_ack(
        &mut self,
        cx: &mut Context<'_>,
        incident: &mut Incident,
        part: &ContentId,
    ) {
        let is_meant =
            |sent: &InFlight| sent.part == *part && matches!(sent.update, Update::Msd(_));
        let at = self.in_flight.iter().position(is_meant);
        if let Some(sent) = at.and_then(|at| self.in_flight.remove(at)) {
            cx.cancel(sent.id);
        } else if let Some((_, identifier)) = self.accepted.take_if(|(ours, _)| ours == part) {
            incident.revoke_delivery(identifier);
        } else {
            return;
        }
        self.fail(cx, Cause::NegativeAck);
    }

    fn fail(&mut self, cx: &mut Context<'_>, cause: Cause) {
        self.has_failed = true;
        cx.emit(Event::MsdFailed { via: Via::Info, cause });
    }

    fn repeat_to_contact(&mut self, update: Update) {
        tracing::info!("INFO to the service URN failed; trying the PSAP's Contact");
        self.urn_refused = true;
        self.to_repeat.push_back(update);
    }

    /// The dialog has ended: nothing more is sent or reported.
    pub(super) fn abandon(&mut self, cx: &mut Context<'_>) {
        self.in_flight.drain(..).for_each(|sent| cx.cancel(sent.id));
        self.demands.clear();
        self.to_repeat.clear();
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        let waiting = !self.demands.is_empty() || !self.to_repeat.is_empty();
        let next = self.in_flight.back().filter(|_| waiting).map(|last| last.holds_until);
        self.in_flight
            .iter()
            .filter(|sent| sent.to_urn)
            .map(|sent| sent.at + URN_PATIENCE)
            .chain(next)
            .min()
    }
}
