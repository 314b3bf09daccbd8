//! One pass over a bearer's P-CSCFs in search of a registration: how long each gets, and what is
//! tried next when one fails.

use std::time::{Duration, Instant};

use super::pcscfs::Pcscfs;
use crate::context::Context;
use crate::registration::{Offer, Registration};
use crate::{Cause, Path, Purpose, Security, Settings};

/// The least time that a silent P-CSCF gets before the next is tried. It is longer if one
/// retransmission takes longer.
const LEAST_SHARE: Duration = Duration::from_secs(3);
/// The least time that new associations get to carry a response. That is enough for UDP after a
/// TCP handshake that got no answer. It too is longer if one retransmission takes longer.
const LEAST_PROOF: Duration = Duration::from_secs(4);

#[derive(Clone)]
pub(super) struct Round {
    /// When the whole round ends.
    pub(super) deadline: Instant,
    /// When the current P-CSCF's turn began, and when it is left if it has not responded.
    share_began: Instant,
    share_ends: Instant,
    /// The P-CSCFs that have failed, and how.
    failed: Vec<(Fate, Path)>,
    /// The current P-CSCF gets the short offer first, and the whole one if it gets a second try.
    pub(super) offer: Offer,
    /// Whether first REGISTERs may overlap: further P-CSCFs race one that is silent, and early
    /// copies go before a slow link could have answered.
    pub(super) may_overlap: bool,
    least_share: Duration,
    least_proof: Duration,
}

/// How a P-CSCF failed, from the most promising for a call without registration to the least.
#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
enum Fate {
    Responded,
    Silent,
    Unreachable,
}

pub(super) enum Next {
    /// Register at the P-CSCF whose turn it is, in this way.
    Register(Round, Security),
    /// Give up. A call without registration has its best chance at this P-CSCF.
    GiveUp(Path),
}

impl Round {
    pub(super) fn new(settings: &Settings, purpose: Purpose, deadline: Instant) -> Self {
        Self {
            deadline,
            share_began: deadline,
            share_ends: deadline,
            failed: Vec::new(),
            offer: Offer::Short,
            may_overlap: settings.early_repeat && purpose == Purpose::Emergency,
            least_share: settings.timers.with_a_retransmission(LEAST_SHARE),
            least_proof: settings.timers.with_a_retransmission(LEAST_PROOF),
        }
    }

    /// How many of the P-CSCFs after the current one may race it: those that have not failed.
    pub(super) fn rival_count(&self, pcscfs: &Pcscfs) -> usize {
        if self.may_overlap { pcscfs.count().saturating_sub(self.failed.len() + 1) } else { 0 }
    }

    /// Gives the P-CSCF whose turn it is an equal share of the time that is left.
    pub(super) fn start_share(&mut self, now: Instant, pcscfs: &Pcscfs) {
        let untried = pcscfs.count().saturating_sub(self.failed.len()).max(1) as u32;
        let share = self.deadline.saturating_duration_since(now) / untried;
        self.share_began = now;
        self.share_ends = now + share.max(self.least_share);
    }

    /// Whether `registration` has gone without any response for longer than a working P-CSCF needs.
    pub(super) fn is_stalled(&self, now: Instant, registration: &Registration) -> bool {
        !registration.pcscf_has_responded && self.share_began + self.least_share <= now
    }

    /// When `registration` is given up. A P-CSCF that responds may use the rest of the round,
    /// unless the associations that it agreed to carry nothing.
    pub(super) fn timeout(&self, registration: &Registration) -> Instant {
        let limit = match registration.unproven_since {
            Some(sent) => sent + self.time_for_proof(sent),
            None if registration.pcscf_has_responded => self.deadline,
            None => self.share_ends,
        };
        limit.min(self.deadline)
    }

    /// How long a REGISTER that was `sent` over new associations may go without any response. Wrong
    /// keys or a firewall that drops ESP look the same as a slow core, so the wait grows with the
    /// time that the round has, and with the time that the challenge took.
    fn time_for_proof(&self, sent: Instant) -> Duration {
        let available = self.deadline.saturating_duration_since(self.share_began);
        let challenge_took = sent.saturating_duration_since(self.share_began);
        self.least_proof.max(available * 2 / 5).max(challenge_took * 2)
    }

    /// Decides what follows the failure of `registration`, and turns `pcscfs` on if need be.
    /// `was_raced` says whether a REGISTER went through another P-CSCF meanwhile.
    pub(super) fn after_failure(
        mut self,
        cx: &Context<'_>,
        pcscfs: &mut Pcscfs,
        registration: &Registration,
        cause: Cause,
        was_raced: bool,
    ) -> Next {
        let Registration { security, offer_was_cut, .. } = *registration;
        let path = registration.access.path;
        let in_time = cx.now < self.deadline;
        let is_last = self.failed.len() + 1 >= pcscfs.count();
        let may_repeat = in_time && self.offer == Offer::Short;
        let fits_again =
            cx.now + cx.now.saturating_duration_since(self.share_began) < self.deadline;
        let may_be_void = match cause {
            Cause::Rejected(_) if was_raced => registration.was_challenged(),
            Cause::Rejected(400..=500) => self.may_overlap && registration.challenge_may_be_void,
            _ => false,
        };
        match cause {
            // A visited network with no link to the home IMS (TS 23.167 K.3).
            Cause::Rejected(420) if in_time && security != Security::Giba => {
                return Next::Register(self, Security::Giba);
            }
            // The registrar may have dropped this challenge when it made one for a rival's REGISTER,
            // or for a copy. A second try that the deadline would cut short only delays the call.
            _ if may_be_void && fits_again => {
                return Next::Register(Self { may_overlap: false, ..self }, security);
            }
            Cause::Rejected(403) | Cause::NoIpsec => return Next::GiveUp(path),
            // Start again under a new Call-ID, with every suite (TS 24.229 5.1.1.5.1).
            Cause::NoAgreement if may_repeat && (offer_was_cut || is_last) => {
                return Next::Register(Self { offer: Offer::Whole, ..self }, security);
            }
            Cause::Rejected(400 | 406 | 421 | 488 | 494) if may_repeat && offer_was_cut => {
                return Next::Register(Self { offer: Offer::Whole, ..self }, security);
            }
            _ => {}
        }
        let fate = match (registration.pcscf_has_responded, cause) {
            (true, _) => Fate::Responded,
            (false, Cause::Unreachable) => Fate::Unreachable,
            (false, _) => Fate::Silent,
        };
        self.failed.push((fate, path));
        pcscfs.turn_to_next();
        if in_time && !is_last {
            return Next::Register(Self { offer: Offer::Short, ..self }, cx.settings.security);
        }
        let untried = pcscfs.current().filter(|_| !is_last).map(|path| (Fate::Silent, path));
        let best = untried.into_iter().chain(self.failed).min_by_key(|(fate, _)| *fate);
        Next::GiveUp(best.map_or(path, |(_, path)| path))
    }
}
