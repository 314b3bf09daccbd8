//! The rows on eCall's body parts, and on the headers that point at them (RFC 8147 6).

use ecall_sip::syntax::Field;
use ecall_sip::{ContentId, Part};

use super::finding::{ABSENT, Finding, Place};
use super::seen::{PACKAGE, Seen};
use super::view::{View, starts_with};

/// The purpose of a control block in RFC 8147, and in A.2.21 to A.2.23.
pub(super) const CONTROL_PURPOSES: [&str; 2] =
    ["EmergencyCallData.Control", "EmergencyCallData.eCall.Control"];
const CONTROL_TYPES: [&str; 2] = [
    "application/EmergencyCallData.Control+xml",
    "application/EmergencyCallData.eCall.Control+xml",
];

pub(super) fn accepts_control(message: &Seen) -> bool {
    CONTROL_TYPES.iter().any(|name| message.headers.contains("Accept", name))
}

/// The Call-Info entries that have one of these purposes.
pub(super) fn references<'a>(
    message: &'a Seen,
    purposes: &'a [&str],
) -> impl Iterator<Item = Field<'a>> {
    message.headers.list("Call-Info").map(Field::new).filter(|entry| {
        let purpose = entry.param("purpose").unwrap_or_default();
        purposes.iter().any(|known| purpose.eq_ignore_ascii_case(known))
    })
}

/// The identifier in `<cid:x>`, and in no other spelling.
pub(super) fn cid_url(entry: Field<'_>) -> Option<ContentId> {
    let url = entry.value();
    (starts_with(url, "<cid:") && url.ends_with('>')).then(|| url.into())
}

/// A part that is absent, or has no Content-ID, is the fault of another row.
pub(super) fn call_info<'a>(
    view: &View<'a>,
    part: Option<&Part>,
    purposes: &[&str],
) -> Finding<'a> {
    let id = part.and_then(Part::id);
    let mut urls = references(view, purposes).filter_map(cid_url);
    let passed = urls.any(|url| id.as_ref().is_none_or(|id| url == *id));
    let finding = view.header("Call-Info", passed);
    match id {
        Some(id) => finding.wanting(format_args!("<cid:{id}>")),
        None => finding,
    }
}

pub(super) fn part_header<'a>(part: &'a Part, name: &'a str, passed: bool) -> Finding<'a> {
    Finding::new(passed, part.headers.get(name).unwrap_or(ABSENT), Place::Part(part, name))
}

pub(super) fn content_id<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let part = view.this.data_part()?;
    let id = part.headers.get("Content-ID").and_then(|id| id.split_once('<')?.1.split_once('>'));
    let passed =
        id.map(|(id, _)| id.trim()).is_some_and(|id| !id.is_empty() && !starts_with(id, "cid:"));
    Some(part_header(part, "Content-ID", passed))
}

pub(super) fn by_reference<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let part = view.this.data_part()?;
    let passed = part.headers.contains("Content-Disposition", "by-reference");
    Some(part_header(part, "Content-Disposition", passed))
}

pub(super) fn multipart<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let mixed = view.headers.contains("Content-Type", "multipart/mixed");
    Some(view.header("Content-Type", mixed && !view.parts.is_empty()))
}

pub(super) fn recv_info<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    Some(view.header("Recv-Info", view.headers.contains("Recv-Info", PACKAGE)))
}

/// Whether the body has the part that a row wants. It quotes the types that are there.
pub(super) fn has_part<'a>(view: &View<'a>, part: Option<&'a Part>) -> Finding<'a> {
    if let Some(part) = part {
        return part_header(part, "Content-Type", true);
    }
    let types: Vec<_> = view.parts.iter().filter_map(|it| it.headers.get("Content-Type")).collect();
    let got = if types.is_empty() { ABSENT.into() } else { types.join(", ") };
    Finding::new(false, got, Place::Header("Content-Type"))
}

/// The control part, if its XML can be read.
pub(super) fn readable_control<'a>(view: &View<'a>) -> Option<&'a Part> {
    view.control.as_ref()?.as_ref().ok().and(view.this.control_part())
}
