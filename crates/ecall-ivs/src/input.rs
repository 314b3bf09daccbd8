//! Reads files, text and hex, tolerating the encodings and separators that people really use.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use zeroize::Zeroizing;

/// The most bytes that a configuration or an MSD file may have.
pub(crate) const MAX_LEN: usize = 256 * 1024;

/// Reads a file of at most 256 KiB.
pub fn read_file(path: &Path) -> io::Result<Zeroizing<Vec<u8>>> {
    read(File::open(path)?)
}

/// Reads a stream of at most 256 KiB to its end.
pub fn read(source: impl Read) -> io::Result<Zeroizing<Vec<u8>>> {
    // A buffer that grew would leave copies of the SIM's keys behind.
    let mut bytes = Zeroizing::new(Vec::with_capacity(MAX_LEN + 1));
    source.take(MAX_LEN as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > MAX_LEN {
        let cause = format!("it is over the limit of {} KiB", MAX_LEN / 1024);
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, cause));
    }
    Ok(bytes)
}

/// Decodes UTF-8 or UTF-16, and ends each line with a line feed. It also removes invisible
/// characters that come from pasting: zero-width marks are dropped, and no-break spaces become
/// plain ones.
///
/// Invalid bytes become U+FFFD, which does no harm in a comment and is an error in a value.
pub fn text(bytes: &[u8]) -> Zeroizing<String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units = bytes.as_chunks().0.iter().copied().map(unit);
        let chars = char::decode_utf16(units).map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER));
        normalise(chars, bytes.len())
    };
    // Every format that we read opens with an ASCII character, so a zero byte beside the first
    // character reveals UTF-16 that has no byte order mark.
    match bytes {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(u16::from_be_bytes),
        _ => {
            let chars = bytes.utf8_chunks().flat_map(|chunk| {
                let invalid = chunk.invalid().first().map(|_| char::REPLACEMENT_CHARACTER);
                chunk.valid().chars().chain(invalid)
            });
            normalise(chars, bytes.len())
        }
    }
}

fn normalise(chars: impl Iterator<Item = char>, encoded_len: usize) -> Zeroizing<String> {
    // No byte decodes to more than three, so the buffer never grows and leaves no copy of a key.
    let mut text = Zeroizing::new(String::with_capacity(3 * encoded_len));
    let mut previous = None;
    for c in chars {
        match (previous.replace(c), c) {
            (Some('\r'), '\n') => {}
            (_, '\r') => text.push('\n'),
            (_, '\u{FEFF}' | '\u{200B}' | '\u{2060}') => {}
            // The marks of writing direction, which Windows puts before a path that is copied.
            (_, '\u{200E}' | '\u{200F}' | '\u{202A}'..='\u{202E}') => {}
            (_, '\u{A0}' | '\u{2007}' | '\u{202F}' | '\u{3000}') => text.push(' '),
            _ => text.push(c),
        }
    }
    text
}

/// The line and the column, both counted from 1, of the byte at `offset`.
pub fn line_and_column(text: &str, offset: usize) -> (usize, usize) {
    let before = text.char_indices().take_while(|&(index, _)| index < offset);
    before.fold((1, 1), |(line, column), (_, c)| match c {
        '\n' => (line + 1, 1),
        _ => (line, column + 1),
    })
}

/// Cuts the middle out of an error message that quotes a long input. The key at its start and the
/// cause at its end remain.
pub fn shortened(mut message: String) -> String {
    const END_LEN: usize = 240;
    if message.len() > 2 * END_LEN {
        let tail = message.ceil_char_boundary(message.len() - END_LEN);
        message.replace_range(message.floor_char_boundary(END_LEN)..tail, "[...]");
    }
    message
}

/// Why a text is not hex. The message continues the value's name.
#[derive(Debug, thiserror::Error)]
#[error("{}", match found {
    Some(found) => format!("holds {found:?}, which is not a hex digit"),
    None => "has a hex digit without its pair; write two digits for each byte".into(),
})]
pub struct HexError {
    found: Option<char>,
    /// Where the fault is, in bytes from the start of the text.
    pub offset: usize,
}

/// Reads hex in either case, grouped by spaces, colons, commas, hyphens or `0x`.
///
/// Only a line break may part the two digits of a byte: `3 24 1` is refused, not guessed at.
pub fn hex(text: &str) -> Result<Zeroizing<Vec<u8>>, HexError> {
    let mut bytes = Zeroizing::new(Vec::with_capacity(text.len() / 2));
    let mut first_digit = None;
    let unpaired = |(offset, _)| HexError { found: None, offset };
    for (offset, c) in text.char_indices() {
        match (first_digit, c, c.to_digit(16)) {
            (None, _, Some(digit)) => first_digit = Some((offset, digit)),
            (Some((_, high)), _, Some(low)) => {
                bytes.push((high << 4 | low) as u8);
                first_digit = None;
            }
            (Some((_, 0)), 'x' | 'X', _) => first_digit = None,
            (_, '\n', _) => {}
            _ if c.is_whitespace() || matches!(c, ':' | ',' | '-') => {
                first_digit.map(unpaired).map_or(Ok(()), Err)?;
            }
            _ => return Err(HexError { found: Some(c), offset }),
        }
    }
    first_digit.map(unpaired).map_or(Ok(bytes), Err)
}
