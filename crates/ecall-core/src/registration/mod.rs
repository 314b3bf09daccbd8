//! One registration at one P-CSCF, from its first REGISTER through each refresh
//! (TS 24.229 5.1.1.2 to 5.1.1.7, 5.1.6.2).

mod agreement;
mod binding;
mod digest;
mod subscription;

use std::time::{Duration, Instant};

use agreement::{Agreement, Choice};
use binding::{Binding, EXPIRES, Lease};
use digest::{Credentials, DigestChallenge};
use ecall_aka::{Challenge, End, Outcome};
use ecall_sip::transaction::{Incoming, Reply, TransactionId};
use ecall_sip::{Headers, Method, Request, TransportPolicy};
use subscription::{Notice, Subscription};

use crate::access::{self, Access};
use crate::context::Context;
use crate::machine::{Machine, Named};
use crate::subscriber::Identities;
use crate::{Cause, Event, Output, Purpose, Security};

/// The most bad challenges answered in a row (TS 24.229 5.1.1.5.12).
const MAX_BAD_CHALLENGES: u8 = 2;
/// The most REGISTER requests for one 200, so that no network can keep us in a loop.
const MAX_REQUESTS: u8 = 6;
/// When a failed refresh is tried again, while a call depends on the registration.
const RETRY_REFRESH: Duration = Duration::from_secs(30);

pub(crate) struct Registration {
    pub(crate) security: Security,
    /// The access that calls use. It changes only when a REGISTER gets its 200.
    pub(crate) access: Access,
    /// Whether the P-CSCF has sent any response.
    pub(crate) pcscf_has_responded: bool,
    /// When a REGISTER was sent over new associations, if nothing has come back over them yet.
    pub(crate) unproven_since: Option<Instant>,
    /// Whether IPsec suites were left out of the offer to keep the REGISTER short.
    pub(crate) offer_was_cut: bool,
    /// Whether the REGISTER that drew the latest challenge was sent more than once. A registrar that
    /// challenges each copy keeps only its last challenge, which is not the one that we answer.
    pub(crate) challenge_may_be_void: bool,
    /// Whether any REGISTER has had its 200.
    has_registered: bool,
    identities: Identities,
    binding: Binding,
    /// From, To and Call-ID, which every REGISTER repeats.
    headers: Headers,
    cseq: u32,
    /// The lifetime in seconds that we ask for. Zero deregisters.
    expires: u32,
    credentials: Option<Credentials>,
    agreement: Option<Agreement>,
    subscription: Option<Subscription>,
    step: Machine<Step>,
    /// How many REGISTER requests were sent, and challenges refused, since the last 200.
    requests: u8,
    bad_challenges: u8,
    refresh: Refresh,
    expiry: Option<Instant>,
}

enum Step {
    Starting,
    Sent(TransactionId),
    /// The card has the challenge of a 401, whose Security-Server gave the `Choice`.
    Authenticating(Box<(DigestChallenge, Option<Choice>)>),
    /// The host is installing the security associations that the next REGISTER goes over.
    Installing,
    Registered,
    Failed(Failure),
    Deregistered,
}

impl Named for Step {
    fn name(&self) -> &'static str {
        match self {
            Self::Starting => "preparing a REGISTER",
            Self::Sent(_) => "REGISTER sent",
            Self::Authenticating(_) => "waiting for the card",
            Self::Installing => "installing IPsec",
            Self::Registered => "registered",
            Self::Failed(_) => "failed",
            Self::Deregistered => "deregistered",
        }
    }
}

/// How many IPsec suites the first REGISTER offers.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(crate) enum Offer {
    /// As many as fit one datagram. That saves the TCP handshake that RFC 3261 18.1.1 would force.
    Short,
    Whole,
}

#[derive(Clone, Copy)]
enum Refresh {
    No,
    At(Instant),
    /// Due, but put off until someone needs the registration.
    Overdue,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Failure {
    pub(crate) cause: Cause,
    pub(crate) retry_after: Option<Duration>,
}

impl Registration {
    /// Sends the first REGISTER. `default_impu` is an identity that the network has given out, which
    /// is registered in place of one derived from the IMSI.
    pub(crate) fn start(
        cx: &mut Context<'_>,
        access: Access,
        security: Security,
        offer: Offer,
        default_impu: Option<&str>,
    ) -> Result<Self, Cause> {
        let subscriber = cx.facts.subscriber.as_ref().ok_or(Cause::NoSim)?;
        let security = if subscriber.can_authenticate { security } else { Security::Giba };
        let identities = subscriber.identities(security, default_impu);
        let agreement = match security {
            Security::Ipsec => Some(Agreement::new(cx, &access.path).ok_or(Cause::NoIpsec)?),
            _ => None,
        };
        let mut headers = Headers::default();
        headers.push("From", format!("<{}>;tag={}", identities.impu, cx.random.token()));
        headers.push("To", format!("<{}>", identities.impu));
        headers.push("Call-ID", cx.random.token());
        let name = match access.purpose {
            Purpose::Emergency => "emergency registration",
            Purpose::Normal => "normal registration",
        };
        let mut registration = Self {
            security,
            access,
            pcscf_has_responded: false,
            unproven_since: None,
            offer_was_cut: false,
            challenge_may_be_void: false,
            has_registered: false,
            identities,
            binding: Binding::default(),
            headers,
            cseq: 0,
            expires: EXPIRES,
            credentials: None,
            agreement,
            subscription: None,
            step: Machine::new(name, Step::Starting),
            requests: 0,
            bad_challenges: 0,
            refresh: Refresh::No,
            expiry: None,
        };
        if offer == Offer::Short {
            registration.cut_offer(cx);
        }
        match security {
            Security::Giba => registration.send_last(cx),
            _ => registration.send(cx),
        }
        Ok(registration)
    }

    /// `None` while a REGISTER is under way.
    pub(crate) fn outcome(&self) -> Option<Result<(), Failure>> {
        match *self.step.state() {
            Step::Registered | Step::Deregistered => Some(Ok(())),
            Step::Failed(failure) => Some(Err(failure)),
            _ => None,
        }
    }

    /// Whether the registrar has challenged or accepted us, and nothing has failed since.
    pub(crate) fn has_reached_registrar(&self) -> bool {
        match self.step.state() {
            Step::Starting | Step::Failed(_) => false,
            Step::Sent(_) => self.cseq > 1,
            _ => true,
        }
    }

    /// Whether the card has answered a challenge.
    pub(crate) fn was_challenged(&self) -> bool {
        self.credentials.is_some()
    }

    fn cut_offer(&mut self, cx: &mut Context<'_>) {
        let access = self.access.clone();
        let bare = self.build(cx, &access).with("Security-Client", "-");
        let bare = cx.with_user_agent(bare);
        if let (Some(agreement), TransportPolicy::TcpAbove(limit)) =
            (&mut self.agreement, access.hop.policy)
        {
            self.offer_was_cut = agreement.shorten(limit.saturating_sub(access.hop.udp_len(&bare)));
        }
    }

    /// The access for the next REGISTER, which goes over the newest associations, confirmed or not.
    fn newest_access(&self) -> Access {
        self.access.clone().protected_by(self.agreement.as_ref().and_then(Agreement::newest))
    }

    fn build(&mut self, cx: &mut Context<'_>, access: &Access) -> Request {
        let mut request = Request::new(Method::Register, format!("sip:{}", self.identities.domain));
        self.headers.iter().for_each(|(name, value)| request.headers.push(name, value));
        let sos = if access.purpose == Purpose::Emergency { ";sos" } else { "" };
        let features = access::features(cx.facts.imei.as_ref());
        let mut request = request
            .with("CSeq", format!("{} REGISTER", self.cseq + 1))
            .with("Contact", format!("<{}{sos}>{}", access.local_uri(), features))
            .with("Expires", self.expires)
            .with("Supported", "path, gruu");
        if self.security != Security::Giba {
            request.headers.push(
                "Authorization",
                match &mut self.credentials {
                    Some(credentials) => credentials.authorize(&self.identities, cx.random),
                    None => Credentials::empty(&self.identities),
                },
            );
        }
        // Where IPsec will follow, P-Access-Network-Info is not sent in the clear
        // (TS 24.229 5.1.1.2.1).
        match (self.security, &access.protection) {
            (Security::Ipsec, None) => access::require_agreement(request),
            _ => access.add_headers(request, &cx.facts.network),
        }
    }

    fn send(&mut self, cx: &mut Context<'_>) {
        if self.requests == MAX_REQUESTS {
            return self.give_up(cx, Cause::BadChallenge, "too many REGISTER requests for one 200");
        }
        let access = self.newest_access();
        let mut request = self.build(cx, &access);
        if let Some(agreement) = &self.agreement {
            request = agreement.add_offer(request);
        }
        self.cseq += 1;
        self.requests += 1;
        self.step.enter(Step::Sent(cx.request_urgently(request, access.hop, access.purpose)));
        // Our answer has been challenged in turn, perhaps because a copy voided its challenge.
        if self.requests > 2 {
            self.hold_copies(cx);
        }
    }

    /// Keeps the REGISTER under way from being repeated early on a link that is only slow.
    pub(crate) fn hold_copies(&self, cx: &mut Context<'_>) {
        if let Step::Sent(id) = *self.step.state() {
            cx.outbox.sip.hold_copies(id);
        }
    }

    /// Sends the REGISTER that should draw the 200. If an emergency INVITE is to follow, the
    /// handshake of its TCP connection runs meanwhile.
    fn send_last(&mut self, cx: &mut Context<'_>) {
        self.send(cx);
        let is_sent = matches!(self.step.state(), Step::Sent(_));
        if is_sent && self.access.purpose == Purpose::Emergency && !self.has_registered {
            cx.connect(self.newest_access().hop);
        }
    }

    pub(crate) fn on_reply(&mut self, cx: &mut Context<'_>, reply: &Reply) {
        if let Some(subscription) = &mut self.subscription {
            subscription.on_reply(cx, &self.access, reply);
        }
        if !matches!(*self.step.state(), Step::Sent(id) if id == reply.id) {
            return;
        }
        self.pcscf_has_responded |= reply.failure.is_none();
        self.unproven_since = None;
        let headers = &reply.response.headers;
        match (reply.response.status, headers.number("Min-Expires")) {
            (..200, _) => {}
            (200..300, _) if self.is_leaving() => drop(self.step.enter(Step::Deregistered)),
            (200..300, _) => self.on_accepted(cx, headers),
            (401, _) if self.security != Security::Giba => {
                self.challenge_may_be_void = reply.was_repeated;
                self.on_challenge(cx, headers);
            }
            (423, Some(least)) if !self.is_leaving() => {
                self.expires = self.expires.max(least);
                self.send(cx);
            }
            _ => {
                let retry_after = headers
                    .number("Retry-After")
                    .map(|seconds| Duration::from_secs(seconds.into()));
                self.fail(cx, Failure { cause: Cause::of(reply), retry_after });
            }
        }
    }

    fn on_challenge(&mut self, cx: &mut Context<'_>, headers: &Headers) {
        // A P-CSCF need not agree on new associations just to see us leave.
        let keeps_associations = self.is_leaving() && headers.get("Security-Server").is_none();
        let agreement = self.agreement.as_ref().filter(|_| !keeps_associations);
        let choice = agreement.map(|agreement| agreement.choose(cx, headers)).transpose();
        match (DigestChallenge::read(headers), choice) {
            (Ok(digest), Ok(choice)) => {
                cx.output(Output::Authenticate(digest.challenge));
                self.step.enter(Step::Authenticating(Box::new((digest, choice))));
            }
            (Err(why), _) => self.give_up(cx, Cause::BadChallenge, why),
            (_, Err(why)) => self.give_up(cx, Cause::NoAgreement, why),
        }
    }

    pub(crate) fn on_authenticated(
        &mut self,
        cx: &mut Context<'_>,
        challenge: &Challenge,
        outcome: Option<&Outcome>,
    ) {
        let (digest, choice) = match self.step.state() {
            Step::Authenticating(asked) if asked.0.challenge == *challenge => (**asked).clone(),
            _ => return,
        };
        let Some(outcome) = outcome else {
            return self.give_up(cx, Cause::SimError, "the card did not answer the challenge");
        };
        self.credentials = Some(Credentials::new(digest, outcome));
        match (outcome, self.agreement.as_mut().zip(choice)) {
            (Outcome::Accepted(keys), Some((agreement, choice))) => {
                agreement.install(cx, choice, keys.clone());
                self.step.enter(Step::Installing);
            }
            (Outcome::Accepted(_), None) => self.send_last(cx),
            _ if self.bad_challenges == MAX_BAD_CHALLENGES => {
                self.give_up(cx, Cause::BadChallenge, "the card refused three challenges in a row");
            }
            (refusal, agreement) => {
                tracing::info!(
                    wrong_mac = *refusal == Outcome::WrongMac,
                    "the card refused the challenge"
                );
                self.bad_challenges += 1;
                agreement.into_iter().for_each(|(agreement, _)| agreement.renew_offer(cx));
                self.send(cx);
            }
        }
    }

    pub(crate) fn on_installed(&mut self, cx: &mut Context<'_>, local: &End, installed: bool) {
        let is_ours =
            self.agreement.as_ref().is_some_and(|agreement| agreement.is_installing(local));
        match (self.step.state(), is_ours, installed) {
            (Step::Installing, true, true) => {
                self.unproven_since = Some(cx.now);
                self.send_last(cx);
            }
            (Step::Installing, true, false) => {
                self.give_up(cx, Cause::NoIpsec, "the kernel refused the associations")
            }
            _ => {}
        }
    }

    fn on_accepted(&mut self, cx: &mut Context<'_>, headers: &Headers) {
        self.access = self.newest_access();
        if let Some(agreement) = &mut self.agreement {
            agreement.confirm(cx);
        }
        if !self.has_registered {
            self.has_registered = true;
            // Report the security that the registration has, which is less than we asked for if the
            // network did not challenge.
            if self.credentials.is_none()
                || (self.agreement.is_some() && self.access.protection.is_none())
            {
                self.security = Security::Giba;
                self.agreement = None;
            }
            cx.emit(Event::Registered {
                security: self.security,
                emergency: self.access.purpose == Purpose::Emergency,
            });
        }
        binding::read_identity_and_routes(
            headers,
            &mut self.access,
            &self.identities.impu,
            self.security,
        );
        let (binding, seconds) = Binding::read(headers, &mut self.access, cx.facts.imei.as_ref());
        self.binding = binding;
        self.lease(cx, seconds.unwrap_or(self.expires));
        self.requests = 0;
        self.bad_challenges = 0;
        self.step.enter(Step::Registered);
    }

    fn lease(&mut self, cx: &Context<'_>, seconds: u32) {
        let Lease { refresh, expiry } = Lease::new(cx.now, seconds);
        self.refresh = Refresh::At(refresh);
        self.expiry = Some(expiry);
    }

    /// Subscribes to the registration's state, unless there is a subscription already.
    pub(crate) fn subscribe(&mut self, cx: &mut Context<'_>) {
        if self.subscription.is_none() {
            self.subscription = Some(Subscription::start(cx, &self.access));
        }
    }

    /// Returns whether the request was a NOTIFY of our subscription.
    pub(crate) fn on_request(&mut self, cx: &mut Context<'_>, incoming: &Incoming) -> bool {
        let owns = |subscription: &&mut Subscription| {
            subscription.owns(&incoming.request) && self.access.admits(&incoming.flow)
        };
        let Some(subscription) = self.subscription.as_mut().filter(owns) else { return false };
        match subscription.on_notify(cx, &self.access, &self.binding, incoming) {
            Some(Notice::Shortened(seconds)) => self.lease(cx, seconds),
            Some(Notice::Terminated { rejected }) => {
                let cause = if rejected { Cause::Barred } else { Cause::Deregistered };
                self.give_up(cx, cause, "the network has ended the registration");
            }
            None => {}
        }
        true
    }

    /// Runs the timers. The registration is refreshed only while it is `needed`.
    pub(crate) fn advance(&mut self, cx: &mut Context<'_>, needed: bool) {
        if self.expiry.take_if(|expiry| *expiry <= cx.now).is_some() {
            self.give_up(cx, Cause::Deregistered, "the registration has run out");
        }
        if matches!(self.refresh, Refresh::At(due) if due <= cx.now) {
            self.refresh = Refresh::Overdue;
        }
        if needed && matches!(self.refresh, Refresh::Overdue) && self.outcome().is_some() {
            self.subscription.take_if(|subscription| subscription.has_ended());
            self.renew(cx);
        }
        if let Some(subscription) = &mut self.subscription {
            subscription.advance(cx, &self.access);
        }
    }

    /// Sends a REGISTER for a registration that exists.
    fn renew(&mut self, cx: &mut Context<'_>) {
        self.refresh = Refresh::No;
        self.requests = 0;
        self.bad_challenges = 0;
        if let Some(agreement) = &mut self.agreement {
            agreement.renew_offer(cx);
        }
        self.send(cx);
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        let refresh = if let Refresh::At(due) = self.refresh { Some(due) } else { None };
        let subscription = self.subscription.as_ref().and_then(Subscription::poll_timeout);
        [refresh, self.expiry, subscription].into_iter().flatten().min()
    }

    fn give_up(&mut self, cx: &mut Context<'_>, cause: Cause, why: &str) {
        tracing::warn!(pcscf = %self.access.path.pcscf, "{why}");
        self.fail(cx, Failure { cause, retry_after: None });
    }

    /// Ends the REGISTER under way. The established associations stay, since a call may use them.
    fn fail(&mut self, cx: &mut Context<'_>, failure: Failure) {
        if let Step::Sent(id) = *self.step.state() {
            cx.cancel(id);
        }
        if let Some(agreement) = &mut self.agreement {
            agreement.drop_temporary(cx);
        }
        self.refresh = Refresh::At(cx.now + RETRY_REFRESH);
        self.step.enter(Step::Failed(failure));
    }

    /// Tells the network that we are leaving (TS 24.229 5.1.1.6), unless the last REGISTER has had
    /// no 200. Returns whether it did; there is then an [`outcome`](Self::outcome) to wait for.
    pub(crate) fn deregister(&mut self, cx: &mut Context<'_>) -> bool {
        if !matches!(self.step.state(), Step::Registered) {
            return false;
        }
        self.expires = 0;
        self.renew(cx);
        self.subscription.iter().for_each(|subscription| subscription.abandon(cx));
        self.agreement.iter().for_each(|agreement| agreement.retire(cx));
        true
    }

    fn is_leaving(&self) -> bool {
        self.expires == 0
    }

    /// Drops the registration without telling the network.
    pub(crate) fn close(mut self, cx: &mut Context<'_>) {
        if let Step::Sent(id) = *self.step.state() {
            cx.cancel(id);
        }
        self.subscription.iter().for_each(|subscription| subscription.abandon(cx));
        self.agreement.iter_mut().for_each(|agreement| agreement.close(cx));
    }
}
