//! Answers the PSAP's callback: at once, or after its preconditions are met (RFC 3312, RFC 3262).

use std::time::{Duration, Instant};

use ecall_sip::transaction::{Incoming, Timers};
use ecall_sip::{Request, Response};

use crate::context::Context;

/// The longest that the answer waits for the caller's resources. A call that may lack its
/// guaranteed bearer is better than none.
const RESERVATION: Duration = Duration::from_secs(5);
const RSEQ: u32 = 1;

/// A callback that has had a reliable 183 with our SDP answer, and not yet its 200.
pub(super) struct Progress {
    incoming: Incoming,
    /// The 200, without a body.
    answer: Response,
    /// The 183 and when to repeat it, until its PRACK comes.
    unacknowledged: Option<(Response, Instant, Duration)>,
    deadline: Option<Instant>,
}

impl Progress {
    pub(super) fn is_possible(invite: &Request) -> bool {
        let has =
            |tag| ["Supported", "Require"].iter().any(|name| invite.headers.contains(name, tag));
        has("100rel") && has("precondition")
    }

    /// `answer` is the 200 that would have gone out at once.
    pub(super) fn start(cx: &mut Context<'_>, incoming: &Incoming, mut answer: Response) -> Self {
        let mut progress =
            answer.clone().with("Require", "100rel, precondition").with("RSeq", RSEQ);
        (progress.status, progress.reason) = (183, "Session Progress".into());
        cx.respond(incoming, progress.clone());
        answer.headers.remove("Content-Type");
        answer.body.clear();
        let t1 = Timers::IMS.t1;
        Self {
            incoming: incoming.clone(),
            answer,
            unacknowledged: Some((progress, cx.now + t1, t1)),
            deadline: Some(cx.now + RESERVATION),
        }
    }

    pub(super) fn incoming(&self) -> &Incoming {
        &self.incoming
    }

    /// Returns whether `prack` is for our 183.
    pub(super) fn acknowledge(&mut self, prack: &Request) -> bool {
        self.unacknowledged.take_if(|_| prack.headers.number("RAck") == Some(RSEQ)).is_some()
    }

    /// Sends the 200 once it may go, which is never before the PRACK, and returns whether it did.
    pub(super) fn advance(&mut self, cx: &mut Context<'_>, reserved: bool) -> bool {
        self.deadline.take_if(|deadline| *deadline <= cx.now);
        match &mut self.unacknowledged {
            Some((progress, due, interval)) if *due <= cx.now => {
                *interval *= 2;
                *due = cx.now + *interval;
                cx.respond(&self.incoming, progress.clone());
            }
            None if reserved || self.deadline.is_none() => {
                cx.respond(&self.incoming, self.answer.clone());
                return true;
            }
            _ => {}
        }
        false
    }

    pub(super) fn poll_timeout(&self) -> Option<Instant> {
        self.unacknowledged.as_ref().map(|(_, due, _)| *due).or(self.deadline)
    }
}
