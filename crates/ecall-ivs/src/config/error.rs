//! What is wrong with a configuration, and where.

use std::fmt;
use std::sync::Arc;

/// The faults of a configuration, up to 20 and in the order of the file. For each it prints the key
/// and the cause, then the place on a second line.
#[derive(Clone, Debug, thiserror::Error)]
pub struct ConfigError {
    /// Never empty.
    faults: Vec<(String, Place)>,
    has_more: bool,
}

impl ConfigError {
    pub(super) fn new(message: String, place: Place) -> Self {
        Self { faults: vec![(crate::input::shortened(message), place)], has_more: false }
    }

    pub(super) fn joined(errors: Vec<Self>, has_more: bool) -> Self {
        Self { faults: errors.into_iter().flat_map(|error| error.faults).collect(), has_more }
    }

    /// The same words on one line, for a list.
    pub(crate) fn on_one_line(&self) -> String {
        let faults = self.faults.iter().map(|(message, place)| format!("{message} (at {place})"));
        faults.collect::<Vec<_>>().join("; ")
    }

    pub(super) fn says_the_same_as(&self, other: &Self) -> bool {
        self.faults.iter().map(|it| &it.0).eq(other.faults.iter().map(|it| &it.0))
    }

    /// Sorts by line and column. What the file lacks comes next, and the overrides last.
    pub(super) fn order(&self) -> (usize, usize) {
        match self.faults.first() {
            Some((_, Place::Text { line, column, .. })) => (*line, *column),
            Some((_, Place::File(_))) => (usize::MAX, 0),
            _ => (usize::MAX, 1),
        }
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, (message, place)) in self.faults.iter().enumerate() {
            let lead = if index == 0 { "" } else { "\nalso: " };
            write!(f, "{lead}{message}\n  --> {place}")?;
        }
        if self.has_more {
            write!(f, "\nthere are more faults than these {}", self.faults.len())?;
        }
        Ok(())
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

impl Place {
    /// Points at a character of a quoted value, counted from 1, instead of at its opening quote.
    pub(super) fn at_character(mut self, position: usize) -> Self {
        if let Self::Text { column, .. } = &mut self {
            *column += position;
        }
        self
    }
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
