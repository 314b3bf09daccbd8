//! What an external UE does before its call. Only its latest normal registration is part of the case.

use ecall_sip::{Method, Request};

use super::Seen;
use super::seen::registers_for_emergency;
use crate::network::Event;

/// The messages since the UE last began to register normally.
pub(super) struct Preamble {
    pub(super) seen: Seen,
    pub(super) is_registered: bool,
    /// Whether a call is now wanted.
    pub(super) is_triggered: bool,
    /// The network's unprotected port.
    port: u16,
}

impl Preamble {
    pub(super) fn new(port: u16) -> Self {
        Self { seen: Seen::default(), is_registered: false, is_triggered: false, port }
    }

    /// Leaves out the end of the last case, and a registration that a power cycle has undone.
    pub(super) fn take(&mut self, event: Event, tell: &impl Fn(&str)) {
        match event {
            Event::Registered { emergency: false, .. } => {
                self.is_registered = !self.seen.messages.is_empty();
            }
            Event::Called { .. } if !self.is_triggered => {
                tell("That call is not judged: the UE must register normally, and be triggered.");
                self.restart();
            }
            Event::Message(_) => {
                self.seen.network(event, self.port);
                self.sort_latest();
            }
            _ if self.seen.messages.is_empty() => {}
            event => self.seen.network(event, self.port),
        }
        if self.seen.is_full() {
            self.restart();
        }
    }

    fn sort_latest(&mut self) {
        let (first, latest) =
            (self.seen.request(0), self.seen.request(self.seen.messages.len() - 1));
        if self.is_triggered && latest.as_ref().is_some_and(begins_a_call) {
            return;
        }
        match (first.filter(|it| registers_for_emergency(it) == Some(false)), latest) {
            (None, _) => self.restart(),
            (_, Some(latest)) if deregisters_normally(&latest) => self.restart(),
            (Some(first), Some(latest)) if registers_afresh(&latest, &first) => {
                let message = self.seen.messages.pop();
                self.restart();
                self.seen.messages.extend(message);
            }
            _ => {}
        }
    }

    fn restart(&mut self) {
        self.seen = Seen::default();
        self.is_registered = false;
    }
}

pub(super) fn has_begun(seen: &Seen) -> bool {
    (0..seen.messages.len()).filter_map(|at| seen.request(at)).any(|it| begins_a_call(&it))
}

fn begins_a_call(request: &Request) -> bool {
    request.method == Method::Invite || registers_for_emergency(request) == Some(true)
}

fn deregisters_normally(request: &Request) -> bool {
    let contact = request.headers.get("Contact").map(str::to_ascii_lowercase);
    request.method == Method::Register
        && registers_for_emergency(request).is_none()
        && contact.is_some_and(|contact| !contact.contains(";sos"))
}

/// Whether `request` begins another normal registration than `first` did, as after a restart.
fn registers_afresh(request: &Request, first: &Request) -> bool {
    let credentials = request.headers.get("Authorization");
    registers_for_emergency(request) == Some(false)
        && request.headers.call_id() != first.headers.call_id()
        && credentials.is_none_or(|it| it.contains("nonce=\"\""))
}
