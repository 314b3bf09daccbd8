//! Sorts a stream of SIP messages into eCalls, in bounded memory.

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;
use std::time::Duration;

use ecall_sip::Method;
use ecall_sip::syntax::Field;

use super::bodies;
use super::conditions::{Conditions, Kind};
use super::headers::same_uri;
use super::observation::Observation;
use super::parties::{self, UeAddress};
use super::seen::{PACKAGE, Seen};
use super::test_case::TestCase;
use super::view::{PATIENCE, claimed_kind, is_sos, starts_with};
use crate::findings::{Case, Packet, Side};
use crate::log::Replay;

/// How long after a failed attempt a new INVITE is of the same eCall.
const REDIAL: Duration = Duration::from_secs(120);
/// How long an INVITE must have gone unanswered for that: the least emerg-request of TS 24.229 7.8.
const SILENCE: Duration = Duration::from_secs(5);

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
}

/// The ends of the messages under one Call-ID.
#[derive(Debug)]
struct Thread {
    group: u64,
    ue: SocketAddr,
    network: SocketAddr,
    /// Where the P-CSCF has forwarded the first request to.
    beyond: Option<SocketAddr>,
    opener: Side,
    opener_tag: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
enum Progress {
    #[default]
    Trying,
    Failed,
    Connected,
    Released,
}

/// A call, or a registration that no call has claimed.
#[derive(Debug)]
struct Group {
    /// 0 for a registration.
    number: u64,
    /// The source of its first request, and its destination.
    ue: SocketAddr,
    network: SocketAddr,
    identities: Vec<String>,
    emergency: bool,
    progress: Progress,
    last: Duration,
    /// Each with its number in the stream.
    messages: Vec<(u64, Seen, Packet)>,
    overflowed: bool,
}

impl Calls {
    /// The most calls held, and the most registrations.
    pub const MAX_HELD: usize = 512;
    /// The most bytes of messages held.
    const MAX_BYTES: usize = 4 << 20;
    /// The most messages of one call that are judged.
    const MAX_MESSAGES: usize = 512;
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

    /// Whether a request that would start a call or a registration is a UE's, and not a proxy's.
    fn is_from_a_ue(&self, request: &Seen) -> bool {
        let source = request.source;
        let is_own =
            |group: &Group| group.ue == source || group.is_apart() && group.ue.ip() == source.ip();
        let is_known = || self.registrations.values().chain(self.calls.values()).any(is_own);
        let is_proxied = parties::has_passed_a_proxy(request);
        if let Some(ue) = self.ue {
            let is_registered = |held: &Group| held.has(request.address("From"));
            return ue.is(source) && (ue.has_port() || !self.is_passed_on(request))
                || ue.is_at(source)
                    && !is_proxied
                    && !self.is_passed_on(request)
                    && self.registrations.values().any(is_registered);
        }
        // A UE that has been heard itself may have sent those marks in error.
        !self.is_passed_on(request) && (!is_proxied || is_known())
    }

    /// Whether an INVITE comes from where an eCall with the same MSD has just gone to. This finds a
    /// back-to-back user agent, which leaves none of a proxy's marks.
    fn is_passed_on(&self, request: &Seen) -> bool {
        let is_its_copy = |call: &Group| {
            let from_there = call.network == request.source
                || call.is_apart() && call.network.ip() == request.source.ip();
            let mut invites = call.messages.iter().filter(|(_, it, _)| it.opens);
            from_there
                && request.time.abs_diff(call.last) <= PATIENCE
                && invites.any(|(_, invite, _)| invite.decoded() == request.decoded())
        };
        request.opens && self.calls.values().any(is_its_copy)
    }

    /// The group that a message belongs to, made if need be, and who sent it.
    fn sort(&mut self, seen: &Seen, packet: &Packet, done: &mut Vec<Case>) -> Option<(u64, Side)> {
        let registers = seen.status.is_none() && seen.method == Method::Register;
        // A case expects an eCall, so it takes any emergency call for an attempt at one.
        let is_expected = self.test.is_some() && starts_with(&seen.uri, "urn:service:sos");
        let calls = seen.opens && (is_ecall(seen) || is_expected);
        if let Some(thread) = self.threads.get_mut(&seen.call_id) {
            if (registers || seen.opens) && thread.is_passed_on(seen, packet) {
                thread.beyond = Some(packet.to);
                return None;
            }
            let (key, side) = (thread.group, thread.side(seen, packet));
            let anew = match (self.calls.get(&key), self.registrations.get(&key)) {
                (Some(call), _) => call.progress == Progress::Released && (registers || calls),
                (_, Some(held)) => {
                    calls || registers && held.messages.len() >= Self::MAX_REGISTRATION_MESSAGES
                }
                _ => true,
            };
            if !anew {
                return Some((key, side?));
            }
            if registers && self.is_from_a_ue(seen) {
                self.forget(key);
            }
        }
        if (registers || calls) && !self.is_from_a_ue(seen) {
            self.forwarded += u64::from(calls && self.ue.is_none());
            return None;
        }
        let (key, opener) = if registers {
            self.registrations.insert(self.messages, Group::new(0, seen, packet.to));
            (self.messages, Side::Ue)
        } else if calls {
            (self.attempt(seen, packet.to, done), Side::Ue)
        } else if seen.opens {
            let to = seen.address("To");
            let marked = seen.headers.contains("Priority", "psap-callback");
            // A callback on its way to the P-CSCF is on another hop.
            let called = |call: &Group| {
                let is_near = call.ue.ip() == packet.to.ip();
                let is_last_hop = is_near || call.network.ip() == packet.from.ip();
                call.has(to) && is_last_hop && call.network != packet.to || marked && is_near
            };
            (*self.calls.iter().rfind(|(_, call)| called(call))?.0, Side::Network)
        } else if seen.is_ecall_info(Side::Ue) {
            self.stray(seen)?
        } else {
            return self.misnamed(seen);
        };
        let (ue, network) = match opener {
            Side::Ue => (packet.from, packet.to),
            Side::Network => (packet.to, packet.from),
        };
        let opener_tag = seen.headers.tag("From").map(str::to_owned);
        let thread = Thread { group: key, ue, network, beyond: None, opener, opener_tag };
        self.threads.insert(seen.call_id.clone(), thread);
        Some((key, opener))
    }

    /// The call whose tags an INFO has, though not its Call-ID.
    fn stray(&self, info: &Seen) -> Option<(u64, Side)> {
        let tags = (info.headers.tag("From")?, info.headers.tag("To")?);
        // A back-to-back user agent may keep the tags on its other side.
        let is_near =
            |call: &Group| [info.source.ip(), info.destination.ip()].contains(&call.ue.ip());
        let near = self.calls.iter().rev().filter(|(_, call)| is_near(call));
        let mut up = near.filter(|(_, call)| call.progress == Progress::Connected);
        up.find_map(|(&key, call)| {
            let (_, ok, _) = call.messages.iter().rfind(|(_, it, _)| is_answer(it))?;
            let (ue, psap) = (ok.headers.tag("From")?, ok.headers.tag("To")?);
            let side = if tags == (ue, psap) { Side::Ue } else { Side::Network };
            (tags == (ue, psap) || tags == (psap, ue)).then_some((key, side))
        })
    }

    /// The group of a message whose Call-ID is wrong or missing. It must travel between the sockets of
    /// a recent message, and answer that one or share its tags.
    fn misnamed(&self, seen: &Seen) -> Option<(u64, Side)> {
        /// How many calls, registrations and messages of each are searched. This runs for all other SIP.
        const RECENT: usize = 8;
        let calls = self.calls.iter().rev().take(RECENT);
        let calls = calls.filter(|(_, call)| call.progress != Progress::Released);
        let mut groups = calls.chain(self.registrations.iter().rev().take(RECENT));
        groups.find_map(|(&key, group)| {
            let mut recent = group.messages.iter().rev().take(RECENT).map(|(_, it, _)| it);
            recent.find_map(|held| {
                let way = (held.source, held.destination);
                let is_reverse = way == (seen.destination, seen.source);
                let is_near = is_reverse || way == (seen.source, seen.destination);
                let answers = || is_reverse && seen.has_transaction_of(held);
                let is_tied = is_near && (answers() || group.number > 0 && seen.has_tags_of(held));
                let is_ues = is_reverse != (held.side == Side::Ue);
                is_tied.then_some((key, if is_ues { Side::Ue } else { Side::Network }))
            })
        })
    }

    /// Finds or makes the call of an INVITE, and gives it the UE's registrations.
    fn attempt(&mut self, invite: &Seen, to: SocketAddr, done: &mut Vec<Case>) -> u64 {
        let own =
            |call: &Group| call.ue.ip() == invite.source.ip() && call.has(invite.address("From"));
        let earlier = self.calls.iter().rfind(|(_, call)| own(call));
        let registrations = self.registrations_of(invite);
        // A UE that has registered normally anew, and counts its MSDs from 1, has been switched off.
        let is_fresh = invite.decoded().is_some_and(|msd| msd.message_identifier == 1)
            && registrations
                .iter()
                .filter_map(|key| self.registrations.get(key))
                .any(|it| !it.emergency);
        let is_retry = |call: &Group| !is_fresh && call.is_retried_by(invite);
        let key = match earlier.map(|(&key, call)| (key, call.progress, is_retry(call))) {
            Some((key, _, true)) => key,
            earlier => {
                if let Some((key, Progress::Released | Progress::Failed, _)) = earlier {
                    done.extend(self.close(key, false));
                }
                self.started += 1;
                self.calls.insert(self.messages, Group::new(self.started, invite, to));
                self.messages
            }
        };
        for claimed in registrations {
            let (Some(held), Some(call)) =
                (self.registrations.remove(&claimed), self.calls.get_mut(&key))
            else {
                continue;
            };
            if let Some(thread) =
                held.messages.first().and_then(|it| self.threads.get_mut(&it.1.call_id))
                && thread.group == claimed
            {
                thread.group = key;
            }
            call.identities.extend(held.identities);
            call.messages.extend(held.messages);
        }
        key
    }

    /// Several UEs may share an address, so the closest matches win. A normal registration is on
    /// another bearer, and is known by its identity.
    fn registrations_of(&self, invite: &Seen) -> Vec<u64> {
        const MOST: usize = 4;
        let from = invite.address("From");
        let likeness = |held: &Group| {
            let near = held.ue.ip() == invite.source.ip();
            let port = || held.messages.iter().any(|(_, it, _)| it.source == invite.source);
            if near { 2 * u8::from(held.has(from)) + u8::from(port()) } else { 0 }
        };
        let best = self.registrations.values().map(likeness).max().unwrap_or(0).max(1);
        let own = self
            .registrations
            .iter()
            .rev()
            .filter(|(_, held)| likeness(held) == best || !held.emergency && held.has(from));
        own.map(|(&key, _)| key).take(MOST).collect()
    }

    fn store(&mut self, key: u64, seen: Seen, packet: Packet) {
        let Some(group) = self.calls.get_mut(&key).or(self.registrations.get_mut(&key)) else {
            return;
        };
        if group.messages.len() >= Self::MAX_MESSAGES {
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
                false => format!("judged in part: it has over {} messages", Self::MAX_MESSAGES),
            });
        }
        let mut parsed = Vec::with_capacity(call.messages.len());
        for (index, (_, seen, packet)) in call.messages.into_iter().enumerate() {
            let side = seen.side;
            case.messages.push((side, packet));
            parsed.push(seen.placed(index, side));
        }
        Some(Observation { case, seen: parsed, log: None, end }.judge(self.test, &self.conditions))
    }
}

impl Thread {
    /// Whether this is the UE's request as the P-CSCF sends it on, under the same Call-ID.
    fn is_passed_on(&self, request: &Seen, packet: &Packet) -> bool {
        let from_there = packet.from == self.network
            || packet.from.ip() == self.network.ip() && packet.from.ip() != self.ue.ip();
        self.opener == Side::Ue
            && from_there
            && packet.to != self.ue
            && (request.method == Method::Register
                || request.headers.tag("From") == self.opener_tag.as_deref())
    }

    /// By address, then by port, then by tag. `None` for a message on another hop.
    fn side(&self, seen: &Seen, packet: &Packet) -> Option<Side> {
        if self.beyond.is_some_and(|beyond| packet.from == beyond || packet.to == beyond) {
            return None;
        }
        let ue = self.ue.ip();
        match (packet.from.ip() == ue, packet.to.ip() == ue) {
            (true, false) => return Some(Side::Ue),
            (false, true) => return Some(Side::Network),
            (false, false) => return None,
            (true, true) => {}
        }
        if packet.from == self.ue || packet.to == self.network {
            return Some(Side::Ue);
        } else if packet.to == self.ue || packet.from == self.network {
            return Some(Side::Network);
        }
        let openers = seen.method == Method::Register
            || seen.headers.tag("From") == self.opener_tag.as_deref();
        let by_opener = openers == seen.status.is_none();
        Some(if by_opener == (self.opener == Side::Ue) { Side::Ue } else { Side::Network })
    }
}

impl Group {
    /// The most identities taken from a registration.
    const MAX_IDENTITIES: usize = 8;

    fn new(number: u64, request: &Seen, network: SocketAddr) -> Self {
        Self {
            number,
            ue: request.source,
            network,
            identities: vec![request.address("From").into()],
            emergency: is_sos(request),
            progress: Progress::Trying,
            last: request.time,
            messages: Vec::new(),
            overflowed: false,
        }
    }

    /// Whether an IP address alone tells the UE from the network.
    fn is_apart(&self) -> bool {
        self.ue.ip() != self.network.ip()
    }

    fn has(&self, identity: &str) -> bool {
        // This runs for every held call, so only a URI that may be spelt otherwise is taken apart.
        let is_plain = identity.starts_with("sip:") && !identity.contains(['%', ';']);
        self.identities
            .iter()
            .any(|it| it.eq_ignore_ascii_case(identity) || !is_plain && same_uri(it, identity))
    }

    fn follow(&mut self, seen: &Seen) {
        if seen.method == Method::Register {
            for uri in seen.headers.list("P-Associated-URI").map(|it| Field::new(it).uri()) {
                let known = self.identities.iter().any(|it| same_uri(it, uri));
                if !known && self.identities.len() < Self::MAX_IDENTITIES {
                    self.identities.push(uri.into());
                }
            }
            return;
        }
        self.last = seen.time;
        self.progress = match (self.progress, &seen.method, seen.status) {
            (Progress::Failed | Progress::Released, ..) if seen.opens => Progress::Trying,
            (Progress::Trying | Progress::Failed, Method::Invite, Some(200..=299)) => {
                Progress::Connected
            }
            (Progress::Trying, Method::Invite, Some(300..))
            | (Progress::Trying, Method::Cancel, _) => Progress::Failed,
            (_, Method::Bye, Some(200..)) => Progress::Released,
            (progress, ..) => progress,
        };
    }

    /// An MSD of another incident starts another eCall.
    fn is_retried_by(&self, invite: &Seen) -> bool {
        let pause = invite.time.saturating_sub(self.last);
        let first = self.messages.iter().find_map(|(_, it, _)| it.decoded());
        let failed = self.progress == Progress::Failed
            || self.progress == Progress::Trying && pause >= SILENCE;
        failed
            && pause <= REDIAL
            && self.messages.len() < Calls::MAX_MESSAGES / 2
            && first.zip(invite.decoded()).is_none_or(|(a, b)| a.timestamp == b.timestamp)
    }
}

fn is_answer(seen: &Seen) -> bool {
    seen.method == Method::Invite && seen.is_success()
}

/// Any one mark will do, so that an INVITE which lacks the others is judged too.
fn is_ecall(invite: &Seen) -> bool {
    invite.msd.is_some()
        || claimed_kind(invite).is_some()
        || starts_with(&invite.uri, "urn:service:sos.ecall")
        || bodies::references(invite, &[PACKAGE]).next().is_some()
}
