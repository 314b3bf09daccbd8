//! Finds the arrays of plain numbers in C source. Macros are not expanded.

use std::iter;

/// An initialiser, with any inner braces flattened.
pub(super) struct Array {
    pub(super) line: usize,
    pub(super) values: Vec<u16>,
}

/// Every `= { ... }` in `source` that holds only numbers from 0 to 65535.
pub(super) fn find(source: &str) -> Vec<Array> {
    let mut tokens = tokens(source).peekable();
    let mut arrays = Vec::new();
    while let Some((line, token)) = tokens.next() {
        if token == "=" && tokens.next_if(|&(_, next)| next == "{").is_some() {
            let values = initialiser(tokens.by_ref().map(|(_, token)| token));
            arrays.extend(values.map(|values| Array { line, values }));
        }
    }
    arrays
}

/// Reads up to the closing brace, or to the first element that is not a number.
fn initialiser<'a>(tokens: impl Iterator<Item = &'a str>) -> Option<Vec<u16>> {
    let (mut values, mut element, mut depth) = (Vec::new(), Vec::new(), 1_usize);
    for token in tokens {
        match token {
            "{" => depth += 1,
            "," | "}" => {
                match element[..] {
                    [] => {}
                    [value] | ["(", value, ")"] | ["(", _, ")", value] => {
                        values.push(number(value)?);
                    }
                    _ => return None,
                }
                element.clear();
                depth -= usize::from(token == "}");
                if depth == 0 {
                    return Some(values);
                }
            }
            _ if element.len() < 4 => element.push(token),
            _ => return None,
        }
    }
    None
}

fn number(token: &str) -> Option<u16> {
    let token = token.to_ascii_lowercase();
    let (digits, radix) = match token.trim_end_matches(['u', 'l']) {
        hex if hex.starts_with("0x") => (&hex[2..], 16),
        octal if octal.starts_with('0') => (octal, 8),
        decimal => (decimal, 10),
    };
    u16::from_str_radix(digits, radix).ok()
}

/// Words, literals and marks, each with its line; no comments or preprocessor lines.
fn tokens(source: &str) -> impl Iterator<Item = (usize, &str)> {
    let (mut rest, mut line) = (source, 1);
    let is_word = |character: char| character.is_alphanumeric() || character == '_';
    let pieces = iter::from_fn(move || {
        let first = rest.chars().next()?;
        let length = match first {
            '/' if rest.starts_with("/*") => rest[2..].find("*/").map(|end| end + 4),
            '/' if rest.starts_with("//") => rest.find('\n'),
            '#' => directive_length(rest),
            '"' | '\'' => literal_length(rest, first),
            _ if is_word(first) => rest.find(|character| !is_word(character)),
            _ => Some(first.len_utf8()),
        };
        let (piece, start);
        (piece, rest) = rest.split_at(length.unwrap_or(rest.len()));
        (start, line) = (line, line + piece.matches('\n').count());
        Some((start, piece))
    });
    let unseen = |piece: &str| ["/*", "//", "#", "\\"].iter().any(|mark| piece.starts_with(mark));
    pieces.filter(move |(_, piece)| !piece.trim().is_empty() && !unseen(piece))
}

/// Up to the end of the line, or to a comment, which may run on beyond it.
fn directive_length(text: &str) -> Option<usize> {
    let ends = |at: usize| text[at..].starts_with(['\n', '"']) || text[at..].starts_with("/*");
    text.char_indices().map(|(at, _)| at).find(|&at| ends(at))
}

fn literal_length(text: &str, quote: char) -> Option<usize> {
    let mut escaped = false;
    let end = text.char_indices().skip(1).find(|&(_, character)| {
        let ends = !escaped && (character == quote || character == '\n');
        escaped = !escaped && character == '\\';
        ends
    });
    end.map(|(at, _)| at + 1)
}
