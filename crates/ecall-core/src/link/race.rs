//! Emergency registrations at further P-CSCFs, started while the one whose turn it is stays silent.
//!
//! That P-CSCF may be only slow, so it is not left. The first registration to reach the registrar
//! goes on, and the others are dropped before their challenges can get to the card.

use std::time::{Duration, Instant};

use super::pcscfs::Pcscfs;
use crate::access::Access;
use crate::context::Context;
use crate::registration::{Offer, Registration};
use crate::{Cause, Path, Purpose, Security};

/// The least silence after which the next P-CSCF joins in. By then the REGISTER has been sent two
/// or three times.
const HEAD_START: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Race {
    /// The P-CSCFs that have yet to join, each with its time, the earliest first.
    waiting: Vec<(Instant, Path)>,
    /// The registrations that have joined, each with its start.
    rivals: Vec<(Instant, Registration)>,
    /// Whether any has joined.
    pub(super) was_run: bool,
}

impl Race {
    /// A race against the registration that starts now, by the next `count` P-CSCFs.
    pub(super) fn plan(cx: &Context<'_>, pcscfs: &Pcscfs, count: usize) -> Self {
        let measured = cx.outbox.sip.round_trip();
        // On a link slower than T1 every request is repeated, so none gives a smoothed time.
        let round_trip = measured.smoothed().or(measured.at_most()).unwrap_or_default();
        let head_start = HEAD_START.max(round_trip * 3 / 2);
        let starts = (1..).map(|place| cx.now + head_start * place);
        Self { waiting: starts.zip(pcscfs.rivals(cx.now, count)).collect(), ..Self::default() }
    }

    pub(super) fn registrations(&mut self) -> impl Iterator<Item = &mut Registration> {
        self.rivals.iter_mut().map(|(_, rival)| rival)
    }

    /// Starts the rivals that are due. Returns one that has beaten `leader`, with its start.
    pub(super) fn advance(
        &mut self,
        cx: &mut Context<'_>,
        leader: &Registration,
        default_impu: Option<&str>,
    ) -> Option<(Instant, Registration)> {
        if leader.has_reached_registrar() {
            self.stop(cx);
            return None;
        }
        if let Some(at) = self.rivals.iter().position(|(_, rival)| rival.has_reached_registrar()) {
            let winner = self.rivals.remove(at);
            self.stop(cx);
            return Some(winner);
        }
        if leader.pcscf_has_responded {
            self.waiting.clear();
        }
        let due = self.waiting.extract_if(.., |(start, _)| *start <= cx.now);
        let mut entrants: Vec<_> = due.map(|(_, path)| (path, cx.settings.security)).collect();
        // A rival that has failed is out of the race, and still gets its turn in the round.
        for (_, rival) in self.rivals.extract_if(.., |(_, rival)| rival.outcome().is_some()) {
            let cause = rival.outcome().and_then(Result::err).map(|failure| failure.cause);
            if cause == Some(Cause::Rejected(420)) && rival.security != Security::Giba {
                entrants.push((rival.access.path, Security::Giba));
            }
            rival.close(cx);
        }
        for (path, security) in entrants {
            let access = Access::unregistered(Purpose::Emergency, path, cx.settings.transport);
            if let Ok(rival) = Registration::start(cx, access, security, Offer::Short, default_impu)
            {
                tracing::info!(pcscf = %path.pcscf, "no response yet; registering here as well");
                self.rivals.push((cx.now, rival));
                self.was_run = true;
            }
        }
        None
    }

    /// Drops every rival, and lets no more join.
    pub(super) fn stop(&mut self, cx: &mut Context<'_>) {
        self.waiting.clear();
        self.rivals.drain(..).for_each(|(_, rival)| rival.close(cx));
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.waiting.first().map(|(start, _)| *start)
    }
}
