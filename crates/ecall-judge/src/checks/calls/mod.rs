//! Sorts a stream of SIP messages into eCalls, in bounded memory.

mod group;
mod losses;
mod sorting;

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use self::group::{Group, MAX_MESSAGES, Progress, Thread};
use self::losses::Losses;
use super::conditions::{Conditions, Kind};
use super::observation::Observation;
use super::parties::UeAddress;
use super::seen::Seen;
use super::test_case::TestCase;
use super::view::claimed_kind;
use crate::findings::{Case, Packet, Side};
use crate::log::Replay;

/// Gives one judged [`Case`] for each eCall in a capture, named `call 1` and so on as they began.
///
/// A call is held until its UE makes another, its room is needed or the capture ends, since a
/// re-attempt or a callback may follow. So cases can come out of order. A run that the capture
/// marks with a test system's [log](crate::log) is one call, whatever its messages are.
#[derive(Debug, Default)]
pub struct Calls {
    conditions: Conditions,
    /// The case that every call is held against.
    test: Option<&'static TestCase>,
    /// The cases that a log may name.
    known: Vec<&'static TestCase>,
    ue: Option<UeAddress>,
    replay: Option<Replay>,
    replayed: u64,
    forwarded: u64,
    /// Messages too malformed to be given to a call, and the frame of the first.
    unreadable: u64,
    first_unreadable: Option<u64>,
    /// Both by the number of their first message.
    calls: BTreeMap<u64, Group>,
    registrations: BTreeMap<u64, Group>,
    /// By Call-ID.
    threads: HashMap<String, Thread>,
    messages: u64,
    started: u64,
    bytes: usize,
    now: Duration,
    losses: Losses,
}

impl Calls {
    /// The most calls held, and the most registrations.
    pub const MAX_HELD: usize = 512;
    /// The most bytes of messages held.
    const MAX_BYTES: usize = 4 << 20;
    /// A registration that has more starts afresh at its next REGISTER.
    const MAX_REGISTRATION_MESSAGES: usize = 32;
    /// What a message is reckoned at beyond its bytes, so that tiny ones cannot outgrow the limit.
    const OVERHEAD: usize = 128;

    /// Judges every call under these conditions.
    pub fn with(conditions: Conditions) -> Self {
        Self { conditions, ..Self::default() }
    }

    /// Also holds every call against the steps and conditions of `test`. Without one, a run that has
    /// a log is held against the case that the log names, which must be among `known`.
    #[must_use]
    pub fn by_case(self, test: Option<&'static TestCase>, known: Vec<&'static TestCase>) -> Self {
        Self { test, known, ..self }
    }

    /// Judges only the calls of this UE, and takes it for one even if its requests look forwarded.
    #[must_use]
    pub fn of_ue(self, ue: Option<UeAddress>) -> Self {
        Self { ue, ..self }
    }

    /// Takes the frames at which the capture has lost something, as
    /// [`Reader::take_losses`](crate::capture::Reader::take_losses) gives them.
    pub fn note_losses(&mut self, frames: Vec<u64>) {
        self.losses.add(frames);
    }

    /// Takes the next message, and returns the calls that are done with.
    pub fn push(&mut self, packet: Packet) -> Vec<Case> {
        let mut done = Vec::new();
        if let Some(replay) = Replay::begun_by(&packet) {
            done.extend(self.end_replay());
            self.replay = Some(replay);
            return done;
        }
        let packet = match &mut self.replay {
            Some(replay) => replay.take(packet),
            None => Some(packet).filter(|it| !crate::log::is_record(it.from, it.to, &it.bytes)),
        };
        if self.replay.as_ref().is_some_and(|replay| replay.has_ended) {
            done.extend(self.end_replay());
        }
        let Some(packet) = packet else { return done };
        self.now = packet.time;
        if self.ue.is_some_and(|ue| !ue.is_at(packet.from) && !ue.is_at(packet.to)) {
            return done;
        }
        let Ok(seen) = Seen::read(&packet) else {
            self.unreadable += 1;
            self.first_unreadable = self.first_unreadable.or(packet.frame);
            return done;
        };
        self.messages += 1;
        if let Some((key, side)) = self.sort(&seen, &packet, &mut done) {
            self.store(key, seen.placed(0, side), packet);
        }
        self.make_room(&mut done);
        done
    }

    /// What a report should say of the calls so far.
    pub fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        if self.forwarded > 0 {
            notes.push(format!(
                "eCall INVITEs that a proxy had forwarded, and that were not judged: {}; \
                 --ue names their sender as the UE",
                self.forwarded
            ));
        }
        if self.unreadable > 0 {
            let first = self.first_unreadable.map(|frame| format!(", first in frame {frame}"));
            let (count, first) = (self.unreadable, first.unwrap_or_default());
            notes.push(format!("SIP messages too malformed to be judged: {count}{first}"));
        }
        if self.replayed > 0 || self.replay.is_some() {
            let what = "its word is taken for the conditions and for what happened outside SIP";
            notes.push(format!("the capture holds the log of ecall-sim conformance; {what}"));
        }
        notes
    }

    /// The calls that are still held. With a case, an emergency registration that led to no call at
    /// all is judged as one that went no further.
    pub fn finish(mut self) -> Vec<Case> {
        let replayed = self.end_replay();
        let last = self.registrations.iter().rfind(|(_, held)| held.emergency).map(|(&key, _)| key);
        if let Some(key) = last.filter(|_| self.started == 0 && self.test.is_some())
            && let Some(held) = self.registrations.remove(&key)
        {
            self.calls.insert(key, Group { number: 1, ..held });
        }
        let keys: Vec<u64> = self.calls.keys().copied().collect();
        keys.into_iter().filter_map(|key| self.close(key, false)).chain(replayed).collect()
    }

    /// Judges the run whose log is being read.
    fn end_replay(&mut self) -> Option<Case> {
        let replay = self.replay.take()?;
        let mut inconclusive = replay.loss();
        let Replay { log, messages, .. } = replay;
        let mut sent = messages.iter().filter(|(side, _)| *side == Side::Ue);
        if self.ue.is_some_and(|ue| !sent.any(|(_, packet)| ue.is(packet.from))) {
            return None;
        }
        (self.started, self.replayed) = (self.started + 1, self.replayed + 1);
        let named = self.known.iter().find(|case| case.name.eq_ignore_ascii_case(&log.case));
        let test = self.test.or(named.copied());
        if test.is_none() {
            let why = format!("it is a run of the case {:.80}, which --cases must give", log.case);
            inconclusive = inconclusive.or(Some(why));
        }
        let title = test.map(|test| format!("{}: {}", test.name, test.title)).unwrap_or_default();
        let name = format!("call {}", self.started);
        let case = Case { name, title, inconclusive, messages, ..Case::default() };
        Some(Observation::of_run(case, log).judge(test, &self.conditions))
    }

    fn store(&mut self, key: u64, seen: Seen, packet: Packet) {
        let Some(group) = self.calls.get_mut(&key).or(self.registrations.get_mut(&key)) else {
            return;
        };
        if group.messages.len() >= MAX_MESSAGES {
            group.overflowed = true;
            // No held message names this Call-ID, so nothing else would remove it.
            if group.messages.iter().all(|(_, it, _)| it.call_id != seen.call_id) {
                self.threads.remove(&seen.call_id);
            }
            return;
        }
        group.follow(&seen);
        self.bytes += packet.bytes.len() + Self::OVERHEAD;
        group.messages.push((self.messages, seen, packet));
    }

    /// Calls that are over go first, then registrations, then calls that are still up.
    fn make_room(&mut self, done: &mut Vec<Case>) {
        loop {
            let (full, crowded) = (self.bytes > Self::MAX_BYTES, self.calls.len() > Self::MAX_HELD);
            let registration = self.registrations.keys().next().copied();
            if !full && !crowded {
                match registration.filter(|_| self.registrations.len() > Self::MAX_HELD) {
                    Some(key) => self.forget(key),
                    None => return,
                }
                continue;
            }
            let over =
                |call: &Group| matches!(call.progress, Progress::Released | Progress::Failed);
            let ended = self.calls.iter().find(|(_, call)| over(call)).map(|(&key, _)| key);
            match (ended, registration, self.calls.keys().next().copied()) {
                (Some(key), ..) => done.extend(self.close(key, false)),
                (None, Some(key), _) if !crowded => self.forget(key),
                (None, _, Some(key)) => done.extend(self.close(key, true)),
                _ => return,
            }
        }
    }

    fn forget(&mut self, registration: u64) {
        if let Some(held) = self.registrations.remove(&registration) {
            self.release(registration, &held);
        }
    }

    fn release(&mut self, key: u64, group: &Group) {
        for (_, seen, packet) in &group.messages {
            self.bytes -= packet.bytes.len() + Self::OVERHEAD;
            if self.threads.get(&seen.call_id).is_some_and(|thread| thread.group == key) {
                self.threads.remove(&seen.call_id);
            }
        }
    }

    fn close(&mut self, key: u64, early: bool) -> Option<Case> {
        let mut call = self.calls.remove(&key)?;
        self.release(key, &call);
        call.messages.sort_by_key(|(number, ..)| *number);
        let (_, invite, _) =
            call.messages.iter().find(|it| it.1.opens).or(call.messages.first())?;
        let kind = match claimed_kind(invite) {
            Some(Kind::Manual) => "Manual eCall",
            Some(Kind::Automatic) => "Automatic eCall",
            Some(Kind::Test) => "Test eCall",
            None => "eCall",
        };
        let version = if call.ue.is_ipv4() { 4 } else { 6 };
        let mut case = Case {
            name: format!("call {}", call.number),
            title: match self.test {
                Some(test) => format!("{}: {kind} from {}", test.name, call.ue),
                None => format!("{kind} from {}", call.ue),
            },
            variant: format!("{}, IPv{version}", invite.transport),
            ..Case::default()
        };
        let mut end = self.now;
        if early || call.overflowed {
            end = Duration::ZERO;
            case.not_run = Some(match early {
                true => "judged in part: too many calls were up at once".into(),
                false => format!("judged in part: it has over {} messages", MAX_MESSAGES),
            });
        }
        let mut parsed = Vec::with_capacity(call.messages.len());
        for (index, (_, seen, packet)) in call.messages.into_iter().enumerate() {
            let side = seen.side;
            case.messages.push((side, packet));
            parsed.push(seen.placed(index, side));
        }
        let observation = Observation { case, seen: parsed, log: None, end };
        let mut case = observation.judge(self.test, &self.conditions);
        self.losses.excuse(&mut case, call.progress == Progress::Released);
        Some(case)
    }
}
