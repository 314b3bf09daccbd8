//! Multipart bodies (RFC 2046 5.1), binary-safe.
//!
//! The tables of TS 34.229-1 annex A print bodies with no closing `--` and no empty line after a
//! part's headers. Both are read; neither is written.

use memchr::memmem;

use crate::syntax::{Field, is_token};
use crate::{ContentId, Headers, Random, dialect, transfer_encoding};

/// The most parts in a body, nested multiparts counted too.
pub const MAX_PARTS: usize = 16;

const TRANSFER_ENCODING: &str = "Content-Transfer-Encoding";

/// One part of a body.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Part {
    /// The part's own header fields.
    pub headers: Headers,
    /// The content, byte for byte. In a part that was read, base64 or quoted-printable is undone, and
    /// the header that named it is removed.
    pub content: Vec<u8>,
}

/// Why a multipart body cannot be read.
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum BodyError {
    /// Content-Type names no boundary, or one that is not in the body.
    #[error("the multipart boundary is missing")]
    NoBoundary,
    /// Over [`MAX_PARTS`].
    #[error("the body has more than {MAX_PARTS} parts")]
    TooManyParts,
}

impl Part {
    /// A part with only a Content-Type.
    pub fn new(content_type: &str, content: impl Into<Vec<u8>>) -> Self {
        let mut headers = Headers::default();
        headers.push("Content-Type", content_type);
        Self { headers, content: content.into() }
    }

    /// Adds the Content-ID and Content-Disposition of a part that a header points at.
    #[must_use]
    pub fn referenced(mut self, id: &ContentId, disposition: &str) -> Self {
        self.headers.push("Content-ID", format_args!("<{id}>"));
        self.headers.push("Content-Disposition", disposition);
        self
    }

    /// The Content-ID.
    pub fn id(&self) -> Option<ContentId> {
        self.headers.get("Content-ID").map(ContentId::from)
    }

    /// Whether the part has this media type, in any letter case.
    pub fn is(&self, media_type: &str) -> bool {
        self.media_type().is(media_type)
    }

    /// Whether the part is an MSD in any dialect.
    pub fn is_msd(&self) -> bool {
        dialect::is_msd_type(self.media_type())
    }

    /// Whether the part is a control block in any dialect.
    pub fn is_control(&self) -> bool {
        dialect::is_control_type(self.media_type())
    }

    fn media_type(&self) -> Field<'_> {
        self.headers.field("Content-Type").unwrap_or(Field::new(""))
    }
}

/// The Content-Type and the bytes of a `multipart/mixed` body.
pub(crate) fn write(parts: &[Part], random: &mut Random) -> (String, Vec<u8>) {
    let boundary = loop {
        let token = random.token();
        if parts.iter().all(|part| memmem::find(&part.content, token.as_bytes()).is_none()) {
            break token;
        }
    };
    let mut body = Vec::new();
    for part in parts {
        body.extend(format!("--{boundary}\r\n").bytes());
        part.headers.write(&mut body);
        body.extend_from_slice(b"\r\n");
        body.extend_from_slice(&part.content);
        body.extend_from_slice(b"\r\n");
    }
    body.extend(format!("--{boundary}--\r\n").bytes());
    (format!("multipart/mixed;boundary={boundary}"), body)
}

pub(crate) fn read(message: &Headers, body: &[u8]) -> Result<Vec<Part>, BodyError> {
    let mut parts = Vec::new();
    if !body.is_empty() {
        let mut headers = Headers::default();
        for name in ["Content-Type", "Content-ID", "Content-Disposition", TRANSFER_ENCODING] {
            headers.copy(name, message);
        }
        collect(headers, body, &mut parts, &mut 0)?;
    }
    Ok(parts)
}

/// Appends the leaves of one entity. `seen` counts all parts, so it bounds the recursion too.
fn collect(
    mut headers: Headers,
    content: &[u8],
    parts: &mut Vec<Part>,
    seen: &mut usize,
) -> Result<(), BodyError> {
    let multipart = headers.field("Content-Type").filter(|field| {
        let kind = field.value().split_once('/').map(|(kind, _)| kind.trim_end());
        kind.is_some_and(|kind| kind.eq_ignore_ascii_case("multipart"))
    });
    let Some(content_type) = multipart else {
        let encoding =
            headers.get(TRANSFER_ENCODING).and_then(|it| it.split([' ', ';', '(']).next());
        let decoded = encoding.and_then(|encoding| transfer_encoding::decode(encoding, content));
        if decoded.is_some() {
            headers.remove(TRANSFER_ENCODING);
        }
        parts.push(Part { headers, content: decoded.unwrap_or_else(|| content.to_vec()) });
        return Ok(());
    };
    let boundary = content_type.param("boundary").filter(|boundary| !boundary.is_empty());
    // A boundary has no backslash, so one can only be the escape of a quoted string.
    let boundary = boundary.ok_or(BodyError::NoBoundary)?;
    let unescaped = || sections(content, &boundary.replace('\\', ""));
    for section in sections(content, boundary).or_else(|_| unescaped())? {
        *seen += 1;
        if *seen > MAX_PARTS {
            return Err(BodyError::TooManyParts);
        }
        let (headers, content) = split_part(section);
        collect(headers, content, parts, seen)?;
    }
    Ok(())
}

/// What lies between the delimiters. The line break before a delimiter belongs to it, and nothing
/// more is trimmed: an MSD can end in CR or LF.
fn sections<'a>(body: &'a [u8], boundary: &str) -> Result<Vec<&'a [u8]>, BodyError> {
    let delimiter = format!("--{boundary}");
    let mut sections = Vec::new();
    let mut open: Option<usize> = None;
    for at in memmem::find_iter(body, delimiter.as_bytes()) {
        if at > 0 && body[at - 1] != b'\n' {
            continue;
        }
        let after = &body[at + delimiter.len()..];
        let line_len = memchr::memchr(b'\n', after).map_or(after.len(), |end| end + 1);
        let closes = after.starts_with(b"--");
        if !closes && !after[..line_len].trim_ascii().is_empty() {
            continue;
        }
        if let Some(start) = open {
            let section = &body[start..at];
            let crlf = body[..start].ends_with(b"\r\n") && section.ends_with(b"\r\n");
            sections.push(&section[..section.len().saturating_sub(if crlf { 2 } else { 1 })]);
        }
        if closes {
            return Ok(sections);
        }
        open = Some(at + delimiter.len() + line_len);
    }
    let last = &body[open.ok_or(BodyError::NoBoundary)?..];
    if !last.trim_ascii().is_empty() {
        sections.push(last);
    }
    Ok(sections)
}

/// A part's headers end at an empty line, or at the first line that is no header.
fn split_part(section: &[u8]) -> (Headers, &[u8]) {
    let mut start = 0;
    for end in memchr::memchr_iter(b'\n', section) {
        let line = &section[start..end];
        if matches!(line, b"" | b"\r") {
            return (Headers::parse(&section[..start]), &section[end + 1..]);
        }
        if !is_header_line(line) {
            break;
        }
        start = end + 1;
    }
    (Headers::parse(&section[..start]), &section[start..])
}

fn is_header_line(line: &[u8]) -> bool {
    let text = String::from_utf8_lossy(line);
    if text.starts_with([' ', '\t']) {
        // Indented XML is content, not a folded header.
        return !text.trim_start().starts_with('<') || text.contains('@') && !text.contains('=');
    }
    text.split_once(':').is_some_and(|(name, _)| is_token(name.trim_end()))
}
