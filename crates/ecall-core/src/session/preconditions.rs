//! Holds back our 200 to an incoming call until the caller's preconditions are met (RFC 3312,
//! RFC 3262).

use std::time::{Duration, Instant};

use ecall_sip::transaction::Incoming;
use ecall_sip::{Request, Response};

use crate::context::Context;

/// The longest that the answer waits for the caller's resources. A call that may lack its
/// guaranteed bearer is better than none.
const RESERVATION: Duration = Duration::from_secs(5);
const RSEQ: u32 = 1;

/// An incoming call that has had a reliable 183 with our SDP answer, and not yet its 200.
pub(super) struct Preconditions {
    invite: Incoming,
    /// The 200, without a body.
    answer: Response,
    /// The 183, until its PRACK comes.
    unacknowledged: Option<Retransmission>,
    /// When we stop waiting for the caller's resources. `None` once that time has passed.
    deadline: Option<Instant>,
}

struct Retransmission {
    response: Response,
    due: Instant,
    interval: Duration,
}

impl Preconditions {
    /// Whether the caller supports the extensions that the wait needs.
    pub(super) fn are_supported(invite: &Request) -> bool {
        let has =
            |tag| ["Supported", "Require"].iter().any(|name| invite.headers.contains(name, tag));
        has("100rel") && has("precondition")
    }

    /// Sends the 183. `answer` is the 200 that would have gone out at once.
    pub(super) fn start(cx: &mut Context<'_>, incoming: &Incoming, mut answer: Response) -> Self {
        let mut progress = answer.clone().with("RSeq", RSEQ);
        progress.headers.set("Require", "100rel, precondition");
        progress.headers.remove("Session-Expires");
        progress.status = 183;
        progress.reason = "Session Progress".into();
        cx.respond(incoming, progress.clone());
        answer.headers.remove("Content-Type");
        answer.body.clear();
        let t1 = cx.settings.timers.sip().t1;
        Self {
            invite: incoming.clone(),
            answer,
            unacknowledged: Some(Retransmission {
                response: progress,
                due: cx.now + t1,
                interval: t1,
            }),
            deadline: Some(cx.now + RESERVATION),
        }
    }

    pub(super) fn invite(&self) -> &Incoming {
        &self.invite
    }

    /// Returns whether `prack` is for our 183.
    pub(super) fn on_prack(&mut self, prack: &Request) -> bool {
        self.unacknowledged.take_if(|_| prack.headers.number("RAck") == Some(RSEQ)).is_some()
    }

    /// Repeats the 183, or sends the 200 once the PRACK has come and the caller's resources are
    /// `reserved` or overdue. Returns whether the 200 has gone out.
    pub(super) fn advance(&mut self, cx: &mut Context<'_>, reserved: bool) -> bool {
        self.deadline.take_if(|deadline| *deadline <= cx.now);
        match &mut self.unacknowledged {
            Some(Retransmission { response, due, interval }) if *due <= cx.now => {
                *interval *= 2;
                *due = cx.now + *interval;
                cx.respond(&self.invite, response.clone());
            }
            None if reserved || self.deadline.is_none() => {
                cx.respond(&self.invite, self.answer.clone());
                return true;
            }
            _ => {}
        }
        false
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.unacknowledged.as_ref().map(|progress| progress.due).or(self.deadline)
    }
}
