//! What has been tried for one eCall, and so what is tried next and when (EN 16062 7.12).

use std::time::{Duration, Instant};

use crate::call_status::Remedy;
use crate::context::Context;
use crate::domain_selection::{self, Stage};
use crate::link::{Link, Pcscfs};
use crate::session::Contents;
use crate::{Cause, Domain, Kind};

/// So many attempts follow one another at once. Later ones keep [`PACE`], so that a PSAP that is
/// busy, or a module that is gone, is not called a hundred times a second.
const AT_ONCE: u32 = 3;
/// The least time from the start of one attempt to the start of the next.
const PACE: Duration = Duration::from_secs(5);
/// The longest that a Retry-After keeps attempts from a P-CSCF. The other routes may all be dead.
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(30);
/// The longest that an eCall with no other route waits for a Retry-After to run out.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct Attempts {
    round: Round,
    window: Window,
    latest: Option<Attempt>,
    /// The remedy for the latest INVITE that failed.
    last_remedy: Option<Remedy>,
    spent: Vec<OneOff>,
    bearer: BearerSpeed,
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

/// The redial window, whose length is `timers.redial`.
#[derive(Clone, Copy, Default)]
enum Window {
    #[default]
    StartsAtNextFailure,
    EndsAt(Instant),
}

#[derive(Clone, Copy)]
struct Attempt {
    /// Counted from 1.
    number: u32,
    started: Instant,
    /// The cell's flag for eCall over IMS when the attempt started.
    cell_supported_ecall: bool,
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
    /// When the redial window ends, once a failure has started it.
    pub(super) fn window_end(&self) -> Option<Instant> {
        match self.window {
            Window::StartsAtNextFailure => None,
            Window::EndsAt(end) => Some(end),
        }
    }

    /// Grants a whole redial window again, from the next failure.
    pub(super) fn renew_window(&mut self) {
        self.window = Window::StartsAtNextFailure;
    }

    /// The domain of an attempt that starts now, or `None` if the network allows none.
    pub(super) fn choose_first(&mut self, cx: &Context<'_>, kind: Kind) -> Option<Domain> {
        self.choose(cx, kind, |stage| domain_selection::select(cx, kind, stage))
    }

    /// The domain of the attempt after a failure and when it may start, or `None` to give up.
    pub(super) fn choose_next(
        &mut self,
        cx: &Context<'_>,
        kind: Kind,
        pcscfs: &Pcscfs,
    ) -> Option<(Domain, Instant)> {
        // While every P-CSCF has asked to be left alone, an available CS domain gets all the turns.
        let ims_ready = pcscfs.all_busy_until(cx.now);
        let select = |stage| domain_selection::select(cx, kind, stage);
        let only_cs = ims_ready.is_some() && select(Stage::Table).contains(&Domain::Cs);
        let domain =
            self.choose(cx, kind, |stage| if only_cs { vec![Domain::Cs] } else { select(stage) })?;
        let ready = match (domain, ims_ready) {
            (Domain::Ims, Some(ready)) => ready.min(cx.now + LONGEST_WAIT),
            _ => cx.now,
        };
        Some((domain, self.paced(ready)))
    }

    /// `select` gives the domains that may be tried, best first.
    fn choose(
        &mut self,
        cx: &Context<'_>,
        kind: Kind,
        select: impl Fn(Stage) -> Vec<Domain>,
    ) -> Option<Domain> {
        let may_redial =
            kind.is_redialled() && self.window_end().is_none_or(|end| self.paced(cx.now) < end);
        let untried =
            select(self.round.stage).into_iter().find(|domain| !self.round.failed.contains(domain));
        match untried {
            // The attempts that the table orders are made even if the window has passed.
            Some(domain) if may_redial || self.round.stage == Stage::Table => Some(domain),
            None if may_redial => {
                let last = std::mem::replace(&mut self.round, Round::redial()).failed.pop();
                // A dead domain is slow to fail, so it does not get two turns in a row.
                let other = select(Stage::Table).into_iter().find(|domain| Some(*domain) != last);
                other.or(select(Stage::Redialling).first().copied())
            }
            _ => None,
        }
    }

    /// `wanted`, or later if the next attempt must keep [`PACE`].
    fn paced(&self, wanted: Instant) -> Instant {
        let latest = self.latest.filter(|latest| latest.number >= AT_ONCE);
        latest.map_or(wanted, |latest| wanted.max(latest.started + PACE))
    }

    /// An attempt starts now.
    pub(super) fn start(&mut self, cx: &Context<'_>) {
        self.latest = Some(Attempt {
            number: self.latest.map_or(1, |latest| latest.number.saturating_add(1)),
            started: cx.now,
            cell_supported_ecall: cx.facts.network.ecall_over_ims,
        });
    }

    fn has_lasted(&self, cx: &Context<'_>, time: Duration) -> bool {
        self.latest.is_some_and(|latest| latest.started + time <= cx.now)
    }

    /// How long the bearer and the registration may take together.
    pub(super) fn link_time(&self, cx: &Context<'_>) -> Duration {
        let timer = cx.settings.timers.emergency_registration;
        match self.bearer {
            BearerSpeed::Usual => timer,
            BearerSpeed::Slow => 3 * timer,
        }
    }

    /// What the next INVITE holds. An attach or a hand-over leaves the cell's eCall flag unknown for
    /// a while, and that must not cost the MSD that IMS was chosen for.
    pub(super) fn contents(&self, cx: &Context<'_>) -> Contents {
        let package = cx.facts.network.ecall_over_ims
            || self.latest.is_some_and(|latest| latest.cell_supported_ecall);
        let takes_parts = self.last_remedy != Some(Remedy::PlainBody);
        Contents {
            package,
            msd: package && takes_parts,
            location: takes_parts && !self.spent.contains(&OneOff::DropLocation),
        }
    }

    /// The attempt on IMS has failed before its INVITE.
    pub(super) fn note_link_failure(&mut self, cx: &Context<'_>) {
        if self.has_lasted(cx, cx.settings.timers.emergency_registration) {
            self.bearer = BearerSpeed::Slow;
        }
        self.note_failure(cx, Domain::Ims);
    }

    /// The attempt in `domain` has failed.
    pub(super) fn note_failure(&mut self, cx: &Context<'_>, domain: Domain) {
        if let Window::StartsAtNextFailure = self.window {
            self.window = Window::EndsAt(cx.now + cx.settings.timers.redial);
        }
        self.round.failed.push(domain);
    }

    /// A connected call was lost, which starts the redial window anew. Returns whether to call again.
    pub(super) fn redials_drop(&mut self, cx: &Context<'_>, cause: Cause) -> bool {
        self.round = Round::redial();
        self.window = Window::EndsAt(cx.now + cx.settings.timers.redial);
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
            // A busy PSAP shows that the registration works.
            _ if matches!(cause, Cause::Rejected(480 | 486 | 600 | 603) | Cause::NoAnswer) => false,
            // Any other failure may be the registration's fault.
            _ => {
                link.drop_emergency_registration(cx);
                false
            }
        }
    }

    /// Turns to the next P-CSCF. Returns whether that one is to be tried within this attempt.
    fn leave_pcscf(&mut self, cx: &mut Context<'_>, link: &mut Link) -> bool {
        let has_spare = link.pcscfs.has_spare(cx.now);
        link.turn_to_next_pcscf(cx);
        self.round.failed_pcscfs += 1;
        // Once a silent P-CSCF has cost seconds, CS goes before the next P-CSCF.
        let cs_is_next = self.has_lasted(cx, cx.settings.timers.emergency_request)
            && cx.facts.network.cs == Some(true)
            && (self.round.stage == Stage::Redialling || !self.round.failed.contains(&Domain::Cs));
        has_spare && self.round.failed_pcscfs < link.pcscfs.count() && !cs_is_next
    }
}
