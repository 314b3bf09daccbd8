//! One session, whichever side began it: its state, its timers and the requests in its dialogs.

mod incoming;
mod liveness;
mod news;
mod outgoing;

use std::time::Instant;

use ecall_sip::sdp::Stream;
use ecall_sip::transaction::{Incoming, Timers, TransactionId};
use ecall_sip::{Method, Request};

pub(super) use self::news::News;
use self::outgoing::Invite;
use super::callback::Progress;
use super::leg::{Leg, Party};
use super::{Remedy, Status, info};
use crate::access::Access;
use crate::context::Context;
use crate::{Cause, Purpose};

/// The most INFO requests held for a dialog that no response has opened yet.
const MAX_OVERTAKERS: usize = 4;

/// A caller gave up before we had answered.
const WITHDRAWN: Status =
    Status::Failed { cause: Cause::Rejected(487), remedy: Remedy::AnotherDomain };

pub(super) struct Session {
    party: Party,
    origin: Origin,
    legs: Vec<Leg>,
    state: State,
    pub(super) news: Option<News>,
    needs_inband: bool,
    /// The OPTIONS that tests a silent call, and when its silence makes that a drop.
    probe: Option<(TransactionId, Instant)>,
    /// When a call that rings is next tested so.
    next_probe: Option<Instant>,
}

enum Origin {
    Outgoing(Box<Invite>),
    /// A callback, and what stands before its 200.
    Incoming(Option<Box<Progress>>),
}

#[derive(Clone, Copy)]
enum State {
    Calling {
        deadline: Instant,
        alerted: bool,
    },
    Connected,
    /// Kept until `forget`, since a late 2xx still needs its ACK and a BYE.
    Over {
        status: Status,
        forget: Instant,
    },
}

impl Session {
    fn new(party: Party, origin: Origin, legs: Vec<Leg>, deadline: Instant) -> Self {
        Self {
            party,
            origin,
            legs,
            state: State::Calling { deadline, alerted: false },
            news: None,
            needs_inband: false,
            probe: None,
            next_probe: None,
        }
    }

    pub(super) fn status(&self) -> Status {
        match self.state {
            State::Calling { .. } => Status::Calling,
            State::Connected => Status::Connected,
            State::Over { status, .. } => status,
        }
    }

    pub(super) fn uses(&self, purpose: Purpose) -> bool {
        self.party.access.purpose == purpose && !matches!(self.state, State::Over { .. })
    }

    pub(super) fn follow(&mut self, access: &Access) {
        if self.uses(access.purpose) && self.party.access.path == access.path {
            self.party.access.clone_from(access);
        }
    }

    pub(super) fn owns(&self, Incoming { request, flow, .. }: &Incoming) -> bool {
        self.party.access.admits(flow)
            && match &self.origin {
                Origin::Outgoing(invite) => {
                    let ours = &invite.request.headers;
                    request.headers.call_id() == ours.call_id()
                        && request.headers.tag("To") == ours.tag("From")
                }
                Origin::Incoming(_) => self.legs.iter().any(|leg| leg.dialog.owns(request)),
            }
    }

    /// Ends the session with CANCEL or BYE, as far as either is needed.
    pub(super) fn close(&mut self, cx: &mut Context<'_>, status: Status) {
        if !matches!(self.state, State::Over { .. }) {
            self.stop_probing(cx);
            match &mut self.origin {
                Origin::Outgoing(invite) => cx.cancel(invite.id),
                Origin::Incoming(progress) => {
                    if let Some(progress) = progress.take() {
                        cx.respond_with(progress.incoming(), 487);
                    }
                }
            }
            self.legs.iter_mut().for_each(|leg| leg.close(cx, &self.party));
            // A 2xx can come until the INVITE times out, and be repeated for as long again.
            self.state = State::Over { status, forget: cx.now + 2 * Timers::IMS.lifetime() };
        }
    }

    pub(super) fn leave(&mut self, cx: &mut Context<'_>, cause: Cause) {
        self.legs.iter_mut().for_each(|leg| leg.leave(cx));
        let failed = Status::Failed { cause, remedy: Remedy::AnotherDomain };
        self.close(
            cx,
            if matches!(self.state, State::Connected) { Status::Dropped(cause) } else { failed },
        );
    }

    /// Before the answer, that of the newest early dialog that has one.
    pub(super) fn stream(&self) -> Option<&Stream> {
        match (self.state, &self.origin) {
            (State::Connected, _) => self.legs.iter().find(|leg| leg.is_confirmed())?.stream(),
            (State::Calling { .. }, Origin::Outgoing(_)) => {
                self.legs.iter().rev().find_map(Leg::stream)
            }
            _ => None,
        }
    }

    /// It says so once, and only when there is a voice path to use.
    pub(super) fn take_inband_need(&mut self) -> bool {
        self.stream().is_some() && std::mem::take(&mut self.needs_inband)
    }

    pub(super) fn on_request(&mut self, cx: &mut Context<'_>, incoming: &Incoming) {
        let request = &incoming.request;
        let leg = self.legs.iter_mut().find(|leg| leg.dialog.owns(request));
        let is_calling = matches!(self.state, State::Calling { .. });
        match (leg, &mut self.origin, &request.method) {
            (Some(leg), Origin::Incoming(Some(progress)), Method::Prack) => {
                let response = if progress.acknowledge(request) {
                    leg.modify(cx, &self.party, incoming)
                } else {
                    request.response(481)
                };
                cx.respond(incoming, response);
            }
            (Some(leg), origin, method) => {
                let withdrawn = matches!((origin, method), (Origin::Incoming(_), Method::Bye));
                let end = leg.on_request(cx, &self.party, incoming);
                if let Some(status) = end.or(withdrawn.then_some(WITHDRAWN)) {
                    self.close(cx, status);
                }
            }
            (None, _, method) if !is_calling || *method == Method::Bye => {
                cx.respond_with(incoming, 481)
            }
            (None, Origin::Outgoing(invite), Method::Info)
                if invite.overtakers.len() < MAX_OVERTAKERS =>
            {
                let demands = info::answer(cx, &self.party, incoming).demands;
                invite.overtakers.push((request.clone(), demands));
            }
            // The 200 may be on its way, and a 481 would end the dialog at the PSAP.
            (None, ..) => cx.respond(incoming, request.response(500).with("Retry-After", 1)),
        }
    }

    pub(super) fn on_ack(&mut self, ack: &Request) {
        self.legs.iter_mut().filter(|leg| leg.dialog.owns(ack)).for_each(|leg| leg.on_ack(ack));
    }

    /// RFC 3261 13.3.1.4 would hang up. An emergency call stays unless its peer proves to be gone.
    pub(super) fn on_unacknowledged(&mut self, cx: &mut Context<'_>, id: TransactionId) {
        self.probe(cx);
        self.legs.iter_mut().for_each(|leg| leg.on_unacknowledged(id));
    }

    /// Returns whether the session is still of use.
    pub(super) fn advance(&mut self, cx: &mut Context<'_>) -> bool {
        self.advance_probe(cx);
        match self.state {
            State::Calling { deadline, alerted } if deadline <= cx.now => {
                let (cause, remedy) = if alerted {
                    (Cause::NoAnswer, Remedy::AnotherDomain)
                } else {
                    (Cause::NoResponse, Remedy::AnotherPcscf)
                };
                self.close(cx, Status::Failed { cause, remedy });
            }
            State::Over { forget, .. } => return cx.now < forget,
            State::Calling { .. } => self.advance_callback(cx),
            State::Connected => self.tell_news(cx),
        }
        self.legs.iter_mut().for_each(|leg| leg.advance(cx, &self.party));
        true
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        let own = match self.state {
            State::Calling { deadline, .. } => Some(deadline),
            State::Connected => self.news.map(|news| news.due),
            State::Over { forget, .. } => Some(forget),
        };
        let progress = match &self.origin {
            Origin::Incoming(Some(progress)) => progress.poll_timeout(),
            _ => None,
        };
        self.legs
            .iter()
            .filter_map(|leg| leg.updates.poll_timeout())
            .chain(
                [own, progress, self.probe.map(|(_, due)| due), self.next_probe]
                    .into_iter()
                    .flatten(),
            )
            .min()
    }
}
