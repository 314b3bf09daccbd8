//! The reliable 183 before the answer, and its PRACK (RFC 3262 3).

use std::time::Instant;

use ecall_sip::transaction::Incoming;
use ecall_sip::{Request, Response};

use super::{Call, Early, State};
use crate::network::limits::TIMERS;
use crate::network::link::Link;
use crate::network::tables;

const RSEQ: u32 = 1;

impl Early {
    fn rack(&self) -> String {
        format!("{RSEQ} {} INVITE", self.invite.headers.number("CSeq").unwrap_or_default())
    }
}

impl Call {
    /// Sends the answer in a 183, and holds the `last` response back until its PRACK.
    pub(super) fn proceed(
        &mut self,
        now: Instant,
        invite: &Request,
        sdp: Vec<u8>,
        last: Response,
        link: &mut Link,
    ) {
        let progress = tables::in_dialog(invite, 183, self.hop.local)
            .tagged(&self.tag)
            .with("Require", "100rel")
            .with("RSeq", RSEQ)
            .with_body("application/sdp", sdp);
        link.transactions.respond(now, self.invite, progress.clone());
        let (invite, interval) = (invite.clone(), TIMERS.t1);
        let early = Early { invite, progress, last, interval, due: now + interval };
        self.state = State::Early(Box::new(early));
    }

    pub(super) fn on_prack(&mut self, now: Instant, incoming: &Incoming, link: &mut Link) {
        let Incoming { id, request, .. } = incoming;
        let rack = request.headers.get("RAck").unwrap_or_default().split_whitespace();
        self.accept(request.sdp());
        match &self.state {
            State::Early(early) if rack.eq(early.rack().split(' ')) => {
                link.transactions.respond(now, *id, request.response(200));
                self.conclude(now, early.last.clone(), link);
            }
            _ => link.transactions.respond(now, *id, request.response(481)),
        }
    }

    pub(super) fn repeat_progress(&mut self, now: Instant, link: &mut Link) {
        let State::Early(early) = &mut self.state else { return };
        early.interval *= 2;
        early.due = now + early.interval;
        if early.interval < TIMERS.lifetime() {
            link.transactions.respond(now, self.invite, early.progress.clone());
        } else {
            let timeout = early.invite.response(504);
            self.conclude(now, timeout, link);
        }
    }
}
