//! The PSAP's side of one call or callback, from INVITE to BYE (TS 34.229-1 C.47).

mod callback;
mod media;
mod operator;
mod provisional;

use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use ecall_sip::sdp::{Codec, Negotiator, Stream};
use ecall_sip::syntax::Field;
use ecall_sip::transaction::{Incoming, Reply, TransactionId};
use ecall_sip::{
    Dialect, Dialog, Flow, Headers, Hop, Method, Request, Response, Transmit, Transport,
};

use super::event::{Ending, Event};
use super::link::Link;
use super::request::listener;
use super::voice::Voice;
use super::{data, tables};
use crate::scenario::{Receipt, Scenario};

/// How long the PSAP puts off asking, for a registration that was cut short to be refreshed.
const REFRESH_WAIT: Duration = Duration::from_secs(10);
/// How long it waits after that refresh.
const PAUSE: Duration = Duration::from_millis(250);
/// How long it waits for the vehicle's modem before it asks for the MSD (T4 of EN 16062).
const PUSH_WAIT: Duration = Duration::from_secs(5);
/// What the SDP names if the PSAP has no audio.
const DISCARD_PORT: u16 = 9;

pub(super) struct Call {
    pub(super) number: u64,
    /// Whether the INVITE came over associations.
    pub(super) protected: bool,
    /// Whether the request for data waits for the UE to refresh its registration.
    pub(super) awaits_refresh: bool,
    /// Whether the PSAP placed it.
    pub(super) is_callback: bool,
    /// Whether only the operator ends it.
    held: bool,
    invite: TransactionId,
    /// A callback's ACK, which goes again whenever the 200 does.
    ack: Option<Transmit>,
    dialog: Dialog,
    tag: String,
    hop: Hop,
    /// Where the UE takes a new connection, should the INVITE's close.
    pub(super) listener: SocketAddr,
    media: Negotiator,
    /// The outcome of an offer and answer that the voice has yet to follow.
    agreed: Option<Stream>,
    /// Whether our latest description was an offer, so that the ACK has the answer.
    has_offered: bool,
    pub(super) voice: Option<Voice>,
    /// Whether the PSAP is still to take an MSD in-band, as it acknowledged none.
    expects_push: bool,
    /// Whether it is still to ask for an update in-band.
    pulls: bool,
    /// Whether the UE's latest Recv-Info has the eCall package (RFC 6086 5.2.2).
    takes_info: bool,
    request: Option<&'static str>,
    talk: Duration,
    state: State,
}

enum State {
    CallingBack { invite: Box<Request>, until: Instant },
    Early(Box<Early>),
    AwaitingAck,
    AwaitingRefresh { until: Instant },
    AwaitingData { info: TransactionId, until: Instant },
    AwaitingPush { until: Instant },
    Inband,
    Talking { until: Instant },
    Releasing { bye: TransactionId },
    Ended(Ending),
}

/// A reliable 183 that awaits its PRACK.
struct Early {
    invite: Request,
    progress: Response,
    /// The final response, which waits for the PRACK.
    last: Response,
    interval: Duration,
    due: Instant,
}

impl Call {
    /// Takes the INVITE's MSD and responds as the scenario says.
    pub(super) fn new(
        now: Instant,
        number: u64,
        incoming: &Incoming,
        scenario: &Scenario,
        link: &mut Link,
    ) -> Self {
        let Incoming { id, request, flow, .. } = incoming;
        let (tag, listener) = (link.random.token(), listener(incoming));
        let rtp = SocketAddr::new(flow.local.ip(), link.media_port.unwrap_or(DISCARD_PORT));
        let mut call = Self {
            number,
            protected: link.security.peer(*flow).is_some(),
            awaits_refresh: false,
            is_callback: false,
            held: scenario.operator,
            invite: *id,
            ack: None,
            dialog: Dialog::from_request(request, &tag),
            tag,
            hop: link.hop_to(incoming),
            listener,
            media: Negotiator::new(rtp, Codec::ALL, &mut link.random),
            agreed: None,
            has_offered: false,
            voice: None,
            expects_push: false,
            pulls: scenario.inband_request,
            takes_info: takes_info(&request.headers),
            request: scenario.request,
            talk: scenario.talk,
            state: State::Ended(Ending::Ignored),
        };
        call.answer(now, request, scenario, link);
        call
    }

    fn answer(&mut self, now: Instant, invite: &Request, scenario: &Scenario, link: &mut Link) {
        let ack =
            data::take_msd(self.number, invite, link).and_then(|ack| match scenario.receipt {
                Receipt::Positive => Some(ack),
                Receipt::Negative => Some(tables::Ack { received: false, ..ack }),
                Receipt::Absent => None,
            });
        self.expects_push = !ack.as_ref().is_some_and(|ack| ack.received);
        let Some(status) = scenario.status else { return };
        let Some(sdp) = self.describe(invite) else {
            let cause = "the SDP offer has no usable audio stream with AMR, AMR-WB or G.711";
            link.report(Event::Denied { method: Method::Invite, status: 488, cause });
            return self.conclude(now, tables::rejection(invite, 488, ack.as_ref()), link);
        };
        let early = scenario.reliable_provisional
            && ["Supported", "Require"].iter().any(|name| invite.headers.contains(name, "100rel"));
        let pcscf = self.hop.local;
        let last = match status {
            200 => tables::answer(invite, pcscf, (!early).then_some(&sdp[..]), ack.as_ref()),
            380 => tables::alternative_service(invite, pcscf),
            424 => invite.response(424).with("Geolocation-Error", 100),
            _ => tables::rejection(invite, status, ack.as_ref()),
        };
        if early {
            self.proceed(now, invite, sdp, last, link);
        } else {
            self.conclude(now, last, link);
        }
    }

    fn conclude(&mut self, now: Instant, response: Response, link: &mut Link) {
        self.state = match response.is_success() {
            true => State::AwaitingAck,
            false => State::Ended(Ending::Rejected(response.status)),
        };
        link.transactions.respond(now, self.invite, response.tagged(&self.tag));
    }

    pub(super) fn owns(&self, request: &Request) -> bool {
        self.dialog.owns(request)
    }

    pub(super) fn ending(&self) -> Option<Ending> {
        if let State::Ended(ending) = self.state { Some(ending) } else { None }
    }

    pub(super) fn on_request(&mut self, now: Instant, incoming: &Incoming, link: &mut Link) {
        let request = &incoming.request;
        let response = match request.method {
            _ if !self.dialog.admit(request) => request.response(500),
            Method::Info => return self.on_info(now, incoming, link),
            Method::Prack => return self.on_prack(now, incoming, link),
            Method::Invite | Method::Update => self.on_refresh(request),
            Method::Bye => {
                if let State::Early(early) = &self.state {
                    self.conclude(now, early.invite.response(487), link);
                }
                self.state = State::Ended(Ending::HungUp);
                request.response(200)
            }
            _ => tables::other_method(request),
        };
        link.transactions.respond(now, incoming.id, response);
        if self.voice.is_some() {
            self.carry(now, link);
        }
    }

    /// A re-INVITE or an UPDATE.
    fn on_refresh(&mut self, request: &Request) -> Response {
        let is_invite = request.method == Method::Invite;
        if is_invite && matches!(self.state, State::Early(_)) {
            return request.response(500).with("Retry-After", 1);
        }
        let mut response = request.response(200).with("Contact", tables::contact(self.hop.local));
        if is_invite || request.sdp().is_some() {
            let Some(sdp) = self.describe(request) else { return request.response(488) };
            response = response.with_body("application/sdp", sdp);
        }
        if request.headers.get("Recv-Info").is_some() {
            self.takes_info = takes_info(&request.headers);
            response.headers.push("Recv-Info", tables::RECV_INFO);
        }
        self.dialog.refresh_target(&request.headers);
        response
    }

    /// RFC 6086 4.2.2 and RFC 8147 9.1.1.
    fn on_info(&mut self, now: Instant, incoming: &Incoming, link: &mut Link) {
        let Incoming { id, request, .. } = incoming;
        let package = request.headers.field("Info-Package");
        let response = match package.map(|package| Dialect::is_package(package.value())) {
            Some(true) if request.parts().is_err() => request.response(400),
            Some(false) => request.response(469).with("Recv-Info", tables::RECV_INFO),
            None if !request.body.is_empty() => request.response(415),
            _ => request.response(200),
        };
        let accepted = response.is_success();
        link.transactions.respond(now, *id, response);
        if !accepted {
            return;
        }
        let (msd, refusal) = (data::take_msd(self.number, request, link), data::refusal(request));
        match (&self.state, &msd) {
            (State::AwaitingData { .. }, _) if msd.is_some() || refusal.is_some() => self.talk(now),
            // Only an MSD that was not asked for is acknowledged.
            (State::Talking { .. }, Some(ack)) if self.takes_info => {
                self.send_info(now, &ack.element(), link);
            }
            _ => {}
        }
        if let Some(reason) = refusal {
            link.report(Event::Refused { call: self.number, reason });
        }
    }

    pub(super) fn on_ack(&mut self, now: Instant, ack: &Request, link: &mut Link) {
        self.accept(ack.sdp());
        self.carry(now, link);
        match self.state {
            State::AwaitingAck if self.awaits_refresh => {
                self.state = State::AwaitingRefresh { until: now + REFRESH_WAIT };
            }
            State::AwaitingAck => self.ask(now, link),
            _ => {}
        }
    }

    pub(super) fn ue(&self) -> IpAddr {
        self.hop.remote.ip()
    }

    /// The request for data follows after a pause, so that it does not overtake the REGISTER's 200.
    pub(super) fn on_refreshed(&mut self, now: Instant) {
        self.awaits_refresh = false;
        if let State::AwaitingRefresh { until } = &mut self.state {
            *until = (*until).min(now + PAUSE);
        }
    }

    /// Goes on to the next thing that the PSAP wants: in-band if there is audio, then by INFO if the
    /// UE takes it.
    fn ask(&mut self, now: Instant, link: &mut Link) {
        if let Some(voice) = &mut self.voice {
            if std::mem::take(&mut self.expects_push) {
                return self.state = State::AwaitingPush { until: now + PUSH_WAIT };
            }
            if std::mem::take(&mut self.pulls) {
                voice.pull(link);
                return self.state = State::Inband;
            }
        }
        let Some(datatype) = self.request.take().filter(|_| self.takes_info) else {
            return self.talk(now);
        };
        let info = self.send_info(now, &tables::send_data(datatype), link);
        self.state = State::AwaitingData { info, until: now + link.data_wait };
    }

    pub(super) fn on_reply(&mut self, now: Instant, reply: &Reply, link: &mut Link) {
        match (&self.state, reply.response.status) {
            (State::CallingBack { invite, .. }, 200..300) if self.invite == reply.id => {
                self.on_answered(now, &invite.clone(), &reply.response, link);
            }
            (State::CallingBack { .. }, status @ 300..) if self.invite == reply.id => {
                let ending = reply.failure.map_or(Ending::Rejected(status), |_| Ending::Ignored);
                self.state = State::Ended(ending);
            }
            (_, 200..300) if self.invite == reply.id => {
                self.ack.iter().for_each(|ack| link.transactions.send(ack.clone()));
            }
            (State::AwaitingData { info, .. }, 300..) if *info == reply.id => self.talk(now),
            (State::Releasing { bye }, status @ 200..) if *bye == reply.id => {
                self.state =
                    State::Ended(if status < 300 { Ending::Released } else { Ending::Lost });
            }
            _ => {}
        }
    }

    pub(super) fn on_cancelled(&mut self, invite: TransactionId) {
        if invite == self.invite {
            self.state = State::Ended(Ending::Cancelled);
        }
    }

    /// A 200 that is never acknowledged ends the call (RFC 3261 13.3.1.4).
    pub(super) fn on_unacknowledged(
        &mut self,
        now: Instant,
        invite: TransactionId,
        link: &mut Link,
    ) {
        if invite == self.invite && matches!(self.state, State::AwaitingAck) {
            self.release(now, link);
        }
    }

    pub(super) fn transport_failed(&mut self, flow: Flow) {
        if flow == self.hop.flow(Transport::Tcp) {
            self.hop.remote = self.listener;
        }
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.deadline().into_iter().chain(self.voice.as_ref().map(Voice::poll_timeout)).min()
    }

    fn deadline(&self) -> Option<Instant> {
        match &self.state {
            State::Early(early) => Some(early.due),
            State::Talking { .. } if self.held => None,
            State::CallingBack { until, .. }
            | State::AwaitingRefresh { until }
            | State::AwaitingData { until, .. }
            | State::AwaitingPush { until }
            | State::Talking { until } => Some(*until),
            State::AwaitingAck | State::Inband | State::Releasing { .. } | State::Ended(_) => None,
        }
    }

    pub(super) fn handle_timeout(&mut self, now: Instant, link: &mut Link) {
        self.run_voice(now, link);
        if self.deadline().is_none_or(|due| due > now) {
            return;
        }
        match self.state {
            State::Early(_) => self.repeat_progress(now, link),
            State::CallingBack { .. } => {
                link.transactions.cancel(now, self.invite);
                self.state = State::Ended(Ending::Ignored);
            }
            State::AwaitingRefresh { .. } => self.ask(now, link),
            State::AwaitingPush { .. } => {
                self.voice.iter_mut().for_each(|voice| voice.pull(link));
                self.state = State::Inband;
            }
            _ if self.held => self.talk(now),
            _ => self.release(now, link),
        }
    }

    /// The PSAP stays on the line while its modem is at work.
    fn run_voice(&mut self, now: Instant, link: &mut Link) {
        self.voice.iter_mut().for_each(|voice| voice.handle_timeout(now, link));
        match (&self.state, self.voice.as_ref().is_some_and(Voice::is_transferring)) {
            (State::AwaitingPush { .. } | State::Talking { .. }, true) => {
                self.state = State::Inband
            }
            (State::Inband, false) => self.ask(now, link),
            _ => {}
        }
    }

    fn send_info(&mut self, now: Instant, element: &str, link: &mut Link) -> TransactionId {
        let info = tables::info(&mut self.dialog, &self.tag, element);
        link.request(now, info, self.hop)
    }

    fn talk(&mut self, now: Instant) {
        self.state = State::Talking { until: now + self.talk };
    }

    fn release(&mut self, now: Instant, link: &mut Link) {
        let bye = link.request(now, self.dialog.request(Method::Bye), self.hop);
        (self.state, self.voice) = (State::Releasing { bye }, None);
    }
}

fn takes_info(headers: &Headers) -> bool {
    let mut packages = headers.list("Recv-Info").map(Field::new);
    packages.any(|package| Dialect::is_package(package.value()))
}
