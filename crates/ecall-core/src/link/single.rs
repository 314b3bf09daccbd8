//! One link: opens its bearer, registers over it, and keeps both for as long as they are needed.

use std::time::{Duration, Instant};

use ecall_sip::transaction::Timers;

use super::pcscfs::Pcscfs;
use super::race::Race;
use super::round::{Next, Round};
use crate::access::Access;
use crate::context::Context;
use crate::machine::{Machine, Named};
use crate::registration::{Failure, Registration};
use crate::{Cause, Event, Output, Path, Purpose, Security};

/// The wait after a failed normal registration starts from this, and doubles (RFC 5626 4.5).
const BASE_BACK_OFF: Duration = Duration::from_secs(30);
const LONGEST_BACK_OFF: Duration = Duration::from_secs(1800);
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
    /// The identity to register in place of one derived from the IMSI.
    pub(super) default_impu: Option<String>,
    state: Machine<State>,
    /// The rivals of the registration in `State::Registering`. In any other state there are none.
    race: Race,
    bearer: Machine<Bearer>,
    /// Whether the link registers by itself, and again after each failure, without a call asking.
    stays_registered: bool,
    /// Whether a PSAP may call back over this link, which shortens the back-off.
    awaits_callback: bool,
    /// Whether the bearer or the card may have changed under the registration.
    is_stale: bool,
    /// How many registrations in a row have failed.
    failures: u32,
}

/// What the calls need of a link.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(crate) enum Need {
    Nothing,
    /// A call may yet use the link, so what is open stays open.
    Bearer,
    /// The link is to register, and stay registered.
    Registration,
}

/// What the host has been told about the bearer.
#[derive(Clone, Copy)]
enum Bearer {
    Closed,
    Held,
    Lingering { until: Instant },
}

impl Named for Bearer {
    fn name(&self) -> &'static str {
        match self {
            Self::Closed => "closed",
            Self::Held => "held",
            Self::Lingering { .. } => "no longer needed",
        }
    }
}

enum State {
    Idle,
    OpeningBearer {
        deadline: Instant,
        /// Whether service has returned since the bearer was asked for.
        service_returned: bool,
    },
    Registering(Box<Registration>, Round),
    Registered {
        registration: Box<Registration>,
        since: Instant,
    },
    /// The network has been told that we are leaving, and may still challenge that.
    Deregistering {
        registration: Box<Registration>,
        deadline: Instant,
    },
    /// The bearer is up, and an emergency call goes out without a registration.
    Unregistered(Box<Access>),
    Failed {
        cause: Cause,
        retry_at: Option<Instant>,
    },
}

impl Named for State {
    fn name(&self) -> &'static str {
        match self {
            Self::Idle => "idle",
            Self::OpeningBearer { .. } => "opening the bearer",
            Self::Registering(..) => "registering",
            Self::Registered { .. } => "registered",
            Self::Deregistering { .. } => "deregistering",
            Self::Unregistered(_) => "ready without registration",
            Self::Failed { .. } => "failed",
        }
    }
}

impl Link {
    pub(super) fn new(purpose: Purpose) -> Self {
        let (link, bearer) = match purpose {
            Purpose::Emergency => ("emergency link", "emergency bearer"),
            Purpose::Normal => ("normal link", "normal bearer"),
        };
        Self {
            purpose,
            pcscfs: Pcscfs::default(),
            default_impu: None,
            state: Machine::new(link, State::Idle),
            race: Race::default(),
            bearer: Machine::new(bearer, Bearer::Closed),
            stays_registered: false,
            awaits_callback: false,
            is_stale: false,
            failures: 0,
        }
    }

    /// The access that a call can use, or why there is none. `None` while that is still open.
    pub(crate) fn outcome(&self) -> Option<Result<&Access, Cause>> {
        match self.state.state() {
            State::Registered { registration, .. } => Some(Ok(&registration.access)),
            State::Unregistered(access) => Some(Ok(access)),
            State::Failed { cause, .. } => Some(Err(*cause)),
            State::Idle
            | State::OpeningBearer { .. }
            | State::Registering(..)
            | State::Deregistering { .. } => None,
        }
    }

    /// The public identity that is registered for the present card, if any.
    pub(super) fn registered_identity(&self) -> Option<&String> {
        self.outcome()?.ok()?.identity.as_ref().filter(|_| !self.is_stale)
    }

    pub(super) fn registrations(&mut self) -> impl Iterator<Item = &mut Registration> {
        let own = match self.state.state_mut() {
            State::Registering(registration, _)
            | State::Registered { registration, .. }
            | State::Deregistering { registration, .. } => Some(&mut **registration),
            _ => None,
        };
        own.into_iter().chain(self.race.registrations())
    }

    pub(super) fn is_changing(&self) -> bool {
        self.outcome().is_none() && !matches!(self.state.state(), State::Idle)
    }

    pub(super) fn is_deregistering(&self) -> bool {
        matches!(self.state.state(), State::Deregistering { .. })
    }

    /// Makes the link ready for a call. It has an [`outcome`](Self::outcome) within `time`.
    pub(crate) fn connect(&mut self, cx: &mut Context<'_>, time: Duration) {
        let limit = cx.now + time;
        match self.state.state_mut() {
            State::Registered { .. } => {}
            State::OpeningBearer { deadline, .. }
            | State::Registering(_, Round { deadline, .. }) => {
                *deadline = limit.min(*deadline);
            }
            State::Idle
            | State::Deregistering { .. }
            | State::Unregistered(_)
            | State::Failed { .. } => self.open(cx, limit),
        }
    }

    /// Connects again if the link was reset while a call waited for it.
    pub(crate) fn connect_if_idle(&mut self, cx: &mut Context<'_>, time: Duration) {
        if matches!(self.state.state(), State::Idle | State::Deregistering { .. }) {
            self.connect(cx, time);
        }
    }

    /// Stops opening or registering for a call that no longer waits for the link.
    pub(crate) fn stop_connecting(&mut self, cx: &mut Context<'_>) {
        if self.outcome().is_none() && !self.stays_registered && !self.is_deregistering() {
            self.enter(cx, State::Idle);
        }
    }

    /// Makes the next emergency call register anew, since only that shows the P-CSCF to be alive.
    /// Does nothing to the normal link.
    pub(crate) fn drop_emergency_registration(&mut self, cx: &mut Context<'_>) {
        if self.purpose == Purpose::Emergency {
            self.reset(cx);
        }
    }

    /// The bearer may be gone, or the card changed. A call on the link goes on; as soon as there is
    /// none, the link starts afresh.
    pub(crate) fn reopen_when_unused(&mut self) {
        self.is_stale = true;
    }

    /// Leaves the current P-CSCF. The next [`connect`](Self::connect) starts with another.
    pub(crate) fn turn_to_next_pcscf(&mut self, cx: &mut Context<'_>) {
        self.enter(cx, State::Idle);
        self.pcscfs.turn_to_next();
    }

    /// Forgets the registration, and any failures.
    pub(crate) fn reset(&mut self, cx: &mut Context<'_>) {
        self.failures = 0;
        self.enter(cx, State::Idle);
    }

    /// Registers, deregisters or closes the bearer, as `need` calls for.
    pub(crate) fn set_need(&mut self, cx: &mut Context<'_>, need: Need) {
        match (need, self.stays_registered) {
            (Need::Nothing, true) => {
                self.stays_registered = false;
                self.deregister(cx);
            }
            (Need::Registration, false) => {
                self.stays_registered = true;
                if matches!(self.state.state(), State::Failed { .. } | State::Deregistering { .. })
                {
                    self.enter(cx, State::Idle);
                }
            }
            _ => {}
        }
        if self.stays_registered && matches!(self.state.state(), State::Idle) {
            match cx.settings.security {
                Security::Unregistered => self.report_failure(cx, Cause::TurnedOff),
                _ => self.open(cx, cx.now + Timers::IMS.lifetime()),
            }
        }
        let bearer = match *self.bearer.state() {
            Bearer::Closed => Bearer::Closed,
            _ if need != Need::Nothing => Bearer::Held,
            Bearer::Held => Bearer::Lingering { until: cx.now + LINGER },
            lingering @ Bearer::Lingering { until } if cx.now < until => lingering,
            Bearer::Lingering { .. } => {
                self.enter(cx, State::Idle);
                self.pcscfs = Pcscfs::default();
                cx.output(Output::CloseBearer(self.purpose));
                Bearer::Closed
            }
        };
        self.bearer.enter(bearer);
    }

    fn deregister(&mut self, cx: &mut Context<'_>) {
        let is_sent = match self.state.state_mut() {
            State::Registered { registration, .. } => registration.deregister(cx),
            _ => false,
        };
        if !is_sent {
            return self.enter(cx, State::Idle);
        }
        self.state.enter_with(State::Idle, |state| match state {
            State::Registered { registration, .. } => {
                State::Deregistering { registration, deadline: cx.now + LINGER }
            }
            other => other,
        });
    }

    /// When the wait for a callback begins, any back-off ends: a callback cannot wait for one that
    /// built up in a tunnel, or during a call on 2G.
    pub(crate) fn set_awaits_callback(&mut self, cx: &mut Context<'_>, awaits_callback: bool) {
        let begins = awaits_callback && !self.awaits_callback;
        self.awaits_callback = awaits_callback;
        match self.state.state() {
            State::Failed { cause: Cause::NoSim | Cause::TurnedOff, .. } => {}
            State::Failed { .. } if begins => self.reset(cx),
            _ => {}
        }
    }

    /// Coverage is back. A link that stays registered does not wait out the back-off, or the gaps
    /// between retransmissions, that the lack of coverage has caused.
    pub(crate) fn on_service_returned(&mut self, cx: &mut Context<'_>) {
        match self.state.state_mut() {
            _ if !self.stays_registered => {}
            State::OpeningBearer { service_returned, .. } => *service_returned = true,
            State::Registering(registration, round) if round.is_stalled(cx.now, registration) => {
                self.reset(cx);
            }
            State::Failed {
                cause: Cause::NoBearer | Cause::NoResponse | Cause::Unreachable,
                ..
            } => self.reset(cx),
            _ => {}
        }
    }

    fn open(&mut self, cx: &mut Context<'_>, deadline: Instant) {
        self.enter(cx, State::OpeningBearer { deadline, service_returned: false });
        self.bearer.enter(Bearer::Held);
        self.is_stale = false;
        cx.output(Output::OpenBearer(self.purpose));
    }

    /// Changes state, and closes the registrations that the old state held.
    fn enter(&mut self, cx: &mut Context<'_>, state: State) {
        std::mem::take(&mut self.race).stop(cx);
        if let State::Registering(old, _)
        | State::Registered { registration: old, .. }
        | State::Deregistering { registration: old, .. } = self.state.enter(state)
        {
            old.close(cx);
        }
    }

    /// The host reports on the bearer. No paths means that it is down.
    pub(crate) fn on_bearer(&mut self, cx: &mut Context<'_>, paths: Vec<Path>) {
        self.pcscfs.replace(cx.now, paths);
        match (self.state.state(), self.pcscfs.current()) {
            (State::Idle | State::Failed { .. }, _) => {}
            (State::Deregistering { .. }, None) => self.enter(cx, State::Idle),
            (_, None) => self.report_failure(cx, Cause::NoBearer),
            (State::OpeningBearer { .. }, Some(path))
                if cx.settings.security == Security::Unregistered =>
            {
                self.go_unregistered(cx, path);
            }
            (&State::OpeningBearer { deadline, .. }, Some(_)) => {
                let deadline = match self.purpose {
                    // Extra time that was granted for a slow bearer is not for silent P-CSCFs.
                    Purpose::Emergency => {
                        deadline.min(cx.now + cx.settings.timers.emergency_registration)
                    }
                    Purpose::Normal => deadline,
                };
                let round = Round::new(cx.settings, self.purpose, deadline);
                self.register(cx, round, cx.settings.security);
            }
            _ => {}
        }
    }

    /// Registers at the P-CSCF whose turn it is.
    fn register(&mut self, cx: &mut Context<'_>, mut round: Round, security: Security) {
        let Some(path) = self.pcscfs.current() else { return };
        round.start_share(cx.now, &self.pcscfs);
        let access = Access::unregistered(self.purpose, path, cx.settings.transport);
        match Registration::start(cx, access, security, round.offer, self.default_impu.as_deref()) {
            Ok(registration) => {
                if !round.may_overlap {
                    registration.hold_copies(cx);
                }
                let race = Race::plan(cx, &self.pcscfs, round.rival_count(&self.pcscfs));
                self.enter(cx, State::Registering(Box::new(registration), round));
                self.race = race;
            }
            Err(cause) => self.give_up(cx, path, Failure { cause, retry_after: None }),
        }
    }

    /// Runs the race, and lets a rival that wins it take the place of the first registration.
    fn run_race(&mut self, cx: &mut Context<'_>) {
        let State::Registering(leader, round) = self.state.state_mut() else { return };
        if let Some((start, winner)) = self.race.advance(cx, leader, self.default_impu.as_deref()) {
            self.pcscfs.promote(winner.access.path.pcscf);
            round.start_share(start, &self.pcscfs);
            std::mem::replace(&mut **leader, winner).close(cx);
        }
    }

    /// Acts on a first registration that has succeeded, failed or run out of time.
    fn conclude_registration(&mut self, cx: &mut Context<'_>) {
        let State::Registering(registration, round) = self.state.state() else { return };
        let failure = match registration.outcome() {
            Some(Ok(())) => {
                return self.state.enter_with(State::Idle, |state| match state {
                    State::Registering(registration, _) => {
                        State::Registered { registration, since: cx.now }
                    }
                    other => other,
                });
            }
            Some(Err(failure)) => failure,
            None if cx.now < round.timeout(registration) => return,
            None => Failure { cause: Cause::NoResponse, retry_after: None },
        };
        let pcscf = registration.access.path.pcscf;
        tracing::info!(%pcscf, cause = %failure.cause, "registration attempt failed");
        let next = round.clone().after_failure(
            cx,
            &mut self.pcscfs,
            registration,
            failure.cause,
            self.race.was_run,
        );
        self.enter(cx, State::Idle);
        match next {
            Next::Register(round, security) => self.register(cx, round, security),
            Next::GiveUp(path) => self.give_up(cx, path, failure),
        }
    }

    /// No P-CSCF has registered us. An emergency call is tried all the same (TS 23.167 7.4).
    fn give_up(&mut self, cx: &mut Context<'_>, path: Path, failure: Failure) {
        let emergency = self.purpose == Purpose::Emergency;
        cx.emit(Event::RegistrationFailed { cause: failure.cause, emergency });
        if emergency {
            self.pcscfs.turn_to(path.pcscf);
            self.go_unregistered(cx, path);
        } else {
            self.back_off(cx, failure);
        }
    }

    fn go_unregistered(&mut self, cx: &mut Context<'_>, path: Path) {
        let access = Access::unregistered(self.purpose, path, cx.settings.transport);
        self.enter(cx, State::Unregistered(Box::new(access)));
    }

    /// Runs the timers. While the link `carries_call`, its registration is refreshed, and is not
    /// torn down whatever happens to it.
    pub(crate) fn advance(&mut self, cx: &mut Context<'_>, carries_call: bool) {
        if self.is_stale && !carries_call {
            self.is_stale = false;
            self.reset(cx);
        }
        match *self.state.state() {
            State::OpeningBearer { deadline, .. } if deadline <= cx.now => {
                cx.output(Output::CloseBearer(self.purpose));
                self.report_failure(cx, Cause::NoBearer);
            }
            State::Registering(..) => {
                self.run_race(cx);
                self.conclude_registration(cx);
            }
            State::Deregistering { ref registration, deadline }
                if registration.outcome().is_some() || deadline <= cx.now =>
            {
                self.enter(cx, State::Idle);
            }
            State::Failed { retry_at: Some(due), .. } if due <= cx.now => {
                self.enter(cx, State::Idle);
            }
            _ => {}
        }
        if let State::Registered { registration, since } = self.state.state_mut() {
            registration.advance(cx, carries_call || self.stays_registered);
            if cx.now >= *since + STABLE {
                self.failures = 0;
            }
            match registration.outcome() {
                Some(Ok(())) if self.stays_registered => registration.subscribe(cx),
                Some(Err(failure)) if !carries_call => self.on_registration_lost(cx, failure),
                _ => {}
            }
        }
    }

    /// The link has failed before any REGISTER. Only the normal link tells the application: for an
    /// emergency call, the `reattempt` event names the cause.
    fn report_failure(&mut self, cx: &mut Context<'_>, cause: Cause) {
        if self.purpose == Purpose::Normal {
            cx.emit(Event::RegistrationFailed { cause, emergency: false });
        }
        // A bearer that was asked for before service returned deserves another try at once.
        let is_outdated =
            matches!(self.state.state(), State::OpeningBearer { service_returned: true, .. });
        self.back_off(cx, Failure { cause, retry_after: is_outdated.then_some(Duration::ZERO) });
    }

    /// A registration that held has ended. The first time, a new one starts at once.
    fn on_registration_lost(&mut self, cx: &mut Context<'_>, failure: Failure) {
        if self.purpose == Purpose::Normal {
            cx.emit(Event::RegistrationFailed { cause: failure.cause, emergency: false });
        }
        if self.failures == 0 && failure.cause != Cause::Barred && failure.retry_after.is_none() {
            self.failures = 1;
            self.enter(cx, State::Idle);
        } else {
            self.back_off(cx, failure);
        }
    }

    /// Enters the failed state. A link that stays registered tries again after a random wait.
    fn back_off(&mut self, cx: &mut Context<'_>, Failure { cause, retry_after }: Failure) {
        self.failures = self.failures.saturating_add(1);
        let longest = if self.awaits_callback { CALLBACK_BACK_OFF } else { LONGEST_BACK_OFF };
        let ceiling = BASE_BACK_OFF.saturating_mul(1 << self.failures.min(16)).min(longest);
        let wait = ceiling.mul_f64(0.5 + f64::from(cx.random.number()) / f64::from(u32::MAX) / 2.0);
        // Neither a rejection by the network nor a missing card goes away by asking again.
        let is_lasting = matches!(cause, Cause::Barred | Cause::NoSim | Cause::TurnedOff);
        let retry_at = (self.stays_registered && !is_lasting)
            .then(|| cx.now + retry_after.unwrap_or(wait).max(Duration::from_secs(1)));
        self.enter(cx, State::Failed { cause, retry_at });
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        let state = match self.state.state() {
            State::OpeningBearer { deadline, .. } | State::Deregistering { deadline, .. } => {
                Some(*deadline)
            }
            State::Registering(registration, round) => Some(round.timeout(registration)),
            State::Registered { registration, .. } => registration.poll_timeout(),
            State::Failed { retry_at, .. } => *retry_at,
            State::Idle | State::Unregistered(_) => None,
        };
        let bearer = match *self.bearer.state() {
            Bearer::Lingering { until } => Some(until),
            Bearer::Closed | Bearer::Held => None,
        };
        [state, bearer, self.race.poll_timeout()].into_iter().flatten().min()
    }
}
