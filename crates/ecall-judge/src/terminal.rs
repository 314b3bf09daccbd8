//! Standard output. Every line passes through here, so no text from the wire can steer a terminal.

use std::io::{self, ErrorKind, Write};

/// Whether a character steers a terminal, breaks or reorders a line, or is barred from XML.
pub(crate) fn is_unprintable(character: char) -> bool {
    let reorders = matches!(
        character,
        '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}'
    );
    character.is_control() || reorders || matches!(character, '\u{fffe}' | '\u{ffff}')
}

/// `text` with control characters, and those that break or reorder a line, written as escapes.
pub fn printable(text: &str) -> String {
    let mut out = String::new();
    for character in text.chars() {
        if is_unprintable(character) {
            out.extend(character.escape_default());
        } else {
            out.push(character);
        }
    }
    out
}

/// Writes and flushes one line. A reader that has left, as `head` does, is no failure.
pub fn print(line: &str) -> io::Result<()> {
    let mut stdout = io::stdout().lock();
    match writeln!(stdout, "{}", printable(line)).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(io::Error::new(error.kind(), format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}
