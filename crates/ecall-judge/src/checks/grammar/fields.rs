//! Cuts header lines into fields, and knows the grammar of each header (RFC 3261 7.3).

use super::fault::{Faults, Rule};
use super::scanner::{Scanned, Scanner, split_once};
use super::values::{self, Grammar};

/// One header field, with its folds.
#[derive(Clone, Copy)]
pub(super) struct Field<'a> {
    pub(super) name: &'a [u8],
    pub(super) value: &'a [u8],
}

/// Gives each field to `each`, and returns what follows the empty line, if one comes.
pub(super) fn read<'a>(
    mut rest: &'a [u8],
    rule: Rule,
    faults: &mut Faults<'_>,
    mut each: impl FnMut(Field<'a>, &mut Faults<'_>),
) -> Option<&'a [u8]> {
    while !rest.is_empty() {
        let start = rest;
        if line(&mut rest, rule, faults).is_empty() {
            return Some(rest);
        }
        while matches!(rest.first(), Some(b' ' | b'\t')) {
            line(&mut rest, rule, faults);
        }
        let lines = &start[..start.len() - rest.len()];
        match split_once(lines, b':').filter(|(name, _)| !name.contains(&b'\n')) {
            Some((name, value)) => each(Field { name: name.trim_ascii_end(), value }, faults),
            None => faults.add(rule, lines, "a header line has no colon"),
        }
    }
    None
}

/// Takes the next line, and returns it without its end.
pub(super) fn line<'a>(rest: &mut &'a [u8], rule: Rule, faults: &mut Faults<'_>) -> &'a [u8] {
    let text = *rest;
    let first = memchr::memchr2(b'\r', b'\n', text).unwrap_or(text.len());
    if let Some(after) = text[first..].strip_prefix(b"\r\n") {
        *rest = after;
        return &text[..first];
    }
    faults.add(rule, text, "a line does not end in CRLF");
    let line;
    (line, *rest) = split_once(text, b'\n').unwrap_or((text, &text[text.len()..]));
    line.strip_suffix(b"\r").unwrap_or(line)
}

/// How many values a header holds.
#[derive(Clone, Copy, Eq, PartialEq)]
pub(super) enum Count {
    /// One, in one field.
    One,
    /// One in each field, of which there may be several.
    OneEach,
    /// One or more in each field, between commas.
    List,
    /// The same, or none.
    MaybeEmpty,
}

pub(super) struct Header {
    pub(super) name: &'static str,
    pub(super) count: Count,
    grammar: Grammar,
}

const fn header(name: &'static str, count: Count, grammar: Grammar) -> Header {
    Header { name, count, grammar }
}

/// The commonest come first. There may be at most 64, as a message keeps one bit for each.
static HEADERS: &[Header] = {
    use Count::{List, MaybeEmpty, One, OneEach};
    &[
        header("Via", List, values::via),
        header("From", One, values::from_or_to),
        header("To", One, values::from_or_to),
        header("Call-ID", One, values::call_id),
        header("CSeq", One, values::cseq),
        header("Content-Length", One, values::count),
        header("Max-Forwards", One, values::max_forwards),
        header("Contact", List, values::contact),
        header("Route", List, values::route),
        header("Content-Type", One, values::content_type),
        header("P-Access-Network-Info", List, values::access_network),
        header("Call-Info", List, values::reference),
        header("Supported", MaybeEmpty, values::token),
        header("Accept", MaybeEmpty, values::media_range),
        header("Allow", MaybeEmpty, values::token),
        header("Require", List, values::token),
        header("Proxy-Require", List, values::token),
        header("Record-Route", List, values::route),
        header("Recv-Info", MaybeEmpty, values::token_with_parameters),
        header("Info-Package", One, values::token_with_parameters),
        header("Content-Disposition", One, values::token_with_parameters),
        header("Expires", One, values::count),
        header("Authorization", OneEach, values::authentication),
        header("WWW-Authenticate", OneEach, values::authentication),
        header("Security-Client", List, values::token_with_parameters),
        header("Security-Server", List, values::token_with_parameters),
        header("Security-Verify", List, values::token_with_parameters),
        header("Geolocation", List, values::reference),
        header("Geolocation-Routing", One, values::token),
        header("P-Preferred-Identity", List, values::identity),
        header("P-Asserted-Identity", List, values::identity),
        header("P-Associated-URI", MaybeEmpty, values::route),
        header("Path", List, values::route),
        header("Service-Route", List, values::route),
        header("Accept-Contact", List, values::token_with_parameters),
        header("Accept-Encoding", MaybeEmpty, values::token_with_parameters),
        header("Accept-Language", MaybeEmpty, values::token_with_parameters),
        header("Alert-Info", List, values::reference),
        header("Allow-Events", List, values::token),
        header("Content-Encoding", List, values::token),
        header("Content-ID", One, values::text),
        header("Content-Language", List, values::token),
        header("Date", One, values::date),
        header("Error-Info", List, values::reference),
        header("Event", One, values::token_with_parameters),
        header("MIME-Version", One, values::token),
        header("Min-Expires", One, values::count),
        header("Min-SE", One, values::interval),
        header("Organization", One, values::text),
        header("P-Early-Media", MaybeEmpty, values::token),
        header("Priority", One, values::token),
        header("Proxy-Authenticate", OneEach, values::authentication),
        header("Proxy-Authorization", OneEach, values::authentication),
        header("RAck", One, values::rack),
        header("RSeq", One, values::count),
        header("Reason", List, values::token_with_parameters),
        header("Retry-After", One, values::retry_after),
        header("Server", One, values::text),
        header("Session-Expires", One, values::interval),
        header("Subject", One, values::text),
        header("Subscription-State", One, values::token_with_parameters),
        header("Timestamp", One, values::text),
        header("Unsupported", List, values::token),
        header("User-Agent", One, values::text),
    ]
};
const _: () = assert!(HEADERS.len() <= u64::BITS as usize);

impl Header {
    /// The header of this long or compact name, with its bit.
    pub(super) fn named(name: &[u8]) -> Option<(&'static Self, u64)> {
        let name: &[u8] = match name {
            [letter] => match letter.to_ascii_lowercase() {
                b'a' => b"Accept-Contact",
                b'c' => b"Content-Type",
                b'e' => b"Content-Encoding",
                b'f' => b"From",
                b'i' => b"Call-ID",
                b'k' => b"Supported",
                b'l' => b"Content-Length",
                b'm' => b"Contact",
                b'o' => b"Event",
                b's' => b"Subject",
                b't' => b"To",
                b'u' => b"Allow-Events",
                b'v' => b"Via",
                b'x' => b"Session-Expires",
                _ => return None,
            },
            name => name,
        };
        let index = HEADERS.iter().position(|it| it.name.as_bytes().eq_ignore_ascii_case(name))?;
        Some((&HEADERS[index], 1 << index))
    }

    pub(super) fn check(&self, value: &[u8]) -> Scanned {
        let mut scanner = Scanner::sip(value);
        if self.count == Count::MaybeEmpty && scanner.rest.is_empty() {
            return Ok(());
        }
        (self.grammar)(&mut scanner)?;
        while matches!(self.count, Count::List | Count::MaybeEmpty) && scanner.mark(b',') {
            (self.grammar)(&mut scanner)?;
        }
        scanner.end()
    }
}
