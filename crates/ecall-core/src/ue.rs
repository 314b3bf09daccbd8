//! The UE as a whole: hands each input to the procedure that it concerns.

use std::time::Instant;

use ecall_sip::transaction::{Event as SipEvent, Incoming};
use ecall_sip::{Flow, Method, Transport};

use crate::context::{Context, World};
use crate::ecall::Stack;
use crate::life::Life;
use crate::link::Links;
use crate::session::Sessions;
use crate::voice::Voice;
use crate::{Cause, Event, Input, Output, Path, Purpose, Settings, Status, Subscriber, screening};

/// The vehicle's user equipment.
///
/// It has three kinds of method, to be called in this order, over and over:
///
/// 1. [`handle`](Self::handle) one input;
/// 2. [`poll_output`](Self::poll_output) until it gives `None`, and carry each out;
/// 3. [`poll_timeout`](Self::poll_timeout), and wait for that time or the next input.
pub struct Ue {
    world: World,
    procedures: Procedures,
}

struct Procedures {
    stack: Stack,
    life: Life,
    voice: Voice,
}

impl Ue {
    /// A UE at rest. `seed` gives every tag and identifier: take it from the operating system.
    pub fn new(settings: Settings, seed: [u8; 32]) -> Self {
        let procedures = Procedures {
            stack: Stack { links: Links::new(), sessions: Sessions::default() },
            life: Life::default(),
            voice: Voice::default(),
        };
        Self { world: World::new(settings, seed), procedures }
    }

    /// Takes one input. `now` must never go backwards, and should count time spent suspended.
    pub fn handle(&mut self, now: Instant, input: Input) {
        let cx = &mut Context { now, world: &mut self.world };
        self.procedures.life.expire(cx);
        self.procedures.take(cx, input);
        let mut event = cx.sip.poll_event();
        loop {
            if let Some(event) = event {
                self.procedures.on_sip(cx, event);
            }
            self.procedures.advance(cx);
            event = cx.sip.poll_event();
            if event.is_none() {
                break;
            }
        }
    }

    /// The next thing to do.
    pub fn poll_output(&mut self) -> Option<Output> {
        self.world.poll_output()
    }

    /// When to give [`Input::Timeout`]. `None` means that nothing is running.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let Procedures { stack: Stack { links, sessions }, life, .. } = &self.procedures;
        let others = [
            self.world.sip.poll_timeout(),
            self.world.installed.poll_timeout(),
            sessions.poll_timeout(),
            life.poll_timeout(),
        ];
        links.both().iter().map(|link| link.poll_timeout()).chain(others).flatten().min()
    }

    /// How things stand.
    pub fn status(&self) -> Status {
        let [_, normal] = self.procedures.stack.links.both();
        let registered = normal
            .outcome()
            .is_some_and(|access| access.is_ok_and(|access| access.identity.is_some()));
        self.procedures.life.status(self.world.incident, registered)
    }

    /// Whether no request of ours waits for a response, so that the host can stop cleanly.
    pub fn is_quiet(&self) -> bool {
        !self.world.sip.is_waiting()
    }
}

impl Procedures {
    fn take(&mut self, cx: &mut Context<'_>, input: Input) {
        let now = cx.now;
        match input {
            Input::Trigger(kind) => self.life.trigger(cx, &mut self.stack, kind),
            Input::Cancel => self.life.cancel(cx, &mut self.stack),
            Input::HangUp => self.life.stop(cx, &mut self.stack, Cause::HungUp),
            Input::Shutdown => self.life.shut_down(cx, &mut self.stack),
            Input::Resume(record) => self.life.resume(cx, &mut self.stack, &record),
            Input::Occupants(count) => cx.settings.vehicle.occupants = count,
            Input::CrashData(data) => cx.crash_data = data,
            Input::Voice(event) => self.voice.on_event(cx, &mut self.stack.sessions, event),
            Input::Cs(event) => self.life.on_cs(cx, &mut self.stack, event),
            Input::Timeout => cx.sip.handle_timeout(now),
            Input::Clock(time) => cx.clock = Some((now, time)),
            Input::Imei(imei) => cx.imei = Some(imei),
            Input::Subscriber(subscriber) => self.on_subscriber(cx, subscriber),
            Input::StayRegistered(stay) => {
                self.life.stay_registered = stay;
                if stay && cx.is_ecall_only() {
                    cx.emit(Event::RegistrationFailed {
                        cause: Cause::TurnedOff,
                        emergency: false,
                    });
                }
            }
            Input::Suites(suites) => cx.suites = suites,
            Input::Authenticated(challenge, outcome) => {
                for registration in self.stack.links.registrations() {
                    registration.on_authenticated(cx, &challenge, outcome.as_ref());
                }
            }
            Input::SecurityInstalled(local, installed) => {
                for registration in self.stack.links.registrations() {
                    registration.on_installed(cx, &local, installed);
                }
            }
            Input::Network(network) => cx.network = network,
            Input::Fix(fix) => {
                cx.gnss_clock = fix.time.map(|time| (now, time)).or(cx.gnss_clock);
                cx.track.push(now, fix);
            }
            Input::BearerUp(purpose, paths) => self.on_bearer(cx, purpose, paths),
            Input::BearerDown(purpose) => self.on_bearer(cx, purpose, Vec::new()),
            Input::BearerInDoubt(purpose) => self.stack.links.get(purpose).doubt(),
            Input::Sip(flow, bytes) => self.receive(cx, flow, &bytes),
            Input::TransportFailed(flow) => cx.sip.transport_failed(now, flow),
        }
    }

    /// SIP counts only from a P-CSCF: at an unprotected port, or between two protected ones.
    fn receive(&self, cx: &mut Context<'_>, flow: Flow, bytes: &[u8]) {
        let (now, outbound) = (cx.now, cx.installed.outbound_for(&flow));
        if outbound.is_some()
            || self.stack.links.both().iter().any(|link| link.pcscfs.admits(&flow))
        {
            cx.sip.receive_routed(
                now,
                flow,
                bytes,
                outbound.filter(|_| flow.transport == Transport::Udp),
            );
        } else {
            tracing::debug!(from = %flow.remote, "dropped SIP from a stranger");
        }
    }

    fn on_bearer(&mut self, cx: &mut Context<'_>, purpose: Purpose, paths: Vec<Path>) {
        if paths.is_empty() && self.stack.sessions.uses(purpose) {
            self.stack.sessions.leave(cx, Cause::NoBearer);
        }
        self.stack.links.get(purpose).on_bearer(cx, paths);
    }

    /// A call in progress keeps the registration that it has.
    fn on_subscriber(&mut self, cx: &mut Context<'_>, subscriber: Option<Subscriber>) {
        if cx.subscriber != subscriber {
            (cx.subscriber, cx.default_impu) = (subscriber, None);
            self.stack.links.get(Purpose::Normal).doubt();
        }
    }

    fn on_sip(&mut self, cx: &mut Context<'_>, event: SipEvent) {
        match event {
            SipEvent::Request(incoming) => self.on_request(cx, &incoming),
            SipEvent::Response(reply) => {
                self.stack
                    .links
                    .registrations()
                    .for_each(|registration| registration.on_reply(cx, &reply));
                self.stack.sessions.on_reply(cx, &reply);
            }
            SipEvent::Cancelled(id) => self.stack.sessions.on_cancelled(cx, id),
            SipEvent::Ack(ack) => self.stack.sessions.on_ack(&ack),
            SipEvent::Unacknowledged(id) => self.stack.sessions.on_unacknowledged(cx, id),
            _ => {}
        }
    }

    fn on_request(&mut self, cx: &mut Context<'_>, incoming: &Incoming) {
        let request = &incoming.request;
        if let Some(refusal) = screening::refusal(request) {
            return cx.respond(incoming, refusal);
        }
        match (&request.method, request.headers.tag("To")) {
            (Method::Options, None) => {
                cx.respond(incoming, screening::capabilities(request, cx.settings.dialect));
            }
            (Method::Invite, None) => self.life.on_invite(cx, &mut self.stack, incoming),
            _ if self
                .stack
                .links
                .registrations()
                .any(|registration| registration.on_request(cx, incoming)) => {}
            _ => self.stack.sessions.on_request(cx, incoming),
        }
    }

    /// Lets each procedure act on its timers and on the state of those below it.
    fn advance(&mut self, cx: &mut Context<'_>) {
        for purpose in [Purpose::Emergency, Purpose::Normal] {
            let link = self.stack.links.get(purpose);
            link.advance(cx, self.stack.sessions.uses(purpose));
            if let Some(Ok(access)) = link.outcome() {
                self.stack.sessions.follow(access);
            }
        }
        cx.remove_retired_sets();
        self.stack.sessions.advance(cx);
        // Once before, so that no new call inherits the voice path of one that has just ended.
        self.voice.advance(cx, &mut self.stack.sessions);
        self.life.advance(cx, &mut self.stack);
        self.voice.advance(cx, &mut self.stack.sessions);
    }
}
