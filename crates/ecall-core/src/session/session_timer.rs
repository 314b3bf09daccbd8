//! The session timer of one dialog (RFC 4028): who refreshes the session, and when.
//!
//! We ask for no timer, and accept any interval, so that no call fails over one. Where the RFC ends
//! a session that was not refreshed, we first ask whether the peer is still there.

use std::time::{Duration, Instant};

use ecall_sip::transaction::{Reply, TransactionId};
use ecall_sip::{Headers, Method, Request, Response};

use crate::machine::{Machine, Named};

/// RFC 4028 allows no interval under 90 s. A shorter one is obeyed, down to this many seconds.
const SHORTEST: u32 = 4;
/// How long to wait before a refresh is tried again after a passing fault, such as a 491.
const RETRY: Duration = Duration::from_secs(4);
/// How many refreshes in a row are tried again so.
const MAX_RETRIES: u8 = 3;

pub(super) struct SessionTimer {
    state: Machine<State>,
    /// The session interval in seconds.
    interval: u32,
    /// The least interval that a 422 or the peer has named.
    minimum: Option<u32>,
    /// UPDATE, unless the peer is known to lack it.
    method: Method,
    retries: u8,
}

#[derive(Clone, Copy)]
enum State {
    Off,
    PeerRefreshes { overdue_at: Instant },
    WeRefresh { due: Instant },
    Refreshing { id: TransactionId, overdue_at: Instant },
}

impl Named for State {
    fn name(&self) -> &'static str {
        match self {
            Self::Off => "off",
            Self::PeerRefreshes { .. } => "the peer refreshes",
            Self::WeRefresh { .. } => "we refresh",
            Self::Refreshing { .. } => "refresh sent",
        }
    }
}

/// What the dialog must do for the timer.
pub(super) enum Action {
    Refresh(Method),
    /// The session has run out, or a refresh has failed in a way that suggests so.
    Probe,
}

impl SessionTimer {
    pub(super) fn new() -> Self {
        let state = Machine::new("session timer", State::Off);
        Self { state, interval: 0, minimum: None, method: Method::Update, retries: 0 }
    }

    /// Follows the 2xx to an INVITE or UPDATE of ours (RFC 4028 7.2).
    pub(super) fn on_accepted(&mut self, now: Instant, headers: &Headers) {
        self.start(now, headers, !names_refresher(headers, "uas"));
    }

    /// Follows an INVITE or UPDATE of the peer, and completes our 2xx to it (RFC 4028 9).
    pub(super) fn accept(&mut self, now: Instant, request: &Request, response: &mut Response) {
        let headers = &request.headers;
        let peer_can = ["Supported", "Require"].iter().any(|name| headers.contains(name, "timer"));
        let we_refresh = !peer_can || names_refresher(headers, "uas");
        self.start(now, headers, we_refresh);
        if let Some(seconds) = seconds_in(headers, "Session-Expires") {
            let refresher = if we_refresh { "uas" } else { "uac" };
            response.headers.push("Session-Expires", format!("{seconds};refresher={refresher}"));
            if peer_can {
                response.headers.push("Require", "timer");
            }
        }
    }

    fn start(&mut self, now: Instant, headers: &Headers, we_refresh: bool) {
        if headers.get("Allow").is_some() && !headers.contains("Allow", "UPDATE") {
            self.method = Method::Invite;
        }
        self.minimum = self.minimum.max(seconds_in(headers, "Min-SE"));
        self.retries = 0;
        let Some(seconds) = seconds_in(headers, "Session-Expires") else {
            self.state.enter(State::Off);
            return;
        };
        self.interval = seconds.max(SHORTEST);
        self.state.enter(if we_refresh { self.next_refresh(now) } else { self.next_expiry(now) });
    }

    fn half_interval(&self) -> Duration {
        Duration::from_secs(self.interval.into()) / 2
    }

    fn next_refresh(&self, now: Instant) -> State {
        State::WeRefresh { due: now + self.half_interval() }
    }

    /// Shortly before the session runs out (RFC 4028 10).
    fn next_expiry(&self, now: Instant) -> State {
        let seconds = self.interval - (self.interval / 3).min(32);
        State::PeerRefreshes { overdue_at: now + Duration::from_secs(seconds.into()) }
    }

    pub(super) fn advance(&mut self, now: Instant) -> Option<Action> {
        self.poll_timeout().filter(|due| *due <= now)?;
        let (next, action) = match self.state.state() {
            State::Off => return None,
            State::PeerRefreshes { .. } => (self.next_expiry(now), Action::Probe),
            // If the dialog cannot send the refresh now, it is asked again.
            State::WeRefresh { .. } => {
                (State::WeRefresh { due: now + RETRY }, Action::Refresh(self.method.clone()))
            }
            State::Refreshing { .. } => (State::WeRefresh { due: now + RETRY }, Action::Probe),
        };
        self.state.enter(next);
        Some(action)
    }

    /// Adds the timer's headers to our refresh (RFC 4028 7.4).
    pub(super) fn add_headers(&self, request: Request) -> Request {
        let seconds = self.minimum.map_or(self.interval, |minimum| minimum.max(self.interval));
        let request = request.with("Session-Expires", format!("{seconds};refresher=uac"));
        match self.minimum {
            Some(minimum) => request.with("Min-SE", minimum),
            None => request,
        }
    }

    pub(super) fn sent(&mut self, now: Instant, id: TransactionId) {
        self.state.enter(State::Refreshing { id, overdue_at: now + self.half_interval() });
    }

    /// Takes a final response, if it is to our refresh.
    pub(super) fn on_reply(&mut self, now: Instant, reply: &Reply) -> Option<Action> {
        let Response { status, headers, .. } = &reply.response;
        if !matches!(*self.state.state(), State::Refreshing { id, .. } if id == reply.id) {
            return None;
        }
        if reply.response.is_success() {
            self.on_accepted(now, headers);
            return None;
        }
        let pause = match status {
            405 | 501 => {
                self.method = Method::Invite;
                Duration::ZERO
            }
            422 => {
                self.minimum = self.minimum.max(seconds_in(headers, "Min-SE"));
                Duration::ZERO
            }
            _ => RETRY,
        };
        self.retries = self.retries.saturating_add(1);
        let soon = State::WeRefresh { due: now + pause };
        self.state.enter(if self.retries <= MAX_RETRIES { soon } else { self.next_refresh(now) });
        (reply.failure.is_some() || matches!(status, 408 | 481)).then_some(Action::Probe)
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        match *self.state.state() {
            State::Off => None,
            State::WeRefresh { due } => Some(due),
            State::PeerRefreshes { overdue_at } | State::Refreshing { overdue_at, .. } => {
                Some(overdue_at)
            }
        }
    }
}

/// The seconds in Session-Expires or Min-SE, which may have parameters.
pub(super) fn seconds_in(headers: &Headers, name: &str) -> Option<u32> {
    headers.field(name)?.value().parse().ok().filter(|seconds| *seconds > 0)
}

fn names_refresher(headers: &Headers, role: &str) -> bool {
    let refresher = headers.field("Session-Expires").and_then(|field| field.param("refresher"));
    refresher.is_some_and(|refresher| refresher.eq_ignore_ascii_case(role))
}
