//! A command's reply and its final result code.

use super::fields::Fields;
use super::line::{Line, without_long_hex};

/// How a command ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    /// `OK` or `CONNECT`.
    Ok,
    /// `ERROR`, `+CMS ERROR` or a vendor's equivalent.
    Error,
    /// `+CME ERROR` with a number (TS 27.007 9.2).
    CmeCode(u16),
    /// `+CME ERROR` with a text.
    CmeText(String),
    /// `NO CARRIER`, `BUSY`, `NO ANSWER` or `NO DIALTONE`.
    CallFailed,
    /// No final result code came in time.
    TimedOut,
}

impl Outcome {
    /// Parses `line` as a final result code. `None` if it is any other line.
    pub(super) fn of(line: &str) -> Option<Self> {
        match line.split_once(':').map_or((line, ""), |(name, rest)| (name, rest.trim())) {
            ("OK" | "CONNECT", "") => Some(Self::Ok),
            (name, _) if name.starts_with("CONNECT ") => Some(Self::Ok),
            ("ERROR" | "COMMAND NOT SUPPORT" | "NA", "")
            | ("+CMS ERROR" | "+EXT ERROR" | "MODEM ERROR", _) => Some(Self::Error),
            ("+CME ERROR", cause) => Some(
                cause
                    .parse()
                    .map_or_else(|_| Self::CmeText(without_long_hex(cause)), Self::CmeCode),
            ),
            ("NO CARRIER" | "BUSY" | "NO ANSWER" | "NO DIALTONE", "") => Some(Self::CallFailed),
            _ => None,
        }
    }
}

/// All that the module said in answer to one command.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Reply {
    pub(crate) lines: Vec<Line>,
    pub(crate) outcome: Outcome,
}

impl Reply {
    pub(crate) fn is_ok(&self) -> bool {
        self.outcome == Outcome::Ok
    }

    pub(crate) fn timed_out(&self) -> bool {
        self.outcome == Outcome::TimedOut
    }

    /// The values of a successful reply's last line, which is the newest.
    pub(crate) fn fields(&self) -> Option<Fields<'_>> {
        self.lines.last().filter(|_| self.is_ok()).map(|line| Fields::of(line))
    }
}
