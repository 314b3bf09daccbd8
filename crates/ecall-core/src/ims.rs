//! The procedures that carry a call over IMS, which an eCall drives together.

use crate::Purpose;
use crate::context::Context;
use crate::incident::Incident;
use crate::link::Links;
use crate::session::Sessions;

#[derive(Default)]
pub(crate) struct Ims {
    /// The two bearers, each with its registration.
    pub(crate) links: Links,
    /// The INVITE sessions that run over them.
    pub(crate) sessions: Sessions,
}

impl Ims {
    /// Runs the timers of the links, and then those of the sessions.
    pub(crate) fn advance(&mut self, cx: &mut Context<'_>, incident: Option<&mut Incident>) {
        for purpose in [Purpose::Emergency, Purpose::Normal] {
            let link = self.links.get(purpose);
            link.advance(cx, self.sessions.uses(purpose));
            if let Some(Ok(access)) = link.outcome() {
                self.sessions.follow(access);
            }
        }
        self.links.share_default_impu();
        // A call that was answered late can outlive the registration that it was placed under.
        if let Some(local) = self.sessions.protected_end() {
            cx.ipsec.keep(cx.now, &local);
        }
        cx.ipsec.advance(cx.now, cx.outbox);
        self.sessions.advance(cx, incident);
    }
}
