//! What a row finds in a message, and which line of the message is meant.

use std::fmt::Display;

use ecall_sip::Part;
use memchr::{memmem, memrchr};

use super::seen::Seen;
use crate::findings::Side;

/// What stands for something that is not there.
pub(super) const ABSENT: &str = "(absent)";
/// What a verdict got, if the reaction that it is about never came.
pub(super) const NOTHING: &str = "nothing";
/// The same for a step of a case that is a SIP message.
pub(super) const NO_SUCH_MESSAGE: &str = "no such message";

/// The line that a finding is about.
#[derive(Clone, Copy)]
pub(super) enum Place<'a> {
    StartLine,
    /// The line that starts here.
    Offset(usize),
    Header(&'a str),
    /// The first line of a part that holds this text, or else the part's Content-Type.
    Part(&'a Part, &'a str),
}

/// What one row makes of one message.
pub(super) struct Finding<'a> {
    pub(super) passed: bool,
    /// Whether it is only a warning if it has not passed.
    pub(super) is_doubt: bool,
    pub(super) got: String,
    pub(super) place: Place<'a>,
    /// The value that the row's words stand for in this call. Only a failure has it.
    pub(super) wanted: Option<String>,
    /// The message that is meant, if not the one in view.
    pub(super) message: Option<&'a Seen>,
    /// Whose fault it would be, if not that message's sender's.
    pub(super) side: Option<Side>,
}

impl<'a> Finding<'a> {
    pub(super) fn new(passed: bool, got: impl Into<String>, place: Place<'a>) -> Self {
        let got = got.into();
        Self { passed, is_doubt: false, got, place, wanted: None, message: None, side: None }
    }

    /// Makes a failure a warning: a doubt that no clause settles. A pass stays a pass.
    #[allow(clippy::wrong_self_convention, reason = "it is a builder's step")]
    pub(super) fn as_warning(self) -> Self {
        Self { is_doubt: true, ..self }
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
        Self { side: Some(Side::Ue), ..Self::new(false, NOTHING, Place::StartLine) }
    }
}

impl Place<'_> {
    /// Where the line starts in the message's bytes, if it is there.
    pub(super) fn offset(self, message: &Seen, bytes: &[u8]) -> Option<usize> {
        let (part, text) = match self {
            Self::StartLine => return Some(message.layout.start),
            Self::Offset(at) => return Some(at),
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
