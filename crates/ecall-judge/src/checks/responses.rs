//! TS 34.229-1 A.3.1 and A.2.21 to A.2.23: the 200 of either side, and the PSAP's 486, 600 and 603.

use ecall_sip::syntax::{Field, SipUri};
use ecall_sip::{ContentId, Method};

use super::bodies::{self, CONTROL_PURPOSES};
use super::conditions::Kind;
use super::finding::{ABSENT, Finding, Place};
use super::headers;
use super::row::{Table, rows};
use super::syntax::control::control_block;
use super::view::{View, starts_with};
use crate::findings::Side;

/// The rows that the four tables share. Those of the acknowledgement hold where there is one.
macro_rules! response {
    ($table:literal, $applies:expr) => {
        Table {
            applies: $applies,
            rows: rows! {
                [$table, concat!("TS 34.229-1 ", $table)]
                "via", "Via", "the request's" => headers::echoed_via;
                "from", "From", "the request's" => |view| headers::echoed_address(view, "From");
                "to", "To", "the request's, with a tag"
                    => |view| headers::echoed_address(view, "To");
                "call-id", "Call-ID", "the request's" => headers::echoed_call_id;
                "cseq", "CSeq", "the request's" => headers::echoed_cseq;
                "content-length", "Content-Length", "the length of the body"
                    => headers::content_length;
                "call-info", "Call-Info (with an ack)",
                    "the part's <cid:URL>, with the purpose of a control block"
                    => |view| with_ack(view, call_info);
                "accept", "Accept (with an ack)", "the types of SDP, PIDF, control block and MSD"
                    => |view| with_ack(view, accept);
                "recv-info", "Recv-Info (with an ack)", "EmergencyCallData.eCall.MSD"
                    => |view| with_ack(view, bodies::recv_info);
                "content-type", "Content-Type (with an ack)", "multipart/mixed with a boundary"
                    => |view| with_ack(view, bodies::multipart);
                "content-id", "Message-body: Content-ID (with an ack)", "an identifier in < >"
                    => |view| with_ack(view, bodies::content_id);
                "part-disposition", "Message-body: Content-Disposition (with an ack)",
                    "by-reference" => |view| with_ack(view, bodies::by_reference);
                "control-block", "Message-body: control block (with an ack)",
                    "EmergencyCallData.Control in its namespace"
                    => |view| with_ack(view, control_block);
                "ack", "Message-body: ack",
                    "received, and as ref the MSD's Content-ID without < > or cid:"
                    => |view| with_ack(view, ack);
            },
        }
    };
}

pub(super) const BUSY_HERE: Table = response!("A.2.21", |view| rejects(view, 486));
pub(super) const BUSY_EVERYWHERE: Table = response!("A.2.22", |view| rejects(view, 600));
pub(super) const DECLINE: Table = response!("A.2.23", |view| rejects(view, 603));
pub(super) const OK: Table = response!("A.3.1", is_ok);

/// The rows that only A.3.1 has.
pub(super) const OK_IN_CALL: Table = Table {
    applies: is_ok,
    rows: rows! {
        ["A.3.1", "TS 34.229-1 A.3.1"]
        "record-route", "Record-Route (A2, A4, A6, A7)",
            "from the network, loose routers; from the UE, those of the INVITE" => record_route;
        "asserted-identity", "P-Asserted-Identity (A6)", "an emergency number as a tel URI"
            => |view| {
            const NAME: &str = "P-Asserted-Identity";
            let tel = |it| starts_with(Field::new(it).uri(), "tel:");
            let emergency = answers_ecall(view) && view.kind() != Some(Kind::Test);
            emergency.then(|| view.header(NAME, view.headers.list(NAME).any(tel)))
        };
        "contact", "Contact (A2, A4)", "a GRUU or a SIP URI" => |view| {
            let refreshes = matches!(view.method, Method::Invite | Method::Update);
            (view.side == Side::Ue && refreshes).then(|| headers::contact(view))?
        };
        "access-network", "P-Access-Network-Info (A8)", "the access and its cell" => |view| {
            let applies = view.side == Side::Ue && view.method != Method::Cancel;
            applies.then(|| headers::access_network(view))?
        };
    },
};

fn is_ok(view: &View<'_>) -> bool {
    view.status == Some(200) && view.invite.is_some()
}

fn answers_ecall(view: &View<'_>) -> bool {
    view.side == Side::Network && view.request.is_some() && view.request == view.invite
}

fn rejects(view: &View<'_>, status: u16) -> bool {
    view.status == Some(status) && answers_ecall(view)
}

/// A PSAP that says nothing of the MSD departs from nothing.
fn with_ack<'a>(
    view: &View<'a>,
    test: fn(&View<'a>) -> Option<Finding<'a>>,
) -> Option<Finding<'a>> {
    let acknowledges = answers_ecall(view)
        && (view.control.is_some() || bodies::references(view, &CONTROL_PURPOSES).next().is_some());
    acknowledges.then(|| test(view))?
}

fn call_info<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    /// A.2.22 prints its identifier twice.
    const AS_PRINTED: &str = "<cid:test-600@3gpp.orgtest-600@3gpp.org>";
    if view.status == Some(600)
        && bodies::references(view, &CONTROL_PURPOSES).any(|entry| entry.is(AS_PRINTED))
    {
        return Some(view.header("Call-Info", true));
    }
    Some(bodies::call_info(view, view.control_part(), &CONTROL_PURPOSES))
}

fn accept<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let has = |name| view.headers.contains("Accept", name);
    let msd = has("application/EmergencyCallData.eCall.MSD")
        || has("application/EmergencyCallData.eCall.MSD+per");
    let others = has("application/sdp") && has("application/pidf+xml");
    Some(view.header("Accept", msd && others && bodies::accepts_control(view)))
}

fn ack<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let place = Place::Part(bodies::readable_control(view)?, "<ack");
    let id = view.ecall()?.msd_part()?.id()?;
    let names = |text: &str| {
        !text.starts_with('<') && !starts_with(text, "cid:") && ContentId::from(text) == id
    };
    let own = view.elements("ack").find(|ack| ack.attribute("ref").is_some_and(names));
    let Some(ack) = own.or_else(|| view.elements("ack").next()) else {
        return Some(Finding::new(false, ABSENT, place));
    };
    let [received, named] = ["received", "ref"].map(|name| ack.attribute(name).unwrap_or(ABSENT));
    let passed = own.is_some() && matches!(received, "true" | "false" | "1" | "0");
    Some(Finding::new(passed, format!("received={received} ref={named}"), place).wanting(id))
}

fn record_route<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    const NAME: &str = "Record-Route";
    let invite = view.request_of(view).filter(|request| request.opens)?;
    let loose =
        |it| SipUri::parse(Field::new(it).uri()).is_some_and(|it| it.params.get("lr").is_some());
    let passed = match view.side {
        Side::Ue => headers::same_route(view.headers.list(NAME), invite.headers.list(NAME)),
        Side::Network => view.headers.get(NAME).is_some() && view.headers.list(NAME).all(loose),
    };
    Some(view.header(NAME, passed))
}
