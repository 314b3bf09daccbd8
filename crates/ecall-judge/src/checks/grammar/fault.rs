//! What is wrong with the bytes of a message, and where.

use std::fmt::Display;

/// The most bytes of a line that a fault quotes.
const MAX_QUOTE: usize = 200;

/// The kinds of fault. Each has a check of its own.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Rule {
    /// The start line, line ends, header lines and header values.
    Syntax,
    /// A header that holds one value comes twice.
    Single,
    /// The boundary, the delimiters and the headers of the parts.
    Multipart,
    /// Content-IDs, and the cid URLs that name them.
    ContentId,
}

#[derive(Clone, Debug, Eq, PartialEq)]
pub(crate) struct Fault {
    pub(crate) rule: Rule,
    /// Where its line starts in the message.
    pub(crate) at: usize,
    pub(crate) text: String,
    /// Whether the tables of TS 34.229-1 print the same, or a clause only advises against it.
    pub(crate) is_tolerated: bool,
}

/// The faults of one message: for each rule the first, and the first that is tolerated.
pub(super) struct Faults<'a> {
    message: &'a [u8],
    pub(super) found: Vec<Fault>,
}

impl<'a> Faults<'a> {
    pub(super) fn new(message: &'a [u8]) -> Self {
        Self { message, found: Vec::new() }
    }

    /// `place` is any slice of the message that starts in the faulty line.
    pub(super) fn add(&mut self, rule: Rule, place: &[u8], cause: impl Display) {
        self.record(rule, place, &cause, false);
    }

    pub(super) fn tolerate(&mut self, rule: Rule, place: &[u8], cause: impl Display) {
        self.record(rule, place, &cause, true);
    }

    fn record(&mut self, rule: Rule, place: &[u8], cause: &dyn Display, is_tolerated: bool) {
        if self.found.iter().any(|it| it.rule == rule && it.is_tolerated == is_tolerated) {
            return;
        }
        let offset = place.as_ptr().addr().saturating_sub(self.message.as_ptr().addr());
        let before = &self.message[..offset.min(self.message.len().saturating_sub(1))];
        let at = memchr::memrchr(b'\n', before).map_or(0, |end| end + 1);
        let line = self.message[at..].split(|byte| *byte == b'\n').next().unwrap_or_default();
        let line = String::from_utf8_lossy(line[..line.len().min(MAX_QUOTE)].trim_ascii_end());
        let text = if line.is_empty() { cause.to_string() } else { format!("{cause}: {line}") };
        self.found.push(Fault { rule, at, text, is_tolerated });
    }
}
