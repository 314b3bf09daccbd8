//! Moves an eCall from phase to phase: starts each attempt, and plans the next.

use std::time::{Duration, Instant};

use super::attempts::Attempts;
use super::call::{Call, Carrier, Origin, Pickup};
use super::phase::Phase;
use crate::context::Context;
use crate::cs_call::CsCall;
use crate::ims::Ims;
use crate::incident::Incident;
use crate::machine::Machine;
use crate::{Cause, Domain, Event};

/// How long a UE that is not live waits to learn which network it is on.
const OPERATOR_WAIT: Duration = Duration::from_secs(3);

pub(super) struct Dialler {
    pub(super) phase: Machine<Phase>,
    pub(super) attempts: Attempts,
}

impl Dialler {
    pub(super) fn new() -> Self {
        Self { phase: Machine::new("eCall", Phase::Triggered), attempts: Attempts::default() }
    }

    /// Starts an attempt. `announced` is the domain that a `reattempt` event has named.
    pub(super) fn attempt(
        &mut self,
        cx: &mut Context<'_>,
        ims: &mut Ims,
        incident: &mut Incident,
        announced: Option<Domain>,
    ) {
        let kind = incident.kind();
        if cx.facts.awaits_modem {
            self.phase.enter(Phase::Triggered);
            return;
        }
        if !self.passes_live_guard(cx, incident) {
            return;
        }
        let pcscfs = &ims.links.for_call(kind).pcscfs;
        let chosen = announced.or_else(|| Some(self.attempts.plan(cx, incident, pcscfs)?.domain));
        let Some(domain) = chosen else {
            return self.wait_for_service_or_end(cx, incident, Cause::NoDomain);
        };
        self.attempts.start(cx, incident);
        let answer_by = self.attempts.answer_by(cx);
        self.phase.enter(match domain {
            Domain::Cs => {
                let carrier = Carrier::Cs(CsCall::dial(cx, incident));
                Phase::InCall(Call::new(carrier, Origin::Placed, answer_by))
            }
            Domain::Ims => {
                ims.links.for_call(kind).connect(cx, self.attempts.link_time(cx));
                Phase::Linking { answer_by }
            }
        });
    }

    /// The guard against a real emergency call from a bench. If the call may not go out, this ends
    /// the eCall, or makes it wait until the module names the network.
    fn passes_live_guard(&mut self, cx: &Context<'_>, incident: &Incident) -> bool {
        let kind = incident.kind();
        let plmn = cx.facts.network.plmn.as_ref();
        if cx.settings.live || !kind.is_emergency() || plmn.is_some_and(|p| p.is_test_network()) {
            return true;
        }
        match (plmn, self.phase.state()) {
            (None, Phase::AwaitingOperator { until }) if cx.now < *until => {}
            (Some(_), _) | (None, Phase::AwaitingOperator { .. }) => self.end(Cause::NotLive),
            (None, _) => {
                let ends = [self.attempts.schedule.window_end(), incident.owed_until(cx)];
                let until = ends.into_iter().flatten().fold(cx.now + OPERATOR_WAIT, Instant::max);
                tracing::warn!(
                    "modem.live is false, so the eCall waits until a test network serves"
                );
                self.phase.enter(Phase::AwaitingOperator { until });
            }
        }
        false
    }

    /// Sends the INVITE once the link is ready.
    pub(super) fn follow_link(
        &mut self,
        cx: &mut Context<'_>,
        ims: &mut Ims,
        incident: &mut Incident,
        answer_by: Instant,
    ) {
        let link = ims.links.for_call(incident.kind());
        link.connect_if_idle(cx, self.attempts.link_time(cx));
        match link.outcome() {
            Some(Ok(access)) if self.passes_live_guard(cx, incident) => {
                let (contents, time) =
                    (self.attempts.contents(cx), self.attempts.time_after_trying(cx));
                ims.sessions.call(cx, incident, access.clone(), contents, time);
                self.phase.enter(Phase::InCall(Call::new(Carrier::Ims, Origin::Placed, answer_by)));
            }
            Some(Err(cause)) => {
                self.attempts.note_link_failure(cx);
                self.plan_next_attempt(cx, ims, incident, cause);
            }
            // A bench must not even register for emergency on a public network.
            None if cx.facts.network.plmn.is_some() && !self.passes_live_guard(cx, incident) => {
                link.stop_connecting(cx);
            }
            _ => {}
        }
    }

    /// Announces the next attempt, or ends the eCall if there is to be none. `cause` is why the last
    /// one is over.
    pub(super) fn plan_next_attempt(
        &mut self,
        cx: &mut Context<'_>,
        ims: &mut Ims,
        incident: &Incident,
        cause: Cause,
    ) {
        match self.attempts.plan(cx, incident, &ims.links.for_call(incident.kind()).pcscfs) {
            Some(next) => {
                cx.emit(Event::Reattempt { domain: next.domain, cause });
                self.phase.enter(Phase::Pausing { next, cause });
            }
            None => self.wait_for_service_or_end(cx, incident, cause),
        }
    }

    /// No attempt can be made. If the MSD is owed, that is for want of a domain, and may change.
    fn wait_for_service_or_end(&mut self, cx: &Context<'_>, incident: &Incident, cause: Cause) {
        self.phase.enter(match incident.owed_until(cx) {
            Some(until) => Phase::AwaitingService { until, cause },
            None => Phase::Ended(cause),
        });
    }

    /// Chooses the next attempt anew, if the one that is planned is more than a moment away.
    pub(super) fn cut_pause_short(
        &mut self,
        cx: &mut Context<'_>,
        ims: &mut Ims,
        incident: &Incident,
    ) {
        if let Phase::Pausing { next, cause } = *self.phase.state()
            && next.start > self.attempts.schedule.paced(cx.now)
        {
            self.attempts.restart_round();
            self.plan_next_attempt(cx, ims, incident, cause);
        }
    }

    /// Hangs up on the present call, and goes on dialling.
    pub(super) fn hang_up_and_redial(
        &mut self,
        cx: &mut Context<'_>,
        ims: &mut Ims,
        incident: &Incident,
        cause: Cause,
    ) {
        if let Some(call) = self.phase.state().call() {
            call.hang_up(cx, &mut ims.sessions, cause);
        }
        self.attempts.schedule.renew_window();
        self.plan_next_attempt(cx, ims, incident, cause);
    }

    /// Makes a call that this run did not dial the present one.
    pub(super) fn pick_up(
        &mut self,
        cx: &mut Context<'_>,
        incident: &Incident,
        pickup: Pickup,
        origin: Origin,
    ) {
        let call = Call::new(pickup.carrier(cx, incident), origin, self.attempts.answer_by(cx));
        self.phase.enter(Phase::InCall(call));
    }

    /// Ends the eCall from our side, in whatever phase it is.
    pub(super) fn stop(
        &mut self,
        cx: &mut Context<'_>,
        ims: &mut Ims,
        incident: &Incident,
        cause: Cause,
    ) {
        match self.phase.state() {
            Phase::Linking { .. } => ims.links.for_call(incident.kind()).stop_connecting(cx),
            Phase::InCall(call) => call.hang_up(cx, &mut ims.sessions, cause),
            Phase::Triggered
            | Phase::Pausing { .. }
            | Phase::AwaitingService { .. }
            | Phase::AwaitingOperator { .. } => {}
            Phase::Ended(_) => return,
        }
        self.end(cause);
    }

    pub(super) fn end(&mut self, cause: Cause) {
        self.phase.enter(Phase::Ended(cause));
    }
}
