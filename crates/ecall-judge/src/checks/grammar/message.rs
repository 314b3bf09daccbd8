//! The grammar of a whole message (RFC 3261 7).

use super::fault::{Fault, Faults, Rule};
use super::fields::{self, Count, Field, Header};
use super::multipart::Body;
use super::scanner::{Class, Scanned, Scanner, TOKEN, number, require, split_once};
use super::{uri, values};

static REASON: Class = Class::alphanumeric_and(b";/?:@&=+$,-_.!~*'()% \t");

/// Methods are case-sensitive, so another spelling of these names no method that a peer knows.
const METHODS: [&str; 8] =
    ["ACK", "BYE", "CANCEL", "INFO", "INVITE", "PRACK", "REGISTER", "UPDATE"];

/// What the header fields say of the body.
#[derive(Default)]
struct Head<'a> {
    /// One bit for each known header that has come.
    present: u64,
    content_type: Option<&'a [u8]>,
    length: Option<u64>,
    /// The last Content-Encoding, unless that is `identity`.
    encoding: Option<&'a [u8]>,
}

/// The faults of a message. There are at most two for each [`Rule`].
pub(crate) fn inspect(message: &[u8]) -> Vec<Fault> {
    let mut faults = Faults::new(message);
    let mut rest = message;
    // A receiver ignores line ends before the start line (RFC 3261 7.5).
    while let Some(after) = rest.strip_prefix(b"\r\n") {
        rest = after;
    }
    let first = fields::line(&mut rest, Rule::Syntax, &mut faults);
    let method = start_line(first).unwrap_or_else(|expected| {
        faults.add(Rule::Syntax, first, format_args!("the start line needs {expected}"));
        None
    });
    let (mut head, mut body) = (Head::default(), Body::default());
    let content = fields::read(rest, Rule::Syntax, &mut faults, |field, faults| {
        head.take(field, method, &mut body, faults);
    });
    let Some(content) = content else {
        faults.add(Rule::Syntax, first, "no empty line ends the header fields");
        return faults.found;
    };
    // Content-Length has its own checks. The parts are judged even if it cuts them short.
    let beyond = head.length.and_then(|length| content.get(usize::try_from(length).ok()?..));
    let blank = beyond.filter(|it| it.trim_ascii().is_empty()).map_or(0, <[u8]>::len);
    let content = &content[..content.len() - blank];
    if let Some(content_type) = head.content_type.filter(|_| !content.is_empty()) {
        if let Some(encoding) = head.encoding {
            match is_encoded(encoding, content) {
                Some(true) => {}
                Some(false) => {
                    faults.add(Rule::Syntax, encoding, "the body is not in its encoding")
                }
                None => faults.tolerate(Rule::Syntax, encoding, "the body's encoding is unknown"),
            }
            return faults.found;
        }
        body.read(Scanner::sip(content_type), content, &mut faults);
    }
    body.resolve_references(&mut faults);
    faults.found
}

/// Whether a body begins as its content coding does (RFC 2616 3.5), if the coding is a known one.
fn is_encoded(coding: &[u8], content: &[u8]) -> Option<bool> {
    Some(match &coding.to_ascii_lowercase()[..] {
        b"gzip" | b"x-gzip" => content.starts_with(&[0x1f, 0x8b, 8]),
        b"compress" | b"x-compress" => content.starts_with(&[0x1f, 0x9d]),
        b"deflate" => content.first_chunk().is_some_and(|header: &[u8; 2]| {
            header[0] & 0x0f == 8 && u16::from_be_bytes(*header).is_multiple_of(31)
        }),
        _ => return None,
    })
}

/// The method, if it is a request line.
fn start_line(line: &[u8]) -> Scanned<Option<&[u8]>> {
    const VERSION: &str = "SIP/2.0 in upper case, and single spaces";
    let (first, rest) = split_once(line, b' ').ok_or(VERSION)?;
    let (second, third) = split_once(rest, b' ').ok_or("three fields with a space between")?;
    if first.contains(&b'/') {
        require(first == b"SIP/2.0", VERSION)?;
        let is_status = second.len() == 3 && matches!(number(second), Some(100..=699));
        require(is_status, "a status from 100 to 699")?;
        require(third.iter().all(|it| REASON.has(*it) || !it.is_ascii()), "a plain reason")?;
        return values::text(&mut Scanner::sip(third)).map(|()| None);
    }
    require(TOKEN.spells(first), "a method")?;
    let misspells = |it: &str| first != it.as_bytes() && first.eq_ignore_ascii_case(it.as_bytes());
    require(!METHODS.into_iter().any(misspells), "the method in upper case")?;
    require(third == b"SIP/2.0", VERSION)?;
    uri::request_uri(second).map(|()| Some(first))
}

impl<'a> Head<'a> {
    fn take(
        &mut self,
        Field { name, value }: Field<'a>,
        method: Option<&[u8]>,
        body: &mut Body<'a>,
        faults: &mut Faults<'_>,
    ) {
        let Some((header, bit)) = Header::named(name) else {
            if !TOKEN.spells(name) {
                faults.add(Rule::Syntax, name, "a header's name is not a token");
            } else if let Err(expected) = values::text(&mut Scanner::sip(value)) {
                faults.add(Rule::Syntax, name, format_args!("the value needs {expected}"));
            }
            return;
        };
        let is_repeated = self.present & bit != 0;
        self.present |= bit;
        if is_repeated && header.count == Count::One {
            faults.add(Rule::Single, name, format_args!("a second {}", header.name));
            return;
        }
        if let Err(expected) = header.check(value) {
            faults.add(Rule::Syntax, name, format_args!("{} needs {expected}", header.name));
        }
        match header.name {
            "CSeq" => {
                let named = values::cseq_method(&mut Scanner::sip(value)).ok();
                if named.zip(method).is_some_and(|(named, method)| named != method) {
                    faults.add(Rule::Syntax, name, "CSeq needs the method of the request");
                }
            }
            "Content-Type" => self.content_type = Some(value),
            "Content-Length" => self.length = number(value.trim_ascii()),
            "Content-Encoding" => {
                let codings = value.rsplit(|byte| *byte == b',').map(<[u8]>::trim_ascii);
                let mut real = codings.filter(|it| !it.eq_ignore_ascii_case(b"identity"));
                self.encoding = real.next().or(self.encoding);
            }
            "Content-ID" => body.identify(value, faults),
            "Call-Info" | "Geolocation" => body.refer(value),
            _ => {}
        }
    }
}
