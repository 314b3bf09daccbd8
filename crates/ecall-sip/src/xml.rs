//! Reads untrusted XML into a small tree, within fixed limits.
//!
//! Names lose their prefix and match in any letter case, as the 3GPP tables need: they print start
//! and end tags that differ in case, and typographic quotes.

use std::borrow::Cow;

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, escape};

/// The deepest nesting of elements.
const MAX_DEPTH: usize = 16;
/// The most elements and attributes in a document.
const MAX_NODES: usize = 1024;

/// Why a document was refused.
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum XmlError {
    /// Not well-formed, even leniently read.
    #[error("the XML is not well-formed")]
    Syntax,
    /// The document has a DTD.
    #[error("the XML has a DTD")]
    Dtd,
    /// Deeper than 16, or with more than 1024 elements and attributes.
    #[error("the XML is deeper than {MAX_DEPTH} or has more than {MAX_NODES} nodes")]
    TooLarge,
    /// Another kind of document than was expected.
    #[error("the XML has an unexpected root element")]
    Root,
}

/// An element with all that it holds.
#[derive(Clone, Debug, Default)]
pub struct Element {
    name: String,
    attributes: Vec<(String, String)>,
    text: String,
    children: Vec<Element>,
}

impl Element {
    /// Reads a document whose root element must be `root`.
    pub fn parse(bytes: &[u8], root: &str) -> Result<Self, XmlError> {
        let text = decoded(bytes);
        let element = match read(&text) {
            Err(XmlError::Syntax) => read(&text.replace(['\u{201c}', '\u{201d}'], "\"")),
            other => other,
        }?;
        if element.name.eq_ignore_ascii_case(root) { Ok(element) } else { Err(XmlError::Root) }
    }

    /// An attribute's value, trimmed.
    pub fn attribute(&self, name: &str) -> Option<&str> {
        let found = self.attributes.iter().find(|(found, _)| found.eq_ignore_ascii_case(name));
        found.map(|(_, value)| value.trim())
    }

    /// The child elements of that name.
    pub fn children(&self, name: &str) -> impl Iterator<Item = &Self> {
        self.children.iter().filter(move |child| child.name.eq_ignore_ascii_case(name))
    }

    /// The first child element of that name.
    pub fn child(&self, name: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.name.eq_ignore_ascii_case(name))
    }

    /// The text directly inside, trimmed.
    pub fn text(&self) -> &str {
        self.text.trim()
    }
}

/// `text` made safe inside an element or attribute. Characters that XML forbids become U+FFFD.
pub fn escaped(text: &str) -> String {
    let forbidden = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    escape::escape(text.replace(forbidden, "\u{fffd}")).into_owned()
}

/// Every XML processor reads UTF-8 and, after its byte order mark, UTF-16 (XML 1.0 4.3.3).
fn decoded(bytes: &[u8]) -> Cow<'_, str> {
    let (unit, rest): (fn([u8; 2]) -> u16, _) = match bytes {
        [0xfe, 0xff, rest @ ..] => (u16::from_be_bytes, rest),
        [0xff, 0xfe, rest @ ..] => (u16::from_le_bytes, rest),
        _ => return String::from_utf8_lossy(bytes),
    };
    let characters = char::decode_utf16(rest.as_chunks().0.iter().copied().map(unit));
    characters.map(|it| it.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}

fn read(text: &str) -> Result<Element, XmlError> {
    let mut reader = Reader::from_str(text);
    reader.config_mut().check_end_names = false;
    reader.config_mut().expand_empty_elements = true;
    let mut open: Vec<Element> = Vec::new();
    let mut nodes = 0;
    loop {
        let content = match reader.read_event().map_err(|_| XmlError::Syntax)? {
            Event::Start(start) => {
                let element = start_element(&start)?;
                nodes += 1 + element.attributes.len();
                open.push(element);
                if open.len() > MAX_DEPTH || nodes > MAX_NODES {
                    return Err(XmlError::TooLarge);
                }
                continue;
            }
            Event::End(end) => {
                let closed =
                    open.pop_if(|top| top.name.eq_ignore_ascii_case(end.local_name().as_ref()));
                let element = closed.ok_or(XmlError::Syntax)?;
                match open.last_mut() {
                    Some(parent) => parent.children.push(element),
                    None => return Ok(element),
                }
                continue;
            }
            Event::Text(text) => text.as_ref().to_owned(),
            Event::CData(text) => text.as_ref().to_owned(),
            Event::GeneralRef(name) => unescaped(&format!("&{};", name.as_ref()))?,
            Event::DocType(_) => return Err(XmlError::Dtd),
            Event::Eof => return Err(XmlError::Syntax),
            _ => continue,
        };
        if let Some(element) = open.last_mut() {
            element.text.push_str(&content);
        }
    }
}

fn start_element(start: &BytesStart<'_>) -> Result<Element, XmlError> {
    let mut attributes = Vec::new();
    for attribute in start.attributes().take(MAX_NODES) {
        let attribute = attribute.map_err(|_| XmlError::Syntax)?;
        attributes.push((attribute.key.as_ref().to_owned(), unescaped(&attribute.value)?));
    }
    Ok(Element { name: start.local_name().as_ref().to_owned(), attributes, ..Element::default() })
}

fn unescaped(text: &str) -> Result<String, XmlError> {
    escape::unescape(text).map(Into::into).map_err(|_| XmlError::Syntax)
}
