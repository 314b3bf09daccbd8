//! What has been tried for one eCall, and so what is tried next and when (EN 16062 7.12).

use std::time::{Duration, Instant};

use crate::context::Context;
use crate::link::Link;
use crate::session::{Contents, Remedy};
use crate::{Cause, Domain, Kind, domain_selection};

/// So many attempts follow one another at once. Later ones keep [`PACE`], so that a PSAP that is
/// busy, or a module that is gone, is not called a hundred times a second.
const AT_ONCE: u32 = 3;
/// The least time from the start of one attempt to the start of the next.
const PACE: Duration = Duration::from_secs(5);
/// The longest Retry-After that keeps attempts from a P-CSCF. The other routes may all be dead.
const LONGEST_REST: Duration = Duration::from_secs(30);
/// The longest that an eCall with no other route waits for a Retry-After.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct Attempts {
    /// Domains that have failed since the last was left to try.
    failed: Vec<Domain>,
    redialling: bool,
    count: u32,
    last_start: Option<Instant>,
    /// When redialling stops. The first failure sets it.
    pub(super) window_end: Option<Instant>,
    /// Remedies that are good only once.
    location_refused: bool,
    reregistered: bool,
    /// Whether the latest INVITE that failed did so for its body.
    body_refused: bool,
    /// How many P-CSCFs have failed an INVITE in this round.
    pcscfs_failed: usize,
    /// The cell's eCall flag when the attempt started.
    had_ecall_flag: bool,
    bearer_is_slow: bool,
    unexplained_drop: bool,
}

impl Attempts {
    /// The domain of the attempt after a failure and when it starts, or `None` to give up.
    pub(super) fn plan(&mut self, cx: &Context<'_>, link: &Link) -> Option<(Domain, Instant)> {
        let rest = link.pcscfs.all_rest_until(cx.now);
        let domain = self.choose(cx, rest.is_some())?;
        let wait = rest.filter(|_| domain == Domain::Ims).map(|end| end.min(cx.now + LONGEST_WAIT));
        Some((domain, self.earliest(wait.unwrap_or(cx.now))))
    }

    /// The domain of the next attempt, or `None` to give up. While the IMS rests, an available CS
    /// domain takes its turns.
    pub(super) fn choose(&mut self, cx: &Context<'_>, ims_rests: bool) -> Option<Domain> {
        let kind = cx.kind();
        let table = |redialling| {
            domain_selection::select(
                &cx.network,
                kind,
                cx.is_ecall_only(),
                redialling,
                cx.settings.live,
            )
        };
        let only_cs = ims_rests && table(false).contains(&Domain::Cs);
        let select = |redialling| if only_cs { vec![Domain::Cs] } else { table(redialling) };
        let in_window =
            kind != Kind::Test && self.window_end.is_none_or(|end| self.earliest(cx.now) < end);
        let untried =
            select(self.redialling).into_iter().find(|domain| !self.failed.contains(domain));
        match untried {
            // The table's own attempts are made however long they take.
            Some(domain) if in_window || !self.redialling => Some(domain),
            None if in_window => {
                let last = std::mem::take(&mut self.failed).pop();
                (self.redialling, self.pcscfs_failed) = (true, 0);
                // A dead domain is slow to fail, so it does not get two turns in a row.
                let other = select(false).into_iter().find(|domain| Some(*domain) != last);
                other.or(select(true).first().copied())
            }
            _ => None,
        }
    }

    fn earliest(&self, now: Instant) -> Instant {
        self.last_start.filter(|_| self.count >= AT_ONCE).map_or(now, |start| now.max(start + PACE))
    }

    pub(super) fn start(&mut self, cx: &Context<'_>) {
        (self.count, self.last_start) = (self.count.saturating_add(1), Some(cx.now));
        self.had_ecall_flag = cx.network.ecall_over_ims;
    }

    /// How long the link may take. A bearer that always needs longer than the timer, as after a
    /// search for a cell, must not be cut off every time.
    pub(super) fn link_time(&self, cx: &Context<'_>) -> Duration {
        cx.settings.timers.emergency_registration * if self.bearer_is_slow { 3 } else { 1 }
    }

    pub(super) fn note_link_failure(&mut self, cx: &Context<'_>) {
        let timer = cx.settings.timers.emergency_registration;
        self.bearer_is_slow |= cx.is_due(self.last_start.map(|start| start + timer));
    }

    /// What the next INVITE holds. An attach or a hand-over leaves the eCall flag unknown for a
    /// while, which must not cost the MSD that the domain was chosen for.
    pub(super) fn contents(&self, cx: &Context<'_>) -> Contents {
        let package = self.had_ecall_flag || cx.network.ecall_over_ims;
        Contents {
            package,
            msd: package && !self.body_refused,
            location: !self.location_refused && !self.body_refused,
        }
    }

    pub(super) fn fail(&mut self, cx: &Context<'_>, domain: Domain) {
        self.window_end.get_or_insert(cx.now + cx.settings.timers.redial);
        self.failed.push(domain);
    }

    /// A connected call is lost: the window starts anew. Returns whether to call again. A module
    /// that never gives a cause would make every release look like a drop, so that counts once.
    pub(super) fn drop_call(&mut self, cx: &Context<'_>, cause: Cause) -> bool {
        let again =
            cause == Cause::CsFailed(None) && std::mem::replace(&mut self.unexplained_drop, true);
        (self.failed, self.redialling, self.pcscfs_failed) = (Vec::new(), true, 0);
        self.window_end = Some(cx.now + cx.settings.timers.redial);
        !again
    }

    /// A new trigger gets a whole window, and so does an eCall that a caller has held up.
    pub(super) fn extend(&mut self) {
        self.window_end = None;
    }

    /// Prepares `link` for another INVITE within this attempt, if `remedy` allows one.
    pub(super) fn mend(
        &mut self,
        cx: &mut Context<'_>,
        link: &mut Link,
        cause: Cause,
        remedy: Remedy,
    ) -> bool {
        self.body_refused = remedy == Remedy::PlainBody;
        if let Remedy::Rest(time) = remedy {
            link.pcscfs.rest(cx.now + time.min(LONGEST_REST));
        }
        match remedy {
            Remedy::DropLocation => !std::mem::replace(&mut self.location_refused, true),
            Remedy::Register if !self.reregistered => {
                self.reregistered = true;
                link.reset(cx);
                true
            }
            Remedy::AnotherPcscf | Remedy::Rest(_) => {
                let has_spare = link.pcscfs.has_spare(cx.now);
                link.move_on(cx);
                self.pcscfs_failed += 1;
                // Once silence has cost seconds, CS goes before the next P-CSCF.
                let is_slow = self
                    .last_start
                    .is_some_and(|start| cx.now >= start + cx.settings.timers.emergency_request);
                let cs_first = is_slow
                    && cx.network.cs == Some(true)
                    && (self.redialling || !self.failed.contains(&Domain::Cs));
                has_spare && self.pcscfs_failed < link.pcscfs.count() && !cs_first
            }
            // A busy PSAP shows that the registration works. Anything else may be its fault.
            _ if matches!(cause, Cause::Rejected(480 | 486 | 600 | 603) | Cause::NoAnswer) => false,
            _ => {
                link.distrust(cx);
                false
            }
        }
    }
}
