//! Splits `+NAME: a,"b",,c` into values, as loosely as modules print them.

use std::str::FromStr;

/// The name and comma-separated values of a line. Empty and missing values both read as `None`.
pub(crate) struct Fields<'a> {
    pub(crate) name: &'a str,
    values: Vec<&'a str>,
}

impl<'a> Fields<'a> {
    /// Splits `line`. A line without a colon becomes the name, with no values.
    pub(crate) fn of(line: &'a str) -> Self {
        let Some((name, rest)) = line.split_once(':') else {
            return Self { name: line, values: Vec::new() };
        };
        let mut in_string = false;
        let values = rest.split(|c| {
            in_string ^= c == '"';
            c == ',' && !in_string
        });
        Self { name: name.trim(), values: values.map(str::trim).collect() }
    }

    /// The same line without its first value.
    pub(crate) fn without_first(self) -> Self {
        Self { name: self.name, values: self.values.into_iter().skip(1).collect() }
    }

    pub(crate) fn len(&self) -> usize {
        self.values.len()
    }

    /// A value without its quotes, if it has any.
    pub(crate) fn text(&self, index: usize) -> Option<&'a str> {
        Some(self.values.get(index)?.trim_matches('"').trim()).filter(|text| !text.is_empty())
    }

    /// Whether a value is two quoted strings side by side, of which either may be empty.
    pub(crate) fn is_pair(&self, index: usize) -> bool {
        self.values.get(index).is_some_and(|value| value.matches('"').count() == 4)
    }

    pub(crate) fn decimal<T: FromStr>(&self, index: usize) -> Option<T> {
        self.text(index)?.parse().ok()
    }

    pub(crate) fn hex(&self, index: usize) -> Option<u64> {
        u64::from_str_radix(self.text(index)?, 16).ok()
    }

    pub(crate) fn flag(&self, index: usize) -> Option<bool> {
        self.decimal::<u8>(index).filter(|&value| value <= 1).map(|value| value == 1)
    }

    /// Whether a `+CREG`-like line is a read reply (`<n>,<stat>`) and not a URC (`<stat>,<area>`).
    /// An area code is quoted, holds a hex letter or has at least four digits.
    pub(crate) fn is_registration_read(&self) -> bool {
        self.values.get(1).is_some_and(|second| {
            (1..=3).contains(&second.len()) && second.bytes().all(|byte| byte.is_ascii_digit())
        })
    }
}
