//! The grammar of a multipart body (RFC 2046 5.1.1), and its Content-IDs (RFC 2045 7, RFC 2392).

use percent_encoding::percent_decode;

use super::fault::{Faults, Rule};
use super::fields::{self, Field};
use super::scanner::{Class, Scanned, Scanner, require, split_once};
use super::values;

static BOUNDARY: Class = Class::alphanumeric_and(b"'()+_,-./:=? ");
static ATOM: Class = Class::alphanumeric_and(b"!#$%&'*+-/=?^_`{|}~");

/// The most parts that are read, nested ones counted too, and the most cid URLs.
const MAX_PARTS: usize = ecall_sip::MAX_PARTS;

/// The identifiers in one message.
#[derive(Default)]
pub(super) struct Body<'a> {
    /// Each Content-ID, without its `< >`.
    ids: Vec<&'a [u8]>,
    /// Each cid URL, without its scheme.
    references: Vec<&'a [u8]>,
    parts: usize,
}

impl<'a> Body<'a> {
    /// Notes the cid URLs in a Call-Info or Geolocation.
    pub(super) fn refer(&mut self, value: &'a [u8]) {
        let mut scanner = Scanner::sip(value);
        while let Ok(uri) = values::referenced_uri(&mut scanner) {
            if let Some((scheme, id)) = split_once(uri, b':')
                && scheme.eq_ignore_ascii_case(b"cid")
                && self.references.len() < 4 * MAX_PARTS
            {
                self.references.push(id);
            }
            scanner.mark(b',');
        }
    }

    /// Notes a Content-ID.
    pub(super) fn identify(&mut self, value: &'a [u8], faults: &mut Faults<'_>) {
        let mut scanner = Scanner::mime(value);
        let opens = scanner.byte(b'<');
        let written = scanner.take_while(|byte| byte != b'>');
        let id = written.trim_ascii();
        if !(opens && scanner.byte(b'>') && scanner.end().is_ok() && is_message_id(id)) {
            faults.add(Rule::ContentId, value, "a Content-ID is not <left@right>");
        } else if id != written {
            // A.2.21 prints `< test-486@3gpp.org>`.
            faults.tolerate(Rule::ContentId, value, "space inside the < > of a Content-ID");
        }
        if self.ids.contains(&id) {
            faults.add(Rule::ContentId, value, "two parts have one Content-ID");
        }
        self.ids.push(id);
    }

    /// A cid URL is its Content-ID with escapes, so they are undone in the URL alone.
    pub(super) fn resolve_references(&self, faults: &mut Faults<'_>) {
        for url in &self.references {
            if self.ids.iter().any(|id| percent_decode(url).eq(id.iter().copied())) {
                continue;
            }
            // A.2.22 prints its identifier twice over.
            if self.ids.iter().any(|id| url.strip_prefix(*id) == Some(id)) {
                faults.tolerate(Rule::ContentId, url, "a cid URL holds its Content-ID twice");
            } else {
                faults.add(Rule::ContentId, url, "a cid URL names no part");
            }
        }
    }

    /// Reads `content` if its type is a multipart.
    pub(super) fn read(
        &mut self,
        mut content_type: Scanner<'a>,
        content: &'a [u8],
        faults: &mut Faults<'_>,
    ) {
        let header = content_type.rest;
        let media_type = values::media_type(&mut content_type).ok().filter(|it| it.is_multipart);
        let Some(media_type) = media_type else { return };
        let Some(boundary) = media_type.boundary.filter(|it| !it.is_empty()) else {
            return faults.add(Rule::Multipart, header, "a multipart has no boundary");
        };
        if !BOUNDARY.spells(&boundary) || boundary.len() > 70 || boundary.ends_with(b" ") {
            faults.add(Rule::Multipart, header, "a boundary is not 1 to 70 of its characters");
        }
        let mut open: Option<(usize, &[u8])> = None;
        for line in delimiters(content, &boundary) {
            let (before, delimiter) = content.split_at(line);
            let after = &delimiter[2 + boundary.len()..];
            let closes = after.starts_with(b"--");
            let tail = &after[if closes { 2 } else { 0 }..];
            let padding = tail.iter().take_while(|byte| matches!(byte, b' ' | b'\t')).count();
            if padding < tail.len() && !tail[padding..].starts_with(b"\r\n") {
                faults.add(Rule::Multipart, delimiter, "a delimiter is not followed by CRLF");
            }
            if line > 0 && !before.ends_with(b"\r\n") {
                faults.add(Rule::Multipart, delimiter, "a delimiter does not follow CRLF");
            }
            match open {
                Some((start, _)) => {
                    self.part(content.get(start..line.saturating_sub(2)), delimiter, faults);
                }
                None if closes => faults.add(Rule::Multipart, delimiter, "a multipart has no part"),
                None => {}
            }
            if closes {
                return;
            }
            let end = memchr::memchr(b'\n', delimiter).map_or(content.len(), |at| line + at + 1);
            open = Some((end, delimiter));
        }
        match open {
            None => faults.add(Rule::Multipart, header, "the boundary is not in the body"),
            // The tables print the last delimiter like the others.
            Some((start, last)) if content[start..].trim_ascii().is_empty() => {
                faults.tolerate(Rule::Multipart, last, "the last delimiter lacks its closing --");
            }
            Some((start, last)) => {
                faults.add(Rule::Multipart, last, "no delimiter ends the part that starts here");
                self.part(Some(&content[start..]), last, faults);
            }
        }
    }

    /// `part` is `None` where two delimiters share one line end.
    fn part(&mut self, part: Option<&'a [u8]>, delimiter: &[u8], faults: &mut Faults<'_>) {
        const SINGLE: [&str; 4] =
            ["Content-Type", "Content-ID", "Content-Disposition", "Content-Transfer-Encoding"];
        self.parts += 1;
        if self.parts > MAX_PARTS {
            let cause = format_args!("over {MAX_PARTS} parts, which is more than the judge reads");
            return faults.add(Rule::Multipart, delimiter, cause);
        }
        let Some(part) = part else {
            return faults.add(Rule::Multipart, delimiter, "a delimiter follows a delimiter");
        };
        let mut values: [Option<&[u8]>; 4] = [None; 4];
        let content = fields::read(part, Rule::Multipart, faults, |field, faults| {
            let Field { name, value } = field;
            if name.is_empty() || !name.iter().all(u8::is_ascii_graphic) || name[0] == b'<' {
                faults.add(Rule::Multipart, name, "a line before the empty one is no header");
            }
            let known = SINGLE.iter().position(|it| name.eq_ignore_ascii_case(it.as_bytes()));
            if let Some(index) = known
                && values[index].replace(value).is_some()
            {
                faults.add(Rule::Multipart, name, format_args!("a second {}", SINGLE[index]));
            }
        });
        let [content_type, id, disposition, encoding] = values;
        let grammars: [(_, values::Grammar); 2] =
            [(content_type, values::content_type), (disposition, values::token_with_parameters)];
        for (value, grammar) in grammars {
            let Some(value) = value else { continue };
            let mut scanner = Scanner::mime(value);
            if let Err(expected) = grammar(&mut scanner).and_then(|()| scanner.end()) {
                faults.add(Rule::Multipart, value, format_args!("the value needs {expected}"));
            }
        }
        if let Some(id) = id {
            self.identify(id, faults);
        }
        let content = content.unwrap_or_default();
        if let Some(value) = encoding {
            match is_binary(value, content) {
                Ok(true) => {}
                Ok(false) => {
                    faults.tolerate(Rule::Multipart, value, "RFC 5621 3.2 advises binary");
                }
                Err(expected) => {
                    faults.add(Rule::Multipart, value, format_args!("the part needs {expected}"));
                }
            }
        }
        if let Some(content_type) = content_type {
            self.read(Scanner::mime(content_type), content, faults);
        }
    }
}

/// Where each line starts that begins with `--` and the boundary.
fn delimiters<'a>(content: &'a [u8], boundary: &'a [u8]) -> impl Iterator<Item = usize> {
    let lines = memchr::memchr_iter(b'\n', content).map(|end| end + 1);
    [0].into_iter().chain(lines).filter(move |start| {
        content[*start..].strip_prefix(b"--").is_some_and(|rest| rest.starts_with(boundary))
    })
}

/// Whether a Content-Transfer-Encoding leaves the content as it is (RFC 2045 6.2).
fn is_binary(encoding: &[u8], content: &[u8]) -> Scanned<bool> {
    let mut scanner = Scanner::mime(encoding);
    let name = scanner.token()?.to_ascii_lowercase();
    scanner.end()?;
    let fits = match &name[..] {
        b"base64" => {
            let fits = |it: &u8| it.is_ascii_alphanumeric() || b"+/= \t\r\n".contains(it);
            return require(content.iter().all(fits), "content in base64").map(|()| false);
        }
        b"quoted-printable" => {
            let fits = |it: &u8| matches!(it, b' '..=b'~' | b'\t' | b'\r' | b'\n');
            return require(content.iter().all(fits), "content in quoted-printable")
                .map(|()| false);
        }
        b"binary" => true,
        b"8bit" => !content.contains(&0),
        b"7bit" => !content.contains(&0) && content.is_ascii(),
        _ => false,
    };
    require(fits, "an encoding of RFC 2045 that fits its bytes").map(|()| true)
}

/// The `addr-spec` of RFC 822 6.1: words between dots, `@`, and a domain or a literal in `[ ]`.
fn is_message_id(id: &[u8]) -> bool {
    let Some(at) = memchr::memrchr(b'@', id) else { return false };
    let atoms = |text: &[u8]| text.split(|byte| *byte == b'.').all(|atom| ATOM.spells(atom));
    let is_enclosed = |text: &[u8], open, close| match text {
        [first, inner @ .., last] => {
            (*first, *last) == (open, close) && inner.iter().all(|it| matches!(it, b' '..=b'~'))
        }
        _ => false,
    };
    let (left, right) = (&id[..at], &id[at + 1..]);
    (atoms(left) || is_enclosed(left, b'"', b'"'))
        && (atoms(right) || is_enclosed(right, b'[', b']'))
}
