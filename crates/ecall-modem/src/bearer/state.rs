//! Which bearers are wanted and which are up. No I/O.

use std::time::Duration;

use tokio::time::Instant;

use super::lines::Loss;
use crate::outbox::Outbox;
use crate::requests::Answer;
use crate::{Bearer, Error, Purpose, Report};

/// Both bearers, in the order of their discriminants.
pub(super) const PURPOSES: [Purpose; 2] = [Purpose::Emergency, Purpose::Normal];

/// How often the module is asked for a sign of life while a bearer is up.
const CHECK_INTERVAL: Duration = Duration::from_secs(10);
/// How long after the emergency bearer is up the port is kept free for AUTHENTICATE.
const RESERVATION: Duration = Duration::from_secs(4);

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Link {
    #[default]
    Down,
    /// Activated, and its parameters are being read.
    Opening(u8),
    Up(u8),
    /// It was up when the port failed. Packets may still flow, so only the network ends it.
    InDoubt(u8),
}

#[derive(Default)]
pub(super) struct Context {
    pub(super) link: Link,
    /// The request that has not been started.
    pub(super) request: Option<Answer<Bearer>>,
    /// The context that we have asked to be activated, and so must deactivate.
    pub(super) activated: Option<u8>,
    pub(super) is_unwanted: bool,
}

pub(crate) struct Bearers {
    outbox: Outbox,
    contexts: [Context; 2],
    pub(super) emergency_cid: Option<u8>,
    check_at: Instant,
    reserved_until: Option<Instant>,
}

impl Bearers {
    pub(super) fn context(&mut self, purpose: Purpose) -> &mut Context {
        &mut self.contexts[purpose as usize]
    }

    pub(crate) fn new(outbox: Outbox) -> Self {
        let (contexts, check_at) = (Default::default(), Instant::now());
        Self { outbox, contexts, emergency_cid: None, check_at, reserved_until: None }
    }

    /// A newer request takes the place of one that still waits, and of an order to close.
    pub(crate) fn open(&mut self, purpose: Purpose, answer: Answer<Bearer>) {
        let context = self.context(purpose);
        context.is_unwanted = false;
        if let Some(older) = context.request.replace(answer) {
            older.give(Err(Error::Interrupted));
        }
    }

    pub(crate) fn close(&mut self, purpose: Purpose) {
        let context = self.context(purpose);
        (context.link, context.is_unwanted) = (Link::Down, true);
        if let Some(request) = context.request.take() {
            request.give(Err(Error::Interrupted));
        }
        if purpose == Purpose::Emergency {
            self.end_reservation();
        }
    }

    pub(crate) fn close_all(&mut self) {
        PURPOSES.into_iter().for_each(|purpose| self.close(purpose));
    }

    pub(crate) fn handle_event(&mut self, event: &str) {
        if let Some(loss) = Loss::parse(event) {
            self.lose(loss);
        }
    }

    pub(super) fn lose(&mut self, loss: Loss) {
        for (purpose, context) in PURPOSES.into_iter().zip(&mut self.contexts) {
            let (Link::Opening(cid) | Link::Up(cid) | Link::InDoubt(cid)) = context.link else {
                continue;
            };
            if matches!(loss, Loss::Context(lost) if lost != cid) {
                continue;
            }
            context.activated = None;
            if std::mem::take(&mut context.link) != Link::Opening(cid) {
                self.outbox.push(Report::BearerLost(purpose), None);
            }
        }
    }

    pub(crate) fn port_failed(&mut self, error: &Error) {
        (self.emergency_cid, self.reserved_until) = (None, None);
        for (purpose, context) in PURPOSES.into_iter().zip(&mut self.contexts) {
            if let Some(request) = context.request.take() {
                request.give(Err(error.clone()));
            }
            match context.link {
                Link::Up(cid) => {
                    context.link = Link::InDoubt(cid);
                    self.outbox.push(Report::BearerInDoubt(purpose), None);
                }
                Link::Opening(_) => context.link = Link::Down,
                Link::Down | Link::InDoubt(_) => {}
            }
        }
    }

    pub(super) fn set_up(&mut self, purpose: Purpose, cid: u8, now: Instant) {
        self.context(purpose).link = Link::Up(cid);
        self.checked(now);
        if purpose == Purpose::Emergency {
            self.reserved_until = Some(now + RESERVATION);
        }
    }

    pub(super) fn is_unwanted(&self, purpose: Purpose) -> bool {
        self.contexts[purpose as usize].is_unwanted
    }

    pub(super) fn is_emergency_waiting(&self) -> bool {
        self.contexts[Purpose::Emergency as usize].request.is_some()
    }

    /// Until when nothing that can wait may use the port.
    pub(crate) fn reserved_until(&self, now: Instant) -> Option<Instant> {
        self.reserved_until.filter(|&until| now < until)
    }

    pub(crate) fn end_reservation(&mut self) {
        self.reserved_until = None;
    }

    pub(super) fn checked(&mut self, now: Instant) {
        self.check_at = now + CHECK_INTERVAL;
    }

    pub(crate) fn check_at(&self) -> Option<Instant> {
        self.contexts.iter().any(|it| it.link != Link::Down).then_some(self.check_at)
    }
}
