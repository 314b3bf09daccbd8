//! The grammar of URIs: SIP (RFC 3261 25.1), tel (RFC 3966 3), URN (RFC 8141 2) and any other.

use std::net::Ipv6Addr;

use super::scanner::{Class, Scanned, number, require, split_once};

static SCHEME: Class = Class::alphanumeric_and(b"+-.");
static URIC: Class = Class::alphanumeric_and(b"-_.!~*'();/?:@&=+$,[]");
static USER: Class = Class::alphanumeric_and(b"-_.!~*'()&=+$,;?/");
static PASSWORD: Class = Class::alphanumeric_and(b"-_.!~*'()&=+$,");
static PARAMETER: Class = Class::alphanumeric_and(b"-_.!~*'()[]/:&+$");
static HEADER: Class = Class::alphanumeric_and(b"-_.!~*'()[]/?:+$");
static LABEL: Class = Class::alphanumeric_and(b"-");

/// The most parameters of one URI or value that are searched for a repeated name.
pub(super) const MAX_COMPARED: usize = 32;

pub(super) fn uri(text: &[u8]) -> Scanned {
    let (scheme, rest) = split_once(text, b':').ok_or("a URI")?;
    require(SCHEME.spells(scheme) && scheme[0].is_ascii_alphabetic(), "a URI")?;
    let is = |name: &str| scheme.eq_ignore_ascii_case(name.as_bytes());
    if is("sip") || is("sips") {
        return sip(rest);
    } else if is("tel") {
        return tel(rest);
    } else if is("urn") {
        let named = split_once(rest, b':');
        let whole = named.is_some_and(|(space, name)| LABEL.spells(space) && !name.is_empty());
        require(whole, "a URN's namespace and name")?;
    }
    require(URIC.spells_escaped(rest), "only a URI's characters, and two hex digits after %")
}

/// A Request-URI has no headers (RFC 3261 19.1.1).
pub(super) fn request_uri(text: &[u8]) -> Scanned {
    uri(text)?;
    let is_sip = text[..3.min(text.len())].eq_ignore_ascii_case(b"sip");
    let after_user = split_once(text, b'@').map_or(text, |(_, rest)| rest);
    require(!is_sip || !after_user.contains(&b'?'), "a URI without headers")
}

fn sip(mut text: &[u8]) -> Scanned {
    if let Some((userinfo, rest)) = split_once(text, b'@') {
        let (user, password) = split_once(userinfo, b':').unwrap_or((userinfo, b""));
        let sound = password.is_empty() || PASSWORD.spells_escaped(password);
        require(USER.spells_escaped(user) && sound, "a URI's user part")?;
        text = rest;
    }
    if let Some((rest, headers)) = split_once(text, b'?') {
        let header = |header| {
            split_once(header, b'=').is_some_and(|(name, value)| {
                HEADER.spells_escaped(name) && (value.is_empty() || HEADER.spells_escaped(value))
            })
        };
        require(headers.split(|byte| *byte == b'&').all(header), "a URI's headers")?;
        text = rest;
    }
    if let Some((rest, list)) = split_once(text, b';') {
        parameters(list, &PARAMETER)?;
        text = rest;
    }
    let colon = text.iter().rposition(|byte| *byte == b':').filter(|_| !text.ends_with(b"]"));
    if let Some(colon) = colon {
        require(number(&text[colon + 1..]).is_some_and(|port| port <= 65_535), "a port")?;
    }
    host(&text[..colon.unwrap_or(text.len())])
}

/// RFC 3966 wants a phone-context with a local number, but A.3.1 has `tel:112` without one.
fn tel(mut text: &[u8]) -> Scanned {
    if let Some((rest, list)) = split_once(text, b';') {
        parameters(list, &URIC)?;
        text = rest;
    }
    let global = text.strip_prefix(b"+");
    let is_digit = |byte: &u8| match global {
        Some(_) => byte.is_ascii_digit(),
        None => byte.is_ascii_hexdigit() || b"*#%".contains(byte),
    };
    let mut digits = global.unwrap_or(text).iter().filter(|byte| !b"-.()".contains(byte));
    require(digits.clone().next().is_some() && digits.all(is_digit), "a telephone number")
}

fn parameters(list: &[u8], values: &Class) -> Scanned {
    let all = list.split(|byte| *byte == b';').map(|it| match split_once(it, b'=') {
        Some((name, value)) => (name, Some(value)),
        None => (it, None),
    });
    for (index, (name, value)) in all.clone().enumerate() {
        let sound =
            PARAMETER.spells_escaped(name) && value.is_none_or(|it| values.spells_escaped(it));
        require(sound, "a URI parameter")?;
        let mut earlier = all.clone().take(index.min(MAX_COMPARED));
        require(!earlier.any(|(it, _)| it.eq_ignore_ascii_case(name)), "each URI parameter once")?;
    }
    Ok(())
}

/// A host name, an IPv4 address, or an IPv6 address in brackets.
pub(super) fn host(text: &[u8]) -> Scanned {
    if let Some(inner) = text.strip_prefix(b"[") {
        return require(inner.strip_suffix(b"]").is_some_and(is_ipv6), "an IPv6 address in [ ]");
    }
    let mut labels = text.strip_suffix(b".").unwrap_or(text).split(|byte| *byte == b'.');
    let top = labels.clone().next_back().and_then(<[u8]>::first);
    let sound = if top.is_some_and(u8::is_ascii_alphabetic) {
        labels.all(|it| LABEL.spells(it) && !it.starts_with(b"-") && !it.ends_with(b"-"))
    } else {
        is_ipv4(text)
    };
    require(sound, "a host name or an IP address")
}

pub(super) fn is_ipv4(text: &[u8]) -> bool {
    let octet = |it: &[u8]| it.len() <= 3 && number(it).is_some_and(|value| value <= 255);
    text.split(|byte| *byte == b'.').try_fold(0, |count, it| octet(it).then_some(count + 1))
        == Some(4)
}

pub(super) fn is_ipv6(text: &[u8]) -> bool {
    str::from_utf8(text).is_ok_and(|text| text.parse::<Ipv6Addr>().is_ok())
}
