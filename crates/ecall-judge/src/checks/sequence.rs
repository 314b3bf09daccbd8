//! Follows the expected sequence of a case through what was seen.
//!
//! A step asks only whether its message came, and in time. What is in the message is for the tables,
//! and for the case's own checks. Messages that no step names are passed over.

use std::time::Duration;

use ecall_msd::Msd;
use ecall_sip::Method;

use super::conditions::{Conditions, Kind};
use super::course::AFTER_RELEASE;
use super::expectations::expect_msd;
use super::finding::{NO_SUCH_MESSAGE, NOTHING};
use super::row::Check;
use super::seen::{PACKAGE, Seen};
use super::test_case::{Evidence, Mark, Step, TestCase};
use super::view::{PATIENCE, View, is_anonymous, is_sos};
use crate::findings::{Case, Side, Verdict};
use crate::log::{Event, Log};

/// Where the next step is to happen.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Awaited {
    /// In a message of the UE.
    Ue,
    /// In a message of the network, which may first have an in-band transfer to finish.
    Network,
    /// In the in-band modem.
    Inband,
    /// In the CS domain.
    Cs,
}

/// What the steps are held against.
pub(super) struct Sequence<'a> {
    pub(super) test: &'a TestCase,
    /// The messages as they came, and the tables' verdicts on them.
    pub(super) case: &'a Case,
    pub(super) all: &'a [Seen],
    pub(super) log: Option<&'a Log>,
    pub(super) conditions: &'a Conditions,
    /// When the observation stopped.
    pub(super) end: Duration,
}

/// How far the sequence has come.
#[derive(Default)]
pub(super) struct Followed {
    /// Those of the steps up to the first that has not happened, and of the case's own checks.
    pub(super) verdicts: Vec<Verdict>,
    /// Why a step could not be judged, if the fault is not known to be the UE's.
    pub(super) inconclusive: Option<String>,
    /// The same, where the test system lacks the means to see the step.
    pub(super) not_run: Option<String>,
    /// The first missing step, if it may still come, and the time that the case gives it.
    pub(super) awaits: Option<(Awaited, Option<Duration>)>,
    /// Whether a step that can be seen is missing.
    pub(super) is_broken: bool,
}

/// The messages that the steps so far were found in.
#[derive(Default)]
struct Trail<'a>(Vec<&'a Seen>);

/// A step that has happened, rightly or wrongly.
struct Found<'a> {
    is_right: bool,
    got: String,
    message: Option<&'a Seen>,
    /// `None` if it is not known, or not to be judged.
    time: Option<Duration>,
    msd: Option<Msd>,
}

impl<'a> Trail<'a> {
    /// The message that a step follows from. Two steps of the UE may overtake each other.
    fn cause(&self, step: &Step) -> Option<&'a Seen> {
        let mut earlier = self.0.iter().rev().copied();
        match &step.evidence {
            Evidence::Response(_, method) => {
                earlier.find(|it| it.side != step.side && it.is(it.side, method))
            }
            Evidence::Request(..) => earlier.find(|it| it.side == Side::Network),
            _ => earlier.next(),
        }
    }

    fn has(&self, message: &Seen) -> bool {
        self.0.iter().any(|it| it.order == message.order)
    }

    /// Whether a request belongs to the call that the steps have reached, or to none.
    fn is_of_this_call(&self, request: &Seen) -> bool {
        let last = self.0.last().filter(|_| request.invite.is_some() && !request.opens);
        last.is_none_or(|it| it.invite == request.invite || it.call_id == request.call_id)
    }
}

impl<'a> Sequence<'a> {
    pub(super) fn follow(&self) -> Followed {
        let (mut followed, mut trail) = (Followed::default(), Trail::default());
        let is_challenged = self
            .all
            .iter()
            .any(|it| it.status == Some(401) && it.request.is_some_and(|at| is_sos(&self.all[at])));
        for (number, step) in (2..).zip(&self.test.steps) {
            if step.only_if_challenged && !is_challenged {
                continue;
            }
            let cause = trail.cause(step);
            let verdict = |passed: bool, got, message: Option<&Seen>| Verdict {
                check: step.check,
                clause: step.clause,
                row: format!("Step {number}").into(),
                expected: step.expected.into(),
                got,
                passed,
                leniency: None,
                side: step.side,
                message: message.or(cause.filter(|_| !passed)).map(|it| it.index),
                offset: None,
            };
            let is_waived = self.test.waivers.iter().any(|(name, _)| *name == step.check);
            let (found, is_last) = match self.find(step, &trail) {
                None if step.or_cs_call => (self.outside(&Evidence::CsCall), true),
                found => (found, false),
            };
            if let Some(found) = found.map(|found| found.timed(step, cause)) {
                followed.verdicts.push(verdict(found.is_right, found.got.clone(), found.message));
                followed.verdicts.extend(self.expected_of(step, &found));
                followed.verdicts.extend(self.own_checks(step, &found).filter(|_| !is_last));
                trail.0.extend(found.message);
                if is_last {
                    break;
                }
                continue;
            }

            let said = |why: &str| Some(format!("step {number}: {why}"));
            let has_moved_on = self.has_moved_on(step, &trail);
            let unseen = self.why_unseen(step);
            let awaited = match (&step.evidence, step.side) {
                (Evidence::InbandMsd, _) => Some(Awaited::Inband),
                (Evidence::CsCall | Evidence::CsMsd, _) => unseen.is_none().then_some(Awaited::Cs),
                (_, Side::Ue) => Some(Awaited::Ue),
                (_, Side::Network) => Some(Awaited::Network),
            };
            let awaits = awaited.filter(|_| !has_moved_on).map(|it| (it, step.within));
            followed.awaits = followed.awaits.or(awaits);
            if let Some(why) = unseen {
                let slot = match self.log {
                    _ if is_waived => {
                        followed.verdicts.push(verdict(false, why.into(), None));
                        continue;
                    }
                    Some(_) => &mut followed.not_run,
                    None => &mut followed.inconclusive,
                };
                *slot = slot.take().or(said(why));
                if step.or_cs_call {
                    break;
                }
                continue;
            }

            let is_due = self.is_due(step, &trail, has_moved_on);
            let is_prevented = step.side == Side::Network && self.is_prevented(step, &trail);
            if is_due && !is_prevented {
                let (got, instead) = self.instead(step, &trail);
                followed.verdicts.push(verdict(false, got, instead));
            }
            let why = match step.side {
                _ if is_waived && is_due => continue,
                Side::Ue if is_due => None,
                _ if is_prevented && self.release(&trail).is_some_and(|it| it.side == Side::Ue) => {
                    said(&format!("the UE hung up before the network sent {}", step.expected))
                }
                _ if is_prevented => said("what the UE sent kept the network from this step"),
                Side::Network if is_due => {
                    said(&format!("the network did not send {}", step.expected))
                }
                _ if has_moved_on => said("the call was released before the UE had had its time"),
                _ => {
                    said(&format!("the call is unfinished, and {} is still to come", step.expected))
                }
            };
            followed.inconclusive = why.or(followed.inconclusive);
            followed.is_broken = true;
            break;
        }
        followed
    }

    fn find(&self, step: &Step, trail: &Trail<'a>) -> Option<Found<'a>> {
        let message = match &step.evidence {
            Evidence::Request(_, marks) => self
                .candidates(step, trail)
                .find(|it| marks.iter().all(|(mark, wanted)| self.has(it, *mark) == *wanted))?,
            Evidence::Response(status, _) => {
                self.candidates(step, trail).find(|it| it.status == Some(*status))?
            }
            outside => return self.outside(outside),
        };
        Some(Found {
            is_right: true,
            got: self.start_line(message),
            message: Some(message),
            time: Some(message.time),
            msd: message.decoded().cloned(),
        })
    }

    /// The requests with the step's method, or the responses to its request.
    fn candidates(&self, step: &Step, trail: &Trail<'a>) -> impl Iterator<Item = &'a Seen> {
        let (all, cause) = (self.all, trail.cause(step));
        let later = all[cause.map_or(0, |it| it.order + 1)..].iter();
        later.filter(move |it| it.side == step.side && !trail.has(it)).filter(move |it| {
            match (&step.evidence, cause, it.request.map(|at| &all[at])) {
                (Evidence::Request(method, _), ..) => {
                    it.is(step.side, method) && trail.is_of_this_call(it)
                }
                // A UE may have to make a REGISTER or an INVITE anew, as after a 423 or a 422.
                (Evidence::Response(..), Some(cause), Some(request)) => {
                    let is_anew = request.order > cause.order
                        && request.method == cause.method
                        && (cause.opens && request.opens
                            || cause.method == Method::Register
                                && is_sos(request) == is_sos(cause));
                    request.order == cause.order || is_anew
                }
                _ => false,
            }
        })
    }

    fn has(&self, request: &Seen, mark: Mark) -> bool {
        match mark {
            Mark::Sos => {
                let expires = request.headers.field("Contact").and_then(|it| it.param("expires"));
                is_sos(request) && expires.or(request.headers.get("Expires")) != Some("0")
            }
            Mark::Accepted => self.answer(request).is_none_or(Seen::is_success),
            Mark::Msd => request.msd.is_some(),
            Mark::Refusal => {
                let mut results =
                    request.elements("ack").flat_map(|it| it.children("actionResult"));
                results.any(|result| matches!(result.attribute("success"), Some("false" | "0")))
            }
            Mark::Location => request.headers.get("Geolocation").is_some(),
        }
    }

    /// The first event of the test system's log that is this step's.
    fn outside(&self, evidence: &Evidence) -> Option<Found<'a>> {
        let log = self.log?;
        log.events.iter().find_map(|(time, event)| {
            let mut found = Found {
                is_right: true,
                got: event.caption(),
                message: None,
                time: Some(*time),
                msd: None,
            };
            match (evidence, event) {
                (Evidence::CsCall, Event::CsCall(kind)) => {
                    found.is_right = *kind == Some(self.test.kind);
                }
                (Evidence::InbandMsd, Event::InbandMsd(bytes))
                | (Evidence::CsMsd, Event::CsMsd(bytes)) => {
                    found.msd = Msd::decode(bytes).ok();
                    (found.is_right, found.got) = self.judge_msd(found.msd.as_ref());
                    // The modems' own timers bound a transfer.
                    found.time = None;
                }
                _ => return None,
            }
            if let Some(witness) = log.cs_witness.as_ref()
                && !matches!(evidence, Evidence::InbandMsd)
            {
                (found.got, found.time) = (format!("{}, says {witness}", found.got), None);
            }
            Some(found)
        })
    }

    /// Whether an MSD that came outside SIP is this call's, and what it says.
    fn judge_msd(&self, msd: Option<&Msd>) -> (bool, String) {
        let Some(msd) = msd else { return (false, "an MSD that cannot be read".into()) };
        let kind = match (msd.test_call, msd.automatic_activation) {
            (true, _) => Kind::Test,
            (false, true) => Kind::Automatic,
            (false, false) => Kind::Manual,
        };
        let in_sip = self.all.iter().filter(|it| it.side == Side::Ue).find_map(Seen::decoded);
        let is_right = kind == self.test.kind && in_sip.is_none_or(|it| it.vin == msd.vin);
        let (kind, number) = (format!("{kind:?}").to_lowercase(), msd.message_identifier);
        (is_right, format!("MSD {number} of a call that is {kind}, from {}", msd.vin))
    }

    /// Why a missing step may have happened all the same.
    fn why_unseen(&self, step: &Step) -> Option<&'static str> {
        let sees_cs = self.log.is_some_and(|log| log.sees_cs);
        match (&step.evidence, self.log) {
            (Evidence::InbandMsd, None) => Some("an in-band MSD cannot be seen in a capture"),
            (Evidence::InbandMsd, Some(log)) if !log.hears_inband => {
                Some("no in-band MSD was heard, but lab tables understand only our own modem")
            }
            (Evidence::CsCall | Evidence::CsMsd, _) if !sees_cs => {
                Some("a CS call cannot be seen from here")
            }
            (Evidence::CsMsd, Some(log)) if !log.sees_cs_msd => {
                Some("the MSD in the CS call cannot be seen from here")
            }
            _ if step.or_cs_call && !sees_cs => {
                Some("it did not come, and a CS call in its place cannot be seen from here")
            }
            (
                Evidence::Request(Method::Register, _) | Evidence::Response(_, Method::Register),
                _,
            ) => {
                let invite = self.all.iter().find(|it| it.opens);
                (!self.conditions.from_the_start && invite.is_some_and(|it| !is_anonymous(it)))
                    .then_some("the registration is not in the capture")
            }
            _ => None,
        }
    }

    /// Whether later messages show that a missing step will not come.
    fn has_moved_on(&self, step: &Step, trail: &Trail<'a>) -> bool {
        let cause = trail.cause(step);
        let mut later = self.all[cause.map_or(0, |it| it.order)..].iter();
        match (&step.evidence, cause) {
            (
                Evidence::Request(Method::Register, _) | Evidence::Response(_, Method::Register),
                _,
            ) => later.any(|it| it.opens),
            (Evidence::Response(..), Some(request)) => {
                self.answer(request).is_some() || self.view(request).is_overtaken()
            }
            (Evidence::Request(Method::Invite, _) | Evidence::CsCall | Evidence::CsMsd, _) => false,
            _ => self.release(trail).is_some(),
        }
    }

    /// Whether the side that owes a missing step has had its time.
    fn is_due(&self, step: &Step, trail: &Trail<'a>, has_moved_on: bool) -> bool {
        let Some(cause) = trail.cause(step).filter(|_| !self.conditions.complete) else {
            return self.conditions.complete || has_moved_on;
        };
        let mut wrong_ones = self.candidates(step, trail);
        let has_waited =
            |until: Duration| until.saturating_sub(cause.time) >= step.within.unwrap_or(PATIENCE);
        match (&step.evidence, step.side, self.release(trail)) {
            (Evidence::Response(..), ..) | (Evidence::Request(Method::Ack, _), Side::Ue, _) => {
                has_moved_on
                    || step.within.is_none() && self.view(cause).is_ignored()
                    || has_waited(self.end)
            }
            (Evidence::Request(Method::Register, _), ..) => {
                let is_forbidden = |it| self.answer(it).is_some_and(|it| it.status == Some(403));
                has_moved_on || wrong_ones.any(is_forbidden) || has_waited(self.end)
            }
            // A PSAP may talk for as long as it likes.
            (_, Side::Network, _) => has_moved_on,
            (_, Side::Ue, Some(bye)) if has_moved_on => {
                bye.side == Side::Ue || wrong_ones.next().is_some() || self.view(cause).is_overdue()
            }
            _ => has_waited(self.end),
        }
    }

    /// Whether the UE gave the network a reason to leave its step out.
    fn is_prevented(&self, step: &Step, trail: &Trail<'a>) -> bool {
        let is_faulty = |message: &Seen| {
            let mut verdicts = self.case.verdicts.iter();
            verdicts
                .any(|it| it.side == Side::Ue && !it.passed && it.message == Some(message.index))
        };
        let mut own = trail.0.iter().rev().filter(|it| it.side == Side::Ue);
        let Some(last) = own.clone().next() else { return false };
        let gives_up =
            |it: &Seen| it.is(Side::Ue, &Method::Bye) || it.is(Side::Ue, &Method::Cancel);
        let opening = own.find(|it| it.method == Method::Invite);
        let is_hindered = match &step.evidence {
            // RFC 6442 4.3 has 424 only for a request with a location.
            Evidence::Response(424, _) if !self.has(last, Mark::Location) => true,
            Evidence::Response(..) => trail.cause(step).is_some_and(|request| {
                is_faulty(request) && self.answer(request).is_none_or(|it| !it.is_success())
            }),
            // RFC 6086 4.2.1 forbids an INFO of a package that the UE has not offered.
            Evidence::Request(Method::Info, _) => {
                opening.is_some_and(|it| !it.headers.contains("Recv-Info", PACKAGE))
            }
            _ => false,
        };
        let has_left = self.view(last).later_in_dialog().any(gives_up);
        let opens = matches!(step.evidence, Evidence::Request(Method::Invite, _));
        let is_late = |it: &Verdict| it.check == AFTER_RELEASE && it.message == Some(last.index);
        is_hindered || (has_left || self.case.verdicts.iter().any(is_late)) && !opens
    }

    /// What came in the place of a missing step.
    fn instead(&self, step: &Step, trail: &Trail<'a>) -> (String, Option<&'a Seen>) {
        let is_message = matches!(step.evidence, Evidence::Request(..) | Evidence::Response(..));
        let mut others =
            self.candidates(step, trail).filter(|it| it.status.is_none() || it.is_final());
        match others.next().filter(|_| trail.cause(step).is_some()) {
            Some(other) if other.status.is_some() => (self.start_line(other), Some(other)),
            Some(other) => (format!("only another {}", other.method), Some(other)),
            None if is_message => (NO_SUCH_MESSAGE.into(), None),
            None => (NOTHING.into(), None),
        }
    }

    /// The lab's expected values, for an MSD that came outside SIP. The tables see to the others.
    fn expected_of(&self, step: &Step, found: &Found<'a>) -> Vec<Verdict> {
        let Some(msd) = found.msd.as_ref().filter(|_| found.message.is_none()) else {
            return Vec::new();
        };
        let carrier =
            if matches!(step.evidence, Evidence::InbandMsd) { "in-band" } else { "on CS" };
        let in_log = || self.log?.events.first().map(|(time, _)| *time);
        let began = self.all.iter().find(|it| it.opens).map(|it| it.time).or_else(in_log);
        expect_msd(&self.conditions.expected, msd, carrier, began.unwrap_or_default())
    }

    fn own_checks(&self, step: &Step, found: &Found<'a>) -> impl Iterator<Item = Verdict> {
        self.test.checks.iter().filter(|check| check.step == step.name).filter_map(move |own| {
            let (name, clause, row, expected) = (own.name, own.clause, own.row, own.expected);
            let check = Check { name, clause, row, expected, test: |_| None };
            let finding = own.find(found.message, found.msd.as_ref());
            let verdict = check.verdict(finding, found.message.or(self.all.first())?, self.case);
            Some(match found.message {
                Some(_) => verdict,
                None => Verdict { side: step.side, message: None, offset: None, ..verdict },
            })
        })
    }

    /// The BYE of the call that the steps have reached, once it has been answered.
    fn release(&self, trail: &Trail<'a>) -> Option<&'a Seen> {
        let call = trail.0.last()?.invite?;
        let mut byes = self.all.iter().filter(|it| it.is(it.side, &Method::Bye));
        byes.find(|bye| bye.invite == Some(call) && self.answer(bye).is_some())
    }

    fn answer(&self, request: &Seen) -> Option<&'a Seen> {
        let mut later = self.all[request.order..].iter();
        later.find(|it| it.request == Some(request.order) && it.is_final())
    }

    fn view(&self, message: &'a Seen) -> View<'a> {
        View::new(self.all, message, self.conditions, self.end)
    }

    fn start_line(&self, message: &Seen) -> String {
        match message.status {
            Some(status) => format!("{status} to the {:.32}", message.method.as_str()),
            None => format!("{:.32} {:.200}", message.method.as_str(), message.uri),
        }
    }
}

impl Found<'_> {
    /// Makes it wrong if it came too early or too late.
    fn timed(mut self, step: &Step, cause: Option<&Seen>) -> Self {
        let Some((time, cause)) = self.time.zip(cause) else { return self };
        let delay = time.saturating_sub(cause.time);
        let most = step.within.or((step.side == Side::Ue).then_some(PATIENCE));
        let (bound, limit) = match (step.not_before, most) {
            (Some(least), _) if delay < least => ("earliest", least),
            (_, Some(most)) if delay > most => ("latest", most),
            _ => return self,
        };
        let (delay, limit) = (delay.as_secs_f64(), limit.as_secs_f64());
        self.got = format!("{} after {delay:.3} s; the {bound} is {limit} s", self.got);
        self.is_right = false;
        self
    }
}
