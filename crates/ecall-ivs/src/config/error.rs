//! What is wrong with a configuration, and where.

use std::fmt;
use std::sync::Arc;

pub(super) type Result<T> = std::result::Result<T, ConfigError>;

/// A fault in a configuration. It prints the key and the cause, then the place on a second line.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}\n  --> {place}")]
pub struct ConfigError {
    message: String,
    place: Place,
}

impl ConfigError {
    pub(super) fn new(message: String, place: Place) -> Self {
        Self { message: crate::input::shortened(message), place }
    }

    /// Points at a character of a quoted value, counted from 1, instead of at its opening quote.
    pub(super) fn at_character(mut self, position: usize) -> Self {
        if let Place::Text { column, .. } = &mut self.place {
            *column += position;
        }
        self
    }
}

/// Where a key or a value was written.
#[derive(Clone, Debug)]
pub(super) enum Place {
    File(Arc<str>),
    Text {
        file: Arc<str>,
        line: usize,
        column: usize,
    },
    /// A `--set` argument, by its key alone: the value may be a secret, even under a wrong key.
    Set(Arc<str>),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(file) => f.write_str(file),
            Self::Text { file, line, column } => write!(f, "{file}:{line}:{column}"),
            Self::Set(key) => write!(f, "--set {key}"),
        }
    }
}

/// The candidate that `typed` most resembles, if it is close enough to be a typing mistake.
pub(super) fn nearest<'a>(typed: &str, candidates: &[&'a str]) -> Option<&'a str> {
    let typed = typed.to_lowercase();
    let scored = candidates
        .iter()
        .map(|&candidate| (strsim::jaro_winkler(&typed, &candidate.to_lowercase()), candidate));
    // `max_by` keeps the last of equal scores, so reversing makes the first candidate win.
    let (score, candidate) = scored.rev().max_by(|a, b| a.0.total_cmp(&b.0))?;
    (score > 0.75).then_some(candidate)
}
