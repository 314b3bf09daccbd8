//! When two URIs are the same: SIP by RFC 3261 19.1.4, tel by RFC 3966 4, URNs by RFC 5031 4.

use std::net::IpAddr;

use ecall_sip::syntax::{Field, HostPort, Params, SipUri};
use percent_encoding::percent_decode_str;

/// The parameters of a SIP URI that make a difference even where only one URI has them.
const DECISIVE: [&str; 5] = ["user", "ttl", "method", "maddr", "transport"];

pub(super) fn same_uri(a: &str, b: &str) -> bool {
    same(a, b, |name| DECISIVE.iter().any(|it| same_word(it, name)))
}

/// A route keeps all the parameters of its URIs (RFC 3261 12.2.1.1).
pub(super) fn same_route<'a>(
    mut got: impl Iterator<Item = &'a str>,
    mut wanted: impl Iterator<Item = &'a str>,
) -> bool {
    let same = |a, b| a == b || same(Field::new(a).uri(), Field::new(b).uri(), |_| true);
    wanted.all(|a| got.next().is_some_and(|b| same(a, b))) && got.next().is_none()
}

pub(super) fn same_host(a: HostPort<'_>, b: HostPort<'_>) -> bool {
    let same_address = || a.host.parse::<IpAddr>().is_ok_and(|ip| b.host.parse() == Ok(ip));
    a.port == b.port && (a.host.eq_ignore_ascii_case(b.host) || same_address())
}

/// Tags and branches are tokens, whose letter case makes no difference (RFC 3261 7.3.1).
pub(super) fn same_token(a: Option<&str>, b: Option<&str>) -> bool {
    a.zip(b).map_or(a == b, |(a, b)| a.eq_ignore_ascii_case(b))
}

fn same(a: &str, b: &str, is_decisive: fn(&str) -> bool) -> bool {
    if a == b {
        return true;
    }
    let Some(((scheme, x), (other, y))) = a.split_once(':').zip(b.split_once(':')) else {
        return false;
    };
    if !scheme.eq_ignore_ascii_case(other) {
        return false;
    }
    if scheme.eq_ignore_ascii_case("tel") {
        return same_number(Field::new(x), Field::new(y));
    }
    let Some((a, b)) = SipUri::parse(a).zip(SipUri::parse(b)) else {
        return x.eq_ignore_ascii_case(y);
    };
    let agrees = |own: Params<'_>, other: Params<'_>| {
        own.iter().all(|(name, value)| match other.iter().find(|(it, _)| same_word(it, name)) {
            Some((_, theirs)) => same_word(value, theirs),
            None => !is_decisive(name),
        })
    };
    a.user.zip(b.user).map_or(a.user == b.user, |(a, b)| unescaped(a).eq(unescaped(b)))
        && same_host(a.host_port, b.host_port)
        && agrees(a.params, b.params)
        && agrees(b.params, a.params)
        && uri_headers(x) == uri_headers(y)
}

fn same_word(a: &str, b: &str) -> bool {
    let folded = |text| percent_decode_str(text).map(|byte| byte.to_ascii_lowercase());
    folded(a).eq(folded(b))
}

/// Each byte, and whether it is a reserved character that was escaped, and so is not that character.
fn unescaped(text: &str) -> impl Iterator<Item = (u8, bool)> {
    let mut rest = text.as_bytes();
    std::iter::from_fn(move || {
        let (&first, tail) = rest.split_first()?;
        let digits = tail.get(..2).filter(|_| first == b'%').and_then(|it| str::from_utf8(it).ok());
        let escaped = digits.and_then(|it| u8::from_str_radix(it, 16).ok());
        rest = &tail[if escaped.is_some() { 2 } else { 0 }..];
        Some(escaped.map_or((first, false), |byte| (byte, b";/?:@&=+$,".contains(&byte))))
    })
}

/// The headers of a SIP URI, in an order of their own.
fn uri_headers(uri: &str) -> Vec<Vec<u8>> {
    let after_user = uri.split_once('@').map_or(uri, |(_, rest)| rest);
    let headers = after_user.split_once('?').into_iter().flat_map(|(_, it)| it.split('&'));
    let folded = |it| percent_decode_str(it).map(|byte| byte.to_ascii_lowercase()).collect();
    let mut headers: Vec<_> = headers.map(folded).collect();
    headers.sort();
    headers
}

/// Visual separators make no difference in a number. Every parameter does.
fn same_number(a: Field<'_>, b: Field<'_>) -> bool {
    let same_digits = |a: &str, b: &str| {
        let digits = |text| {
            let bytes = percent_decode_str(text).filter(|byte| !b"-.()".contains(byte));
            bytes.map(|byte| byte.to_ascii_lowercase())
        };
        digits(a).eq(digits(b))
    };
    let within = |own: Field<'_>, other: Field<'_>| {
        own.params().iter().all(|(name, value)| {
            let is_number = value.starts_with('+') || name.eq_ignore_ascii_case("ext");
            let same = if is_number { same_digits } else { same_word };
            other.param(name).is_some_and(|theirs| same(value, theirs))
        })
    };
    same_digits(a.value(), b.value()) && within(a, b) && within(b, a)
}

#[cfg(test)]
mod tests {
    use super::same_uri;

    #[test]
    fn uris_are_compared_as_their_rfcs_say() {
        for (a, b, same) in [
            ("sip:%63ar@ims.example;transport=TCP", "SIP:car@IMS.example;Transport=tcp", true),
            ("sip:car@ims.example;x=1", "sip:car@ims.example;y=2", true),
            ("sip:car@ims.example?a=1&b=2", "sip:car@ims.example?b=2&a=1", true),
            ("sip:[2001:db8::1]", "sip:[2001:DB8:0::01]", true),
            ("tel:+49-170-(123).4567", "TEL:+491701234567", true),
            ("tel:70;phone-context=+49-89;ext=1", "tel:7-0;EXT=1;phone-context=+4989", true),
            ("urn:service:sos.ecall.manual", "URN:Service:SOS.eCall.Manual", true),
            ("sip:car@ims.example", "sip:Car@ims.example", false),
            ("sip:car@ims.example", "sips:car@ims.example", false),
            ("sip:car@ims.example", "sip:car@ims.example:5060", false),
            ("sip:car@ims.example", "sip:car@ims.example;transport=udp", false),
            ("sip:car@ims.example;x=1", "sip:car@ims.example;x=2", false),
            ("sip:car@ims.example", "sip:car@ims.example?a=1", false),
            ("sip:a%3Bb@ims.example", "sip:a;b@ims.example", false),
            ("tel:+491701234567", "tel:491701234567", false),
            ("tel:+491701234567", "tel:+491701234567;ext=1", false),
            ("tel:7;phone-context=a.b", "tel:7;phone-context=ab", false),
        ] {
            assert_eq!((same_uri(a, b), same_uri(b, a)), (same, same), "{a} and {b}");
        }
    }
}
