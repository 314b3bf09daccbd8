//! Standard output. Every line passes through here, so no text from the wire can steer a terminal.

use std::io::{self, ErrorKind, Write};

use ecall_msd::Msd;

use crate::Failure;

/// `text` with control characters, and those that break or reorder a line, written as escapes.
pub(crate) fn printable(text: &str) -> String {
    let mut out = String::new();
    for character in text.chars() {
        let reorders = matches!(
            character,
            '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}'
        );
        if character.is_control() || reorders {
            out.extend(character.escape_default());
        } else {
            out.push(character);
        }
    }
    out
}

/// Writes and flushes one line. A reader that has left, as `head` does, is no failure.
pub(crate) fn print(line: impl AsRef<str>) -> Result<(), Failure> {
    let mut stdout = io::stdout().lock();
    match writeln!(stdout, "{}", printable(line.as_ref())).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(format!("cannot write to standard output: {error}").into())
        }
        _ => Ok(()),
    }
}

/// Writes an MSD, one indented field a line.
pub(crate) fn print_msd(msd: &Msd) -> Result<(), Failure> {
    msd.to_string().lines().try_for_each(|line| print(format!("  {line}")))
}
