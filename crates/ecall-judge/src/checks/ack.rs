//! TS 34.229-1 A.2.7: the UE's ACK.

use ecall_sip::Method;

use super::finding::Finding;
use super::headers::{self, same_route, same_uri};
use super::row::{Table, rows};
use super::seen::Seen;
use super::view::View;
use crate::findings::Side;

pub(super) const TABLE: Table = Table {
    applies: |view| view.is(Side::Ue, &Method::Ack),
    rows: rows! {
        ["A.2.7", "TS 34.229-1 A.2.7"]
        "request-uri", "Request-URI", "the Contact of a 2xx, or else the INVITE's" => |view| {
            let (invite, response) = acknowledged(view)?;
            let wanted = if response.is_success() { response.address("Contact") } else { &invite.uri };
            let passed = same_uri(&view.uri, wanted);
            (!wanted.is_empty()).then(|| view.request_uri(passed).wanting(wanted))
        };
        "via-branch", "Via: via-branch", "a new one for a 2xx, or else the INVITE's" => |view| {
            let (invite, response) = acknowledged(view)?;
            let passed = match response.is_success() {
                true => view.branch != invite.branch && view.branch.starts_with("z9hG4bK"),
                false => view.branch == invite.branch,
            };
            Some(view.header("Via", passed))
        };
        "route", "Route", "the Record-Route of a 2xx reversed, or else the INVITE's" => route;
        "from", "From", "the INVITE's" => |view| headers::dialog_end(view, "From", true);
        "to", "To", "the response's" => |view| headers::dialog_end(view, "To", true);
        "cseq", "CSeq", "ACK, and the INVITE's number" => |view| {
            let wanted = acknowledged(view)?.0.cseq?;
            let passed = view.cseq == Some(wanted) && headers::names_method(view);
            Some(view.header("CSeq", passed).wanting(wanted))
        };
    },
};

/// The INVITE and its final response: the one with this number, or else the latest.
fn acknowledged<'a>(view: &View<'a>) -> Option<(&'a Seen, &'a Seen)> {
    let mut finals = view
        .earlier_in_dialog()
        .filter(|it| it.side == Side::Network && it.method == Method::Invite && it.is_final());
    let response = finals.clone().find(|it| it.cseq == view.cseq).or_else(|| finals.next())?;
    Some((view.request_of(response)?, response))
}

/// A re-INVITE changes no route. With no Record-Route, a UE may still go by its P-CSCF.
fn route<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let (invite, response) = acknowledged(view)?;
    let got = view.headers.list("Route");
    let passed = if response.is_success() && invite.opens {
        response.headers.get("Record-Route")?;
        let recorded: Vec<_> = response.headers.list("Record-Route").collect();
        same_route(got, recorded.into_iter().rev())
    } else {
        same_route(got, invite.headers.list("Route"))
    };
    Some(view.header("Route", passed))
}
