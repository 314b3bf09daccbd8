//! The result of one check.

use serde::{Deserialize, Serialize};

/// Whether the thing checked needs attention.
#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// It works.
    Ok,
    /// It is worth knowing, or could not be checked.
    Note,
    /// It would stop an eCall, or rob it of its data or its voice.
    Fix,
}

/// One line of the output of `ecall-ivs check`.
#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    /// What was checked.
    pub topic: &'static str,
    /// Whether it needs attention.
    pub verdict: Verdict,
    /// What was seen, and what to do about it.
    pub detail: String,
}

impl Finding {
    pub(super) fn new(topic: &'static str, (verdict, detail): Judgement) -> Self {
        Self { topic, verdict, detail }
    }
}

/// A verdict and its detail: a finding that has no topic yet.
pub(super) type Judgement = (Verdict, String);

pub(super) fn ok(detail: impl Into<String>) -> Judgement {
    (Verdict::Ok, detail.into())
}

pub(super) fn note(detail: impl Into<String>) -> Judgement {
    (Verdict::Note, detail.into())
}

pub(super) fn fix(detail: impl Into<String>) -> Judgement {
    (Verdict::Fix, detail.into())
}

/// For what a bench may lack and a vehicle may not.
pub(super) fn fix_if_live(is_live: bool, detail: impl Into<String>) -> Judgement {
    if is_live { fix(detail) } else { note(detail) }
}
