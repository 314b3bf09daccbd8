//! What has been tried for one eCall, and so what is tried next: the domain, the P-CSCF, the
//! INVITE's contents, and how long each step is waited for.

use std::time::{Duration, Instant};

use super::schedule::Schedule;
use crate::call_status::Remedy;
use crate::context::Context;
use crate::domain_selection::{self, Stage};
use crate::incident::Incident;
use crate::link::{Link, Pcscfs};
use crate::session::Contents;
use crate::{Cause, Domain};

/// The longest that a Retry-After keeps attempts from a P-CSCF. The other routes may all be dead.
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(30);
/// The longest that an eCall with no other route waits for a Retry-After to run out.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct Attempts {
    pub(super) schedule: Schedule,
    round: Round,
    /// The cell's flag for eCall over IMS when the latest attempt started.
    cell_supported_ecall: bool,
    /// The remedy for the latest INVITE that failed.
    last_remedy: Option<Remedy>,
    /// When the Retry-After of a busy PSAP runs out. It counts only once the MSD is delivered.
    psap_busy_until: Option<Instant>,
    spent: Vec<OneOff>,
    bearer: BearerSpeed,
    /// How many INVITEs have timed out before any 18x, and how many calls have rung unanswered.
    timeouts: u32,
    unanswered: u32,
    /// How many attempts on CS have failed.
    cs_failures: u32,
}

/// The next attempt.
#[derive(Clone, Copy)]
pub(super) struct Plan {
    pub(super) domain: Domain,
    pub(super) start: Instant,
}

/// One pass over the domains, in which each gets a turn.
#[derive(Default)]
struct Round {
    stage: Stage,
    /// The domains that have failed in this round, in the order in which they did.
    failed: Vec<Domain>,
    /// How many P-CSCFs have failed an INVITE in this round.
    failed_pcscfs: usize,
}

impl Round {
    fn redial() -> Self {
        Self { stage: Stage::Redialling, ..Self::default() }
    }
}

/// Things that are done at most once in an eCall.
#[derive(Clone, Copy, Eq, PartialEq)]
enum OneOff {
    /// Repeating the INVITE without the location. Later INVITEs leave it out too.
    DropLocation,
    /// Registering again because a response to the INVITE asked for that.
    RegisterAgain,
    /// Redialling after a CS call ended with no cause. A module that never gives a cause would
    /// otherwise make every release look like a drop.
    RedialUnexplainedDrop,
}

#[derive(Clone, Copy, Default)]
enum BearerSpeed {
    #[default]
    Usual,
    /// The bearer has used up the whole emergency registration timer once, as it may after a search
    /// for a cell. It must not be cut off at that point every time.
    Slow,
}

impl Attempts {
    /// The next attempt. `None` if there is to be none, or if the network allows no domain.
    pub(super) fn plan(
        &mut self,
        cx: &Context<'_>,
        incident: &Incident,
        pcscfs: &Pcscfs,
    ) -> Option<Plan> {
        let ims_ready = self.ims_ready(cx, incident, pcscfs);
        let cs_failures = self.cs_failures;
        let select = |stage| domain_selection::select(cx, incident.kind(), stage, cs_failures);
        // While the IMS is to be left alone, an available CS domain gets all the turns.
        let only_cs = ims_ready.is_some() && select(Stage::Table).contains(&Domain::Cs);
        let select = |stage| if only_cs { vec![Domain::Cs] } else { select(stage) };

        let may_redial = self.schedule.may_redial(cx, incident);
        let untried =
            select(self.round.stage).into_iter().find(|domain| !self.round.failed.contains(domain));
        let (domain, ready) = match untried {
            // The attempts that the table orders are made even if the window has passed.
            Some(domain) if may_redial || self.round.stage == Stage::Table => (domain, cx.now),
            None if may_redial => {
                // A dead domain is slow to fail, so it does not get two turns in a row.
                let last = self.round.failed.last().copied();
                let other = select(Stage::Table).into_iter().find(|domain| Some(*domain) != last);
                let domain = other.or(select(Stage::Redialling).first().copied())?;
                self.round = Round::redial();
                (domain, self.schedule.next_round(cx, incident))
            }
            _ => return None,
        };
        let ready = match (domain, ims_ready) {
            (Domain::Ims, Some(ims_ready)) => ready.max(ims_ready),
            _ => ready,
        };
        Some(Plan { domain, start: self.schedule.start_time(incident, ready)? })
    }

    /// When IMS may be tried again, if a Retry-After keeps us from it now.
    fn ims_ready(&self, cx: &Context<'_>, incident: &Incident, pcscfs: &Pcscfs) -> Option<Instant> {
        // The Retry-After of an earlier eCall does not delay the first attempt of this one.
        let pcscf = pcscfs.all_busy_until(cx.now).filter(|_| self.last_remedy.is_some());
        let psap = self.psap_busy_until.filter(|until| cx.now < *until);
        let psap = psap.filter(|_| self.schedule.spares_psap(incident));
        pcscf.map(|until| until.min(cx.now + LONGEST_WAIT)).max(psap)
    }

    /// Gives every domain a turn again, best first.
    pub(super) fn restart_round(&mut self) {
        self.round = Round { stage: self.round.stage, ..Round::default() };
    }

    /// An attempt starts now.
    pub(super) fn start(&mut self, cx: &Context<'_>, incident: &Incident) {
        self.schedule.note_start(cx.now, incident);
        self.cell_supported_ecall = cx.facts.network.ecall_over_ims;
    }

    /// How long an INVITE that has had a 100 may wait for more. Each time-out makes the next wait
    /// longer, so that a PSAP that is merely slow is reached in the end.
    pub(super) fn time_after_trying(&self, cx: &Context<'_>) -> Duration {
        let factor = match self.timeouts {
            0 => 1,
            1 => 3,
            _ => 6,
        };
        factor * cx.settings.timers.emergency_request
    }

    /// When a call that starts now is given up if it is unanswered, however often the far end says
    /// that it rings. Later calls wait longer, so that a long queue is got through in the end.
    pub(super) fn answer_by(&self, cx: &Context<'_>) -> Instant {
        let timers = cx.settings.timers;
        let ringing = timers.ringing.saturating_mul(self.unanswered.saturating_add(1) * 2);
        // A short T2 cuts that short, but leaves the call time to register and to ring.
        let longest = timers.t2.max(timers.ringing + timers.emergency_registration);
        cx.now + longest.min(ringing.saturating_add(timers.emergency_registration))
    }

    /// How long the bearer and the registration may take together.
    pub(super) fn link_time(&self, cx: &Context<'_>) -> Duration {
        let timer = cx.settings.timers.emergency_registration;
        match self.bearer {
            BearerSpeed::Usual => timer,
            BearerSpeed::Slow => 3 * timer,
        }
    }

    /// What the next INVITE holds. Only a cell that is known to lack the eCall flag costs the MSD,
    /// and not even that one if the attempt began in a cell with the flag.
    pub(super) fn contents(&self, cx: &Context<'_>) -> Contents {
        let package = cx.facts.network.may_support_ecall() || self.cell_supported_ecall;
        let takes_parts = self.last_remedy != Some(Remedy::PlainBody);
        Contents {
            package,
            msd: package && takes_parts,
            location: takes_parts && !self.spent.contains(&OneOff::DropLocation),
        }
    }

    /// The attempt on IMS has failed before its INVITE.
    pub(super) fn note_link_failure(&mut self, cx: &Context<'_>) {
        if self.schedule.attempt_has_lasted(cx.now, cx.settings.timers.emergency_registration) {
            self.bearer = BearerSpeed::Slow;
        }
        self.note_failure(cx, Domain::Ims, Cause::NoBearer);
    }

    /// The attempt in `domain` has failed.
    pub(super) fn note_failure(&mut self, cx: &Context<'_>, domain: Domain, cause: Cause) {
        // CS causes 17 to 21 are "busy", "not responding", "no answer" and "rejected".
        if matches!(cause, Cause::Rejected(_) | Cause::NoAnswer | Cause::CsFailed(Some(17..=21))) {
            self.schedule.note_psap_reached();
        }
        self.cs_failures += u32::from(domain == Domain::Cs);
        self.unanswered += u32::from(cause == Cause::NoAnswer);
        self.schedule.note_failure(cx);
        self.round.failed.push(domain);
    }

    /// A connected call in `domain` was lost. Returns false if that may as well have been a release.
    pub(super) fn note_drop(&mut self, cx: &Context<'_>, domain: Domain, cause: Cause) -> bool {
        self.schedule.note_psap_reached();
        if self.schedule.note_drop(cx) {
            self.round = Round::redial();
        } else {
            self.schedule.note_failure(cx);
            self.round.failed.push(domain);
        }
        cause != Cause::CsFailed(None) || self.spend(OneOff::RedialUnexplainedDrop)
    }

    /// Returns whether `one_off` was still to be had.
    fn spend(&mut self, one_off: OneOff) -> bool {
        let is_unspent = !self.spent.contains(&one_off);
        if is_unspent {
            self.spent.push(one_off);
        }
        is_unspent
    }

    /// Prepares `link` for what follows a failed INVITE. Returns whether another INVITE is to be
    /// sent within this attempt.
    pub(super) fn apply_remedy(
        &mut self,
        cx: &mut Context<'_>,
        link: &mut Link,
        cause: Cause,
        remedy: Remedy,
    ) -> bool {
        self.last_remedy = Some(remedy);
        self.timeouts += u32::from(cause == Cause::NoResponse);
        match remedy {
            Remedy::DropLocation => self.spend(OneOff::DropLocation),
            Remedy::Register if self.spend(OneOff::RegisterAgain) => {
                link.reset(cx);
                true
            }
            Remedy::AnotherPcscf => self.leave_pcscf(cx, link),
            Remedy::RetryAfter(time) => {
                link.pcscfs.note_retry_after(cx.now + time.min(LONGEST_RETRY_AFTER));
                self.leave_pcscf(cx, link)
            }
            // A PSAP that is busy or does not answer shows that the registration works.
            Remedy::PsapBusy { retry_after, .. } => {
                self.psap_busy_until = retry_after.map(|time| cx.now + time);
                false
            }
            _ if cause == Cause::NoAnswer => false,
            // Any other failure may be the registration's fault.
            _ => {
                link.drop_emergency_registration(cx);
                link.pcscfs.note_failed_call();
                link.pcscfs.undo_overtaking();
                false
            }
        }
    }

    /// Turns to the next P-CSCF. Returns whether that one is to be tried within this attempt.
    fn leave_pcscf(&mut self, cx: &mut Context<'_>, link: &mut Link) -> bool {
        let has_spare = link.pcscfs.has_spare(cx.now);
        link.pcscfs.note_failed_call();
        link.turn_to_next_pcscf(cx);
        self.round.failed_pcscfs += 1;
        // Once a silent P-CSCF has cost seconds, CS goes before the next P-CSCF.
        let cs_is_next = self
            .schedule
            .attempt_has_lasted(cx.now, cx.settings.timers.emergency_request)
            && cx.facts.network.cs == Some(true)
            && (self.round.stage == Stage::Redialling || !self.round.failed.contains(&Domain::Cs));
        has_spare && self.round.failed_pcscfs < link.pcscfs.count() && !cs_is_next
    }
}
