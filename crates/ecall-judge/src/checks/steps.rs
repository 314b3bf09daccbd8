//! The steps of TS 34.229-1 C.20, C.47, 21.5 and 21.6 that the messages alone can show.

use ecall_sip::Method;

use super::bodies;
use super::finding::{ABSENT, Finding};
use super::row::{Table, rows};
use super::seen::{PACKAGE, Seen};
use super::view::View;
use crate::findings::Side;

pub(super) const TABLE: Table = Table {
    applies: |_| true,
    rows: rows! {
        ["C.47", "TS 34.229-1 C.47"]
        "ack", "Step 3", "an ACK for the final response" => acknowledged;
        "info-answered", "Step 5", "200 for the PSAP's INFO" => |view| {
            view.is(Side::Network, &Method::Info).then(|| answered(view, is_sound_request(view)))?
        };
        "info-sent", "Step 6", "an INFO after a send-data request" => |view| {
            is_taken(view).then_some(())?;
            match replies(view).next() {
                Some(info) => Some(view.followed_by(info, true, "INFO".into())),
                None => view.is_overdue().then(Finding::missing),
            }
        };
        ["21.5", "TS 34.229-1 21.5"]
        "msd-sent", "Step 11", "an MSD, unless the UE is not able to provide one" => msd_sent;
        "bye-answered", "Step 14", "200 for the BYE" => |view| {
            view.is(Side::Network, &Method::Bye).then(|| answered(view, is_in_dialog(view)))?
        };
        ["21.6", "TS 34.229-1 21.6"]
        "refused", "Step 11", "a refusal of a data type that the UE does not have" => refused;
        ["RFC3261", "RFC 3261 8.2"]
        "answered", "Any other request in a call", "a final response" => |view| {
            let other = !matches!(view.method, Method::Ack | Method::Bye | Method::Info);
            let request = view.side == Side::Network && view.status.is_none();
            // A callback may ring for as long as it likes.
            let rings = view.opens && view.later_in_dialog().any(|it| it.side == Side::Ue);
            (other && request && !rings && view.invite.is_some()).then(|| answered(view, false))?
        };
        "network-answered", "Any request of the UE", "a response from the network"
            => network_answered;
    },
};

fn acknowledged<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    view.request_of(view).filter(|it| it.is(Side::Ue, &Method::Invite) && view.is_final())?;
    // A new attempt under the same Call-ID may overtake the ACK of the last.
    let is_own = |it: &Seen| it.invite == view.invite || it.call_id == view.call_id;
    let later = view.all[view.order..].iter();
    let mut acks = later.filter(|it| it.is(Side::Ue, &Method::Ack) && is_own(it));
    // An ACK with a wrong number is a fault of A.2.7, unless it is that of a later INVITE.
    let is_taken = |ack: &Seen| {
        let mut invites =
            view.all[view.order..].iter().filter(|it| it.is(Side::Ue, &Method::Invite));
        invites.any(|invite| invite.cseq == ack.cseq && invite.cseq != view.cseq)
    };
    match acks.find(|ack| !is_taken(ack)) {
        Some(ack) => Some(view.followed_by(ack, true, "ACK".into())),
        None => view.is_ignored().then(Finding::missing),
    }
}

/// Any final response will do for a request that the UE has reason to refuse.
fn answered<'a>(view: &View<'a>, must_accept: bool) -> Option<Finding<'a>> {
    let Some(response) = view.answer_to(view) else {
        return view.is_ignored().then(Finding::missing);
    };
    let passed = response.is_success() || !must_accept;
    Some(view.followed_by(response, passed, response.status?.to_string()))
}

/// A run that ends says nothing here, since the network's response may be on its way.
fn network_answered<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    (view.side == Side::Ue && view.status.is_none() && view.method != Method::Ack).then_some(())?;
    let mut responses = view.all[view.order..].iter().filter(|it| it.request == Some(view.order));
    // An INVITE may ring for as long as the PSAP likes.
    match responses.find(|it| it.is_final() || view.method == Method::Invite) {
        Some(response) => Some(view.followed_by(response, true, response.status?.to_string())),
        None => {
            let missing = Finding { side: Some(Side::Network), ..Finding::missing() };
            view.is_passed_over().then_some(missing)
        }
    }
}

/// Whether a request of the network names a dialog that is up, and comes in order.
fn is_in_dialog(view: &View<'_>) -> bool {
    let Some(answer) = view.opening().and_then(|invite| view.answer_to(invite)) else {
        return false;
    };
    let (own, peer) = if answer.side == Side::Network { ("To", "From") } else { ("From", "To") };
    let overtaken = |it: &Seen| it.side == view.side && it.status.is_none() && it.cseq >= view.cseq;
    answer.is_success()
        && answer.order < view.order
        && answer.call_id == view.call_id
        && answer.headers.tag(own) == view.headers.tag("From")
        && answer.headers.tag(peer) == view.headers.tag("To")
        && !view.earlier_in_dialog().any(|it| it.method == Method::Bye || overtaken(it))
        && !view.later_in_dialog().any(|it| it.is(Side::Ue, &Method::Bye))
}

/// Whether an INFO has all that TS 24.229 5.1.6.11.3 lists, for a package that the UE offered.
fn is_sound_request(view: &View<'_>) -> bool {
    let mut own = view.earlier_in_dialog().filter(|it| it.side == Side::Ue);
    let offer = own.find(|it| it.headers.get("Recv-Info").is_some());
    let by_reference =
        |part: &ecall_sip::Part| part.headers.contains("Content-Disposition", "by-reference");
    view.asks_for().next().is_some()
        && offer.is_some_and(|it| it.headers.contains("Recv-Info", PACKAGE))
        && view.headers.contains("Info-Package", PACKAGE)
        && view.headers.contains("Content-Type", "multipart/mixed")
        && view.headers.contains("Content-Disposition", "Info-Package")
        && view.control_part().is_some_and(by_reference)
        && is_in_dialog(view)
}

/// Whether this is a send-data request that binds the UE. Rejecting it is the fault of step 5.
fn is_taken(view: &View<'_>) -> bool {
    view.is(Side::Network, &Method::Info)
        && view.answer_to(view).is_none_or(Seen::is_success)
        && is_sound_request(view)
}

fn replies<'a>(view: &View<'a>) -> impl Iterator<Item = &'a Seen> + Clone + use<'a> {
    view.later_in_dialog().filter(|it| it.is_ecall_info(Side::Ue))
}

fn wants_msd(view: &View<'_>) -> bool {
    view.asks_for().any(|datatype| datatype.eq_ignore_ascii_case("eCall.MSD"))
}

/// The reply with the wanted content passes. If there is none, the first with any content fails.
fn content<'a>(view: &View<'a>, fits: impl Fn(&Seen) -> bool) -> Option<Finding<'a>> {
    let mut replies = replies(view).filter(|it| it.data_part().is_some());
    let right = replies.clone().find(|it| fits(it));
    // With two requests open, the first reply may be meant for the other one.
    let asked = view.all.iter().filter(|it| it.invite == view.invite).flat_map(Seen::asks_for);
    if right.is_none() && asked.count() > replies.clone().count() && !view.is_overdue() {
        return None;
    }
    let reply = right.or_else(|| replies.next())?;
    Some(bodies::part_header(reply.data_part()?, "Content-Type", right.is_some()).about(reply))
}

/// Every UE has the data type `eCall.MSD` (RFC 8147 14.8.1), so it cannot call that unsupported.
fn msd_sent<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    (is_taken(view) && wants_msd(view)).then_some(())?;
    content(view, |reply| {
        let mut results = reply.elements("ack").flat_map(|ack| ack.children("actionResult"));
        let unable =
            results.any(|it| !it.attribute("reason").unwrap_or(ABSENT).ends_with("unsupported"));
        reply.msd.is_some() || unable && view.conditions.can_update != Some(true)
    })
}

fn refused<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    (is_taken(view) && !wants_msd(view)).then_some(())?;
    content(view, |reply| reply.msd.is_none())
}
