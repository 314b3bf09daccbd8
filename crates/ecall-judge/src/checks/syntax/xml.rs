//! Reads a part as XML 1.0 with namespaces, by a parser that the vehicle does not use.

use std::borrow::Cow;

use ecall_sip::Part;
use roxmltree::{Document, Node, ParsingOptions};

use crate::checks::finding::{Finding, Place};
use crate::checks::view::starts_with;

/// The most elements, texts and comments in a document. It bounds the parser's recursion too.
const MAX_NODES: u32 = 1024;

/// What is wrong with a document.
pub(super) struct Objection {
    text: String,
    /// Text on the line that is meant.
    near: &'static str,
    is_doubt: bool,
}

pub(super) type Judged<T = ()> = Result<T, Objection>;

impl Objection {
    pub(super) fn fault(near: &'static str, text: impl Into<String>) -> Self {
        Self { text: text.into(), near, is_doubt: false }
    }

    /// One that is only a warning. It must be raised last, so that it hides no fault.
    pub(super) fn doubt(near: &'static str, text: impl Into<String>) -> Self {
        Self { is_doubt: true, ..Self::fault(near, text) }
    }

    pub(super) fn is_doubt(&self) -> bool {
        self.is_doubt
    }
}

pub(super) fn finding<'a>(part: &'a Part, judged: Judged<&str>) -> Finding<'a> {
    match judged {
        Ok(got) => Finding::new(true, got, Place::Part(part, "Content-Type")),
        Err(Objection { text, near, is_doubt }) => {
            let finding = Finding::new(false, text, Place::Part(part, near));
            if is_doubt { finding.as_warning() } else { finding }
        }
    }
}

pub(super) fn well_formed(part: &Part) -> Finding<'_> {
    finding(part, text(part).and_then(|text| parse(&text).map(|_| "")))
}

/// The document's characters, by its byte order mark or the encoding that it or its part names.
pub(super) fn text(part: &Part) -> Judged<Cow<'_, str>> {
    let unreadable = || Objection::fault("<?xml", "the XML is not in its encoding");
    let unit: Option<fn([u8; 2]) -> u16> = match part.content[..] {
        [0xfe, 0xff, ..] => Some(u16::from_be_bytes),
        [0xff, 0xfe, ..] => Some(u16::from_le_bytes),
        _ => None,
    };
    if let Some(unit) = unit {
        let units = part.content[2..].as_chunks().0.iter().copied().map(unit);
        return char::decode_utf16(units).collect::<Result<_, _>>().map_err(|_| unreadable());
    }
    let charset = part.headers.field("Content-Type").and_then(|it| it.param("charset"));
    // The part's charset outranks the declaration (RFC 7303 3.2). Wide text needs its byte order mark.
    if let Some(name) = charset.or_else(|| declared_encoding(&part.content)) {
        let is_wide = ["UTF-16", "UTF-32", "ISO-10646-UCS"].iter().any(|it| starts_with(name, it));
        if is_wide || name.eq_ignore_ascii_case("US-ASCII") && !part.content.is_ascii() {
            return Err(unreadable());
        }
    }
    str::from_utf8(&part.content).map(Cow::from).or_else(|_| {
        let declaration = part.content.split(|byte| *byte == b'>').next().unwrap_or_default();
        let named = charset.map_or(declaration, str::as_bytes).to_ascii_lowercase();
        // The parts of ISO 8859 agree on all the characters that mean something to XML.
        memchr::memmem::find(&named, b"iso-8859-").ok_or_else(unreadable)?;
        Ok(part.content.iter().copied().map(char::from).collect())
    })
}

/// The encoding in an XML declaration that can be read as ASCII.
fn declared_encoding(content: &[u8]) -> Option<&str> {
    let content =
        content.strip_prefix(b"\xef\xbb\xbf").unwrap_or(content).strip_prefix(b"<?xml")?;
    let declaration = str::from_utf8(&content[..memchr::memchr(b'>', content)?]).ok()?;
    declaration.split_once("encoding")?.1.split(['"', '\'']).nth(1)
}

/// A DTD is refused, as the vehicle and any careful PSAP refuse it.
pub(super) fn parse(text: &str) -> Judged<Document<'_>> {
    let options = ParsingOptions { nodes_limit: MAX_NODES, ..ParsingOptions::default() };
    Document::parse_with_options(text, options)
        .map_err(|error| Objection::fault("<", format!("the XML is not well-formed: {error}")))
}

pub(super) fn elements<'a, 'i>(parent: Node<'a, 'i>) -> impl Iterator<Item = Node<'a, 'i>> + Clone {
    parent.children().filter(Node::is_element)
}

pub(super) fn namespace<'a>(element: Node<'a, '_>) -> &'a str {
    element.tag_name().namespace().unwrap_or_default()
}

/// An element's name with its namespace, as a finding shows it.
pub(super) fn name(element: Node<'_, '_>) -> String {
    match namespace(element) {
        "" => format!("{} in no namespace", element.tag_name().name()),
        namespace => format!("{} in {namespace}", element.tag_name().name()),
    }
}

/// The text directly inside an element, which comments may cut into pieces.
pub(super) fn content(element: Node<'_, '_>) -> String {
    element.children().filter(Node::is_text).filter_map(|it| it.text()).collect()
}
