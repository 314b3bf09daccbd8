//! Decodes what the card's files hold (TS 102 221, TS 31.102, TS 31.103).

use crate::at::Reply;

/// How a file is laid out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Layout {
    Transparent { size: u16 },
    Records { length: u8, count: u8 },
}

impl Layout {
    /// Parses the file control parameters (TS 102 221 11.1.1.3), or the older GSM form that some
    /// modules turn them into (TS 51.011 9.2.1).
    pub(crate) fn parse(description: &[u8]) -> Option<Self> {
        let Some(parameters) = value(description, 0x62) else {
            return Self::parse_gsm_form(description);
        };
        match *value(parameters, 0x82)? {
            [_, _, 0, length, count] => Some(Self::Records { length, count }),
            [_, _] => match *value(parameters, 0x80)? {
                [low] => Some(Self::Transparent { size: low.into() }),
                [.., high, low] => {
                    Some(Self::Transparent { size: u16::from_be_bytes([high, low]) })
                }
                [] => None,
            },
            _ => None,
        }
    }

    fn parse_gsm_form(description: &[u8]) -> Option<Self> {
        let &[0, 0, high, low, ..] = description else { return None };
        let size = u16::from_be_bytes([high, low]);
        if *description.get(13)? == 0 {
            return Some(Self::Transparent { size });
        }
        let length = *description.get(14)?;
        Some(Self::Records { length, count: size.checked_div(length.into())?.try_into().ok()? })
    }
}

/// The tag and value of each TLV object in `bytes`, up to the first broken one. FF is padding.
fn objects(mut bytes: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let start = bytes.iter().position(|&byte| byte != 0xFF)?;
        let (tag, length, rest) = match &bytes[start..] {
            [tag, 0x81, length, rest @ ..] | [tag, length @ ..=0x7F, rest @ ..] => {
                (tag, length, rest)
            }
            _ => return None,
        };
        let (value, rest) = rest.split_at_checked(usize::from(*length))?;
        bytes = rest;
        Some((*tag, value))
    })
}

/// The value of the first TLV object that has `tag`.
fn value(bytes: &[u8], tag: u8) -> Option<&[u8]> {
    objects(bytes).find(|object| object.0 == tag).map(|object| object.1)
}

/// The application identifiers in records of EF_DIR (TS 102 221 13.1).
pub(crate) fn applications(records: &[u8]) -> Vec<Vec<u8>> {
    let templates = objects(records).filter(|object| object.0 == 0x61);
    let aids = templates.filter_map(|(_, template)| value(template, 0x4F));
    aids.filter(|aid| aid.len() <= 16).map(<[u8]>::to_vec).collect()
}

/// The application identifiers in a `+CUAD` reply (TS 27.007 8.48), which may come in several
/// quoted pieces and lines.
pub(crate) fn listed_applications(reply: &Reply) -> Vec<Vec<u8>> {
    let lines = reply.lines.iter().map(|line| line.trim_start_matches("+CUAD:"));
    let pieces = lines.filter_map(|line| line.split(',').next());
    let digits: String = pieces.flat_map(str::chars).filter(|c| !matches!(c, '"' | ' ')).collect();
    applications(&hex::decode(digits).unwrap_or_default())
}

/// Whether service `number`, counted from 1, is set in EF_UST or EF_EST (TS 31.102 4.2.8).
pub(crate) fn has_service(table: &[u8], number: usize) -> bool {
    table.get((number - 1) / 8).is_some_and(|byte| byte >> ((number - 1) % 8) & 1 == 1)
}

/// The AID in the response to a STATUS that asks for the application's name (TS 102 221 11.1.2.3).
pub(crate) fn application_name(response: &[u8]) -> Option<&[u8]> {
    value(response, 0x84)
}

/// The IMSI in EF_IMSI, where its digits follow a length and a parity nibble (TS 31.102 4.2.2).
pub(crate) fn imsi(file: &[u8]) -> Option<String> {
    let (&length, rest) = file.split_first()?;
    let nibbles = rest.get(..length.into())?.iter().flat_map(|byte| [byte & 15, byte >> 4]);
    let digits = nibbles.skip(1).take_while(|&nibble| nibble != 15);
    let imsi: String = digits.map(|it| char::from_digit(it.into(), 10)).collect::<Option<_>>()?;
    (6..=15).contains(&imsi.len()).then_some(imsi)
}

/// The MNC length in EF_AD (TS 31.102 4.2.18).
pub(crate) fn mnc_length(file: &[u8]) -> Option<u8> {
    Some(file.get(3)? & 0x0F).filter(|length| matches!(length, 2 | 3))
}

/// The identity in a file or record, unless it is empty or would break a SIP header.
pub(crate) fn identity(bytes: &[u8]) -> Option<String> {
    let mut text = value(bytes, 0x80)?;
    // Some cards count their padding in the length.
    while let [rest @ .., 0xFF | 0] = text {
        text = rest;
    }
    let is_safe = |byte: &u8| byte.is_ascii_graphic() && !b"\"\\<>".contains(byte);
    let is_usable = !text.is_empty() && text.iter().all(is_safe);
    is_usable.then(|| text.iter().copied().map(char::from).collect())
}

/// The SIP or tel URI in a record.
pub(crate) fn uri(record: &[u8]) -> Option<String> {
    identity(record).filter(|uri| {
        uri.split_once(':').is_some_and(|(scheme, rest)| {
            !rest.is_empty() && ["sip", "sips", "tel"].contains(&&*scheme.to_ascii_lowercase())
        })
    })
}

/// Whether a record of a file of URIs is in use.
pub(crate) fn holds_uri(record: &[u8]) -> bool {
    matches!(record, [0x80, 1..=0xFE, ..])
}

/// Whether a record of a file of dialling numbers is in use.
pub(crate) fn holds_number(record: &[u8]) -> bool {
    record.last_chunk::<14>().is_some_and(|number| !matches!(number[0], 0 | 1 | 0xFF))
}

/// The number in a dialling record (TS 31.102 4.4.2.3), unless it goes on in an extension record
/// or holds a pause or a wild digit.
pub(crate) fn number(record: &[u8]) -> Option<String> {
    let &[length @ 2..=11, kind, ref digits @ .., _, extension] = record.last_chunk::<14>()? else {
        return None;
    };
    if length == 11 && extension != 0xFF {
        return None;
    }
    let nibbles = digits[..usize::from(length) - 1].iter().flat_map(|byte| [byte & 15, byte >> 4]);
    let symbol = |nibble: u8| b"0123456789*#".get(usize::from(nibble)).copied().map(char::from);
    let number: String = nibbles.take_while(|&it| it != 15).map(symbol).collect::<Option<_>>()?;
    let prefix = if kind & 0x70 == 0x10 { "+" } else { "" };
    (!number.is_empty()).then(|| format!("{prefix}{number}"))
}
