//! Cuts the module's bytes into lines.

use zeroize::{Zeroize, Zeroizing};

use super::line::Line;

/// The longest line that is kept, in bytes.
const MAX_LINE: usize = 2048;

/// Splits on CR or LF, since firmware uses either alone. Drops empty and overlong lines.
pub(super) struct Framer {
    /// The unfinished line. Its full capacity is allocated at once, since a reallocation would
    /// leave a copy, perhaps of keys, that is never wiped.
    line: Zeroizing<Vec<u8>>,
    overlong: bool,
}

impl Default for Framer {
    fn default() -> Self {
        Self { line: Zeroizing::new(Vec::with_capacity(MAX_LINE)), overlong: false }
    }
}

impl Framer {
    /// Takes the unfinished line if it is `prompt`, which has no line end.
    pub(super) fn take_prompt(&mut self, prompt: &str) -> bool {
        let is_prompt = trimmed(&self.line) == Some(prompt.as_bytes());
        if is_prompt {
            self.line.clear();
        }
        is_prompt
    }

    /// Takes one byte, and returns the line that it completes.
    pub(super) fn push(&mut self, byte: u8) -> Option<Line> {
        if !matches!(byte, b'\r' | b'\n') {
            if self.line.len() < MAX_LINE {
                self.line.push(byte);
            } else {
                self.overlong = true;
            }
            return None;
        }
        let line = if std::mem::take(&mut self.overlong) {
            tracing::debug!("dropped a line of over {MAX_LINE} bytes from the modem");
            None
        } else {
            trimmed(&self.line).map(Line::decode)
        };
        self.line.as_mut_slice().zeroize();
        self.line.clear();
        line
    }
}

/// Strips spaces and unprintable bytes from both ends, or returns `None` if nothing is left. A UART
/// that powers up sends stray bytes such as 00 and FF ahead of its first line.
fn trimmed(bytes: &[u8]) -> Option<&[u8]> {
    let first = bytes.iter().position(u8::is_ascii_graphic)?;
    bytes.get(first..=bytes.iter().rposition(u8::is_ascii_graphic)?)
}
