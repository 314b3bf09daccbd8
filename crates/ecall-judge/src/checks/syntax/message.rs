//! The rows on the form of any one message: its grammar, the headers that it needs, and its parts.

use ecall_sip::syntax::Field;
use ecall_sip::{Method, Part, Transport};

use super::{access, control, pidf, sdp, xml};
use crate::checks::bodies;
use crate::checks::finding::{ABSENT, Finding, Place};
use crate::checks::grammar::Rule;
use crate::checks::headers;
use crate::checks::row::{Table, rows};
use crate::checks::view::{Access, View, starts_with};
use crate::findings::Side;

pub(crate) const TABLE: Table = Table {
    applies: |_| true,
    rows: rows! {
        ["RFC3261", "RFC 3261 25"]
        "syntax", "Start line and header fields", "the grammar of SIP/2.0"
            => |view| Some(obeys(view, Rule::Syntax));
        ["RFC3261", "RFC 3261 7.3.1"]
        "single-headers", "Header fields", "one field of each header that is not a list" => single;
        ["RFC3261", "RFC 3261 8.1.1 and 20"]
        "mandatory-headers", "Header fields", "each header that this kind of message needs"
            => mandatory;
        ["RFC3261", "RFC 3261 20.14"]
        "content-length", "Content-Length", "the length of the body"
            => |view| (!has_length_row(view)).then(|| headers::content_length(view))?;
        ["RFC7315", "RFC 7315 5.4; TS 24.229 7.2A.4"]
        "access-network", "P-Access-Network-Info", "the access and its cell" => |view| {
            let sent = view.side == Side::Ue && view.headers.get(access::NAME).is_some();
            (sent && !has_access_row(view)).then(|| access::access_network(view))?
        };
        ["RFC2046", "RFC 2046 5.1.1"]
        "multipart", "Message-body", "a boundary, its delimiters, and parts with sound headers"
            => |view| of_body(view, Rule::Multipart);
        ["RFC2392", "RFC 2045 7; RFC 2392 2"]
        "content-ids", "Content-ID and cid URLs",
            "<left@right>, another for each part, and a part for each URL" => content_ids;
        ["RFC8147", "RFC 8147 6"]
        "parts", "Message-body", "one MSD in an INFO, and a Call-Info for each control block" => parts;
        ["RFC4566", "RFC 4566 5 and 9"]
        "sdp", "Message-body: SDP", "the grammar of SDP" => sdp::grammar;
        ["XML", "XML 1.0; Namespaces in XML 1.0"]
        "well-formed", "Message-body: XML", "a well-formed document of its type" => other_xml;
    },
};

/// The first fault against a rule, or else the first that is tolerated.
fn obeys<'a>(view: &View<'a>, rule: Rule) -> Finding<'a> {
    let faults = view.faults.iter().filter(|fault| fault.rule == rule);
    let Some(fault) = faults.min_by_key(|fault| fault.is_tolerated) else {
        return Finding::new(true, "", Place::StartLine);
    };
    let finding = Finding::new(false, &fault.text, Place::Offset(fault.at));
    if fault.is_tolerated { finding.as_warning() } else { finding }
}

/// Contact is a list, but a dialog has one target (RFC 3261 8.1.1.8 and 12.1.1). Of two identities,
/// one is a tel URI (RFC 3325 9).
fn single<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let sets_target =
        matches!(view.method, Method::Invite | Method::Update) && view.status < Some(300);
    if sets_target && view.headers.list("Contact").nth(1).is_some() {
        return Some(view.header("Contact", false).wanting("one Contact in a dialog"));
    }
    for name in ["P-Preferred-Identity", "P-Asserted-Identity"] {
        let mut kinds = view.headers.list(name).map(|it| starts_with(Field::new(it).uri(), "tel:"));
        if let (first, second @ Some(_)) = (kinds.next(), kinds.next())
            && (first == second || kinds.next().is_some())
        {
            return Some(view.header(name, false).wanting("at most one SIP URI and one tel URI"));
        }
    }
    Some(obeys(view, Rule::Single))
}

/// A message with no multipart has nothing to pass.
fn of_body<'a>(view: &View<'a>, rule: Rule) -> Option<Finding<'a>> {
    let finding = obeys(view, rule);
    let is_multipart = || view.headers.field("Content-Type")?.param("boundary");
    (!finding.passed || is_multipart().is_some()).then_some(finding)
}

fn is_ok_in_call(view: &View<'_>) -> bool {
    view.status == Some(200) && view.invite.is_some()
}

/// Whether a table of annex A has a row for this message's Content-Length.
fn has_length_row(view: &View<'_>) -> bool {
    view.is(Side::Ue, &Method::Register)
        || view.opens && view.side == Side::Ue
        || view.is_ecall_info(view.side)
        || has_response_table(view)
}

/// Whether A.3.1 or one of A.2.21 to A.2.23 applies.
pub(super) fn has_response_table(view: &View<'_>) -> bool {
    is_ok_in_call(view) || matches!(view.status, Some(486 | 600 | 603)) && answers_ecall(view)
}

fn answers_ecall(view: &View<'_>) -> bool {
    view.side == Side::Network && view.request.is_some() && view.request == view.invite
}

fn has_access_row(view: &View<'_>) -> bool {
    view.opens
        || is_ok_in_call(view) && view.method != Method::Cancel
        || view.method == Method::Register && matches!(view.access, Access::Ipsec { .. })
}

fn mandatory<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    use Method::{Invite, Notify, Prack, Refer, Subscribe, Update};
    let is_request = view.status.is_none();
    let sets_target = match view.method {
        Invite | Update | Subscribe => is_request || view.is_success(),
        Notify | Refer => is_request,
        _ => false,
    };
    let has_body =
        view.body_len.0 > view.body_len.1 && view.headers.number("Content-Length") != Some(0);
    let needs = [
        ("Via", true),
        ("From", true),
        ("To", true),
        ("Call-ID", true),
        ("CSeq", true),
        ("Content-Length", view.transport == Transport::Tcp),
        ("Content-Type", has_body),
        ("RAck", is_request && view.method == Prack),
        ("Event", is_request && matches!(view.method, Subscribe | Notify)),
        ("WWW-Authenticate", view.status == Some(401)),
        ("Allow", view.status == Some(405)),
        ("Unsupported", view.status == Some(420)),
        ("Min-Expires", view.status == Some(423)),
        ("Recv-Info", view.status == Some(469)),
        ("Max-Forwards", is_request),
        ("Contact", sets_target),
    ];
    let lacks = |(name, needed): &(&str, bool)| *needed && view.headers.get(name).is_none();
    let Some((name, _)) = needs.into_iter().find(lacks) else {
        return Some(Finding::new(true, "", Place::StartLine));
    };
    let finding = Finding::new(false, ABSENT, Place::StartLine).wanting(name);
    // A test system that follows its tables to the letter sends neither: A.2.20 lists no
    // Max-Forwards, and A.3.1 no Contact in the answer to an eCall.
    let as_printed = name == "Max-Forwards" && view.is_ecall_info(Side::Network)
        || name == "Contact" && answers_ecall(view);
    Some(if as_printed { finding.as_warning() } else { finding })
}

/// RFC 2045 7 wants a Content-ID to be unique in the world, and RFC 8262 3.2 only in its message.
fn content_ids<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let finding = of_body(view, Rule::ContentId)?;
    if !finding.passed || view.side != Side::Ue {
        return Some(finding);
    }
    let own = view.earlier_in_dialog().filter(|it| it.side == Side::Ue);
    let reused = view.this.parts.iter().find(|part| {
        let id = part.headers.get("Content-ID");
        let clashes = |it: &Part| it.headers.get("Content-ID") == id && it.content != part.content;
        id.is_some() && own.clone().flat_map(|it| &it.parts).any(clashes)
    });
    Some(reused.map_or(finding, |part| {
        bodies::part_header(part, "Content-ID", false).wanting("one that is new").as_warning()
    }))
}

/// The first eCall part of a message has the rows of its table.
fn parts<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let all = &view.this.parts;
    if all.len() < 2 {
        return None;
    }
    let wrong = |part, got| Finding::new(false, got, Place::Part(part, "Content-Type"));
    // RFC 8147 14.9.6 limits an INFO alone.
    if let Some(second) = all.iter().filter(|it| it.is_msd() && view.method == Method::Info).nth(1)
    {
        return Some(wrong(second, "a second MSD"));
    }
    let first = view.data_part()?;
    let is_named = |part: &Part| {
        let mut urls = view.headers.list("Call-Info").map(Field::new);
        part.id().is_some_and(|id| urls.any(|url| bodies::cid_url(url).as_ref() == Some(&id)))
    };
    let mut others = all.iter().filter(|it| it.is_control() && !std::ptr::eq(*it, first));
    if let Some(stray) = others.find(|it| !is_named(it)) {
        return Some(wrong(stray, "a control block that no Call-Info names"));
    }
    // No clause says which of two offers or answers counts, outside a multipart/alternative.
    Some(match all.iter().filter(|it| it.is("application/sdp")).nth(1) {
        Some(second) => wrong(second, "a second SDP").as_warning(),
        None => Finding::new(true, "", Place::StartLine),
    })
}

/// The XML parts that no table has a row for, such as the capabilities in an INVITE.
fn other_xml<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    const PIDF: &str = "application/pidf+xml";
    let tabled = if view.opens && view.side == Side::Ue {
        view.this.parts.iter().find(|it| it.is(PIDF))
    } else {
        let has_row =
            view.is_ecall_info(view.side) || has_response_table(view) && answers_ecall(view);
        view.this.control_part().filter(|_| has_row)
    };
    let others =
        view.this.parts.iter().filter(|it| tabled.is_none_or(|own| !std::ptr::eq(own, *it)));
    let findings = others.filter_map(|part| {
        if part.is_control() {
            Some(control::block(view, part))
        } else if part.is(PIDF) && view.headers.get("Geolocation").is_some() {
            Some(pidf::location(part))
        } else {
            let media_type = part.headers.field("Content-Type")?.value();
            media_type.to_ascii_lowercase().ends_with("+xml").then(|| xml::well_formed(part))
        }
    });
    findings.min_by_key(|it| (it.passed, it.is_doubt))
}
