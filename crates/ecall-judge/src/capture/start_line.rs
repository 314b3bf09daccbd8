//! Tells where a SIP message starts. What is wrong with a start line is for the checks to say.

const VERSION: &[u8] = b"SIP/2.0";

/// How the start lines of the registered methods, and of responses, begin.
const OPENINGS: [&[u8]; 15] = [
    b"SIP/2.0 ",
    b"ACK ",
    b"BYE ",
    b"CANCEL ",
    b"INFO ",
    b"INVITE ",
    b"MESSAGE ",
    b"NOTIFY ",
    b"OPTIONS ",
    b"PRACK ",
    b"PUBLISH ",
    b"REFER ",
    b"REGISTER ",
    b"SUBSCRIBE ",
    b"UPDATE ",
];

/// Whether `SIP/2.0` is anywhere in the bytes, as it is in every message.
pub(super) fn mentions_sip(bytes: &[u8]) -> bool {
    memchr::memchr_iter(b'/', bytes).any(|at| at >= 3 && bytes[at - 3..].starts_with(VERSION))
}

/// Whether the first line that is not empty is meant as a start line, though it may be malformed.
pub(super) fn opens_loosely(bytes: &[u8]) -> bool {
    let text = bytes.trim_ascii_start();
    let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text);
    // Most datagrams are RTP, and end here.
    if !text.first().is_some_and(u8::is_ascii_alphabetic) {
        return false;
    }
    let line = &text[..memchr::memchr2(b'\r', b'\n', text).unwrap_or(text.len())];
    let mut words = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    let first = words.next().unwrap_or_default();
    if has_prefix(first, b"SIP/") {
        // A second slash makes it the value of a Via.
        return !first[4..].contains(&b'/');
    }
    let is_method = |opening: &&[u8]| opening.trim_ascii_end().eq_ignore_ascii_case(first);
    let is_uri = |word: &[u8]| {
        [&b"sip:"[..], b"sips:", b"tel:", b"urn:", b"<"].iter().any(|it| has_prefix(word, it))
    };
    let is_token = first.iter().all(|it| it.is_ascii_alphanumeric() || b"-.!%*_+`'~".contains(it));
    is_token && words.clone().next_back().is_some_and(|last| has_prefix(last, b"SIP/"))
        || OPENINGS.iter().any(is_method) && words.next().is_some_and(is_uri)
}

/// Whether the bytes open with a whole start line that leaves no doubt.
pub(super) fn opens_surely(bytes: &[u8]) -> bool {
    let Some(rest) = OPENINGS.iter().find_map(|opening| bytes.strip_prefix(*opening)) else {
        return false;
    };
    let Some(end) = memchr::memchr(b'\n', rest) else { return false };
    if bytes.starts_with(VERSION) {
        rest.first_chunk::<3>().is_some_and(|code| code.iter().all(u8::is_ascii_digit))
    } else {
        rest[..end].trim_ascii_end().ends_with(b" SIP/2.0")
    }
}

/// Whether the bytes are how a start line begins, as far as they go.
pub(super) fn may_open(bytes: &[u8]) -> bool {
    OPENINGS.iter().any(|opening| bytes.starts_with(opening) || opening.starts_with(bytes))
}

/// Where a message starts in one line of a stream. A body need not end with a line break, so what is
/// left of one can stand before the start line.
pub(super) fn find(line: &[u8]) -> Option<usize> {
    /// A start line is looked for in this much of the line's end.
    const REACH: usize = 1024;
    /// So many capitals before a known method are taken to be part of an unknown one.
    const MAX_PREFIX: usize = 16;
    if opens_surely(line) {
        return Some(0);
    }
    let places = line.len().saturating_sub(REACH)..line.len();
    let within =
        mentions_sip(line).then(|| places.into_iter().find(|at| opens_surely(&line[*at..])));
    let after_junk = within.flatten().filter(|at| {
        let before = line[..*at].trim_ascii_start();
        let is_method = before.len() <= MAX_PREFIX && before.iter().all(u8::is_ascii_uppercase);
        !is_method && !is_quoted(&line[*at..])
    });
    after_junk.or_else(|| opens_loosely(line).then_some(0))
}

/// Whether a quotation mark follows on the first line, as where a header field quotes a status line.
pub(super) fn is_quoted(bytes: &[u8]) -> bool {
    memchr::memchr2(b'"', b'\n', bytes).is_some_and(|at| bytes[at] == b'"')
}

fn has_prefix(bytes: &[u8], prefix: &[u8]) -> bool {
    bytes.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix))
}
