//! One line from the module.
//!
//! Any line may hold AKA keys, since the reply to AUTHENTICATE can come late or be cut in two.
//! Every line is therefore wiped after use, and what could be a key is hidden from the log.

use std::fmt;
use std::ops::Deref;

use zeroize::Zeroizing;

/// The longest run of hex digits that is shown, which is that of an NR cell identity.
const MAX_HEX_RUN: usize = 10;

/// A line that is wiped when dropped, and whose `Debug` form is safe to log.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Line(Zeroizing<String>);

impl From<&str> for Line {
    fn from(text: &str) -> Self {
        Self(Zeroizing::new(text.to_owned()))
    }
}

impl Line {
    /// Decodes UTF-8, with `?` for each invalid byte. The text is never longer than `bytes`, so no
    /// reallocation leaves an unwiped copy.
    pub(super) fn decode(bytes: &[u8]) -> Self {
        let mut text = Zeroizing::new(String::with_capacity(bytes.len()));
        for chunk in bytes.utf8_chunks() {
            text.push_str(chunk.valid());
            text.extend(chunk.invalid().iter().map(|_| '?'));
        }
        Self(text)
    }
}

impl Deref for Line {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_named = self.starts_with(['+', '#', '^', '$', '%']) || self.starts_with("AT");
        let is_words = self.chars().all(|c| c.is_ascii_alphabetic() || c == ' ')
            && self.chars().any(|c| c.is_ascii_alphabetic() && !c.is_ascii_hexdigit());
        match ["+CGLA", "+CSIM"].into_iter().find(|&name| self.contains(name)) {
            Some(name) => write!(f, "{name} [{} bytes hidden]", self.len()),
            None if is_named || is_words => f.write_str(&without_long_hex(self)),
            None => write!(f, "[{} bytes hidden]", self.len()),
        }
    }
}

/// `text` made safe to log: long runs of hex digits are hidden, and control characters become `?`.
pub(super) fn without_long_hex(text: &str) -> String {
    let mut shown = String::new();
    for piece in text.split_inclusive(|c: char| !c.is_ascii_hexdigit()) {
        let rest = piece.trim_start_matches(|c: char| c.is_ascii_hexdigit());
        let run = &piece[..piece.len() - rest.len()];
        shown.push_str(if run.len() > MAX_HEX_RUN { "[hidden]" } else { run });
        shown.extend(rest.chars().map(|c| if c.is_control() { '?' } else { c }));
    }
    shown
}
