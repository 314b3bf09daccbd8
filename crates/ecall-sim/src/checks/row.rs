//! A table, its rows, and what a row finds in a message.

use std::fmt::Display;

use ecall_sip::Part;
use memchr::{memmem, memrchr};

use super::seen::Seen;
use super::view::View;
use crate::findings::{Case, Side, Verdict};

/// What stands for something that is not there.
pub(super) const ABSENT: &str = "(absent)";
/// The most bytes of wire text that a verdict repeats.
const MAX_QUOTE: usize = 512;

/// One row of a table, or one step of a test case.
#[derive(Debug)]
pub struct Check {
    /// Its stable name, such as `A.2.1/recv-info`.
    pub name: &'static str,
    /// Where it is written.
    pub clause: &'static str,
    /// The row, with its conditions.
    pub row: &'static str,
    /// What the row wants.
    pub expected: &'static str,
    /// Gives `None` where the row's condition does not hold, or cannot be told.
    pub(super) test: for<'a> fn(&View<'a>) -> Option<Finding<'a>>,
}

/// The rows for one kind of message.
pub(super) struct Table {
    pub(super) applies: fn(&View<'_>) -> bool,
    pub(super) rows: &'static [Check],
}

/// Rows as `name, row, expected => test;`, in groups under `[prefix of the name, clause]`.
macro_rules! rows {
    ($([$prefix:literal, $clause:expr]
        $($name:literal, $row:literal, $expected:literal => $test:expr;)+)+) => {
        &[$($($crate::checks::Check {
            name: concat!($prefix, "/", $name),
            clause: $clause,
            row: $row,
            expected: $expected,
            test: $test,
        }),+),+]
    };
}
pub(super) use rows;

/// The line that a finding is about.
#[derive(Clone, Copy)]
pub(super) enum Place<'a> {
    StartLine,
    Header(&'a str),
    /// The first line of a part that holds this text, or else the part's Content-Type.
    Part(&'a Part, &'a str),
}

/// What one row makes of one message.
pub(super) struct Finding<'a> {
    passed: bool,
    got: String,
    place: Place<'a>,
    /// The value that the row's words stand for in this call. Only a failure has it.
    wanted: Option<String>,
    /// The message that is meant, if not the one in view.
    message: Option<&'a Seen>,
    /// Whose fault it would be, if not that message's sender's.
    side: Option<Side>,
}

impl<'a> Finding<'a> {
    pub(super) fn new(passed: bool, got: impl Into<String>, place: Place<'a>) -> Self {
        Self { passed, got: got.into(), place, wanted: None, message: None, side: None }
    }

    pub(super) fn wanting(mut self, value: impl Display) -> Self {
        self.wanted = (!self.passed).then(|| value.to_string());
        self
    }

    pub(super) fn about(self, message: &'a Seen) -> Self {
        Self { message: Some(message), ..self }
    }

    /// The UE has not sent what the message in view calls for.
    pub(super) fn missing() -> Self {
        Self { side: Some(Side::Ue), ..Self::new(false, "nothing", Place::StartLine) }
    }

    pub(super) fn verdict(mut self, check: &Check, in_view: &Seen, case: &Case) -> Verdict {
        let message = self.message.unwrap_or(in_view);
        let packet = case.messages.get(message.index).filter(|_| !self.passed);
        if self.got.len() > MAX_QUOTE {
            self.got.truncate(self.got.floor_char_boundary(MAX_QUOTE));
            self.got.push('…');
        }
        Verdict {
            check: check.name,
            clause: check.clause,
            row: check.row.into(),
            expected: match self.wanted {
                Some(value) => format!("{}: {value:.MAX_QUOTE$}", check.expected).into(),
                None => check.expected.into(),
            },
            got: self.got,
            passed: self.passed,
            side: self.side.unwrap_or(message.side),
            message: Some(message.index),
            offset: packet.and_then(|(_, packet)| self.place.offset(message, &packet.bytes)),
        }
    }
}

impl Place<'_> {
    fn offset(self, message: &Seen, bytes: &[u8]) -> Option<usize> {
        let (part, text) = match self {
            Self::StartLine => return Some(message.layout.start),
            Self::Header(name) => {
                let mut names = message.headers.iter().map(|(name, _)| name);
                let index = names.position(|found| found.eq_ignore_ascii_case(name))?;
                return message.layout.fields.get(index).copied();
            }
            Self::Part(part, text) => (part, text.as_bytes()),
        };
        let body = bytes.get(message.layout.body..)?;
        let typed = memmem::find(body, part.headers.get("Content-Type")?.as_bytes())?;
        let start = memmem::rfind(&body[..typed], b"\n--").unwrap_or(0);
        let end = memmem::find(&body[typed..], b"\n--").map_or(body.len(), |at| typed + at);
        let mut windows = body[start..end].windows(text.len().max(1));
        let at = windows.position(|found| found.eq_ignore_ascii_case(text));
        let at = at.map_or(typed, |at| start + at);
        Some(message.layout.body + memrchr(b'\n', &body[..at]).map_or(0, |at| at + 1))
    }
}
