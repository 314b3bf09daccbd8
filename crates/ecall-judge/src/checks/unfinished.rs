//! Tells whether a call has been seen to its end. One that has not is never a pass.

use ecall_sip::Method;

use super::seen::Seen;
use super::view::credential;
use crate::findings::Side;

/// Why the messages leave the outcome open, if they do.
pub(super) fn why(all: &[Seen]) -> Option<String> {
    let lack = owed(all).or_else(|| open_call(all).map(str::to_owned))?;
    Some(format!("the call is unfinished: {lack}"))
}

/// The first sign that a message in the middle was not seen, or was seen out of its turn. That
/// message may have been wrong, and so may the reaction to it.
pub(super) fn hole(all: &[Seen]) -> Option<String> {
    let lack = all.iter().find_map(|this| {
        let mut earlier = all[..this.order].iter().rev().filter(|it| it.call_id == this.call_id);
        let method = this.method.as_str();
        if this.status.is_some() {
            // A capture may begin between a REGISTER and its response.
            let lacks = this.request.is_none() && earlier.any(|it| it.status.is_none());
            lacks.then(|| format!("a response to {method:.32} follows no such request"))
        } else if this.method == Method::Ack {
            let is_final = |it: &Seen| it.method == Method::Invite && it.is_final();
            let lacks = earlier.clone().any(|it| it.opens) && !earlier.any(is_final);
            lacks.then(|| "an ACK follows no final response".into())
        } else {
            let nonce = |it| credential(it, "nonce").filter(|nonce| !nonce.is_empty());
            let last = earlier.clone().find(|it| it.status.is_none());
            let is_first_answer = this.method == Method::Register
                && last.is_some_and(|last| nonce(last).is_none())
                && nonce(this).is_some();
            let lacks = is_first_answer && !earlier.any(|it| it.status == Some(401));
            lacks.then(|| "a REGISTER answers a challenge that did not come before it".into())
        }
    })?;
    Some(format!("a message is missing or out of order: {lack}"))
}

/// Whether a call is still being set up, or is up.
pub(super) fn is_up(all: &[Seen]) -> bool {
    open_call(all).is_some()
}

/// The first message that the UE still owes the network.
pub(super) fn owed(all: &[Seen]) -> Option<String> {
    let mut from_network = all.iter().filter(|it| it.side == Side::Network && it.invite.is_some());
    from_network.find_map(|message| {
        let mut later = all[message.order..].iter().filter(|it| it.side == Side::Ue);
        if message.status.is_some() {
            let is_ack = |it: &Seen| it.method == Method::Ack && it.call_id == message.call_id;
            let lacks =
                message.method == Method::Invite && message.is_final() && !later.any(is_ack);
            return lacks.then(|| "the final response to the INVITE has no ACK yet".into());
        }
        let Some(answer) = answer(all, message) else {
            let method = message.method.as_str();
            return (message.method != Method::Ack)
                .then(|| format!("the network's {method:.32} has no final response yet"));
        };
        let asks = answer.is_success() && message.asks_for().next().is_some();
        (asks && !later.any(|it| it.is_ecall_info(Side::Ue)))
            .then(|| "no INFO has followed the request for data".into())
    })
}

fn open_call(all: &[Seen]) -> Option<&'static str> {
    let Some(last) = all.iter().rfind(|it| it.opens) else { return Some("no INVITE has come") };
    all.iter().filter(|it| it.opens).find_map(|invite| {
        let mut call = all[invite.order..].iter().filter(|it| it.call_id == invite.call_id);
        match answer(all, invite) {
            // An attempt that the UE has given up for another is over.
            None => (invite.order == last.order).then_some("the INVITE has no final response"),
            Some(answer) if answer.is_success() => {
                let is_released = call.any(|it| it.method == Method::Bye && it.is_final());
                (!is_released).then_some("no BYE has been answered")
            }
            Some(_) => {
                let is_acknowledged = call.any(|it| it.method == Method::Ack);
                (!is_acknowledged).then_some("the final response to the INVITE has no ACK yet")
            }
        }
    })
}

fn answer<'a>(all: &'a [Seen], request: &Seen) -> Option<&'a Seen> {
    all[request.order..].iter().find(|it| it.request == Some(request.order) && it.is_final())
}
