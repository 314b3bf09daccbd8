//! Gives a call its verdicts. A live run and a capture are both judged here, and nowhere else.

use std::time::Duration;

use ecall_sip::Method;

use super::conditions::Conditions;
use super::seen::{self, Seen};
use super::sequence::{Awaited, Sequence};
use super::test_case::TestCase;
use super::{engine, expectations, unfinished};
use crate::findings::{Case, Leniency, Packet, Side, Verdict};
use crate::log::Log;

/// What was seen of one call.
pub(super) struct Observation {
    /// Its names and messages.
    pub(super) case: Case,
    /// Those of the messages that can be read.
    pub(super) seen: Vec<Seen>,
    pub(super) log: Option<Log>,
    /// When the observation stopped.
    pub(super) end: Duration,
}

/// Judges a run of a test system: its messages by the tables, and its course by the steps of `test`.
/// `conditions` gives what neither the case nor the log does, such as the expected values.
pub fn judge_run(
    test: &TestCase,
    messages: Vec<(Side, Packet)>,
    log: Log,
    conditions: &Conditions,
) -> Case {
    let (name, title) = (test.name.into(), test.title.into());
    let case = Case { name, title, messages, ..Case::default() };
    Observation::of_run(case, log).judge(Some(test), conditions)
}

impl Observation {
    /// A case that is already inconclusive is one whose capture has lost some of the run.
    pub(super) fn of_run(mut case: Case, log: Log) -> Self {
        let seen = read(&case.messages, 0).collect();
        let end = case.messages.last().map_or(Duration::ZERO, |(_, packet)| packet.time);
        case.variant.clone_from(&log.variant);
        case.not_run.clone_from(&log.cut_short);
        case.notes = log.events.iter().map(|(time, event)| (*time, event.caption())).collect();
        if case.inconclusive.is_none() {
            case.log = log.records(&case.messages);
        }
        Self { case, seen, log: Some(log), end }
    }

    pub(super) fn judge(self, test: Option<&TestCase>, given: &Conditions) -> Case {
        let conditions = self.conditions(test, given);
        let Self { mut case, seen, log, end } = self;
        let all = engine::apply(&mut case, seen, &conditions, end);
        excuse_the_network(&mut case);
        if let Some(test) = test {
            let (log, conditions) = (log.as_ref(), &conditions);
            let followed = Sequence { test, case: &case, all: &all, log, conditions, end }.follow();
            case.verdicts.splice(..0, followed.verdicts);
            case.not_run = case.not_run.or(followed.not_run);
            case.inconclusive = case.inconclusive.or(followed.inconclusive);
        }
        expectations::note_unapplied(&mut case, &conditions.expected);
        for (name, reason) in test.iter().flat_map(|test| &test.waivers) {
            let unmet = case.verdicts.iter_mut().filter(|it| !it.passed && it.check == *name);
            unmet.for_each(|verdict| verdict.leniency = Some(Leniency::Waived(reason)));
        }
        if !conditions.complete && case.failures(Side::Ue).next().is_none() {
            case.inconclusive = case.inconclusive.or_else(|| unfinished::why(&all));
        }
        case.inconclusive = case.inconclusive.or_else(|| unfinished::hole(&all));
        case.not_run = case.not_run.or(log.and_then(|log| log.void));
        case.judges_network = conditions.judges_network;
        case
    }

    /// What the case prescribes outranks what the test system noted, and both what the user gave.
    fn conditions(&self, test: Option<&TestCase>, given: &Conditions) -> Conditions {
        let mut conditions = given.clone();
        if let Some(log) = &self.log {
            conditions.radio = log.radio.or(conditions.radio);
            conditions.ipsec = log.ipsec.or(conditions.ipsec);
            conditions.position_known = log.position_known.or(conditions.position_known);
            conditions.from_the_start = true;
            // The test system has waited only for the steps of the case that it played.
            conditions.complete =
                test.is_some_and(|test| test.name.eq_ignore_ascii_case(&log.case));
        }
        if let Some(test) = test {
            conditions.kind = Some(test.kind);
            conditions.ecall_flag = Some(test.script.ecall_flag);
            conditions.can_update = Some(test.can_update);
            conditions.radio = test.radio.or(conditions.radio);
            conditions.ipsec = test.ipsec.or(conditions.ipsec);
            conditions.position_known = test.position_known.or(conditions.position_known);
            let mut before_the_call = self.seen.iter().take_while(|it| !it.opens);
            conditions.from_the_start |=
                before_the_call.any(|it| it.is(Side::Ue, &Method::Register));
        }
        conditions.complete &= self.case.not_run.is_none() && self.case.inconclusive.is_none();
        conditions
    }
}

/// A network may drop a request that is wrong, so its silence is then no departure.
fn excuse_the_network(case: &mut Case) {
    let faulty: Vec<_> = case.failures(Side::Ue).filter_map(|verdict| verdict.message).collect();
    let is_excused = |verdict: &Verdict| {
        let is_of_ue = |at: usize| case.messages.get(at).is_some_and(|it| it.0 == Side::Ue);
        verdict.side == Side::Network
            && verdict.message.is_some_and(|at| faulty.contains(&at) && is_of_ue(at))
    };
    case.verdicts.retain(|verdict| !is_excused(verdict));
}

/// The messages that can be read, placed from `first` on.
fn read(messages: &[(Side, Packet)], first: usize) -> impl Iterator<Item = Seen> {
    let read = |(index, (side, packet)): (usize, &(Side, Packet))| {
        Some(Seen::read(packet).ok()?.placed(index, *side))
    };
    (first..).zip(messages).filter_map(read)
}

/// Tells a live run when it has seen enough. It gives no verdicts, and reads each message once.
#[derive(Debug, Default)]
pub struct Watch {
    taken: usize,
    all: Vec<Seen>,
}

/// What a live run is to wait for.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Wait {
    /// Where it is to happen.
    pub awaited: Awaited,
    /// The time that the case gives it, if it gives one.
    pub within: Option<Duration>,
    /// A number that changes whenever the wait begins anew.
    pub stage: usize,
}

impl Watch {
    /// Takes all that the run has seen so far. `None` says that it is over.
    ///
    /// A run that has gone wrong still goes on to the end of its call, and any run until the UE has
    /// sent what it owes, so that a message on its way is not taken for a missing one.
    pub fn next(
        &mut self,
        test: &TestCase,
        messages: &[(Side, Packet)],
        log: &Log,
    ) -> Option<Wait> {
        for message in read(messages.get(self.taken..)?, self.taken) {
            seen::attach(&mut self.all, message);
        }
        self.taken = messages.len();
        let (case, all) = (&Case::default(), &self.all[..]);
        let conditions = &Conditions { from_the_start: true, ..Conditions::default() };
        let end = Duration::ZERO;
        let followed = Sequence { test, case, all, log: Some(log), conditions, end }.follow();
        if let Some((awaited, within)) = followed.awaits {
            return Some(Wait { awaited, within, stage: followed.verdicts.len() });
        }
        let goes_on = match followed.is_broken {
            true => unfinished::is_up(all),
            false => unfinished::owed(all).is_some(),
        };
        let stage = followed.verdicts.len() + all.len();
        goes_on.then_some(Wait { awaited: Awaited::Ue, within: None, stage })
    }
}
