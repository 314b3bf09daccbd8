//! A bearer with its registration: everything between "use IMS" and "send the INVITE".

mod pcscfs;
mod round;

use std::time::{Duration, Instant};

use ecall_sip::Flow;
use ecall_sip::transaction::Timers;
use pcscfs::Pcscfs;
use round::Round;

use crate::access::Access;
use crate::context::Context;
use crate::registration::{Failure, Registration};
use crate::{Cause, Event, Output, Path, Purpose, Security};

/// The first and the longest wait after a failed normal registration (RFC 5626 4.5).
const BACK_OFF: (Duration, Duration) = (Duration::from_secs(30), Duration::from_secs(1800));
/// The longest such wait while a PSAP may call back.
const CALLBACK_BACK_OFF: Duration = Duration::from_secs(60);
/// A registration that lasted less than this counts as a failure, so that a network which ends
/// each one at once is not asked again and again.
const STABLE: Duration = Duration::from_secs(60);

/// How long a bearer outlives its use, for the last retransmissions.
const LINGER: Duration = Duration::from_secs(32);

pub(crate) struct Link {
    purpose: Purpose,
    pub(crate) pcscfs: Pcscfs,
    state: State,
    /// Whether to stay registered between calls.
    standing: bool,
    awaits_callback: bool,
    /// Failures in a row.
    failures: u32,
    in_doubt: bool,
    hold: Hold,
}

/// Whether the host has been asked for the bearer, and for how long it is kept.
#[derive(Clone, Copy)]
enum Hold {
    Closed,
    Open,
    Until(Instant),
}

enum State {
    Idle,
    Opening { deadline: Instant },
    Registering(Box<Registration>, Round),
    Registered(Box<Registration>, Instant),
    Unregistered(Box<Access>),
    Failed { cause: Cause, retry: Option<Instant> },
}

impl Link {
    fn new(purpose: Purpose) -> Self {
        Self {
            purpose,
            pcscfs: Pcscfs::default(),
            state: State::Idle,
            standing: false,
            awaits_callback: false,
            failures: 0,
            in_doubt: false,
            hold: Hold::Closed,
        }
    }

    /// `None` while there is no outcome yet.
    pub(crate) fn outcome(&self) -> Option<Result<&Access, Cause>> {
        match &self.state {
            State::Registered(registration, _) => Some(Ok(&registration.access)),
            State::Unregistered(access) => Some(Ok(access)),
            State::Failed { cause, .. } => Some(Err(*cause)),
            _ => None,
        }
    }

    pub(crate) fn registration(&mut self) -> Option<&mut Registration> {
        match &mut self.state {
            State::Registering(registration, _) | State::Registered(registration, _) => {
                Some(registration)
            }
            _ => None,
        }
    }

    /// Makes the link ready for a call, within `time`.
    pub(crate) fn connect(&mut self, cx: &mut Context<'_>, time: Duration) {
        let limit = cx.now + time;
        match &mut self.state {
            State::Registered(..) => {}
            State::Opening { deadline } | State::Registering(_, Round { deadline, .. }) => {
                *deadline = limit.min(*deadline)
            }
            State::Idle | State::Unregistered(_) | State::Failed { .. } => self.open(cx, limit),
        }
    }

    /// Connects again if the attempt that a call waits for has been reset.
    pub(crate) fn resume(&mut self, cx: &mut Context<'_>, time: Duration) {
        if matches!(self.state, State::Idle) {
            self.connect(cx, time);
        }
    }

    /// Has the next emergency call register anew, since only that shows the P-CSCF to be there.
    pub(crate) fn distrust(&mut self, cx: &mut Context<'_>) {
        if self.purpose == Purpose::Emergency {
            self.reset(cx);
        }
    }

    /// The bearer may be gone. It is opened again as soon as no call is on it.
    pub(crate) fn doubt(&mut self) {
        self.in_doubt = true;
    }

    /// Leaves the current P-CSCF; the next `connect` starts with another.
    pub(crate) fn move_on(&mut self, cx: &mut Context<'_>) {
        self.enter(cx, State::Idle);
        self.pcscfs.rotate();
    }

    /// Stops an attempt that no call waits for any more.
    pub(crate) fn abandon(&mut self, cx: &mut Context<'_>) {
        if self.outcome().is_none() && !self.standing {
            self.enter(cx, State::Idle);
        }
    }

    /// Says whether to stay registered between calls, and whether a call may yet need the bearer.
    pub(crate) fn want(&mut self, cx: &mut Context<'_>, standing: bool, needed: bool) {
        if self.standing && !standing && !needed {
            self.standing = false;
            match std::mem::replace(&mut self.state, State::Idle) {
                State::Registered(registration, _) => registration.deregister(cx),
                State::Registering(registration, _) => registration.close(cx),
                _ => {}
            }
        } else if standing && !self.standing {
            self.standing = true;
            if matches!(self.state, State::Failed { .. }) {
                self.state = State::Idle;
            }
        }
        if self.standing && matches!(self.state, State::Idle) {
            match cx.settings.security {
                Security::Unregistered => self.report_failure(cx, Cause::TurnedOff),
                _ => self.open(cx, cx.now + Timers::IMS.lifetime()),
            }
        }
        self.hold = match self.hold {
            Hold::Closed => Hold::Closed,
            _ if self.standing || needed => Hold::Open,
            Hold::Open => Hold::Until(cx.now + LINGER),
            Hold::Until(due) if cx.now < due => Hold::Until(due),
            Hold::Until(_) => {
                self.enter(cx, State::Idle);
                self.pcscfs = Pcscfs::default();
                cx.output(Output::CloseBearer(self.purpose));
                Hold::Closed
            }
        };
    }

    /// A callback cannot wait for a back-off that built up in a tunnel, or during a call on 2G.
    pub(crate) fn await_callback(&mut self, cx: &mut Context<'_>, awaits: bool) {
        let begins = !std::mem::replace(&mut self.awaits_callback, awaits) && awaits;
        match self.state {
            State::Failed { cause: Cause::NoSim | Cause::TurnedOff, .. } => {}
            State::Failed { .. } if begins => self.reset(cx),
            _ => {}
        }
    }

    /// Forgets what was registered or refused.
    pub(crate) fn reset(&mut self, cx: &mut Context<'_>) {
        self.failures = 0;
        self.enter(cx, State::Idle);
    }

    fn open(&mut self, cx: &mut Context<'_>, deadline: Instant) {
        self.enter(cx, State::Opening { deadline });
        (self.hold, self.in_doubt) = (Hold::Open, false);
        cx.output(Output::OpenBearer(self.purpose));
    }

    fn enter(&mut self, cx: &mut Context<'_>, state: State) {
        if let State::Registering(old, _) | State::Registered(old, _) =
            std::mem::replace(&mut self.state, state)
        {
            old.close(cx);
        }
    }

    /// No paths means no bearer.
    pub(crate) fn on_bearer(&mut self, cx: &mut Context<'_>, paths: Vec<Path>) {
        self.pcscfs.replace(cx.now, paths);
        match (&self.state, self.pcscfs.current()) {
            (State::Idle | State::Failed { .. }, _) => {}
            (_, None) => self.report_failure(cx, Cause::NoBearer),
            (State::Opening { .. }, Some(path))
                if cx.settings.security == Security::Unregistered =>
            {
                self.state =
                    State::Unregistered(Box::new(Access::unregistered(self.purpose, path, cx)));
            }
            // Time that was granted for a slow bearer is not for silent P-CSCFs.
            (&State::Opening { deadline }, Some(_)) if self.purpose == Purpose::Emergency => {
                let limit = cx.now + cx.settings.timers.emergency_registration;
                self.start_round(cx, deadline.min(limit));
            }
            (&State::Opening { deadline }, Some(_)) => self.start_round(cx, deadline),
            _ => {}
        }
    }

    /// `in_use` says that a call depends on this link. Its registration is then refreshed, and is
    /// not torn down whatever happens to it.
    pub(crate) fn advance(&mut self, cx: &mut Context<'_>, in_use: bool) {
        if !in_use && std::mem::take(&mut self.in_doubt) {
            self.reset(cx);
        }
        let is_due = cx.is_due(self.state_timeout());
        match &mut self.state {
            State::Opening { .. } if is_due => {
                cx.output(Output::CloseBearer(self.purpose));
                self.report_failure(cx, Cause::NoBearer);
            }
            State::Registering(registration, _) if is_due || registration.outcome().is_some() => {
                self.conclude(cx)
            }
            State::Failed { .. } if is_due => self.state = State::Idle,
            _ => {}
        }
        if let State::Registered(registration, since) = &mut self.state {
            registration.advance(cx, in_use || self.standing);
            if cx.now >= *since + STABLE {
                self.failures = 0;
            }
            match registration.outcome() {
                Some(Ok(())) if self.standing => registration.subscribe(cx),
                Some(Err(failure)) if !in_use => self.lose(cx, failure),
                _ => {}
            }
        }
    }

    /// For an emergency call, the re-attempt will name the cause.
    fn report_failure(&mut self, cx: &mut Context<'_>, cause: Cause) {
        if self.purpose == Purpose::Normal {
            cx.emit(Event::RegistrationFailed { cause, emergency: false });
        }
        self.fail(cx, Failure { cause, retry_after: None });
    }

    /// A registration that held has ended. The first time, a new one starts at once.
    fn lose(&mut self, cx: &mut Context<'_>, failure: Failure) {
        if self.purpose == Purpose::Normal {
            cx.emit(Event::RegistrationFailed { cause: failure.cause, emergency: false });
        }
        if self.failures == 0 && failure.cause != Cause::Barred && failure.retry_after.is_none() {
            self.failures = 1;
            self.enter(cx, State::Idle);
        } else {
            self.fail(cx, failure);
        }
    }

    fn fail(&mut self, cx: &mut Context<'_>, Failure { cause, retry_after }: Failure) {
        self.failures = self.failures.saturating_add(1);
        let longest = if self.awaits_callback { CALLBACK_BACK_OFF } else { BACK_OFF.1 };
        let ceiling = BACK_OFF.0.saturating_mul(1 << self.failures.min(16)).min(longest);
        let wait = ceiling.mul_f64(0.5 + f64::from(cx.random.number()) / f64::from(u32::MAX) / 2.0);
        // Neither a rejection by the network nor a missing card goes away by asking again.
        let retry = (self.standing
            && !matches!(cause, Cause::Barred | Cause::NoSim | Cause::TurnedOff))
        .then(|| cx.now + retry_after.unwrap_or(wait).max(Duration::from_secs(1)));
        self.enter(cx, State::Failed { cause, retry });
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        let hold = if let Hold::Until(due) = self.hold { Some(due) } else { None };
        self.state_timeout().into_iter().chain(hold).min()
    }

    fn state_timeout(&self) -> Option<Instant> {
        match &self.state {
            State::Opening { deadline } => Some(*deadline),
            State::Registering(registration, round) if registration.heard => Some(round.deadline),
            State::Registering(_, round) => Some(round.deadline.min(round.patience)),
            State::Registered(registration, _) => registration.poll_timeout(),
            State::Failed { retry, .. } => *retry,
            State::Idle | State::Unregistered(_) => None,
        }
    }
}

/// The UE's two links.
pub(crate) struct Links([Link; 2]);

impl Links {
    pub(crate) fn new() -> Self {
        Self([Link::new(Purpose::Emergency), Link::new(Purpose::Normal)])
    }

    pub(crate) fn get(&mut self, purpose: Purpose) -> &mut Link {
        &mut self.0[usize::from(purpose == Purpose::Normal)]
    }

    /// The access through which a request came, the normal one first.
    pub(crate) fn access_for(&self, flow: &Flow) -> Option<Access> {
        let is_its = |access: &&Access| {
            access.admits(flow) && [access.hop.local, access.hop.sent_by].contains(&flow.local)
        };
        self.0.iter().rev().filter_map(|link| link.outcome()?.ok()).find(is_its).cloned()
    }

    pub(crate) fn both(&self) -> &[Link; 2] {
        &self.0
    }

    pub(crate) fn registrations(&mut self) -> impl Iterator<Item = &mut Registration> {
        self.0.iter_mut().filter_map(Link::registration)
    }
}
