//! The grammar of header values (RFC 3261 25.1, and the RFCs of the extension headers).

use std::borrow::Cow;

use super::scanner::{Class, Scanned, Scanner, TOKEN, is_control, number, require, split_once};
use super::uri::{self, MAX_COMPARED};

static WORD: Class = Class::alphanumeric_and(b"-.!%*_+`'~()<>:\\\"/[]?{}");
static HOST: Class = Class::alphanumeric_and(b"-.");

const MAX_U32: u64 = u32::MAX as u64;

/// Reads one element of a header's value.
pub(super) type Grammar = fn(&mut Scanner<'_>) -> Scanned;

/// A parameter's name, and its value as written, which is empty if it has none.
type Parameter<'a> = (&'a [u8], &'a [u8]);

fn is(text: &[u8], name: &str) -> bool {
    text.eq_ignore_ascii_case(name.as_bytes())
}

fn parameter<'a>(scanner: &mut Scanner<'a>) -> Scanned<Parameter<'a>> {
    let name = scanner.token().map_err(|_| "a parameter")?;
    if !scanner.mark(b'=') {
        return Ok((name, b""));
    }
    let value = match scanner.peek() {
        Some(b'"') => scanner.quoted()?,
        Some(b'[') => host(scanner)?,
        _ if is(name, "received") => scanner.take_while(|byte| HOST.has(byte) || byte == b':'),
        _ => scanner.token().unwrap_or_default(),
    };
    require(!value.is_empty(), "a value after =").map(|()| (name, value))
}

/// One or more parameters between separators. No name may come twice (RFC 3261 7.3.1).
fn separated<'a>(
    scanner: &mut Scanner<'a>,
    separator: u8,
    mut each: impl FnMut(Parameter<'a>) -> Scanned,
) -> Scanned {
    let mut names: [&[u8]; MAX_COMPARED] = [b""; MAX_COMPARED];
    let mut count = 0;
    loop {
        let (name, value) = parameter(scanner)?;
        let is_new = !names[..count].iter().any(|it| it.eq_ignore_ascii_case(name));
        require(is_new, "each parameter once")?;
        if let Some(slot) = names.get_mut(count) {
            *slot = name;
            count += 1;
        }
        each((name, value))?;
        if !scanner.mark(separator) {
            return Ok(());
        }
    }
}

fn parameters_with<'a>(
    scanner: &mut Scanner<'a>,
    each: impl FnMut(Parameter<'a>) -> Scanned,
) -> Scanned {
    if scanner.mark(b';') { separated(scanner, b';', each) } else { Ok(()) }
}

fn parameters(scanner: &mut Scanner<'_>) -> Scanned {
    parameters_with(scanner, |_| Ok(()))
}

fn host<'a>(scanner: &mut Scanner<'a>) -> Scanned<&'a [u8]> {
    let start = scanner.rest;
    if scanner.byte(b'[') {
        scanner.take_while(|byte| HOST.has(byte) || byte == b':');
        scanner.byte(b']');
    } else {
        scanner.take_while(|byte| HOST.has(byte));
    }
    let host = &start[..start.len() - scanner.rest.len()];
    uri::host(host).map(|()| host)
}

/// A URI in `< >`, with no space inside them.
pub(super) fn bracketed<'a>(scanner: &mut Scanner<'a>) -> Scanned<&'a [u8]> {
    require(scanner.byte(b'<'), "a URI in < >")?;
    let (text, rest) = split_once(scanner.rest, b'>').ok_or("> after the URI")?;
    scanner.rest = rest;
    uri::uri(text).map(|()| text)
}

fn name_addr(scanner: &mut Scanner<'_>) -> Scanned {
    if scanner.peek() == Some(b'"') {
        scanner.quoted()?;
        scanner.space();
    } else {
        while scanner.token().is_ok() {
            scanner.space();
        }
    }
    bracketed(scanner).map(drop)
}

/// A URI without `< >` ends at the first `;` or `,`, and has no `?` (RFC 3261 20.10).
fn address(scanner: &mut Scanner<'_>) -> Scanned {
    let mut ahead = *scanner;
    if ahead.token().is_err() || !ahead.byte(b':') {
        return name_addr(scanner);
    }
    let text = scanner.take_while(|byte| !byte.is_ascii_whitespace() && !b";,".contains(&byte));
    require(!text.contains(&b'?'), "< > around a URI that holds ?")?;
    uri::uri(text)
}

pub(super) fn from_or_to(scanner: &mut Scanner<'_>) -> Scanned {
    address(scanner)?;
    parameters_with(scanner, |(name, value)| {
        require(!is(name, "tag") || TOKEN.spells(value), "a token as the tag")
    })
}

pub(super) fn contact(scanner: &mut Scanner<'_>) -> Scanned {
    if scanner.rest == b"*" {
        return token(scanner);
    }
    address(scanner)?;
    parameters_with(scanner, |(name, value)| {
        let seconds = || number(value).is_some_and(|it| it <= MAX_U32);
        require(!is(name, "expires") || seconds(), "seconds as expires")?;
        require(!is(name, "q") || is_qvalue(value), "0 to 1 as q")
    })
}

fn is_qvalue(text: &[u8]) -> bool {
    let (whole, fraction) = split_once(text, b'.').unwrap_or((text, b""));
    let most = if whole == b"0" { b'9' } else { b'0' };
    matches!(whole, b"0" | b"1")
        && fraction.len() <= 3
        && fraction.iter().all(|digit| (b'0'..=most).contains(digit))
}

pub(super) fn identity(scanner: &mut Scanner<'_>) -> Scanned {
    address(scanner)?;
    parameters(scanner)
}

pub(super) fn route(scanner: &mut Scanner<'_>) -> Scanned {
    name_addr(scanner)?;
    parameters(scanner)
}

/// Call-Info, Geolocation and their like.
pub(super) fn reference(scanner: &mut Scanner<'_>) -> Scanned {
    referenced_uri(scanner).map(drop)
}

pub(super) fn referenced_uri<'a>(scanner: &mut Scanner<'a>) -> Scanned<&'a [u8]> {
    let uri = bracketed(scanner)?;
    parameters(scanner).map(|()| uri)
}

pub(super) fn via(scanner: &mut Scanner<'_>) -> Scanned {
    for word in ["SIP", "2.0"] {
        require(scanner.token().is_ok_and(|it| is(it, word)) && scanner.mark(b'/'), "SIP/2.0/")?;
    }
    require(scanner.token().is_ok() && scanner.space(), "a transport, a space and a host")?;
    host(scanner)?;
    if scanner.mark(b':') {
        scanner.number(65_535, "a port")?;
    }
    parameters_with(scanner, |(name, value)| {
        let at_most = |most| number(value).is_some_and(|it| it <= most);
        // RFC 5118 4.5 asks that an IPv6 address be taken here with or without brackets.
        let address = || uri::is_ipv4(value) || uri::is_ipv6(value) || value.starts_with(b"[");
        require(!is(name, "branch") || TOKEN.spells(value), "a token as the branch")?;
        require(!is(name, "rport") || value.is_empty() || at_most(65_535), "a port as rport")?;
        require(!is(name, "ttl") || at_most(255), "0 to 255 as ttl")?;
        require(!is(name, "received") || address(), "an IP address as received")
    })
}

pub(super) fn call_id(scanner: &mut Scanner<'_>) -> Scanned {
    let mut word = || !scanner.take_while(|byte| WORD.has(byte)).is_empty();
    require(word(), "a word")?;
    require(!scanner.byte(b'@') || !scanner.take_while(|it| WORD.has(it)).is_empty(), "a word")
}

pub(super) fn cseq(scanner: &mut Scanner<'_>) -> Scanned {
    cseq_method(scanner).map(drop)
}

pub(super) fn cseq_method<'a>(scanner: &mut Scanner<'a>) -> Scanned<&'a [u8]> {
    scanner.number(MAX_U32 / 2, "a number below 2^31")?;
    require(scanner.space(), "a space and a method")?;
    scanner.token()
}

pub(super) fn rack(scanner: &mut Scanner<'_>) -> Scanned {
    count(scanner)?;
    require(scanner.space(), "a space and a CSeq")?;
    cseq(scanner)
}

pub(super) fn max_forwards(scanner: &mut Scanner<'_>) -> Scanned {
    scanner.number(255, "a number from 0 to 255").map(drop)
}

pub(super) fn count(scanner: &mut Scanner<'_>) -> Scanned {
    scanner.number(MAX_U32, "a number below 2^32").map(drop)
}

pub(super) fn interval(scanner: &mut Scanner<'_>) -> Scanned {
    count(scanner)?;
    parameters(scanner)
}

/// Seconds, and then perhaps a comment and parameters.
pub(super) fn retry_after(scanner: &mut Scanner<'_>) -> Scanned {
    count(scanner)?;
    *scanner = Scanner::mime(scanner.rest);
    parameters(scanner)
}

pub(super) fn token(scanner: &mut Scanner<'_>) -> Scanned {
    scanner.token().map(drop)
}

pub(super) fn token_with_parameters(scanner: &mut Scanner<'_>) -> Scanned {
    scanner.token()?;
    parameters(scanner)
}

/// RFC 7315 5.4 lets a bare quoted string or address follow the access type too.
pub(super) fn access_network(scanner: &mut Scanner<'_>) -> Scanned {
    scanner.token()?;
    while scanner.mark(b';') {
        match scanner.peek() {
            Some(b'"') => scanner.quoted()?,
            Some(b'[') => host(scanner)?,
            _ => parameter(scanner)?.0,
        };
    }
    Ok(())
}

/// What the multipart grammar needs of a Content-Type.
pub(super) struct MediaType<'a> {
    pub(super) is_multipart: bool,
    pub(super) boundary: Option<Cow<'a, [u8]>>,
}

pub(super) fn media_type<'a>(scanner: &mut Scanner<'a>) -> Scanned<MediaType<'a>> {
    let is_multipart = is(scanner.token()?, "multipart");
    require(scanner.mark(b'/') && scanner.token().is_ok(), "a type, / and a subtype")?;
    let mut boundary = None;
    parameters_with(scanner, |(name, value)| {
        if is(name, "boundary") {
            boundary = Some(unquoted(value));
        }
        require(!value.is_empty(), "a value for each parameter")
    })?;
    Ok(MediaType { is_multipart, boundary })
}

fn unquoted(value: &[u8]) -> Cow<'_, [u8]> {
    match value {
        [b'"', inner @ .., b'"'] if inner.contains(&b'\\') => {
            inner.iter().copied().filter(|byte| *byte != b'\\').collect()
        }
        [b'"', inner @ .., b'"'] => inner.into(),
        _ => value.into(),
    }
}

pub(super) fn content_type(scanner: &mut Scanner<'_>) -> Scanned {
    media_type(scanner).map(drop)
}

pub(super) fn media_range(scanner: &mut Scanner<'_>) -> Scanned {
    require(scanner.token().is_ok() && scanner.mark(b'/'), "a type, / and a subtype")?;
    token_with_parameters(scanner)
}

/// A challenge or credentials. Digest fixes which of its parameters are quoted.
pub(super) fn authentication(scanner: &mut Scanner<'_>) -> Scanned {
    const QUOTED: [&str; 9] =
        ["username", "realm", "nonce", "uri", "response", "cnonce", "opaque", "domain", "auts"];
    let is_digest = is(scanner.token()?, "Digest");
    require(scanner.space(), "a scheme, a space and parameters")?;
    separated(scanner, b',', |(name, value)| {
        require(!value.is_empty(), "a value for each parameter")?;
        let is_bare = is_digest && !value.starts_with(b"\"");
        require(!is_bare || !QUOTED.iter().any(|it| is(name, it)), "quotes around the value")?;
        let counts = value.len() == 8 && value.iter().all(u8::is_ascii_hexdigit);
        require(!is_digest || !is(name, "nc") || counts, "8 hex digits as nc")
    })
}

/// Such as `Sat, 13 Nov 2010 23:29:00 GMT` (RFC 3261 20.17).
pub(super) fn date(scanner: &mut Scanner<'_>) -> Scanned {
    const SHAPE: &[u8] = b"aaa, 00 aaa 0000 00:00:00 aaa";
    let text = scanner.take_while(|_| true);
    let shape = text.iter().map(|byte| match byte {
        b'0'..=b'9' => &b'0',
        _ if byte.is_ascii_alphabetic() => &b'a',
        _ => byte,
    });
    require(shape.eq(SHAPE) && is(&text[SHAPE.len() - 3..], "GMT"), "a date of RFC 1123, in GMT")
}

/// The value of any other header: UTF-8, in which continuation bytes may also stand alone.
pub(super) fn text(scanner: &mut Scanner<'_>) -> Scanned {
    let text = scanner.take_while(|byte| !is_control(byte));
    require(scanner.rest.is_empty(), "no control character")?;
    let mut strays = text.utf8_chunks().flat_map(|chunk| chunk.invalid());
    require(strays.all(|byte| *byte < 0xc0), "UTF-8")
}
