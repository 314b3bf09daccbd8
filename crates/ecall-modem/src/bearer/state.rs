//! Which bearers the program wants and which are up. No I/O.
//!
//! A `cid` is the number of a packet data context in the module (TS 27.007 10.1.1).

use std::time::Duration;

use ecall_core::Purpose;
use tokio::time::Instant;

use super::lines::Loss;
use super::parameters::Bearer;
use crate::error::Error;
use crate::outbox::Outbox;
use crate::report::Report;
use crate::requests::Responder;

/// Both purposes, in the order of their discriminants, which index [`Bearers::contexts`].
pub(crate) const PURPOSES: [Purpose; 2] = [Purpose::Emergency, Purpose::Normal];

/// How often `+CGACT?` checks that the module still answers and the open bearers are active.
const CHECK_INTERVAL: Duration = Duration::from_secs(10);
/// The same for the normal bearer alone, while self-tests show that the module answers.
const CHECK_INTERVAL_WITH_SELF_TESTS: Duration = Duration::from_secs(25);
/// How far a self-test puts that check off. tokio wakes up to 4 s ahead of a timer, which must still
/// be later than the next self-test.
const CHECK_PUT_OFF: Duration = Duration::from_secs(12);
/// How long after the emergency bearer is up the port is kept free for AUTHENTICATE.
const RESERVATION: Duration = Duration::from_secs(4);

/// The state of one bearer, with the cid of its context.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum State {
    #[default]
    Down,
    /// The context is active, and its parameters are being read. The program has not been told.
    Opening(u8),
    Up(u8),
    /// The bearer was up when the port failed. Packets may still flow, so it does not count as lost
    /// until the module says that it is.
    InDoubt(u8),
}

#[derive(Default)]
struct Context {
    state: State,
    /// The program's request to open the bearer, until the port starts on it.
    waiting_request: Option<Responder<Bearer>>,
    /// The cid that we have asked the module to activate, and so must deactivate in the end.
    activated_by_us: Option<u8>,
    /// Whether the program has closed the bearer, or its request to open it has failed.
    is_unwanted: bool,
}

pub(crate) struct Bearers {
    outbox: Outbox,
    contexts: [Context; 2],
    /// The cid of the emergency context. It is found at start-up, to save time in an emergency.
    pub(crate) emergency_cid: Option<u8>,
    last_check_at: Instant,
    next_check_at: Instant,
    reserved_until: Option<Instant>,
}

impl Bearers {
    pub(crate) fn new(outbox: Outbox) -> Self {
        Self {
            outbox,
            contexts: Default::default(),
            emergency_cid: None,
            last_check_at: Instant::now(),
            next_check_at: Instant::now(),
            reserved_until: None,
        }
    }

    // Orders from the program.

    /// Queues a request. It replaces one that still waits, and cancels an order to close.
    pub(crate) fn open(&mut self, purpose: Purpose, responder: Responder<Bearer>) {
        let context = self.context_mut(purpose);
        context.is_unwanted = false;
        if let Some(older) = context.waiting_request.replace(responder) {
            older.send(Err(Error::Interrupted));
        }
    }

    pub(crate) fn close(&mut self, purpose: Purpose) {
        let context = self.context_mut(purpose);
        context.state = State::Down;
        context.is_unwanted = true;
        if let Some(request) = context.waiting_request.take() {
            request.send(Err(Error::Interrupted));
        }
        if purpose == Purpose::Emergency {
            self.end_reservation();
        }
    }

    pub(crate) fn close_all(&mut self) {
        PURPOSES.into_iter().for_each(|purpose| self.close(purpose));
    }

    // Opening and closing, as the main port does them.

    pub(crate) fn take_request(&mut self, purpose: Purpose) -> Option<Responder<Bearer>> {
        self.context_mut(purpose).waiting_request.take()
    }

    pub(crate) fn has_emergency_request(&self) -> bool {
        self.context(Purpose::Emergency).waiting_request.is_some()
    }

    pub(crate) fn is_unwanted(&self, purpose: Purpose) -> bool {
        self.context(purpose).is_unwanted
    }

    /// Records the cid that we must deactivate in the end, and returns the one recorded before.
    pub(crate) fn set_activated_by_us(&mut self, purpose: Purpose, cid: Option<u8>) -> Option<u8> {
        std::mem::replace(&mut self.context_mut(purpose).activated_by_us, cid)
    }

    /// The cid of a context that we activated and that the program no longer wants.
    pub(crate) fn cid_to_deactivate(&self, purpose: Purpose) -> Option<u8> {
        let context = self.context(purpose);
        context.activated_by_us.filter(|_| context.is_unwanted)
    }

    /// The context is active, and its parameters are about to be read.
    pub(crate) fn begin_opening(&mut self, purpose: Purpose, cid: u8) {
        self.context_mut(purpose).state = State::Opening(cid);
    }

    /// Takes the result of the commands that open a bearer, and returns the answer to the program.
    ///
    /// A success becomes an error if the bearer was closed, lost or given up in the meantime.
    pub(crate) fn finish_opening(
        &mut self,
        purpose: Purpose,
        result: Result<Bearer, Error>,
        caller_is_waiting: bool,
        now: Instant,
    ) -> Result<Bearer, Error> {
        let context = self.context_mut(purpose);
        let result = result.and_then(|bearer| match context.state {
            _ if !caller_is_waiting || context.is_unwanted => Err(Error::Interrupted),
            State::Opening(_) => Ok(bearer),
            _ => Err(Error::bearer("the network took it down at once")),
        });
        match (&result, context.state) {
            (Ok(bearer), _) => {
                context.state = State::Up(bearer.cid);
                self.last_check_at = now;
                self.next_check_at = now + CHECK_INTERVAL;
                if purpose == Purpose::Emergency {
                    self.reserved_until = Some(now + RESERVATION);
                }
            }
            // An activation that was given up may yet succeed. Unless a new request is waiting,
            // marking the context as unwanted has it deactivated.
            (Err(_), State::Down | State::Opening(_)) => {
                context.state = State::Down;
                context.is_unwanted = context.waiting_request.is_none();
            }
            (Err(_), State::Up(_) | State::InDoubt(_)) => {}
        }
        result
    }

    // Losing a bearer.

    pub(crate) fn handle_loss(&mut self, loss: Loss) {
        for (purpose, context) in PURPOSES.into_iter().zip(&mut self.contexts) {
            let (State::Opening(cid) | State::Up(cid) | State::InDoubt(cid)) = context.state else {
                continue;
            };
            if matches!(loss, Loss::Context(lost) if lost != cid) {
                continue;
            }
            // While a bearer is still opening, the program learns of the loss from its request.
            if context.state != State::Opening(cid) {
                self.outbox.push(Report::BearerLost(purpose), None);
            }
            context.state = State::Down;
            context.activated_by_us = None;
        }
    }

    /// The main port has failed. The module may have restarted and forgotten its contexts.
    pub(crate) fn handle_port_failure(&mut self, error: &Error) {
        self.emergency_cid = None;
        self.end_reservation();
        for (purpose, context) in PURPOSES.into_iter().zip(&mut self.contexts) {
            if let Some(request) = context.waiting_request.take() {
                request.send(Err(error.clone()));
            }
            match context.state {
                State::Up(cid) => {
                    context.state = State::InDoubt(cid);
                    self.outbox.push(Report::BearerInDoubt(purpose), None);
                }
                State::Opening(_) => context.state = State::Down,
                State::Down | State::InDoubt(_) => {}
            }
        }
    }

    /// When `+CGACT?` is next due, or `None` while no bearer is open.
    pub(crate) fn next_check_at(&self) -> Option<Instant> {
        let is_any_open = self.contexts.iter().any(|context| context.state != State::Down);
        is_any_open.then_some(self.next_check_at)
    }

    /// A self-test has passed. The check of an idle bearer is put off or done now, so that it needs
    /// no wake-up of its own while self-tests keep coming.
    pub(crate) fn note_self_test(&mut self, now: Instant) {
        if self.context(Purpose::Emergency).state == State::Down {
            let is_due = self.last_check_at + CHECK_INTERVAL_WITH_SELF_TESTS <= now;
            self.next_check_at = if is_due { now } else { now + CHECK_PUT_OFF };
        }
    }

    /// Takes the result of `+CGACT?`, as a function that tells whether a cid is listed as inactive.
    pub(crate) fn handle_check(&mut self, is_inactive: impl Fn(u8) -> bool, now: Instant) {
        self.last_check_at = now;
        self.next_check_at = now + CHECK_INTERVAL;
        for purpose in PURPOSES {
            if let State::Up(cid) = self.context(purpose).state
                && is_inactive(cid)
            {
                self.handle_loss(Loss::Context(cid));
            }
        }
    }

    // Keeping the main port free for the AKA challenge of the emergency registration.

    /// The time until which background work must stay off the port, if that time is still ahead.
    pub(crate) fn reserved_until(&self, now: Instant) -> Option<Instant> {
        self.reserved_until.filter(|&until| now < until)
    }

    pub(crate) fn end_reservation(&mut self) {
        self.reserved_until = None;
    }

    fn context(&self, purpose: Purpose) -> &Context {
        &self.contexts[purpose as usize]
    }

    fn context_mut(&mut self, purpose: Purpose) -> &mut Context {
        &mut self.contexts[purpose as usize]
    }
}
