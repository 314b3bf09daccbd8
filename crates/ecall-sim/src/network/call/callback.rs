//! The call that the PSAP places (RFC 7090).

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use ecall_sip::sdp::{Codec, Negotiator};
use ecall_sip::{Dialog, Request, Response};

use super::{Call, DISCARD_PORT, State, takes_info};
use crate::network::binding::Binding;
use crate::network::link::Link;
use crate::network::tables;
use crate::scenario::Scenario;

/// How long a callback may go unanswered.
const RINGING: Duration = Duration::from_secs(30);

impl Call {
    /// Calls a registered UE. Once it has answered, the PSAP asks for an MSD and hangs up.
    pub(in crate::network) fn back(
        now: Instant,
        number: u64,
        binding: &Binding,
        scenario: &Scenario,
        link: &mut Link,
    ) -> Self {
        let (tag, call_id, hop) = (link.random.token(), link.random.token(), binding.hop);
        let rtp = SocketAddr::new(hop.local.ip(), link.media_port.unwrap_or(DISCARD_PORT));
        let mut media = Negotiator::new(rtp, Codec::ALL, &mut link.random);
        let invite = tables::callback(binding, &tag, &call_id, media.offer());
        Self {
            number,
            protected: binding.protected.is_some(),
            awaits_refresh: false,
            is_callback: true,
            held: scenario.operator,
            invite: link.request(now, invite.clone(), hop),
            ack: None,
            dialog: Dialog::from_response(&invite, &invite.response(100)),
            tag,
            hop,
            listener: binding.listener,
            media,
            agreed: None,
            has_offered: true,
            voice: None,
            expects_push: false,
            pulls: false,
            takes_info: false,
            request: Some("eCall.MSD"),
            talk: scenario.talk,
            state: State::CallingBack { invite: Box::new(invite), until: now + RINGING },
        }
    }

    pub(super) fn on_answered(
        &mut self,
        now: Instant,
        invite: &Request,
        ok: &Response,
        link: &mut Link,
    ) {
        // The one recorded route is the simulator's own.
        let mut answer = ok.clone();
        answer.headers.remove("Record-Route");
        self.dialog = Dialog::from_response(invite, &answer);
        self.takes_info = takes_info(&answer.headers);
        let hop = link.security.route(now, self.hop);
        let ack = link.transactions.prepare_ack(self.dialog.ack(&answer), hop);
        link.transactions.send(self.ack.insert(ack).clone());
        self.accept(answer.sdp());
        self.carry(now, link);
        self.ask(now, link);
    }
}
