//! A table and its rows.

use super::finding::Finding;
use super::seen::Seen;
use super::view::View;
use crate::findings::{Case, Leniency, Verdict};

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

impl Check {
    /// The verdict on what this row found, for the message in view.
    pub(super) fn verdict(&self, mut finding: Finding<'_>, in_view: &Seen, case: &Case) -> Verdict {
        let message = finding.message.unwrap_or(in_view);
        let packet = case.messages.get(message.index).filter(|_| !finding.passed);
        if finding.got.len() > MAX_QUOTE {
            finding.got.truncate(finding.got.floor_char_boundary(MAX_QUOTE));
            finding.got.push('…');
        }
        Verdict {
            check: self.name,
            clause: self.clause,
            row: self.row.into(),
            expected: match finding.wanted {
                Some(value) => format!("{}: {value:.MAX_QUOTE$}", self.expected).into(),
                None => self.expected.into(),
            },
            got: finding.got,
            passed: finding.passed,
            leniency: (finding.is_doubt && !finding.passed).then_some(Leniency::Warning),
            side: finding.side.unwrap_or(message.side),
            message: Some(message.index),
            offset: packet.and_then(|(_, packet)| finding.place.offset(message, &packet.bytes)),
        }
    }
}
