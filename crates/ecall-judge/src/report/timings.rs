//! The intervals of a case that a test engineer looks for.

use std::time::Duration;

use ecall_sip::{Message, Method};

use crate::findings::{Case, Side};

/// When the first message or note was seen.
pub(super) fn start(case: &Case) -> Option<Duration> {
    times(case).min()
}

/// From the first message or note to the last.
pub(super) fn length(case: &Case) -> Duration {
    times(case).max().unwrap_or_default() - start(case).unwrap_or_default()
}

fn times(case: &Case) -> impl Iterator<Item = Duration> {
    let messages = case.messages.iter().map(|(_, packet)| packet.time);
    messages.chain(case.notes.iter().map(|(time, _)| *time))
}

/// Each interval whose two ends were seen, from the first time that it began.
pub(super) fn intervals(case: &Case) -> Vec<(&'static str, Duration)> {
    use Mark::{Final, Request, Success};
    use {
        Method::{Ack, Info, Invite, Register},
        Side::{Network, Ue},
    };
    let seen: Vec<_> = case
        .messages
        .iter()
        .filter_map(|(side, packet)| {
            Some((*side, packet.time, Message::parse(&packet.bytes).ok()?))
        })
        .collect();
    let wanted = [
        ("REGISTER to its 200", Request(Ue, Register), Success(Register)),
        ("First REGISTER to INVITE", Request(Ue, Register), Request(Ue, Invite)),
        ("INVITE to its final response", Request(Ue, Invite), Final(Invite)),
        ("Final response to ACK", Final(Invite), Request(Ue, Ack)),
        ("PSAP INFO to UE INFO", Request(Network, Info), Request(Ue, Info)),
    ];
    let found = wanted.into_iter().filter_map(|(name, from, to)| {
        let mut rest = seen.iter();
        let (_, from, _) = rest.find(|(side, _, message)| from.is(*side, message))?;
        let (_, to, _) = rest.find(|(side, _, message)| to.is(*side, message))?;
        Some((name, to.saturating_sub(*from)))
    });
    found.chain([("Whole case", length(case))]).collect()
}

/// One end of an interval. The responses are the network's.
enum Mark {
    Request(Side, Method),
    Final(Method),
    Success(Method),
}

impl Mark {
    fn is(&self, sender: Side, message: &Message) -> bool {
        let answers = |method: &Method| {
            sender == Side::Network
                && message.headers().cseq().is_some_and(|(_, answered)| answered == *method)
        };
        match (self, message) {
            (Self::Request(side, method), Message::Request(request)) => {
                sender == *side && request.method == *method
            }
            (Self::Final(method), Message::Response(reply)) => reply.is_final() && answers(method),
            (Self::Success(method), Message::Response(reply)) => {
                reply.is_success() && answers(method)
            }
            _ => false,
        }
    }
}

/// Such as `12.5 ms` or `3.20 s`.
pub(super) fn shown(time: Duration) -> String {
    match time.as_secs_f64() {
        seconds if seconds < 1.0 => format!("{:.1} ms", seconds * 1000.0),
        seconds => format!("{seconds:.2} s"),
    }
}
