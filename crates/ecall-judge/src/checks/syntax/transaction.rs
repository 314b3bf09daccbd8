//! The rows on transactions: branches, CANCEL, and what a response copies from its request.

use ecall_sip::Method;

use super::message::has_response_table;
use crate::checks::equivalence::{same_route, same_token, same_uri};
use crate::checks::finding::{Finding, Place};
use crate::checks::headers;
use crate::checks::row::{Table, rows};
use crate::checks::seen::Seen;
use crate::checks::view::View;
use crate::findings::Side;

pub(crate) const REQUEST: Table = Table {
    applies: |view| view.status.is_none(),
    rows: rows! {
        ["RFC3261", "RFC 3261 8.1.1.7"]
        "via", "Via", "the transport in use and z9hG4bK; from the UE, one value" => via;
        "branch", "Via: via-branch", "another for each transaction" => branch;
        ["RFC3261", "RFC 3261 8.1.1"]
        "request", "From, Max-Forwards", "a tag, and hops left" => |view| {
            if has_request_table(view) {
                return None;
            }
            Some(match view.headers.number("Max-Forwards") {
                // A proxy may use up the last hop.
                Some(0) if view.side == Side::Ue => view.header("Max-Forwards", false),
                _ => view.header("From", view.headers.tag("From").is_some()),
            })
        };
        "call-id", "Call-ID (in a dialog)", "the INVITE's" => |view| {
            (!view.opens && !view.is_ecall_info(view.side)).then(|| headers::dialog_call_id(view))?
        };
        ["RFC3261", "RFC 3261 9.1"]
        "cancel", "CANCEL",
            "after a 1xx, the INVITE's Request-URI, Via, Route, From, To and number, and no Require"
            => cancel;
    },
};

pub(crate) const RESPONSE: Table = Table {
    applies: |view| view.status.is_some(),
    rows: rows! {
        ["RFC3261", "RFC 3261 8.2.6.2"]
        "response", "Via, From, To, Call-ID, CSeq", "the request's, and in To one tag" => response;
    },
};

/// Whether A.1.1 or A.2.1 applies.
fn has_request_table(view: &View<'_>) -> bool {
    view.side == Side::Ue && (view.opens || view.method == Method::Register)
}

fn via<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    if view.side == Side::Ue && view.headers.list("Via").nth(1).is_some() {
        return Some(view.header("Via", false));
    }
    if has_request_table(view) || view.is_ecall_info(view.side) {
        return None;
    }
    let protocol = headers::via_protocol(view).filter(|it| !it.passed);
    // A.2.7 has the branch of the UE's ACK.
    let branch = || headers::via_branch(view).filter(|_| !view.is(Side::Ue, &Method::Ack));
    let sent_by = || headers::via_sent_by(view).filter(|it| view.side == Side::Ue && !it.passed);
    protocol.or_else(sent_by).or_else(branch)
}

/// A CANCEL, and the ACK for a failure, belong to their INVITE's transaction.
fn branch<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let shares = |it: &Seen| match view.method {
        Method::Ack | Method::Cancel => {
            matches!(it.method, Method::Invite | Method::Cancel) && it.call_id == view.call_id
        }
        _ => false,
    };
    let mut requests = view.before().filter(|it| it.side == view.side && it.status.is_none());
    let taken = requests.find(|it| it.branch.eq_ignore_ascii_case(&view.branch) && !shares(it));
    Some(match taken.filter(|_| !view.branch.is_empty()) {
        Some(other) => {
            view.header("Via", false).wanting(format_args!("not the {}'s", other.method))
        }
        None => Finding::new(true, "", Place::StartLine),
    })
}

fn cancel<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    (view.method == Method::Cancel).then_some(())?;
    let invite = view.earlier_in_dialog().find(|it| it.is(view.side, &Method::Invite))?;
    if !same_uri(&view.uri, &invite.uri) {
        return Some(view.request_uri(false).wanting(&invite.uri));
    }
    let same_end = |name| {
        same_uri(view.address(name), invite.address(name))
            && same_token(view.headers.tag(name), invite.headers.tag(name))
    };
    let rows = [
        ("Via", view.branch.eq_ignore_ascii_case(&invite.branch)),
        ("Route", same_route(view.headers.list("Route"), invite.headers.list("Route"))),
        ("From", same_end("From")),
        ("To", same_end("To")),
        ("CSeq", view.cseq == invite.cseq),
        ("Require", view.headers.get("Require").is_none()),
        ("Proxy-Require", view.headers.get("Proxy-Require").is_none()),
    ];
    if let Some((name, _)) = rows.into_iter().find(|(_, passed)| !passed) {
        return Some(view.header(name, false));
    }
    let is_answered = view.before().any(|it| it.request == Some(invite.order));
    let got = if is_answered { "CANCEL" } else { "CANCEL before any response" };
    Some(Finding::new(is_answered, got, Place::StartLine))
}

fn response<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let request = view.request_of(view)?;
    // A proxy may fork, but a UE is one UAS with one tag.
    let tag = view.headers.tag("To");
    let mut siblings =
        view.before().filter(|it| it.request == view.request && it.status > Some(100));
    if view.side == Side::Ue
        && view.status > Some(100)
        && let Some(first) = siblings.find_map(|it| it.headers.tag("To"))
        && !same_token(tag, Some(first))
    {
        return Some(view.header("To", false).wanting(first));
    }
    if has_response_table(view) {
        return None;
    }
    let may_lack_tag = view.status == Some(100) && request.headers.tag("To").is_none();
    let rows = [
        headers::echoed_via(view),
        headers::echoed_address(view, "From"),
        headers::echoed_address(view, "To").filter(|_| !may_lack_tag || tag.is_some()),
        headers::echoed_call_id(view),
        headers::echoed_cseq(view),
    ];
    rows.into_iter().flatten().min_by_key(|it| it.passed)
}
