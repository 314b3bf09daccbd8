//! The rows on a request inside a dialog (RFC 3261 12.2.1.1).

use ecall_sip::Method;

use super::route;
use crate::checks::equivalence::{same_token, same_uri};
use crate::checks::finding::Finding;
use crate::checks::headers;
use crate::checks::row::{Table, rows};
use crate::checks::seen::Seen;
use crate::checks::view::View;
use crate::findings::Side;

/// A.2.7 has all these rows for the UE's ACK, and a CANCEL follows its INVITE instead.
pub(crate) const TABLE: Table = Table {
    applies: |view| {
        view.status.is_none()
            && view.invite.is_some()
            && !view.opens
            && view.method != Method::Cancel
            && !view.is(Side::Ue, &Method::Ack)
    },
    rows: rows! {
        ["RFC3261", "RFC 3261 12.2.1.1"]
        "route", "Route (in a dialog)", "the route set, from Record-Route"
            => |view| (view.side == Side::Ue).then(|| route::in_dialog(view))?;
        "remote-target", "Request-URI (in a dialog)", "the other end's Contact" => remote_target;
        "dialog", "From, To, CSeq (in a dialog)", "the dialog's ends, and the next number" => ends;
    },
};

/// The eCall's INFO goes to the service URN where A.2.19 says so, and may go there in any case.
fn remote_target<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let invite = view.opening().filter(|_| view.side == Side::Ue)?;
    if view.is_ecall_info(Side::Ue) && invite.side == Side::Ue && same_uri(&view.uri, &invite.uri) {
        return None;
    }
    let refreshes = |it: &&Seen| {
        let tag = it.headers.tag(if it.status.is_some() { "To" } else { "From" });
        it.side == Side::Network
            && matches!(it.method, Method::Invite | Method::Update)
            && it.status < Some(300)
            && same_token(tag, view.headers.tag("To"))
    };
    let contacts = view.earlier_in_dialog().filter(refreshes).map(|it| it.address("Contact"));
    let mut contacts = contacts.filter(|it| !it.is_empty());
    let latest = contacts.clone().next()?;
    // The request may have crossed the latest refresh.
    let passed = contacts.any(|it| same_uri(it, &view.uri));
    (passed || !view.is_ecall_info(Side::Ue) || !invite.uri.starts_with("urn:service:sos"))
        .then(|| view.request_uri(passed).wanting(latest))
}

/// A proxy may change the URIs, so the network is held to the tags alone.
fn ends<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    if view.is_ecall_info(view.side) {
        return None;
    }
    let with_uri = view.side == Side::Ue;
    let rows = [
        headers::dialog_end(view, "From", with_uri),
        headers::dialog_end(view, "To", with_uri),
        headers::next_cseq(view).filter(|_| view.method != Method::Ack),
    ];
    rows.into_iter().flatten().min_by_key(|it| it.passed)
}
