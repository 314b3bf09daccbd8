//! The UE as a whole: hands each input to the procedure that it concerns.

use std::time::Instant;

use ecall_sip::sdp::Codec;
use ecall_sip::transaction::{Event as SipEvent, Incoming};
use ecall_sip::{Flow, Method, Random, Transport};

use crate::associations::AssociationSets;
use crate::call_control::CallControl;
use crate::context::Context;
use crate::facts::Facts;
use crate::ims::Ims;
use crate::incidents::Incidents;
use crate::outbox::Outbox;
use crate::voice::Voice;
use crate::{Cause, Event, Input, Output, Path, Purpose, Settings, Status, screening};

/// The vehicle's user equipment.
///
/// It has three kinds of method, to be called in this order, over and over:
///
/// 1. [`handle`](Self::handle) one input;
/// 2. [`poll_output`](Self::poll_output) until it gives `None`, and carry each out;
/// 3. [`poll_timeout`](Self::poll_timeout), and wait for that time or the next input.
pub struct Ue {
    settings: Settings,
    facts: Facts,
    random: Random,
    outbox: Outbox,
    ipsec: AssociationSets,
    procedures: Procedures,
}

struct Procedures {
    ims: Ims,
    calls: CallControl,
    voice: Voice,
}

impl Ue {
    /// A UE at rest. `seed` gives every tag and identifier: take it from the operating system.
    pub fn new(settings: Settings, seed: [u8; 32]) -> Self {
        let mut random = Random::new(seed);
        let calls = CallControl::new(Incidents::new(settings.vehicle.occupants));
        Self {
            outbox: Outbox::new(settings.timers.sip(), random.fork()),
            settings,
            facts: Facts::default(),
            random,
            ipsec: AssociationSets::default(),
            procedures: Procedures { ims: Ims::default(), calls, voice: Voice::new() },
        }
    }

    /// Takes one input. `now` must never go backwards, and should count time spent suspended.
    pub fn handle(&mut self, now: Instant, input: Input) {
        let has_gained_service =
            matches!(&input, Input::Network(new) if new.has_gained_service(&self.facts.network));
        self.learn(now, &input);
        let (cx, procedures) = &mut self.split(now);
        // T9 goes first: a host that wakes from suspension may bring a call before the time-out.
        procedures.calls.incidents.advance(cx);
        procedures.on_input(cx, input);
        if has_gained_service {
            for purpose in [Purpose::Emergency, Purpose::Normal] {
                procedures.calls.on_service_returned(cx, &mut procedures.ims, purpose);
            }
        }
        let mut event = cx.outbox.sip.poll_event();
        loop {
            if let Some(event) = event {
                procedures.on_sip(cx, event);
            }
            procedures.advance(cx);
            event = cx.outbox.sip.poll_event();
            if event.is_none() {
                break;
            }
        }
    }

    /// The procedures, and the context that they work in.
    fn split(&mut self, now: Instant) -> (Context<'_>, &mut Procedures) {
        let Self { settings, facts, random, outbox, ipsec, procedures } = self;
        (Context { now, settings, facts, random, outbox, ipsec }, procedures)
    }

    /// Keeps the facts in an input, before any procedure acts on it.
    fn learn(&mut self, now: Instant, input: &Input) {
        let facts = &mut self.facts;
        match input {
            Input::Clock(time) => facts.calendar.system = Some((now, *time)),
            Input::Fix(fix) => {
                facts.calendar.gnss = fix.time.map(|time| (now, time)).or(facts.calendar.gnss);
            }
            Input::AwaitModem(awaits) => facts.awaits_modem = *awaits,
            Input::Imei(imei) => facts.imei = Some(imei.clone()),
            Input::Network(network) => facts.network.clone_from(network),
            Input::Suites(suites) => facts.suites.clone_from(suites),
            Input::Subscriber(subscriber) if facts.subscriber != *subscriber => {
                facts.subscriber.clone_from(subscriber);
                self.procedures.ims.links.on_new_card();
            }
            _ => {}
        }
    }

    /// The next thing to do.
    pub fn poll_output(&mut self) -> Option<Output> {
        self.outbox.pop()
    }

    /// When to give [`Input::Timeout`]. `None` means that nothing is running.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let Procedures { ims, calls, .. } = &self.procedures;
        let timeouts = [
            self.outbox.sip.poll_timeout(),
            self.ipsec.poll_timeout(),
            ims.links.poll_timeout(),
            ims.sessions.poll_timeout(),
            calls.poll_timeout(),
        ];
        timeouts.into_iter().flatten().min()
    }

    /// What the UE is doing.
    pub fn status(&self) -> Status {
        let Procedures { ims, calls, voice } = &self.procedures;
        let mut status = calls.status(ims);
        status.registered = ims.links.is_registered_normally();
        status.cabin_muted |= voice.is_cabin_muted();
        status.may_suspend &=
            self.is_quiet() && !ims.links.is_changing() && !self.facts.awaits_modem;
        status
    }

    /// The encoded MSD that a test call would carry if it were triggered now, for an inspection.
    /// Give [`Input::Clock`] first. It places no call and changes nothing.
    pub fn present_msd(&mut self, now: Instant) -> Option<Vec<u8>> {
        let (cx, procedures) = self.split(now);
        procedures.calls.incidents.present_msd(&cx)
    }

    /// Replaces the settings. Do that only in [`State::Idle`](crate::State::Idle), and follow a
    /// change to the way of registering with [`forget_network`](Self::forget_network).
    pub fn set_settings(&mut self, settings: Settings) {
        if settings.vehicle.occupants != self.settings.vehicle.occupants {
            self.procedures.calls.incidents.on_occupants(settings.vehicle.occupants);
        }
        self.outbox.sip.set_timers(settings.timers.sip());
        self.settings = settings;
    }

    /// Replaces [`Settings::codecs`], at any time. A call that has begun keeps its own.
    pub fn set_codecs(&mut self, codecs: Vec<Codec>) {
        self.settings.codecs = codecs;
    }

    /// Forgets where the vehicle has been, for a host that changes to another source of positions.
    pub fn forget_position(&mut self) {
        self.procedures.calls.incidents.forget_position();
    }

    /// Forgets the card, the network, the bearers and the registrations, without telling anyone,
    /// for a host that has closed them all. The position and the vehicle's data stay. Do this only
    /// in [`State::Idle`](crate::State::Idle), and then give the UE its facts as at the start.
    pub fn forget_network(&mut self) {
        self.facts =
            Facts { calendar: std::mem::take(&mut self.facts.calendar), ..Facts::default() };
        self.outbox = Outbox::new(self.settings.timers.sip(), self.random.fork());
        self.ipsec = AssociationSets::default();
        self.procedures.ims = Ims::default();
    }

    /// Whether no request of ours waits for a response and no deregistration is under way, so that
    /// the host can stop cleanly.
    pub fn is_quiet(&self) -> bool {
        !self.outbox.sip.is_waiting() && !self.procedures.ims.links.is_deregistering()
    }
}

impl Procedures {
    fn on_input(&mut self, cx: &mut Context<'_>, input: Input) {
        let Self { ims, calls, voice } = self;
        match input {
            Input::Trigger(kind) => calls.trigger(cx, ims, kind, None),
            Input::LateTrigger(kind, happened) => calls.trigger(cx, ims, kind, Some(happened)),
            Input::EndTest => calls.end_test(cx, ims),
            Input::Cancel => calls.cancel(cx, ims),
            Input::HangUp => calls.stop(cx, ims, Cause::HungUp),
            Input::Shutdown => calls.shut_down(cx, ims),
            Input::ShutdownForRestart => calls.shut_down_for_restart(cx, ims),
            Input::Resume(record) => calls.resume(cx, ims, &record),
            Input::Cs(event) => calls.on_cs(cx, ims, event),
            Input::StayRegistered(stay) => {
                calls.stay_registered = stay;
                if stay && cx.facts.is_ecall_only() {
                    let cause = Cause::TurnedOff;
                    cx.emit(Event::RegistrationFailed { cause, emergency: false });
                }
            }
            Input::Occupants(count) => calls.incidents.on_occupants(count),
            Input::Vin(vin) => calls.incidents.on_vin(vin),
            Input::CrashData(data) => calls.incidents.on_crash_data(cx.now, data),
            Input::Clock(_) => calls.incidents.on_clock(&cx.facts.calendar),
            Input::Fix(fix) => {
                calls.incidents.on_clock(&cx.facts.calendar);
                calls.incidents.on_fix(cx.now, fix);
            }
            Input::Voice(event) => {
                if let Some(incident) = calls.incidents.current_mut() {
                    voice.on_event(cx, &mut ims.sessions, incident, event);
                }
            }
            Input::Authenticated(challenge, outcome) => {
                for registration in ims.links.registrations() {
                    registration.on_authenticated(cx, &challenge, outcome.as_ref());
                }
            }
            Input::SecurityInstalled(local, installed) => {
                for registration in ims.links.registrations() {
                    registration.on_installed(cx, &local, installed);
                }
            }
            Input::BearerUp(purpose, paths) => self.on_bearer(cx, purpose, paths),
            Input::BearerDown(purpose) => self.on_bearer(cx, purpose, Vec::new()),
            Input::BearerInDoubt(purpose) => ims.links.get(purpose).reopen_when_unused(),
            Input::InterfaceAppeared(purpose) => self.calls.on_service_returned(cx, ims, purpose),
            Input::Sip(flow, bytes) => self.receive(cx, flow, &bytes),
            Input::TransportFailed(flow) => cx.outbox.sip.transport_failed(cx.now, flow),
            Input::Timeout => cx.outbox.sip.handle_timeout(cx.now),
            // `Ue::learn` has kept these, and `advance` acts on them.
            Input::AwaitModem(_)
            | Input::Imei(_)
            | Input::Network(_)
            | Input::Subscriber(_)
            | Input::Suites(_) => {}
        }
    }

    /// SIP counts only from a P-CSCF: at an unprotected port, or between two protected ones.
    fn receive(&self, cx: &mut Context<'_>, flow: Flow, bytes: &[u8]) {
        let protected = cx.ipsec.outbound_for(&flow);
        if protected.is_some() || self.ims.links.is_from_a_pcscf(&flow) {
            let response_flow = protected.filter(|_| flow.transport == Transport::Udp);
            cx.outbox.sip.receive_routed(cx.now, flow, bytes, response_flow);
        } else {
            tracing::debug!(from = %flow.remote, "dropped SIP from a stranger");
        }
    }

    /// No paths means that the bearer is down.
    fn on_bearer(&mut self, cx: &mut Context<'_>, purpose: Purpose, paths: Vec<Path>) {
        if paths.is_empty() && self.ims.sessions.uses(purpose) {
            self.ims.sessions.abandon(cx, Cause::NoBearer);
        }
        self.ims.links.get(purpose).on_bearer(cx, paths);
    }

    fn on_sip(&mut self, cx: &mut Context<'_>, event: SipEvent) {
        let Ims { links, sessions } = &mut self.ims;
        match event {
            SipEvent::Request(incoming) => self.on_request(cx, &incoming),
            SipEvent::Response(reply) => {
                links.registrations().for_each(|registration| registration.on_reply(cx, &reply));
                if !self.calls.is_connected() {
                    sessions.revive_for(cx, &reply);
                }
                sessions.on_reply(cx, self.calls.incidents.current_mut(), &reply);
            }
            SipEvent::Cancelled(id) => sessions.on_cancelled(cx, id),
            SipEvent::Overtaken(flow) => {
                cx.output(Output::Disconnect(flow));
                cx.outbox.sip.transport_failed(cx.now, flow);
            }
            SipEvent::Ack(ack) => sessions.on_ack(&ack),
            SipEvent::Unacknowledged(id) => sessions.on_unacknowledged(cx, id),
            _ => {}
        }
    }

    fn on_request(&mut self, cx: &mut Context<'_>, incoming: &Incoming) {
        let Self { ims, calls, .. } = self;
        let request = &incoming.request;
        if let Some(refusal) = screening::refusal(request) {
            return cx.respond(incoming, refusal);
        }
        match (&request.method, request.headers.tag("To")) {
            (Method::Options, None) => {
                cx.respond(incoming, screening::capabilities(request, cx.settings.dialect));
            }
            (Method::Invite, None) => calls.on_invite(cx, ims, incoming),
            _ => {
                let mut registrations = ims.links.registrations();
                if !registrations.any(|registration| registration.on_request(cx, incoming)) {
                    ims.sessions.on_request(cx, calls.incidents.current_mut(), incoming);
                }
            }
        }
    }

    /// Lets each procedure, from the bottom up, act on its timers and on the state of those below.
    fn advance(&mut self, cx: &mut Context<'_>) {
        let Self { ims, calls, voice } = self;
        ims.advance(cx, calls.incidents.current_mut());
        // The voice path goes both before and after the calls, so that a new call never inherits
        // the voice path of one that has just ended.
        voice.advance(cx, &mut ims.sessions, calls.incidents.current());
        calls.advance(cx, ims);
        voice.advance(cx, &mut ims.sessions, calls.incidents.current());
    }
}
