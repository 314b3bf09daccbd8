//! TS 34.229-1 A.2.19 and A.2.20: the INFO of the UE, and that of the PSAP.

use ecall_sip::syntax::SipUri;
use ecall_sip::{ContentId, Method};

use super::bodies::{self, CONTROL_PURPOSES};
use super::conditions::Kind;
use super::finding::{ABSENT, Finding, Place};
use super::headers::{self, same_uri};
use super::row::{Table, rows};
use super::seen::PACKAGE;
use super::syntax::control::control_block;
use super::view::View;
use crate::findings::Side;

/// RFC 8147 14.8.2.
const REASONS: [&str; 5] =
    ["damaged", "data-unsupported", "security-failure", "unable", "unsupported"];

pub(super) const FROM_UE: Table = Table {
    applies: |view| view.is_ecall_info(Side::Ue),
    rows: rows! {
        ["A.2.19", "TS 34.229-1 A.2.19"]
        "request-uri", "Request-URI (A1, A2)", "the INVITE's service URN" => service_urn;
        "via-protocol", "Via: sent-protocol", "SIP/2.0 and the transport in use"
            => headers::via_protocol;
        "via-sent-by", "Via: sent-by", "the UE; under IPsec, its protected server port"
            => headers::via_sent_by;
        "via-branch", "Via: via-branch", "a value starting with z9hG4bK" => headers::via_branch;
        "from", "From", "the UE's URI and the local tag"
            => |view| headers::dialog_end(view, "From", true);
        "to", "To (A1, A2)", "the service URN and the remote tag"
            => |view| headers::dialog_end(view, "To", true);
        "call-id", "Call-ID", "the INVITE's" => headers::dialog_call_id;
        "cseq", "CSeq", "INFO, and one more than the UE's last request" => headers::next_cseq;
        "call-info", "Call-Info", "the part's cid URL, with its purpose" => |view| {
            // RFC 8147 gives a refusal the purpose of a control block, and the table that of an MSD.
            let purposes = [PACKAGE, CONTROL_PURPOSES[0], CONTROL_PURPOSES[1]];
            let purposes = if view.msd.is_some() { &purposes[..1] } else { &purposes };
            Some(bodies::call_info(view, view.data_part(), purposes))
        };
        "info-package", "Info-Package", "EmergencyCallData.eCall.MSD" => info_package;
        "content-type", "Content-Type", "multipart/mixed with a boundary" => bodies::multipart;
        "content-length", "Content-Length", "the length of the body" => headers::content_length;
        "content-disposition", "Content-Disposition", "Info-Package" => disposition;
        "body", "Message-body (A3, A4)", "an MSD part or a control part"
            => |view| Some(bodies::has_part(view, view.this.data_part()));
        "content-id", "Message-body: Content-ID", "an identifier in < >" => bodies::content_id;
        "part-disposition", "Message-body: Content-Disposition", "by-reference"
            => bodies::by_reference;
        "control-block", "Message-body: control block (A4)",
            "EmergencyCallData.Control in its namespace"
            => |view| view.control.as_ref().and_then(|_| control_block(view));
        "ack-ref", "Message-body: ack ref (A4)", "the Content-ID of the PSAP's request" => reference;
        "action-result", "Message-body: actionResult (A4)",
            "action=\"send-data\", success=\"false\" and a registered reason" => action_result;
    },
};

pub(super) const FROM_NETWORK: Table = Table {
    applies: |view| view.is_ecall_info(Side::Network),
    rows: rows! {
        ["A.2.20", "TS 34.229-1 A.2.20"]
        "request-uri", "Request-URI", "the UE's Contact" => remote_target;
        "via-protocol", "Via: sent-protocol", "SIP/2.0 and the transport in use"
            => headers::via_protocol;
        "via-branch", "Via: via-branch", "a value starting with z9hG4bK" => headers::via_branch;
        "from", "From", "the PSAP's tag" => |view| headers::dialog_end(view, "From", false);
        "to", "To", "the UE's URI and tag" => |view| headers::dialog_end(view, "To", true);
        "call-id", "Call-ID", "the INVITE's" => headers::dialog_call_id;
        "cseq", "CSeq", "INFO, and one more than the PSAP's last request" => headers::next_cseq;
        "call-info", "Call-Info", "the part's <cid:URL>, with purpose=EmergencyCallData.Control"
            => |view| Some(bodies::call_info(view, view.control_part(), &CONTROL_PURPOSES));
        "info-package", "Info-Package", "EmergencyCallData.eCall.MSD" => info_package;
        "content-type", "Content-Type", "multipart/mixed with a boundary" => bodies::multipart;
        "content-length", "Content-Length", "the length of the body" => headers::content_length;
        "content-disposition", "Content-Disposition", "Info-Package" => disposition;
        "content-id", "Message-body: Content-ID", "an identifier in < >" => bodies::content_id;
        "part-disposition", "Message-body: Content-Disposition", "by-reference"
            => bodies::by_reference;
        "control-block", "Message-body: control block", "EmergencyCallData.Control in its namespace"
            => control_block;
        "request", "Message-body: request", "an action, and for send-data a datatype" => request;
    },
};

fn info_package<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    Some(view.header("Info-Package", view.headers.contains("Info-Package", PACKAGE)))
}

fn disposition<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    const NAME: &str = "Content-Disposition";
    Some(view.header(NAME, view.headers.contains(NAME, "Info-Package")))
}

/// The table has no row for a test call or a callback, nor for a network that has failed an INFO.
fn service_urn<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let wanted = &view.ecall()?.uri;
    let failed = view.earlier_in_dialog().any(|it| {
        it.is(Side::Ue, &Method::Info) && view.answer_to(it).is_none_or(|it| !it.is_success())
    });
    let passed = same_uri(&view.uri, wanted);
    let exempt = failed || view.kind() == Some(Kind::Test);
    (passed || !exempt).then(|| view.request_uri(passed).wanting(wanted))
}

/// The S-CSCF puts the registered contact in place of a GRUU (RFC 5627 6.1).
pub(super) fn remote_target<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let own = view.earlier_in_dialog().filter(|it| it.side == Side::Ue);
    let mut contacts = own.map(|it| it.address("Contact")).filter(|it| !it.is_empty());
    let latest = contacts.clone().next()?;
    let mut passed = contacts.any(|it| same_uri(it, &view.uri));
    if !passed && SipUri::parse(latest).is_some_and(|uri| uri.params.get("gr").is_some()) {
        let mut registers = view.before().filter(|it| it.is(Side::Ue, &Method::Register));
        registers.clone().next()?;
        passed = registers.any(|it| same_uri(it.address("Contact"), &view.uri));
    }
    Some(view.request_uri(passed).wanting(latest))
}

fn reference<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let part = bodies::readable_control(view)?;
    let requests = view.earlier_in_dialog().filter(|it| it.is(Side::Network, &Method::Info));
    let parts = requests.flat_map(|it| &it.parts).filter(|it| it.is_control());
    let mut ids = parts.filter_map(|it| it.id());
    let latest = ids.clone().next()?;
    let got = view.elements("ack").find_map(|ack| ack.attribute("ref"));
    let passed = got.map(ContentId::from).is_some_and(|got| ids.any(|id| id == got));
    Some(Finding::new(passed, got.unwrap_or(ABSENT), Place::Part(part, "ref=")).wanting(latest))
}

/// The result of any other action that the PSAP asked for (RFC 8148) is no row of the table.
fn action_result<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let place = Place::Part(bodies::readable_control(view)?, "actionResult");
    let requests = view.earlier_in_dialog().flat_map(|it| it.elements("request"));
    let asked: Vec<_> = requests.filter_map(|it| it.attribute("action")).collect();
    let is_other = |action| action != "send-data" && asked.contains(&action);
    let mut results = view.elements("ack").flat_map(|ack| ack.children("actionResult")).peekable();
    if results.peek().is_none() {
        return Some(Finding::new(false, ABSENT, place));
    }
    let result = results.find(|it| !it.attribute("action").is_some_and(is_other))?;
    let [action, success, reason] =
        ["action", "success", "reason"].map(|name| result.attribute(name).unwrap_or(ABSENT));
    let passed =
        action == "send-data" && matches!(success, "false" | "0") && REASONS.contains(&reason);
    Some(Finding::new(passed, format!("action={action} success={success} reason={reason}"), place))
}

/// A block that only acknowledges an MSD asks for nothing (RFC 8147 9.1.1).
fn request<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let place = Place::Part(bodies::readable_control(view)?, "<request");
    let Some(request) = view.elements("request").next() else {
        return view.elements("ack").next().is_none().then(|| Finding::new(false, ABSENT, place));
    };
    let (action, datatype) = (request.attribute("action"), request.attribute("datatype"));
    let passed = action.is_some_and(|action| action != "send-data" || datatype.is_some());
    let got =
        format!("action={} datatype={}", action.unwrap_or(ABSENT), datatype.unwrap_or(ABSENT));
    Some(Finding::new(passed, got, place))
}
