//! The rows on a request inside a dialog (RFC 3261 12.2.1.1).

use ecall_sip::Method;

use super::{access, route};
use crate::checks::conditions::Kind;
use crate::checks::equivalence::{same_token, same_uri};
use crate::checks::finding::Finding;
use crate::checks::row::{Table, rows};
use crate::checks::seen::Seen;
use crate::checks::view::{Access, View};
use crate::checks::{headers, info};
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
        ["A.2.8", "TS 34.229-1 A.2.8; TS 24.229 5.1.2A.1.1"]
        "ims-headers", "P-Access-Network-Info, Require, Proxy-Require (in a dialog)",
            "the access; under IPsec, sec-agree in both" => ims_headers;
    },
};

/// The eCall's INFO goes to the service URN where A.2.19 says so, and may go there in any case.
fn remote_target<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    if view.side == Side::Network {
        // A.2.20 has the row for its INFO, and the ACK for a failure follows the INVITE.
        let applies = !view.is_ecall_info(Side::Network) && view.method != Method::Ack;
        return applies.then(|| info::remote_target(view))?;
    }
    let invite = view.opening()?;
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
    // A.2.19 has the row for the first INFO of an eCall.
    let has_row = view.is_ecall_info(Side::Ue)
        && view.ecall().is_some()
        && view.kind() != Some(Kind::Test)
        && !view.earlier_in_dialog().any(|it| it.is(Side::Ue, &Method::Info));
    (!has_row).then(|| view.request_uri(passed).wanting(latest))
}

/// The table is that of BYE. A.2.19 lists none of these for INFO, so other requests only get a warning.
fn ims_headers<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    (view.side == Side::Ue).then_some(())?;
    let mut finding = view.header(access::NAME, view.headers.get(access::NAME).is_some());
    if finding.passed && matches!(view.access, Access::Ipsec { .. }) {
        finding = headers::sec_agree(view, true);
    }
    Some(if view.method == Method::Bye { finding } else { finding.as_warning() })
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
