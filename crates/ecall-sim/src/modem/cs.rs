//! The circuit-switched side: the module's one voice call, and the PSAP at its far end. No I/O.
//!
//! `+SIMMSD` and `+SIMECALL` are invented. `#MSDSEND` and `#ECALLEV` imitate Telit's.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::Instant;

use super::answer::{Answer, Failure};

pub(super) const COMMANDS: [&str; 10] =
    ["+CECALL", "D112;", "A", "H", "+CHUP", "+CLCC", "+CEER", "+SIMMSD", "#MSDSEND", "#ECALLURC"];

/// The time from one step of a call to the next.
const PACE: Duration = Duration::from_millis(50);
const RING_INTERVAL: Duration = Duration::from_secs(1);
const RINGS: usize = 30;
const MAX_MSD: usize = 140;
/// The newest events that are kept.
const MAX_EVENTS: usize = 1024;

/// Causes of TS 24.008 10.5.4.11.
const NORMAL: u8 = 16;
const BUSY: u8 = 17;
const NO_CIRCUIT: u8 = 34;
const TEMPORARY_FAILURE: u8 = 41;

/// The PSAP that CS calls reach.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CsPsap {
    /// What it does in the first calls, dialled or answered, in order.
    pub first_calls: Vec<CsOutcome>,
    /// What it does in every call after those; `Acknowledges` by default.
    pub outcome: CsOutcome,
    /// How long it talks before it releases a call; a second by default.
    pub talk_time: Duration,
}

impl Default for CsPsap {
    fn default() -> Self {
        let talk_time = Duration::from_secs(1);
        Self { first_calls: Vec::new(), outcome: CsOutcome::Acknowledges, talk_time }
    }
}

/// What the PSAP does with one call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CsOutcome {
    /// Answers, asks for the MSD, acknowledges it, talks and releases normally.
    Acknowledges,
    /// The same, but does not release.
    Stays,
    /// Is busy (cause 17).
    Busy,
    /// Lets the call ring without end.
    NeverAnswers,
    /// Answers, and after the talk time the call drops with no MSD taken (cause 41).
    Drops,
    /// Releases normally, and the module reports the acknowledgement just after that.
    ReleasesBeforeAck,
    /// Acknowledges the MSD with the order to clear the call down.
    ClearsDown,
}

/// What happened on CS.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CsEvent {
    /// The client dialled.
    Dialled(CsCall),
    /// The PSAP answered the client's call, or the client the PSAP's.
    Answered,
    /// The PSAP took this MSD.
    MsdReceived(Vec<u8>),
    /// The far end or the network ended the call, with this cause of TS 24.008.
    Released(u8),
    /// The client ended or rejected the call.
    HungUp,
}

/// What the client dialled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CsCall {
    /// `+CECALL=0`.
    Test,
    /// `+CECALL=1`.
    Reconfiguration,
    /// `+CECALL=2`.
    Manual,
    /// `+CECALL=3`.
    Automatic,
    /// `D112;`, which has no eCall flag and carries no MSD.
    Plain,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    Ring,
    Alert,
    Answer,
    RequestMsd,
    TakeMsd { clears_down: bool },
    Release(u8),
}

/// `<dir>`, `<stat>` and `<number>` of `+CLCC` (7.18).
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Call {
    pub(super) direction: u8,
    pub(super) stat: u8,
    pub(super) number: &'static str,
}

/// The number of every call that is no emergency call. It is from a range kept for fiction.
const OTHER_NUMBER: &str = "07700900112";
pub(super) const EMERGENCY_NUMBER: &str = "112";

const ACTIVE: u8 = 0;
pub(super) const DIALLING: u8 = 2;
pub(super) const ALERTING: u8 = 3;
pub(super) const INCOMING: u8 = 4;

#[derive(Debug)]
pub(super) struct Cs {
    pub(super) psap: CsPsap,
    call: Option<Call>,
    /// What the far end will do, and when.
    steps: VecDeque<(Instant, Step)>,
    msd: Option<Vec<u8>>,
    is_telit: bool,
    last_cause: Option<u8>,
    pub(super) events: VecDeque<CsEvent>,
    /// How many of the last events have not been awaited.
    unread: usize,
}

impl Cs {
    pub(super) fn new(psap: CsPsap) -> Self {
        let (steps, events) = Default::default();
        Self {
            psap,
            call: None,
            steps,
            msd: None,
            is_telit: false,
            last_cause: None,
            events,
            unread: 0,
        }
    }

    pub(super) fn restart(&mut self) {
        self.end(TEMPORARY_FAILURE, CsEvent::Released(TEMPORARY_FAILURE));
        self.steps.clear();
        (self.msd, self.is_telit, self.last_cause) = (None, false, None);
    }

    pub(super) fn next_event(&mut self) -> Option<CsEvent> {
        let event = self.events.get(self.events.len() - self.unread).cloned()?;
        self.unread -= 1;
        Some(event)
    }

    pub(super) fn execute(&mut self, name: &str, rest: &str, has_network: bool) -> Answer {
        match (name, rest) {
            ("+CECALL", "=0") => self.dial(CsCall::Test, has_network)?,
            ("+CECALL", "=1") => self.dial(CsCall::Reconfiguration, has_network)?,
            ("+CECALL", "=2") => self.dial(CsCall::Manual, has_network)?,
            ("+CECALL", "=3") => self.dial(CsCall::Automatic, has_network)?,
            ("D112;", "") => self.dial(CsCall::Plain, has_network)?,
            ("A", "") => self.answer()?,
            ("H" | "+CHUP", "") => self.hang_up(),
            ("+CLCC", "") => return Ok(Some(self.list())),
            ("+CEER", "") => return Ok(Some(self.report())),
            ("+SIMMSD", _) => self.load(rest.trim_start_matches('=').trim_matches('"'))?,
            ("#MSDSEND", "") => return Err(Failure::Prompt),
            ("#ECALLURC", "=2") => self.is_telit = true,
            _ => return Err(Failure::Syntax),
        }
        Ok(None)
    }

    pub(super) fn load(&mut self, text: &str) -> Result<(), Failure> {
        let msd = hex::decode(text).ok().filter(|msd| (1..=MAX_MSD).contains(&msd.len()));
        self.msd = Some(msd.ok_or(Failure::Syntax)?);
        Ok(())
    }

    pub(super) fn answer(&mut self) -> Result<(), Failure> {
        let call = self.call.as_mut().filter(|call| call.stat == INCOMING);
        call.ok_or(Failure::NoCarrier)?.stat = ACTIVE;
        self.record(CsEvent::Answered);
        let mut steps = self.next_script();
        steps.retain(|step| !matches!(step, Step::Alert | Step::Answer));
        self.plan(steps);
        Ok(())
    }

    pub(super) fn hang_up(&mut self) {
        self.steps.clear();
        self.end(NORMAL, CsEvent::HungUp);
    }

    /// Takes the MSD's transfer out of the call that has just been dialled or answered.
    pub(super) fn carry_no_msd(&mut self) {
        let steps = self.steps.iter().map(|&(_, step)| step);
        let kept = steps.filter(|step| !matches!(step, Step::RequestMsd | Step::TakeMsd { .. }));
        self.plan(kept.collect());
    }

    pub(super) fn call(&self) -> Option<Call> {
        self.call
    }

    /// Why the latest call ended.
    pub(super) fn last_cause(&self) -> Option<u8> {
        self.last_cause
    }

    pub(super) fn has_call(&self) -> bool {
        self.call.is_some()
    }

    /// Drops the call, if there is one, because the radio link has gone.
    pub(super) fn lose_link(&mut self) {
        if self.has_call() {
            self.release(TEMPORARY_FAILURE);
        }
    }

    /// Says whether the line was free.
    pub(super) fn ring(&mut self) -> bool {
        let is_free = self.call.is_none();
        if is_free {
            self.call = Some(Call { direction: 1, stat: INCOMING, number: OTHER_NUMBER });
            self.plan([vec![Step::Ring; RINGS], vec![Step::Release(NORMAL)]].concat());
        }
        is_free
    }

    /// Takes over a call from IMS. Of the PSAP's script, only the release is left.
    pub(super) fn take_over(&mut self) {
        self.call = Some(Call { direction: 0, stat: ACTIVE, number: EMERGENCY_NUMBER });
        let mut steps = self.next_script();
        steps.retain(|step| matches!(step, Step::Release(_)));
        self.plan(steps);
    }

    pub(super) fn request_msd(&mut self) {
        if self.call.is_some_and(|call| call.stat == ACTIVE) {
            let later = self.steps.iter().map(|&(_, step)| step);
            let steps = [Step::RequestMsd, Step::TakeMsd { clears_down: false }];
            self.plan(steps.into_iter().chain(later).collect());
        }
    }

    pub(super) fn release(&mut self, cause: u8) {
        self.steps = self.call.iter().map(|_| (Instant::now(), Step::Release(cause))).collect();
    }

    pub(super) fn wake_at(&self) -> Option<Instant> {
        self.steps.front().map(|&(at, _)| at)
    }

    /// Takes the steps that are due, and returns their URCs.
    pub(super) fn advance(&mut self, extended_rings: bool) -> Vec<&'static str> {
        let mut urcs = Vec::new();
        while let Some((_, step)) = self.steps.pop_front_if(|(at, _)| *at <= Instant::now()) {
            urcs.extend(self.take(step, extended_rings));
        }
        urcs
    }

    fn take(&mut self, step: Step, extended_rings: bool) -> Option<&'static str> {
        let [invented, telit] = match (step, self.msd.clone()) {
            (Step::Ring, _) => return Some(if extended_rings { "+CRING: VOICE" } else { "RING" }),
            (Step::Alert, _) => {
                self.call.as_mut()?.stat = ALERTING;
                return None;
            }
            (Step::Answer, _) => {
                self.call.as_mut()?.stat = ACTIVE;
                self.record(CsEvent::Answered);
                return None;
            }
            (Step::Release(cause), _) => {
                self.end(cause, CsEvent::Released(cause));
                return Some(if cause == BUSY { "BUSY" } else { "NO CARRIER" });
            }
            (Step::RequestMsd, _) => ["+SIMECALL: REQUESTED", "#ECALLEV:0"],
            (Step::TakeMsd { .. }, None) => ["+SIMECALL: FAILED", "#ECALLEV:7"],
            (Step::TakeMsd { clears_down }, Some(msd)) => {
                self.record(CsEvent::MsdReceived(msd));
                if clears_down {
                    ["+SIMECALL: CLEARDOWN", "#ECALLEV:2,1"]
                } else {
                    ["+SIMECALL: DELIVERED", "#ECALLEV:2,0"]
                }
            }
        };
        Some(if self.is_telit { telit } else { invented })
    }

    pub(super) fn dial(&mut self, kind: CsCall, has_network: bool) -> Result<(), Failure> {
        if self.call.is_some() {
            return Err(Failure::Syntax);
        }
        self.record(CsEvent::Dialled(kind));
        let number = match kind {
            CsCall::Test | CsCall::Reconfiguration => OTHER_NUMBER,
            CsCall::Manual | CsCall::Automatic | CsCall::Plain => EMERGENCY_NUMBER,
        };
        self.call = Some(Call { direction: 0, stat: DIALLING, number });
        let steps = if has_network { self.next_script() } else { vec![Step::Release(NO_CIRCUIT)] };
        self.plan(steps);
        if kind == CsCall::Plain {
            self.carry_no_msd();
        }
        Ok(())
    }

    fn next_script(&mut self) -> Vec<Step> {
        use Step::{Alert, Answer, Release, RequestMsd, TakeMsd};
        let CsPsap { first_calls, outcome, .. } = &mut self.psap;
        let ack = TakeMsd { clears_down: false };
        match if first_calls.is_empty() { *outcome } else { first_calls.remove(0) } {
            CsOutcome::Acknowledges => vec![Alert, Answer, RequestMsd, ack, Release(NORMAL)],
            CsOutcome::Stays => vec![Alert, Answer, RequestMsd, ack],
            CsOutcome::Busy => vec![Release(BUSY)],
            CsOutcome::NeverAnswers => vec![Alert],
            CsOutcome::Drops => vec![Alert, Answer, Release(TEMPORARY_FAILURE)],
            CsOutcome::ReleasesBeforeAck => vec![Alert, Answer, RequestMsd, Release(NORMAL), ack],
            CsOutcome::ClearsDown => vec![Alert, Answer, RequestMsd, TakeMsd { clears_down: true }],
        }
    }

    fn plan(&mut self, steps: Vec<Step>) {
        let talks = steps.contains(&Step::Answer) || self.call.is_some_and(|it| it.stat == ACTIVE);
        let (mut at, mut before) = (Instant::now(), None);
        self.steps.clear();
        for step in steps {
            let pause = match (before.replace(step), step) {
                (Some(Step::Ring), _) => RING_INTERVAL,
                (_, Step::Release(_)) if talks => self.psap.talk_time,
                _ => PACE,
            };
            let Some(then) = at.checked_add(pause) else { return };
            at = then;
            self.steps.push_back((at, step));
        }
    }

    fn end(&mut self, cause: u8, event: CsEvent) {
        if self.call.take().is_some() {
            self.last_cause = Some(cause);
            self.record(event);
        }
    }

    /// The default bearer comes first, as a data call, which is how Quectel modules list it.
    fn list(&self) -> String {
        let voice = self.call.map(|Call { direction, stat, number }| {
            format!("\r\n+CLCC: 2,{direction},{stat},0,0,\"{number}\",129")
        });
        format!("+CLCC: 1,0,0,1,0,\"\",128{}", voice.unwrap_or_default())
    }

    fn report(&self) -> String {
        match self.last_cause {
            None => "+CEER: No cause information available".into(),
            Some(NORMAL) => "+CEER: Normal call clearing".into(),
            Some(cause) => format!("+CEER: \"CC disconnect\",{cause}"),
        }
    }

    fn record(&mut self, event: CsEvent) {
        if self.events.len() == MAX_EVENTS {
            self.events.pop_front();
        }
        self.events.push_back(event);
        self.unread = (self.unread + 1).min(MAX_EVENTS);
    }
}
