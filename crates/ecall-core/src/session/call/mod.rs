//! One session: its INVITE's responses, its timers, and which of its dialogs is the call.

mod liveness;
mod news;

use std::time::{Duration, Instant};

use ecall_sip::sdp::{Negotiator, Stream};
use ecall_sip::transaction::{Incoming, Reply, Timers, TransactionId};
use ecall_sip::{Dialog, Method, Request, Response};

use self::liveness::QUIET_RINGING;
pub(super) use self::news::News;
use super::callback::Progress;
use super::invite::{self, SentMsd};
use super::leg::{Leg, Party};
use super::{Remedy, Status, info};
use crate::access::Access;
use crate::context::Context;
use crate::incident::Incident;
use crate::{Cause, Domain, Event, Kind, Purpose, Via, screening, subscriber};

/// The most dialogs that one INVITE may fork into.
const MAX_LEGS: usize = 8;
/// The most INFO requests held for a dialog that no response has opened yet.
const MAX_OVERTAKERS: usize = 4;

/// The longest that a callback may take to be set up.
const CALLBACK_SET_UP: Duration = Duration::from_secs(32);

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

struct Invite {
    id: TransactionId,
    request: Request,
    media: Negotiator,
    msd: Option<SentMsd>,
    /// INFO requests that overtook the 200. They have had their 200, but our own INFO needs the
    /// dialog's route set.
    overtakers: Vec<(Request, Vec<info::Demand>)>,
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
    pub(super) fn call(
        cx: &mut Context<'_>,
        access: Access,
        incident: &Incident,
        with_location: bool,
    ) -> Self {
        let supported = cx.network.ecall_over_ims;
        let mut media = Negotiator::new(
            access.media_address(),
            &cx.world.settings.codecs,
            &mut cx.world.random,
        );
        let card = || cx.subscriber.as_ref()?.test_target();
        let test_target = cx
            .settings
            .test_uri
            .clone()
            .filter(|uri| subscriber::is_fit_for_tests(uri))
            .or_else(card)
            .filter(|_| incident.kind == Kind::Test);
        let target = test_target.unwrap_or_else(|| incident.urn().to_owned());
        let service = target.starts_with("urn:").then(|| target.clone());
        let party = Party { access, service, takes_requests: supported };
        let msd = if supported { cx.msd() } else { None };
        let (request, msd) = invite::build(cx, &party, &target, media.offer(), msd, with_location);
        let id = cx.request(request.clone(), party.access.hop);
        cx.emit(Event::InviteSent { with_msd: msd.is_some() });
        let deadline = cx.now + cx.settings.timers.emergency_request;
        Self {
            party,
            origin: Origin::Outgoing(Box::new(Invite {
                id,
                request,
                media,
                msd,
                overtakers: Vec::new(),
            })),
            news: None,
            needs_inband: false,
            probe: None,
            next_probe: None,
            legs: Vec::new(),
            state: State::Calling { deadline, alerted: false },
        }
    }

    /// Answers a callback. `None` if it had to be rejected.
    pub(super) fn answer(
        cx: &mut Context<'_>,
        access: Access,
        incoming: &Incoming,
    ) -> Option<Self> {
        let media = Negotiator::new(
            access.media_address(),
            &cx.world.settings.codecs,
            &mut cx.world.random,
        );
        let party = Party { access, service: None, takes_requests: true };
        let tag = cx.random.token();
        let mut leg = Leg::called(
            Dialog::from_request(&incoming.request, &tag),
            media,
            incoming.flow.transport,
        );
        let response = leg.modify(cx, &party, incoming).tagged(&tag);
        if !response.is_success() {
            cx.respond(incoming, response);
            return None;
        }
        let response = response.with("Accept", screening::accept(Some(cx.settings.dialect)));
        let progress = if !leg.is_reserved() && Progress::is_possible(&incoming.request) {
            Some(Box::new(Progress::start(cx, incoming, response)))
        } else {
            cx.respond(incoming, response);
            None
        };
        let state = State::Calling { deadline: cx.now + CALLBACK_SET_UP, alerted: false };
        Some(Self {
            party,
            origin: Origin::Incoming(progress),
            legs: vec![leg],
            state,
            news: None,
            needs_inband: false,
            probe: None,
            next_probe: None,
        })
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

    pub(super) fn on_cancelled(&mut self, cx: &mut Context<'_>, id: TransactionId) {
        if matches!(&self.origin, Origin::Incoming(Some(progress)) if progress.incoming().id == id)
        {
            self.close(cx, WITHDRAWN);
        }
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

    fn sent_msd(&self) -> Option<&SentMsd> {
        match &self.origin {
            Origin::Outgoing(invite) => invite.msd.as_ref(),
            Origin::Incoming(_) => None,
        }
    }

    pub(super) fn on_reply(&mut self, cx: &mut Context<'_>, reply: &Reply) {
        self.on_probe_reply(cx, reply);
        if !matches!(&self.origin, Origin::Outgoing(invite) if invite.id == reply.id) {
            return self.legs.iter_mut().for_each(|leg| leg.on_reply(cx, reply));
        }
        match (reply.response.status, self.state) {
            (101..200, State::Calling { .. }) => self.on_provisional(cx, reply),
            (200..300, _) => self.on_answer(cx, reply),
            (300.., State::Calling { .. }) => {
                let receipt = invite::receipt(&reply.response, self.sent_msd());
                if let Ok(message_identifier) = receipt {
                    cx.msd_delivered(Via::Invite, message_identifier);
                }
                let remedy =
                    if receipt.is_ok() { Remedy::Optional } else { Remedy::of(&reply.response) };
                self.close(cx, Status::Failed { cause: Cause::of(reply), remedy });
            }
            _ => {}
        }
    }

    fn on_provisional(&mut self, cx: &mut Context<'_>, reply: &Reply) {
        let response = &reply.response;
        if (180..190).contains(&response.status) {
            self.state =
                State::Calling { deadline: cx.now + cx.settings.timers.ringing, alerted: true };
            self.next_probe = Some(cx.now + QUIET_RINGING);
        }
        if response.headers.tag("To").is_some()
            && let Some(at) = self.leg_for(reply)
        {
            self.legs[at].on_provisional(cx, &self.party, response);
        }
    }

    fn on_answer(&mut self, cx: &mut Context<'_>, reply: &Reply) {
        let Some(at) = self.leg_for(reply) else { return };
        if !self.legs[at].on_answer(cx, &self.party, &reply.response) {
            return;
        }
        if !matches!(self.state, State::Calling { .. }) {
            // A second fork has answered, or the first did after we had moved on.
            return self.legs[at].close(cx, &self.party);
        }
        self.state = State::Connected;
        self.stop_probing(cx);
        for (_, other) in self.legs.iter_mut().enumerate().filter(|(index, _)| *index != at) {
            other.close(cx, &self.party);
        }
        self.connected(cx, &reply.response);
    }

    fn connected(&mut self, cx: &mut Context<'_>, response: &Response) {
        cx.emit(Event::Connected { domain: Domain::Ims });
        match invite::receipt(response, self.sent_msd()) {
            Ok(message_identifier) => cx.msd_delivered(Via::Invite, message_identifier),
            Err(cause) => {
                cx.emit(Event::MsdUnacknowledged { cause });
                self.needs_inband = true;
                if self.stream().is_none() {
                    cx.emit(Event::MsdFailed { via: Via::Inband, cause: Cause::NoVoice });
                }
            }
        }
    }

    /// The place of the dialog that a response belongs to, opened if it is new.
    fn leg_for(&mut self, reply: &Reply) -> Option<usize> {
        let tag = reply.response.headers.tag("To");
        if let Some(at) = self.legs.iter().position(|leg| leg.dialog.remote_tag() == tag) {
            return Some(at);
        }
        let Origin::Outgoing(invite) = &mut self.origin else { return None };
        if self.legs.len() == MAX_LEGS {
            // An answer outranks any dialog but the call itself.
            let spare = self.legs.iter().position(|leg| !leg.is_confirmed());
            self.legs.remove(spare.filter(|_| reply.response.is_final())?);
        }
        let dialog = Dialog::from_response(&invite.request, &reply.response);
        let mut leg = Leg::new(dialog, invite.media.clone(), reply.transport);
        let own = |(request, _): &mut (Request, _)| request.headers.tag("From") == tag;
        for (request, demands) in invite.overtakers.extract_if(.., own) {
            leg.dialog.admit(&request);
            leg.updates.enqueue(demands);
        }
        self.legs.push(leg);
        Some(self.legs.len() - 1)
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
                invite.overtakers.push((request.clone(), info::answer(cx, &self.party, incoming)));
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

    fn advance_callback(&mut self, cx: &mut Context<'_>) {
        let (Origin::Incoming(progress), [leg]) = (&mut self.origin, &mut self.legs[..]) else {
            return;
        };
        progress.take_if(|progress| progress.advance(cx, leg.is_reserved()));
        if progress.is_none() {
            leg.confirm();
            self.state = State::Connected;
            cx.emit(Event::Connected { domain: Domain::Ims });
        }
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
