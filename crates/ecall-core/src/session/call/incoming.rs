//! The PSAP's INVITE, from its arrival to our 200.

use std::time::Duration;

use ecall_sip::Dialog;
use ecall_sip::sdp::Negotiator;
use ecall_sip::transaction::{Incoming, TransactionId};

use super::{Origin, Session, State, WITHDRAWN};
use crate::access::Access;
use crate::context::Context;
use crate::session::callback::Progress;
use crate::session::leg::{Leg, Party};
use crate::{Domain, Event, screening};

/// The longest that a callback may take to be set up.
const CALLBACK_SET_UP: Duration = Duration::from_secs(32);

impl Session {
    /// Answers a callback. `None` if it had to be rejected.
    pub(in crate::session) fn answer(
        cx: &mut Context<'_>,
        access: Access,
        incoming: &Incoming,
    ) -> Option<Self> {
        let media = Negotiator::new(
            access.media_address(),
            &cx.world.settings.codecs,
            &mut cx.world.random,
        );
        let party = Party { access, service: None, takes_requests: true };
        let tag = cx.random.token();
        let mut leg = Leg::called(
            Dialog::from_request(&incoming.request, &tag),
            media,
            incoming.flow.transport,
        );
        let response = leg.modify(cx, &party, incoming).tagged(&tag);
        if !response.is_success() {
            cx.respond(incoming, response);
            return None;
        }
        let response = response.with("Accept", screening::accept(Some(cx.settings.dialect)));
        let progress = if !leg.is_reserved() && Progress::is_possible(&incoming.request) {
            Some(Box::new(Progress::start(cx, incoming, response)))
        } else {
            cx.respond(incoming, response);
            None
        };
        Some(Self::new(party, Origin::Incoming(progress), vec![leg], cx.now + CALLBACK_SET_UP))
    }

    pub(in crate::session) fn on_cancelled(&mut self, cx: &mut Context<'_>, id: TransactionId) {
        if matches!(&self.origin, Origin::Incoming(Some(progress)) if progress.incoming().id == id)
        {
            self.close(cx, WITHDRAWN);
        }
    }

    pub(super) fn advance_callback(&mut self, cx: &mut Context<'_>) {
        let (Origin::Incoming(progress), [leg]) = (&mut self.origin, &mut self.legs[..]) else {
            return;
        };
        progress.take_if(|progress| progress.advance(cx, leg.is_reserved()));
        if progress.is_none() {
            leg.confirm();
            self.state = State::Connected;
            cx.emit(Event::Connected { domain: Domain::Ims });
        }
    }
}
