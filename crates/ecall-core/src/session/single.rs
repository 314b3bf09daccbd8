//! One session, whichever side began it: its state, its timers and the messages in its dialogs.

use std::time::{Duration, Instant};

use ecall_aka::End;
use ecall_sip::sdp::Stream;
use ecall_sip::transaction::{Incoming, Reply, Timers, TransactionId};
use ecall_sip::{Method, Request};

use super::crash_update::CrashUpdate;
use super::incoming::{self, Accepted};
use super::info::Demand;
use super::invite::{Contents, SentMsd};
use super::leg::Leg;
use super::outgoing::OutgoingInvite;
use super::party::Party;
use super::probe::{Peer, Probe};
use super::remedy;
use super::state::State;
use crate::access::Access;
use crate::call_status::{CallEnd, CallStatus, Remedy};
use crate::context::Context;
use crate::incident::Incident;
use crate::machine::Machine;
use crate::{Cause, Domain, Event, Purpose, Via};

/// How long a call may ring with no word from the network before it is probed.
const QUIET_RINGING: Duration = Duration::from_secs(30);
/// How often a connected call that has no audio stream is probed. Where there is a stream, the host
/// reports its silence.
const PROBE_WITHOUT_AUDIO: Duration = Duration::from_secs(20);
/// The longest that an incoming call may take to be set up.
const INCOMING_SET_UP: Duration = Duration::from_secs(32);

/// The caller gave up before we had answered.
const WITHDRAWN: CallEnd =
    CallEnd::Failed { cause: Cause::Rejected(487), remedy: Remedy::AnotherDomain };
/// Nothing more was heard of a call that had not connected.
const SILENT: CallEnd = CallEnd::Failed { cause: Cause::NoResponse, remedy: Remedy::AnotherPcscf };

pub(super) struct Session {
    state: Machine<State>,
    party: Party,
    /// `None` if the call came in.
    invite: Option<Box<OutgoingInvite>>,
    /// How long our INVITE waits for more once it has had a 100.
    time_after_trying: Duration,
    legs: Vec<Leg>,
    probe: Option<Probe>,
    /// Whether the host has reported that nothing comes on the audio stream.
    is_silent: bool,
    crash_update: CrashUpdate,
    /// Whether a late answer is unwanted: the eCall is over, our INVITE no longer describes the
    /// incident, or an answer to it has been released already.
    refuses_late_answer: bool,
    /// Whether the in-band modem is to send the MSD as soon as there is audio.
    needs_inband: bool,
}

impl Session {
    /// Sends the INVITE for `incident`. If it gets a 100, it waits `time_after_trying` for more.
    pub(super) fn call(
        cx: &mut Context<'_>,
        incident: &Incident,
        access: Access,
        contents: Contents,
        time_after_trying: Duration,
    ) -> Self {
        let (invite, party) = OutgoingInvite::send(cx, incident, access, contents);
        let session = Self::new(
            State::calling(cx, time_after_trying),
            party,
            Some(Box::new(invite)),
            Vec::new(),
        );
        Self { time_after_trying, ..session }
    }

    /// Answers an incoming INVITE. `None` if it had to be rejected.
    pub(super) fn answer(cx: &mut Context<'_>, access: Access, invite: &Incoming) -> Option<Self> {
        let Accepted { party, leg, preconditions } = incoming::accept(cx, access, invite)?;
        let state = State::Answering { deadline: cx.now + INCOMING_SET_UP, preconditions };
        Some(Self::new(state, party, None, vec![leg]))
    }

    fn new(
        state: State,
        party: Party,
        invite: Option<Box<OutgoingInvite>>,
        legs: Vec<Leg>,
    ) -> Self {
        Self {
            state: Machine::new("IMS session", state),
            party,
            invite,
            time_after_trying: Duration::ZERO,
            legs,
            probe: None,
            is_silent: false,
            crash_update: CrashUpdate::NotNeeded,
            refuses_late_answer: false,
            needs_inband: false,
        }
    }

    pub(super) fn status(&self) -> CallStatus {
        self.state.state().status()
    }

    pub(super) fn is_ringing(&self) -> bool {
        matches!(self.state.state(), State::Ringing { has_reached_psap: true, .. })
    }

    pub(super) fn has_ended(&self) -> bool {
        matches!(self.status(), CallStatus::Ended(_))
    }

    fn is_connected(&self) -> bool {
        self.status() == CallStatus::Connected
    }

    /// Whether the session has ended, and no late message of it can come any more.
    pub(super) fn may_be_forgotten(&self, now: Instant) -> bool {
        matches!(self.state.state(), State::Ended { forget_at, .. } if *forget_at <= now)
    }

    /// Whether the session is live, and goes over the bearer for `purpose`.
    pub(super) fn uses(&self, purpose: Purpose) -> bool {
        self.party.access.purpose == purpose && !self.has_ended()
    }

    /// Takes over the link's latest access, if the session goes through the same P-CSCF.
    pub(super) fn follow(&mut self, access: &Access) {
        if self.uses(access.purpose) && self.party.access.path == access.path {
            self.party.access.clone_from(access);
        }
    }

    /// Whether a request belongs to this session, and came from its P-CSCF.
    pub(super) fn owns(&self, Incoming { request, flow, .. }: &Incoming) -> bool {
        self.party.access.admits(flow)
            && match &self.invite {
                Some(invite) => invite.owns(request),
                None => self.legs.iter().any(|leg| leg.dialog.owns(request)),
            }
    }

    /// The audio to carry. Before the answer, that is the newest early dialog's that has any.
    pub(super) fn stream(&self) -> Option<&Stream> {
        match self.state.state() {
            State::Connected { .. } => self.legs.iter().find(|leg| leg.is_confirmed())?.stream(),
            State::Calling { .. } | State::Ringing { .. } => {
                self.legs.iter().rev().find_map(Leg::stream)
            }
            State::Answering { .. } | State::Ended { .. } => None,
        }
    }

    /// Returns and clears the request to send the MSD in-band. False until audio is up.
    pub(super) fn take_inband_request(&mut self) -> bool {
        self.stream().is_some() && std::mem::take(&mut self.needs_inband)
    }

    /// Sends the MSD of a crash unasked, as soon as the call is connected.
    pub(super) fn report_crash(&mut self, now: Instant) {
        self.crash_update = CrashUpdate::new(now);
    }

    /// Ends the session with CANCEL, BYE or a 487, as far as any of them is needed.
    pub(super) fn close(&mut self, cx: &mut Context<'_>, end: CallEnd) {
        if self.has_ended() {
            return;
        }
        self.stop_probing(cx);
        // A 2xx can come until the INVITE times out, and be repeated for as long again.
        let forget_at = cx.now + 2 * Timers::IMS.lifetime();
        if let State::Answering { preconditions: Some(preconditions), .. } =
            self.state.enter(State::Ended { end, forget_at })
        {
            cx.respond_with(preconditions.invite(), 487);
        }
        if let Some(invite) = &self.invite {
            cx.cancel(invite.id);
        }
        self.legs.iter_mut().for_each(|leg| leg.close(cx, &self.party));
    }

    /// Whether `reply` answers an INVITE that we had given up, and that answer is still wanted.
    pub(super) fn is_wanted_late_answer(&self, reply: &Reply) -> bool {
        let went_unanswered = matches!(
            self.status(),
            CallStatus::Ended(CallEnd::Failed { cause: Cause::NoResponse | Cause::NoAnswer, .. })
        );
        went_unanswered
            && !self.refuses_late_answer
            && reply.response.is_success()
            && self.invite.as_ref().is_some_and(|invite| invite.id == reply.id)
    }

    /// Makes an ended session live again, for the late answer that is handled next.
    pub(super) fn revive(&mut self, now: Instant) {
        self.state.enter(State::Calling { deadline: now, deadline_after_trying: now });
    }

    pub(super) fn refuse_late_answer(&mut self) {
        self.refuses_late_answer = true;
    }

    /// Our end of the security associations that the session goes over, if any.
    pub(super) fn protected_end(&self) -> Option<End> {
        self.party.access.protection.as_ref().map(|protection| protection.local)
    }

    /// Ends the session without a BYE, because its bearer is gone.
    pub(super) fn abandon(&mut self, cx: &mut Context<'_>, cause: Cause) {
        self.legs.iter_mut().for_each(|leg| leg.abandon(cx));
        let failed = CallEnd::Failed { cause, remedy: Remedy::AnotherDomain };
        self.close(cx, if self.is_connected() { CallEnd::Dropped(cause) } else { failed });
    }

    /// Whether the call has no audio stream, or one on which nothing comes.
    pub(super) fn is_mute(&self) -> bool {
        self.is_silent || self.stream().is_none()
    }

    /// Whether the peer has fallen silent, or has yet to answer a probe.
    pub(super) fn is_in_doubt(&self) -> bool {
        self.is_silent || self.probe.is_some()
    }

    /// Silence starts a probe, and media answers it.
    pub(super) fn set_silent(&mut self, cx: &mut Context<'_>, is_silent: bool) {
        self.is_silent = is_silent;
        if is_silent { self.probe(cx) } else { self.stop_probing(cx) }
    }

    /// Asks with OPTIONS whether the peer is still there, unless that question is open already.
    fn probe(&mut self, cx: &mut Context<'_>) {
        let is_connected = self.is_connected();
        let leg =
            self.legs.iter_mut().rfind(|leg| leg.is_live() && leg.is_confirmed() == is_connected);
        if let (Some(leg), None) = (leg, self.probe) {
            self.probe = Some(Probe::sent(cx.now, leg.send_options(cx, &self.party)));
        }
    }

    fn stop_probing(&mut self, cx: &mut Context<'_>) {
        if let Some(probe) = self.probe.take() {
            cx.cancel(probe.id);
        }
    }

    /// Acts on what a probe has shown. A call whose audio flows outweighs a probe that got nowhere.
    fn conclude_probe(&mut self, cx: &mut Context<'_>, peer: Peer) {
        self.stop_probing(cx);
        let may_be_working = self.is_connected() && !self.is_mute();
        if peer == Peer::Gone || (peer == Peer::Unreachable && !may_be_working) {
            self.on_peer_gone(cx);
        }
    }

    fn on_peer_gone(&mut self, cx: &mut Context<'_>) {
        self.close(cx, if self.is_connected() { CallEnd::Dropped(Cause::Dropped) } else { SILENT });
    }

    /// A response, while the session is live.
    pub(super) fn on_reply(
        &mut self,
        cx: &mut Context<'_>,
        incident: &mut Incident,
        reply: &Reply,
    ) {
        if let Some(peer) = self.probe.and_then(|probe| probe.judge(reply, self.is_connected())) {
            return self.conclude_probe(cx, peer);
        }
        let is_setting_up = self.status() == CallStatus::SettingUp;
        let Some(invite) = self.invite.as_mut().filter(|invite| invite.id == reply.id) else {
            if self.legs.iter_mut().any(|leg| leg.on_reply(cx, incident, &self.party, reply)) {
                self.probe(cx);
            }
            return;
        };
        match reply.response.status {
            100 => {
                if let State::Calling { deadline, deadline_after_trying } = self.state.state_mut() {
                    *deadline = *deadline_after_trying;
                }
            }
            101..200 if is_setting_up => self.on_provisional(cx, reply),
            200..300 if is_setting_up => {
                let acknowledged = invite.acknowledged_msd(&reply.response);
                if let Some(index) = self.acknowledge_answer(cx, reply) {
                    self.connect(cx, incident, index, acknowledged);
                }
            }
            300.. if is_setting_up && invite.repeat(cx, &self.party, &reply.response) => {
                self.legs.drain(..).for_each(|mut leg| leg.abandon(cx));
                self.stop_probing(cx);
                self.state.enter(State::calling(cx, self.time_after_trying));
            }
            300.. if is_setting_up => {
                let acknowledged = invite.acknowledged_msd(&reply.response);
                if let Ok(SentMsd { message_identifier, .. }) = acknowledged {
                    incident.note_delivery(cx, Via::Invite, message_identifier);
                }
                let remedy =
                    remedy::for_response(&reply.response, &self.party.access, acknowledged.is_ok());
                self.close(cx, CallEnd::Failed { cause: Cause::of(reply), remedy });
            }
            _ => self.on_late_reply(cx, reply),
        }
    }

    /// A response that comes when the call has connected or ended. If it is the answer of a second
    /// fork, or of a call that we had given up, that dialog is acknowledged and released.
    pub(super) fn on_late_reply(&mut self, cx: &mut Context<'_>, reply: &Reply) {
        if reply.response.is_success()
            && let Some(index) = self.acknowledge_answer(cx, reply)
        {
            self.legs[index].close(cx, &self.party);
            self.refuse_late_answer();
        }
    }

    /// The index of the dialog that `reply` belongs to, if it is a response to our INVITE.
    fn leg_for(&mut self, reply: &Reply) -> Option<usize> {
        self.invite.as_mut().filter(|invite| invite.id == reply.id)?.leg_for(&mut self.legs, reply)
    }

    /// Sends the ACK for a 2xx to our INVITE. Returns the index of its dialog, unless the 2xx is a
    /// retransmission.
    fn acknowledge_answer(&mut self, cx: &mut Context<'_>, reply: &Reply) -> Option<usize> {
        let index = self.leg_for(reply)?;
        self.legs[index].on_answer(cx, &self.party, &reply.response).then_some(index)
    }

    fn on_provisional(&mut self, cx: &mut Context<'_>, reply: &Reply) {
        if (180..190).contains(&reply.response.status) {
            self.state.enter(State::Ringing {
                deadline: cx.now + cx.settings.timers.ringing,
                next_probe: cx.now + QUIET_RINGING,
                has_reached_psap: self.is_ringing() || matches!(reply.response.status, 180 | 182),
            });
        }
        if reply.response.headers.tag("To").is_some()
            && let Some(index) = self.leg_for(reply)
        {
            self.legs[index].on_provisional(cx, &self.party, &reply.response);
        }
    }

    /// The dialog at `answered` becomes the call (TS 24.229 5.1.6.11.2).
    fn connect(
        &mut self,
        cx: &mut Context<'_>,
        incident: &mut Incident,
        answered: usize,
        acknowledged_msd: Result<SentMsd, Cause>,
    ) {
        self.state.enter(State::Connected { next_probe: cx.now + PROBE_WITHOUT_AUDIO });
        self.stop_probing(cx);
        for (_, other) in self.legs.iter_mut().enumerate().filter(|(index, _)| *index != answered) {
            other.close(cx, &self.party);
        }
        cx.emit(Event::Connected { domain: Domain::Ims });
        match acknowledged_msd {
            Ok(SentMsd { id, message_identifier }) => {
                incident.note_delivery(cx, Via::Invite, message_identifier);
                self.legs[answered].updates.note_accepted(id, message_identifier);
            }
            Err(cause) => {
                cx.emit(Event::MsdUnacknowledged { cause });
                self.needs_inband = true;
                if self.stream().is_none() {
                    cx.emit(Event::MsdFailed { via: Via::Inband, cause: Cause::NoVoice });
                }
            }
        }
    }

    /// A request that this session [`owns`](Self::owns), while the session is live.
    pub(super) fn on_request(
        &mut self,
        cx: &mut Context<'_>,
        incident: &mut Incident,
        incoming: &Incoming,
    ) {
        let request = &incoming.request;
        let Some(leg) = self.legs.iter_mut().find(|leg| leg.dialog.owns(request)) else {
            return self.on_request_without_dialog(cx, incoming);
        };
        if let (State::Answering { preconditions: Some(preconditions), .. }, Method::Prack) =
            (self.state.state_mut(), &request.method)
        {
            let response = if preconditions.on_prack(request) {
                leg.negotiate(cx, &self.party, incoming)
            } else {
                request.response(481)
            };
            return cx.respond(incoming, response);
        }
        let is_withdrawn = self.invite.is_none() && request.method == Method::Bye;
        let end = leg.on_request(cx, incident, &self.party, incoming);
        // The request shows that the peer is there, whatever becomes of a probe.
        self.stop_probing(cx);
        if let Some(end) = end.or(is_withdrawn.then_some(WITHDRAWN)) {
            self.close(cx, end);
        }
    }

    /// A request in a dialog that no response to our INVITE has opened.
    fn on_request_without_dialog(&mut self, cx: &mut Context<'_>, incoming: &Incoming) {
        let is_connected = self.is_connected();
        match (&incoming.request.method, &mut self.invite) {
            (method, _) if is_connected || *method == Method::Bye => cx.respond_with(incoming, 481),
            (Method::Info, Some(invite)) if invite.can_hold_early_info() => {
                invite.hold_early_info(cx, &self.party, incoming);
            }
            // The 200 may be on its way, and a 481 would end the dialog at the PSAP.
            _ => cx.respond(incoming, incoming.request.response(500).with("Retry-After", 1)),
        }
    }

    /// A request that comes after the session has ended. A BYE may have crossed ours.
    pub(super) fn on_late_request(&self, cx: &mut Context<'_>, incoming: &Incoming) {
        let request = &incoming.request;
        let is_known = self.legs.iter().any(|leg| leg.dialog.owns(request));
        cx.respond_with(
            incoming,
            if is_known && request.method == Method::Bye { 200 } else { 481 },
        );
    }

    pub(super) fn on_ack(&mut self, ack: &Request) {
        self.legs.iter_mut().filter(|leg| leg.dialog.owns(ack)).for_each(|leg| leg.on_ack(ack));
    }

    /// The caller has cancelled the INVITE transaction `id`.
    pub(super) fn on_cancelled(&mut self, cx: &mut Context<'_>, id: TransactionId) {
        if let State::Answering { preconditions: Some(preconditions), .. } = self.state.state()
            && preconditions.invite().id == id
        {
            self.close(cx, WITHDRAWN);
        }
    }

    /// A 2xx of ours never got its ACK. RFC 3261 13.3.1.4 would hang up, but an emergency call stays
    /// unless its peer proves to be gone.
    pub(super) fn on_unacknowledged(&mut self, cx: &mut Context<'_>, id: TransactionId) {
        self.probe(cx);
        self.legs.iter_mut().for_each(|leg| leg.on_unacknowledged(id));
    }

    /// Runs the timers of a live session, and sends the INFO requests that are due.
    pub(super) fn advance(&mut self, cx: &mut Context<'_>, incident: &mut Incident) {
        if self.probe.is_some_and(|probe| probe.deadline <= cx.now) {
            self.conclude_probe(cx, Peer::Unreachable);
        }
        let has_audio = self.stream().is_some();
        match self.state.state_mut() {
            State::Calling { deadline, .. } | State::Answering { deadline, .. }
                if *deadline <= cx.now =>
            {
                self.close(cx, SILENT);
            }
            State::Ringing { deadline, .. } if *deadline <= cx.now => {
                let remedy = Remedy::AnotherDomain;
                self.close(cx, CallEnd::Failed { cause: Cause::NoAnswer, remedy });
            }
            State::Ringing { next_probe, .. } if *next_probe <= cx.now => {
                *next_probe = cx.now + QUIET_RINGING;
                // A PSAP that has ended each dialog that it opened will not answer any more.
                if !self.legs.is_empty() && !self.legs.iter().any(Leg::is_live) {
                    self.on_peer_gone(cx);
                } else {
                    self.probe(cx);
                }
            }
            State::Answering { preconditions, .. } => {
                let is_reserved = self.legs.iter().all(Leg::is_reserved);
                preconditions.take_if(|preconditions| preconditions.advance(cx, is_reserved));
                if preconditions.is_none() {
                    self.legs.iter_mut().for_each(Leg::confirm);
                    self.state.enter(State::Connected { next_probe: cx.now + PROBE_WITHOUT_AUDIO });
                    cx.emit(Event::Connected { domain: Domain::Ims });
                }
            }
            State::Connected { next_probe } => {
                if !has_audio && *next_probe <= cx.now {
                    *next_probe = cx.now + PROBE_WITHOUT_AUDIO;
                    self.probe(cx);
                }
                self.send_crash_update(cx, incident);
            }
            State::Calling { .. } | State::Ringing { .. } | State::Ended { .. } => {}
        }
        if self.legs.iter_mut().any(|leg| leg.run_session_timer(cx, &self.party)) {
            self.probe(cx);
        }
        self.legs.iter_mut().for_each(|leg| leg.send_updates(cx, incident, &self.party));
    }

    /// The update goes by INFO only to a peer that has named the eCall package, since any other may
    /// answer 200 and throw the body away. If INFO cannot carry it, the in-band modem must.
    fn send_crash_update(&mut self, cx: &Context<'_>, incident: &Incident) {
        let Some(leg) = self.legs.iter_mut().find(|leg| leg.is_confirmed()) else { return };
        let is_unreported = incident.has_unreported_crash();
        self.needs_inband |= leg.updates.take_failure() && !incident.psap_has_current_msd();
        if self.crash_update.take_turn(cx.now, is_unreported) {
            if self.party.offers_ecall_package && leg.updates.peer_takes_ecall_package() {
                leg.updates.enqueue(vec![Demand::CrashUpdate]);
            } else {
                self.needs_inband = true;
            }
        }
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        let own = match self.state.state() {
            State::Calling { deadline, .. } => [Some(*deadline), None],
            State::Ringing { deadline, next_probe, .. } => [Some(*deadline), Some(*next_probe)],
            State::Answering { deadline, preconditions } => {
                [Some(*deadline), preconditions.as_ref().and_then(|wait| wait.poll_timeout())]
            }
            State::Connected { next_probe } => {
                [self.crash_update.poll_timeout(), self.stream().is_none().then_some(*next_probe)]
            }
            State::Ended { forget_at, .. } => [Some(*forget_at), None],
        };
        let legs = self.legs.iter().map(Leg::poll_timeout);
        let probe = self.probe.map(|probe| probe.deadline);
        own.into_iter().chain(legs).chain([probe]).flatten().min()
    }
}
