//! Cuts the module's bytes into lines.

/// The longest line that is kept, in bytes.
const MAX_LINE: usize = 2048;

/// Splits on CR or LF, since firmware uses either alone. Drops empty and overlong lines.
#[derive(Default)]
pub(super) struct Framer {
    line: Vec<u8>,
    overlong: bool,
}

impl Framer {
    /// Takes one byte, and returns the line that it completes.
    pub(super) fn push(&mut self, byte: u8) -> Option<String> {
        if !matches!(byte, b'\r' | b'\n') {
            if self.line.len() < MAX_LINE {
                self.line.push(byte);
            } else {
                self.overlong = true;
            }
            return None;
        }
        let bytes = std::mem::take(&mut self.line);
        if std::mem::take(&mut self.overlong) {
            tracing::debug!("dropped a line of over {MAX_LINE} bytes from the modem");
            return None;
        }
        // A UART that powers up sends stray bytes such as 00 and FF ahead of its first line.
        let text = String::from_utf8_lossy(&bytes);
        let line = text.trim_matches(|c: char| !c.is_ascii_graphic());
        (!line.is_empty()).then(|| line.to_owned())
    }
}
