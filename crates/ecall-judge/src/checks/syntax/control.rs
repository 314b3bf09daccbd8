//! The control block as XML: its namespace, and the schema of RFC 8147 13.

use ecall_sip::Part;
use roxmltree::{Document, Node};

use super::xml::{self, Judged, Objection};
use crate::checks::bodies;
use crate::checks::finding::Finding;
use crate::checks::view::View;
use crate::findings::Side;

const NAMESPACE: &str = "urn:ietf:params:xml:ns:EmergencyCallData:control";
const ROOT: &str = "EmergencyCallData.Control";

/// Each element with the one that holds it, and the attributes that it may have. Whether it has
/// those that it needs is a row of its table.
const SCHEMA: [(&str, &str, &[&str]); 6] = [
    (ROOT, "ack", &["ref", "received"]),
    (ROOT, "request", &["action", "datatype"]),
    (ROOT, "capabilities", &[]),
    ("ack", "actionResult", &["action", "success", "reason"]),
    ("capabilities", "request", &["action"]),
    ("request", "text", &[]),
];

/// The row of the tables: a control part that is XML with the right root and namespace.
pub(crate) fn control_block<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let Some(part) = view.this.control_part() else { return Some(bodies::has_part(view, None)) };
    let finding = block(view, part);
    // The rows on its content are read by the vehicle's parser, and must not be skipped in silence.
    Some(match view.control.as_ref()? {
        Err(error) if finding.passed || finding.is_doubt => {
            xml::finding(part, Err(Objection::fault("<", error.to_string())))
        }
        _ => finding,
    })
}

pub(super) fn block<'a>(view: &View<'a>, part: &'a Part) -> Finding<'a> {
    let judged = xml::text(part).and_then(|text| match xml::parse(&text) {
        Ok(document) => schema(&document),
        Err(fault) => {
            let mended = without_misprints(&text, view.side);
            match schema(&xml::parse(&mended).map_err(|_| fault)?) {
                Err(objection) if !objection.is_doubt() => Err(objection),
                _ => Err(Objection::doubt("<", "well-formed only without the tables' misprints")),
            }
        }
    });
    xml::finding(part, judged.map(|()| NAMESPACE))
}

/// Several tables print typographic quotes. A.3.1 prints root tags that differ in letter case.
fn without_misprints(text: &str, side: Side) -> String {
    let mut text = text.replace(['\u{201c}', '\u{201d}'], "\"");
    if side == Side::Network {
        for tag in ["<", "</"].map(|open| format!("{open}{ROOT}")) {
            if let Some(at) = text.to_ascii_lowercase().find(&tag.to_ascii_lowercase()) {
                text.replace_range(at..at + tag.len(), &tag);
            }
        }
    }
    text
}

fn schema(document: &Document<'_>) -> Judged {
    let root = document.root_element();
    let (name, namespace) = (root.tag_name().name(), xml::namespace(root));
    if !name.eq_ignore_ascii_case(ROOT) || !namespace.eq_ignore_ascii_case(NAMESPACE) {
        return Err(Objection::fault(ROOT, xml::name(root)));
    }
    children(root, ROOT)?;
    // The draft and A.3.1 spell the root in other letter cases.
    match (name, namespace) == (ROOT, NAMESPACE) {
        true => Ok(()),
        false => Err(Objection::doubt(ROOT, xml::name(root))),
    }
}

/// The schema lets elements of other namespaces stand anywhere, and unknown attributes too.
fn children(parent: Node<'_, '_>, parent_name: &str) -> Judged {
    let own = xml::namespace(parent);
    for child in xml::elements(parent) {
        let name = child.tag_name().name();
        let known = SCHEMA.iter().find(|(holder, it, _)| (*holder, *it) == (parent_name, name));
        let namespace = xml::namespace(child);
        let Some((_, name, attributes)) = known.filter(|_| namespace == own) else {
            // A foreign `ack` is legal, but the rows on the content would take it for the real one.
            let poses = SCHEMA.iter().any(|(_, it, _)| it.eq_ignore_ascii_case(name))
                && !xml::elements(parent).any(|it| it.has_tag_name((own, name)));
            if namespace == own || namespace.is_empty() || poses {
                return Err(Objection::fault(
                    "<",
                    format!("{} in {parent_name}", xml::name(child)),
                ));
            }
            continue;
        };
        for attribute in child.attributes().filter(|it| it.namespace().is_none()) {
            let written = attribute.name();
            if attributes.iter().any(|it| it.eq_ignore_ascii_case(written) && *it != written) {
                return Err(Objection::fault(name, format!("the attribute {written} of {name}")));
            }
        }
        children(child, name)?;
    }
    Ok(())
}
