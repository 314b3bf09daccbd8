//! SDP: its grammar (RFC 4566 5 and 9), and what TS 34.229-1 C.47 asks of an eCall's offer.

use std::borrow::Cow;
use std::net::{Ipv4Addr, Ipv6Addr};

use ecall_sip::Part;

use crate::checks::finding::{ABSENT, Finding, Place};
use crate::checks::row::{Table, rows};
use crate::checks::view::{View, starts_with};
use crate::findings::Side;

/// The types of line in their order, for the session and for a medium.
const SESSION_ORDER: &str = "vosiuepcbtrzka";
const MEDIA_ORDER: &str = "micbka";

/// The lines that C.47 lists besides these are the grammar's. A.2.1 asks for the audio stream.
pub(crate) const OFFER: Table = Table {
    applies: |view| view.opens && view.side == Side::Ue,
    rows: rows! {
        ["C.47", "TS 34.229-1 C.47"]
        "sdp-audio", "Step 1: m=audio", "a port and RTP, for speech both ways" => usable;
        "sdp-bandwidth", "Step 1: b=AS", "a bandwidth above 0 for the audio stream" => |view| {
            with_audio(view, |part, audio| {
                let line = audio.lines().find(|line| line.starts_with("b=AS:"));
                let passed = line.is_some_and(|it| number(&it["b=AS:".len()..]) != Some(0));
                Finding::new(passed, line.unwrap_or(ABSENT), Place::Part(part, "m=audio"))
            })
        };
        ["C.47", "TS 34.229-1 C.22"]
        "sdp-codec", "Step 1: a=rtpmap", "AMR or AMR-WB" => |view| {
            with_audio(view, |part, audio| {
                let is_amr = |it: &&str| starts_with(it, "AMR/8000") || starts_with(it, "AMR-WB/16000");
                let amr = formats(audio).filter_map(|it| encoding(audio, it)).find(is_amr);
                let got = amr.or(audio.lines().next()).unwrap_or_default();
                // C.22 asks for AMR in an emergency call. C.47's own note on codecs is unconfirmed.
                Finding::new(amr.is_some(), got, Place::Part(part, "m=audio")).as_warning()
            })
        };
    },
};

fn description<'a>(view: &View<'a>) -> Option<(&'a Part, Cow<'a, str>)> {
    let part = view.this.parts.iter().find(|part| part.is("application/sdp"))?;
    // The strict conversion is several times as fast.
    let strict = str::from_utf8(&part.content).map(Cow::from);
    Some((part, strict.unwrap_or_else(|_| String::from_utf8_lossy(&part.content))))
}

/// The lines of the session, and then those of each medium.
fn sections(text: &str) -> impl Iterator<Item = &str> + Clone {
    let mut rest = text;
    std::iter::from_fn(move || {
        let mut starts = memchr::memchr_iter(b'\n', rest.as_bytes()).map(|end| end + 1);
        let section;
        let next = starts.find(|start| rest[*start..].starts_with("m="));
        (section, rest) = rest.split_at(next.unwrap_or(rest.len()));
        Some(section).filter(|it| !it.is_empty())
    })
}

/// Gives `test` the first audio stream that is not switched off, or else the first.
fn with_audio<'a>(
    view: &View<'a>,
    test: impl FnOnce(&'a Part, &str) -> Finding<'a>,
) -> Option<Finding<'a>> {
    let (part, text) = description(view)?;
    let mut streams = sections(&text).filter(|it| it.starts_with("m=audio "));
    let audio = streams.clone().find(|it| !it.starts_with("m=audio 0 ")).or(streams.next())?;
    Some(test(part, audio))
}

fn media_fields(medium: &str) -> impl Iterator<Item = &str> {
    medium.lines().next().unwrap_or_default().split(' ')
}

fn formats(medium: &str) -> impl Iterator<Item = &str> {
    media_fields(medium).skip(3)
}

/// What the rtpmap of a payload type names, such as `AMR/8000/1`.
fn encoding<'a>(medium: &'a str, format: &str) -> Option<&'a str> {
    let named =
        |line: &'a str| line.strip_prefix("a=rtpmap:")?.strip_prefix(format)?.strip_prefix(' ');
    medium.lines().find_map(named)
}

fn is_direction(line: &&str) -> bool {
    matches!(*line, "a=sendrecv" | "a=sendonly" | "a=recvonly" | "a=inactive")
}

/// Whether an rtpmap gives AMR or AMR-WB another clock rate than RFC 4867 8.3 fixes.
fn has_wrong_rate(line: &str) -> bool {
    let encoding = line.strip_prefix("a=rtpmap:").and_then(|map| map.split_once(' '));
    encoding.is_some_and(|(_, encoding)| {
        let is_wrong =
            |(name, rate)| starts_with(encoding, name) && encoding.split('/').nth(1) != Some(rate);
        [("AMR/", "8000"), ("AMR-WB/", "16000")].into_iter().any(is_wrong)
    })
}

fn usable<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let (_, text) = description(view)?;
    let session = sections(&text).next()?;
    with_audio(view, |part, audio| {
        let place = Place::Part(part, "m=audio");
        let mut fields = media_fields(audio).skip(1);
        let is_on =
            fields.next() != Some("0") && fields.next().is_some_and(|it| it.contains("RTP/"));
        let line = |fits: fn(&&str) -> bool| audio.lines().chain(session.lines()).find(fits);
        let direction = line(is_direction);
        let nowhere = line(|it| it.starts_with("c="))
            .filter(|it| it.ends_with(" 0.0.0.0") || it.ends_with(" ::"));
        // An offer may start on hold while its resources are reserved (TS 24.229 6.1.2).
        match nowhere.or(direction.filter(|it| *it != "a=sendrecv")).filter(|_| is_on) {
            Some(held) => Finding::new(false, held, place).as_warning(),
            None => Finding::new(is_on, audio.lines().next().unwrap_or_default(), place),
        }
    })
}

pub(super) fn grammar<'a>(view: &View<'a>) -> Option<Finding<'a>> {
    let (part, text) = description(view)?;
    let wrong = |got: String| Finding::new(false, got, Place::Part(part, "v="));
    let trimmed = text.trim_end_matches(['\r', '\n']);
    if let Err(cause) = check(trimmed) {
        return Some(wrong(cause));
    }
    // RFC 8866 6.7 forbids a second direction, but the tables cite RFC 4566, which does not.
    if sections(trimmed).any(|section| section.lines().filter(is_direction).nth(1).is_some()) {
        return Some(wrong("two direction attributes in one section".into()).as_warning());
    }
    // RFC 4566 5 asks a parser to take a bare LF. A multipart's delimiter often takes the last CRLF.
    let mut ends = memchr::memchr_iter(b'\n', text.as_bytes());
    let is_exact = &text[trimmed.len()..] == "\r\n" && ends.all(|at| text[..at].ends_with('\r'));
    Some(match is_exact {
        true => Finding::new(true, "", Place::StartLine),
        false => wrong("not every line ends in one CRLF".into()).as_warning(),
    })
}

fn check(text: &str) -> Result<(), String> {
    let mut sections = sections(text);
    let session = sections.next().unwrap_or_default();
    let present = lines(session, SESSION_ORDER)?;
    if let Some(kind) = "vost".chars().find(|kind| present & bit(*kind) == 0) {
        return Err(format!("no {kind}= line"));
    }
    for medium in sections {
        if (lines(medium, MEDIA_ORDER)? | present) & bit('c') == 0 {
            return Err("no c= line for a medium".into());
        }
        let mut fields = media_fields(medium).skip(1);
        let is_rtp =
            fields.next() != Some("0") && fields.next().is_some_and(|it| it.contains("RTP/"));
        for format in formats(medium).filter(|_| is_rtp) {
            match number(format) {
                // RFC 4566 8.2.3.
                Some(96..=127) if encoding(medium, format).is_none() => {
                    return Err(format!("no rtpmap for the dynamic payload type {format}"));
                }
                Some(..=127) => {}
                _ => return Err(format!("{format} is no payload type")),
            }
        }
    }
    Ok(())
}

fn bit(kind: char) -> u32 {
    1 << (u32::from(kind) % 32)
}

/// Checks the lines of one section, and gives a bit for each type that it has.
fn lines(section: &str, order: &str) -> Result<u32, String> {
    let (mut present, mut last) = (0, None);
    for line in section.lines() {
        let Some((kind, value)) = line.split_once('=').filter(|(kind, _)| kind.len() == 1) else {
            return Err(format!("a line is not type=value: {line}"));
        };
        let (kind, place) = (char::from(line.as_bytes()[0]), order.find(kind));
        let repeats = "epbtra".contains(kind) || kind == 'c' && order == MEDIA_ORDER;
        let next_time = kind == 't' && last == order.find('r');
        if place.is_none() || !(place > last || place == last && repeats || next_time) {
            return Err(format!("a line is unknown, repeated or out of order: {line}"));
        }
        if value.contains(['\0', '\r']) || !is_sound(kind, value) {
            return Err(format!("a line breaks the grammar of its type: {line}"));
        }
        if has_wrong_rate(line) {
            return Err(format!("the clock rate is not the codec's (RFC 4867 8.3): {line}"));
        }
        present |= bit(kind);
        last = place;
    }
    Ok(present)
}

fn number(text: &str) -> Option<u64> {
    is_digits(text).then(|| text.parse().unwrap_or(u64::MAX))
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_token(text: &str) -> bool {
    let separates = |byte| b"\"(),/:;<=>?@[\\]".contains(&byte);
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic() && !separates(byte))
}

fn is_sound(kind: char, value: &str) -> bool {
    let mut fields = value.split(' ');
    let mut next = |fits: fn(&str) -> bool| fields.next().is_some_and(fits);
    match kind {
        'v' => value == "0",
        'o' => {
            next(|name| !name.is_empty())
                && next(is_digits)
                && next(is_digits)
                && is_address(fields)
        }
        'c' => is_address(fields),
        'b' => value.split_once(':').is_some_and(|(name, rate)| is_token(name) && is_digits(rate)),
        't' => next(is_digits) && next(is_digits) && fields.next().is_none(),
        'm' => {
            next(is_token)
                && next(|port| port.splitn(2, '/').all(|it| matches!(number(it), Some(..=65_535))))
                && next(|protocol| protocol.split('/').all(is_token))
                && next(is_token)
                && fields.all(is_token)
        }
        'a' => match value.split_once(':') {
            Some(("rtpmap", map)) => map.split_once(' ').is_some_and(|(format, encoding)| {
                let mut pieces = encoding.split('/');
                is_digits(format)
                    && pieces.next().is_some_and(is_token)
                    && pieces.next().is_some_and(is_digits)
                    && pieces.all(is_token)
            }),
            Some(("ptime" | "maxptime", time)) => time.splitn(2, '.').all(is_digits),
            Some((name, value)) => is_token(name) && !value.is_empty(),
            None => is_token(value),
        },
        _ => !value.is_empty(),
    }
}

/// `IN`, the version of IP, and an address of that version or a host name.
fn is_address<'a>(mut fields: impl Iterator<Item = &'a str>) -> bool {
    let [Some("IN"), Some(version), Some(address), None] = [(); 4].map(|()| fields.next()) else {
        return false;
    };
    let address = address.split('/').next().unwrap_or_default();
    let is_name = address.bytes().all(|it| it.is_ascii_alphanumeric() || b"-.".contains(&it))
        && address.bytes().any(|it| it.is_ascii_alphabetic());
    match version {
        "IP4" => is_name || address.parse::<Ipv4Addr>().is_ok(),
        "IP6" => is_name || address.parse::<Ipv6Addr>().is_ok(),
        _ => false,
    }
}
