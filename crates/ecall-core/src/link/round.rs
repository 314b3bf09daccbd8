//! One pass over the P-CSCFs, and what is tried next when a first registration fails.

use std::time::{Duration, Instant};

use super::{Link, State};
use crate::access::Access;
use crate::context::Context;
use crate::registration::{Failure, Registration};
use crate::{Cause, Event, Path, Purpose, Security};

/// The least time that a silent P-CSCF gets before the next is tried: one retransmission.
const LEAST_PATIENCE: Duration = Duration::from_secs(3);

pub(super) struct Round {
    pub(super) deadline: Instant,
    /// When to leave the current P-CSCF if it has not responded.
    pub(super) patience: Instant,
    /// How each that was left has fared.
    left: Vec<(Fate, Path)>,
    /// Whether the current one is on its second try.
    repeated: bool,
}

/// From the most promising for a call without registration to the least.
#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
enum Fate {
    Responded,
    Silent,
    Unreachable,
}

impl Link {
    pub(super) fn start_round(&mut self, cx: &mut Context<'_>, deadline: Instant) {
        let round = Round { deadline, patience: deadline, left: Vec::new(), repeated: false };
        self.register(cx, round, cx.settings.security);
    }

    fn register(&mut self, cx: &mut Context<'_>, mut round: Round, security: Security) {
        let Some(path) = self.pcscfs.current() else { return };
        let untried = self.pcscfs.count().saturating_sub(round.left.len()).max(1) as u32;
        round.patience = cx.now
            + (round.deadline.saturating_duration_since(cx.now) / untried).max(LEAST_PATIENCE);
        match Registration::start(cx, self.purpose, path, security, !round.repeated) {
            Ok(registration) => self.state = State::Registering(Box::new(registration), round),
            Err(cause) => self.give_up(cx, path, Failure { cause, retry_after: None }),
        }
    }

    /// A first registration has succeeded, failed or run out of time.
    pub(super) fn conclude(&mut self, cx: &mut Context<'_>) {
        let State::Registering(registration, mut round) =
            std::mem::replace(&mut self.state, State::Idle)
        else {
            return;
        };
        let failure = match registration.outcome() {
            Some(Ok(())) => return self.state = State::Registered(registration, cx.now),
            Some(Err(failure)) => failure,
            None => Failure { cause: Cause::NoResponse, retry_after: None },
        };
        let (path, security, was_cut) =
            (registration.access.path, registration.security, registration.offer_was_cut);
        let fate = match (registration.heard, failure.cause) {
            (true, _) => Fate::Responded,
            (false, Cause::Unreachable) => Fate::Unreachable,
            (false, _) => Fate::Silent,
        };
        registration.close(cx);
        tracing::info!(pcscf = %path.pcscf, cause = %failure.cause, "registration attempt failed");
        let in_time = cx.now < round.deadline;
        let is_last = round.left.len() + 1 >= self.pcscfs.count();
        let may_repeat = in_time && !round.repeated;
        match failure.cause {
            // A visited network with no link to the home IMS (TS 23.167 K.3).
            Cause::Rejected(420) if in_time && security != Security::Giba => {
                self.register(cx, round, Security::Giba)
            }
            Cause::Rejected(403) | Cause::NoIpsec => self.give_up(cx, path, failure),
            // Start again under a new Call-ID, with every suite (TS 24.229 5.1.1.5.1).
            Cause::NoAgreement if may_repeat && (was_cut || is_last) => {
                self.register(cx, Round { repeated: true, ..round }, security)
            }
            Cause::Rejected(400 | 406 | 421 | 488 | 494) if may_repeat && was_cut => {
                self.register(cx, Round { repeated: true, ..round }, security)
            }
            _ => {
                round.left.push((fate, path));
                self.pcscfs.rotate();
                if in_time && !is_last {
                    return self.register(
                        cx,
                        Round { repeated: false, ..round },
                        cx.settings.security,
                    );
                }
                let untried =
                    self.pcscfs.current().filter(|_| !is_last).map(|path| (Fate::Silent, path));
                let best = untried.into_iter().chain(round.left).min_by_key(|(fate, _)| *fate);
                self.give_up(cx, best.map_or(path, |(_, path)| path), failure);
            }
        }
    }

    /// An emergency call is tried without registration all the same (TS 23.167 7.4).
    fn give_up(&mut self, cx: &mut Context<'_>, path: Path, failure: Failure) {
        let emergency = self.purpose == Purpose::Emergency;
        cx.emit(Event::RegistrationFailed { cause: failure.cause, emergency });
        if emergency {
            self.pcscfs.turn_to(path.pcscf);
            self.state =
                State::Unregistered(Box::new(Access::unregistered(self.purpose, path, cx)));
        } else {
            self.fail(cx, failure);
        }
    }
}
