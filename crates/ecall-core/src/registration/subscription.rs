//! The subscription to our own registration's state (TS 24.229 5.1.1.3, RFC 3680).

use std::time::Instant;

use ecall_sip::transaction::{Incoming, Reply, TransactionId};
use ecall_sip::xml::Element;
use ecall_sip::{Dialog, Method, Request};

use super::binding::{Binding, EXPIRES, Lease, Match};
use crate::access::Access;
use crate::context::Context;
use crate::machine::{Machine, Named};

pub(super) struct Subscription {
    /// The first SUBSCRIBE.
    request: Request,
    dialog: Option<Dialog>,
    state: Machine<State>,
}

#[derive(Clone, Copy, Eq, PartialEq)]
enum State {
    Sent(TransactionId),
    Active { refresh: Instant },
    Ended,
}

impl Named for State {
    fn name(&self) -> &'static str {
        match self {
            Self::Sent(_) => "SUBSCRIBE sent",
            Self::Active { .. } => "active",
            Self::Ended => "ended",
        }
    }
}

/// What a NOTIFY says of our contact.
pub(super) enum Notice {
    /// Re-authenticate within these seconds (TS 24.229 5.1.1.5.2).
    Shortened(u32),
    /// The network has deregistered us (TS 24.229 5.1.1.7), for good if `rejected`.
    Terminated { rejected: bool },
}

impl Subscription {
    pub(super) fn start(cx: &mut Context<'_>, access: &Access) -> Self {
        let identity = access.identity.as_deref().unwrap_or_default();
        let request = Request::new(Method::Subscribe, identity)
            .with("Route", access.route())
            .with("From", format!("<{identity}>;tag={}", cx.random.token()))
            .with("To", format!("<{identity}>"))
            .with("Call-ID", cx.random.token())
            .with("CSeq", "1 SUBSCRIBE");
        let state = Machine::new("registration subscription", send(cx, access, request.clone()));
        Self { request, dialog: None, state }
    }

    pub(super) fn has_ended(&self) -> bool {
        *self.state.state() == State::Ended
    }

    pub(super) fn on_reply(&mut self, cx: &mut Context<'_>, access: &Access, reply: &Reply) {
        let response = &reply.response;
        if *self.state.state() != State::Sent(reply.id) || !response.is_final() {
            return;
        }
        if response.is_success() {
            self.dialog.get_or_insert_with(|| Dialog::from_response(&self.request, response));
            let seconds = response.headers.number("Expires").unwrap_or(EXPIRES);
            self.state.enter(active(cx.now, seconds));
        } else if response.status == 481 && self.dialog.is_some() {
            *self = Self::start(cx, access);
        } else {
            tracing::info!(response.status, "no subscription to the registration's state");
            self.state.enter(State::Ended);
        }
    }

    /// A NOTIFY may overtake the 200, so only our own half of the dialog is compared.
    pub(super) fn owns(&self, request: &Request) -> bool {
        let ours = &self.request.headers;
        request.method == Method::Notify
            && request.headers.call_id() == ours.call_id()
            && request.headers.tag("To") == ours.tag("From")
    }

    pub(super) fn on_notify(
        &mut self,
        cx: &mut Context<'_>,
        access: &Access,
        binding: &Binding,
        incoming: &Incoming,
    ) -> Option<Notice> {
        let request = &incoming.request;
        if !request.headers.contains("Event", "reg") {
            cx.respond_with(incoming, 489);
            return None;
        }
        if self.dialog.as_mut().is_some_and(|dialog| dialog.owns(request) && !dialog.admit(request))
        {
            cx.respond_with(incoming, 500);
            return None;
        }
        cx.respond_with(incoming, 200);
        let state = request.headers.field("Subscription-State");
        let seconds = state.and_then(|state| state.param("expires")?.parse().ok());
        if state.is_some_and(|state| state.is("terminated")) {
            self.state.enter(State::Ended);
        } else if let (Some(seconds), State::Active { .. }) = (seconds, self.state.state()) {
            self.state.enter(active(cx.now, seconds));
        }
        notice(&request.body, access, binding)
    }

    pub(super) fn advance(&mut self, cx: &mut Context<'_>, access: &Access) {
        if self.poll_timeout().is_some_and(|refresh| refresh <= cx.now) {
            self.state.enter(match &mut self.dialog {
                Some(dialog) => send(cx, access, dialog.request(Method::Subscribe)),
                None => State::Ended,
            });
        }
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        match *self.state.state() {
            State::Active { refresh } => Some(refresh),
            _ => None,
        }
    }

    pub(super) fn abandon(&self, cx: &mut Context<'_>) {
        if let State::Sent(id) = *self.state.state() {
            cx.cancel(id);
        }
    }
}

fn active(now: Instant, seconds: u32) -> State {
    if seconds == 0 {
        State::Ended
    } else {
        State::Active { refresh: Lease::new(now, seconds).refresh }
    }
}

fn send(cx: &mut Context<'_>, access: &Access, request: Request) -> State {
    let request = request
        .with("Contact", access.contact(None))
        .with("Event", "reg")
        .with("Accept", "application/reginfo+xml")
        .with("Expires", EXPIRES);
    let request = access.add_headers(request, &cx.facts.network);
    State::Sent(cx.request(request, access.hop))
}

/// Our contact is gone only if it is terminated under some identity and active under none.
fn notice(body: &[u8], access: &Access, binding: &Binding) -> Option<Notice> {
    let reginfo = Element::parse(body, "reginfo")
        .inspect_err(|error| tracing::debug!(%error, "unreadable reginfo"))
        .ok()?;
    let contacts = || {
        reginfo.children("registration").flat_map(|registration| registration.children("contact"))
    };
    let matches = |contact: &Element| {
        let instance = contact.children("unknown-param").find(|param| {
            param.attribute("name").is_some_and(|name| name.eq_ignore_ascii_case("+sip.instance"))
        });
        binding.matches(access, contact.child("uri")?.text(), instance.map(Element::text))
    };
    // A full document lists our binding, so its best match is ours. A partial one may tell only of
    // the end of a binding that an earlier run left.
    let best = match reginfo.attribute("state") {
        Some("partial") => Match::Address,
        _ => contacts().filter_map(matches).max()?,
    };
    let ours = contacts().filter(|contact| matches(contact) == Some(best));
    let (active, terminated): (Vec<_>, Vec<_>) =
        ours.partition(|contact| contact.attribute("state") == Some("active"));
    if active.is_empty() {
        return Some(Notice::Terminated {
            rejected: terminated.first()?.attribute("event") == Some("rejected"),
        });
    }
    let shortened =
        active.iter().find(|contact| contact.attribute("event") == Some("shortened"))?;
    shortened.attribute("expires")?.parse().ok().map(Notice::Shortened)
}
