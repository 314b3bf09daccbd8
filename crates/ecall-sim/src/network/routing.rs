//! Gives each message to its call or to the registrar, and turns down the rest.

use std::time::Instant;

use ecall_sip::Method;
use ecall_sip::transaction::{self, Incoming};

use super::Network;
use super::call::Call;
use super::data;
use super::denial::Denial;
use super::event::Event;
use super::limits::MAX_CALLS;
use super::tables::other_method;
use crate::scenario::Receipt;

impl Network {
    pub(super) fn dispatch(&mut self, now: Instant, event: transaction::Event) {
        use transaction::Event::{Ack, Cancelled, Request, Response, Unacknowledged};
        if let Request(incoming) = event {
            if let Err(denial) = self.on_request(now, &incoming) {
                self.deny(now, &incoming, denial);
            }
            return;
        }
        for call in &mut self.calls {
            match &event {
                Response(reply) => call.on_reply(now, reply, &mut self.link),
                Ack(ack) if call.owns(ack) => call.on_ack(now, ack, &mut self.link),
                Cancelled(invite) => call.on_cancelled(*invite),
                Unacknowledged(invite) => call.on_unacknowledged(now, *invite, &mut self.link),
                _ => {}
            }
        }
    }

    fn on_request(&mut self, now: Instant, incoming: &Incoming) -> Result<(), Denial> {
        let (request, link) = (&incoming.request, &mut self.link);
        link.security.admit(incoming)?;
        if let Some(call) = self.calls.iter_mut().find(|call| call.owns(request)) {
            if call.protected && link.security.peer(incoming.flow).is_none() {
                return Err(Denial::forbidden("the call is protected, and this request is not"));
            }
            call.on_request(now, incoming, link);
            return Ok(());
        }
        let response = match request.method {
            Method::Register if !self.scenario.registration => request.response(403),
            Method::Register => self.registrar.register(now, incoming, &self.scenario, link)?,
            Method::Subscribe => return self.registrar.subscribe(now, incoming, link),
            _ if request.headers.tag("To").is_some() => request.response(481),
            Method::Bye | Method::Info | Method::Prack | Method::Update => request.response(481),
            Method::Invite if !is_emergency(&request.uri) && !data::is_test_call(request) => {
                return Err(Denial::new(404, "the Request-URI is no sos service URN"));
            }
            Method::Invite if self.calls.len() >= MAX_CALLS => {
                return Err(Denial::new(503, "too many calls are up"));
            }
            Method::Invite => {
                self.on_invite(now, incoming);
                return Ok(());
            }
            _ => other_method(request),
        };
        link.transactions.respond(now, incoming.id, response);
        for call in self.calls.iter_mut().filter(|call| !self.registrar.awaits_refresh(call.ue())) {
            call.on_refreshed(now);
        }
        Ok(())
    }

    fn deny(&mut self, now: Instant, incoming: &Incoming, Denial { status, cause }: Denial) {
        let response = incoming.request.response(status);
        let response = match (status, self.link.security.server(incoming.flow)) {
            (420, _) => response.with("Unsupported", "sec-agree"),
            (421, _) => response.with("Require", "sec-agree"),
            (489, _) => response.with("Allow-Events", "reg"),
            (494, Some(server)) => response.with("Security-Server", server),
            _ => response,
        };
        self.link.transactions.respond(now, incoming.id, response);
        self.link.report(Event::Denied { method: incoming.request.method.clone(), status, cause });
    }

    fn on_invite(&mut self, now: Instant, incoming: &Incoming) {
        let Incoming { request, flow, .. } = incoming;
        self.last_call += 1;
        self.last_caller = Some(flow.remote.ip());
        self.link.report(Event::Called {
            call: self.last_call,
            service: request.uri.clone(),
            source: flow.remote,
            registered: self.registrar.knows(now, incoming, &self.link),
        });
        let mut scenario = self.scenario;
        if scenario.refuses_location && request.headers.get("Geolocation").is_some() {
            (scenario.status, scenario.receipt) = (Some(424), Receipt::Absent);
        }
        let mut call = Call::new(now, self.last_call, incoming, &scenario, &mut self.link);
        call.listener = self.registrar.resolve_gruu(incoming).unwrap_or(call.listener);
        call.awaits_refresh = self.registrar.awaits_refresh(flow.remote.ip());
        self.calls.push(call);
    }
}

/// Whether `uri` is in the `sos` tree of RFC 5031, or is a test call to it.
fn is_emergency(uri: &str) -> bool {
    let uri = uri.to_ascii_lowercase();
    uri.strip_prefix("urn:service:")
        .is_some_and(|service| service.trim_start_matches("test.").split('.').next() == Some("sos"))
}
