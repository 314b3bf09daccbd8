//! Views into header values (RFC 3261 25.1). They borrow the text and never fail: a piece that is
//! not there is `None` or empty.

use std::net::{IpAddr, SocketAddr};

use memchr::{memchr, memchr2, memchr3};

/// The port of a SIP URI or Via that names none.
pub const DEFAULT_PORT: u16 = 5060;

/// The first `wanted` that is outside quoted strings and `<>`.
fn find_bare(text: &str, wanted: u8) -> Option<usize> {
    let mut rest = text.as_bytes();
    loop {
        let at = memchr3(wanted, b'"', b'<', rest)?;
        rest = match &rest[at..] {
            found @ [byte, ..] if *byte == wanted => return Some(text.len() - found.len()),
            [b'"', quoted @ ..] => after_quoted(quoted)?,
            bracketed => &bracketed[memchr(b'>', bracketed)? + 1..],
        };
    }
}

/// What follows the closing quote, given what follows the opening one.
fn after_quoted(mut rest: &[u8]) -> Option<&[u8]> {
    loop {
        match &rest[memchr2(b'"', b'\\', rest)?..] {
            [b'"', after @ ..] => return Some(after),
            escape => rest = escape.get(2..)?,
        }
    }
}

fn split_bare(text: &str, separator: u8) -> (&str, Option<&str>) {
    match find_bare(text, separator) {
        Some(at) => (&text[..at], Some(&text[at + 1..])),
        None => (text, None),
    }
}

fn pieces(text: &str, separator: u8) -> impl Iterator<Item = &str> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let (piece, tail) = split_bare(rest?, separator);
        rest = tail;
        Some(piece.trim())
    })
    .filter(|piece| !piece.is_empty())
}

/// The elements of a comma-separated value.
pub fn list(text: &str) -> impl Iterator<Item = &str> {
    pieces(text, b',')
}

/// A list of `name` or `name=value` parameters.
#[derive(Clone, Copy, Debug)]
pub struct Params<'a> {
    text: &'a str,
    separator: u8,
}

impl<'a> Params<'a> {
    /// Each name with its value, less the quotes. A bare name has the value `""`.
    pub fn iter(self) -> impl Iterator<Item = (&'a str, &'a str)> {
        pieces(self.text, self.separator).map(|param| {
            let (name, value) = param.split_once('=').unwrap_or((param, ""));
            let value = value.trim();
            let unquoted = value.strip_prefix('"').and_then(|value| value.strip_suffix('"'));
            (name.trim(), unquoted.unwrap_or(value))
        })
    }

    /// The value of the first parameter of that name, in any letter case.
    pub fn get(self, name: &str) -> Option<&'a str> {
        self.iter().find(|(found, _)| found.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }
}

/// One element of a header: a value, then `;` parameters.
#[derive(Clone, Copy, Debug)]
pub struct Field<'a> {
    value: &'a str,
    params: Params<'a>,
}

impl<'a> Field<'a> {
    /// Splits `text` at its first `;` outside quotes and `<>`.
    pub fn new(text: &'a str) -> Self {
        let (value, params) = split_bare(text, b';');
        Self { value: value.trim(), params: Params { text: params.unwrap_or(""), separator: b';' } }
    }

    /// Reads a challenge or credentials: a scheme, then comma-separated parameters.
    pub fn authentication(text: &'a str) -> Self {
        let (value, text) = text.split_once([' ', '\t']).unwrap_or((text, ""));
        Self { value, params: Params { text, separator: b',' } }
    }

    /// What stands before the parameters.
    pub fn value(self) -> &'a str {
        self.value
    }

    /// Whether the value is `token`, in any letter case. A media type may have space around its `/`,
    /// and a body part's header may have a comment after its value (RFC 2045 5.1).
    pub fn is(self, token: &str) -> bool {
        if self.value.len() <= token.len() {
            return self.value.eq_ignore_ascii_case(token);
        }
        let value = self.value.split('(').next().unwrap_or_default();
        let mut words = value.split('/').map(str::trim);
        token.split('/').all(|word| words.next().is_some_and(|it| it.eq_ignore_ascii_case(word)))
            && words.next().is_none()
    }

    /// All parameters.
    pub fn params(self) -> Params<'a> {
        self.params
    }

    /// One parameter.
    pub fn param(self, name: &str) -> Option<&'a str> {
        self.params.get(name)
    }

    /// The URI of an address, without display name and `<>`.
    pub fn uri(self) -> &'a str {
        match split_bare(self.value, b'<') {
            (_, Some(rest)) => rest.split('>').next().unwrap_or(rest).trim(),
            (bare, None) => bare,
        }
    }
}

/// A host with its port, as in a SIP URI or a Via.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct HostPort<'a> {
    /// A name or an address; an IPv6 address without its brackets.
    pub host: &'a str,
    /// The port, if one is given.
    pub port: Option<u16>,
}

impl<'a> HostPort<'a> {
    fn new(text: &'a str) -> Self {
        let (host, port) = match text.trim().strip_prefix('[') {
            Some(rest) => rest.split_once(']').unwrap_or((rest, "")),
            None => text.split_once(':').unwrap_or((text, "")),
        };
        Self { host: host.trim(), port: port.trim_matches([':', ' ', '\t']).parse().ok() }
    }

    /// The socket address, if the host is an IP literal.
    pub fn address(self) -> Option<SocketAddr> {
        let ip: IpAddr = self.host.parse().ok()?;
        Some(SocketAddr::new(ip, self.port.unwrap_or(DEFAULT_PORT)))
    }
}

/// The pieces of a `sip:` or `sips:` URI.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct SipUri<'a> {
    /// The user part, still escaped.
    pub user: Option<&'a str>,
    /// The host and port.
    pub host_port: HostPort<'a>,
    /// The URI's own parameters, such as `lr` and `sos`.
    pub params: Params<'a>,
}

impl<'a> SipUri<'a> {
    /// `None` for any other scheme: a URN or tel URI has no host.
    pub fn parse(uri: &'a str) -> Option<Self> {
        let (scheme, rest) = uri.split_once(':')?;
        if !scheme.eq_ignore_ascii_case("sip") && !scheme.eq_ignore_ascii_case("sips") {
            return None;
        }
        let (user, rest) = rest.split_once('@').map_or((None, rest), |(u, rest)| (Some(u), rest));
        let field = Field::new(rest.split('?').next().unwrap_or(rest));
        Some(Self { user, host_port: HostPort::new(field.value), params: field.params })
    }
}

/// One hop of a Via header.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Via<'a> {
    /// `UDP`, `TCP` or another token.
    pub transport: &'a str,
    /// Where the sender wants responses.
    pub sent_by: HostPort<'a>,
    /// `branch`, `rport` and others.
    pub params: Params<'a>,
}

impl<'a> Via<'a> {
    /// Reads `SIP/2.0/UDP host:port;params`, with any spacing.
    pub fn parse(text: &'a str) -> Option<Self> {
        let Field { value, params } = Field::new(text);
        let (transport, sent_by) = value.splitn(3, '/').nth(2)?.trim().split_once([' ', '\t'])?;
        Some(Self { transport, sent_by: HostPort::new(sent_by), params })
    }
}

/// Whether `text` is a `token` of RFC 3261 25.1.
pub(crate) fn is_token(text: &str) -> bool {
    !text.is_empty()
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-.!%*_+`'~".contains(&byte))
}
