//! Tells whether a call has been seen to its end. One that has not is never a pass.

use ecall_sip::Method;

use super::seen::Seen;
use crate::findings::Side;

/// Why the messages leave the outcome open, if they do.
pub(super) fn why(all: &[Seen]) -> Option<String> {
    let lack = owed(all).or_else(|| open_call(all).map(str::to_owned))?;
    Some(format!("the call is unfinished: {lack}"))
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
