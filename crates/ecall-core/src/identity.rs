//! The numbers that name a subscriber, a device and a network (TS 23.003).

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

/// Why a text is not the identity that it should be. The message continues the value's name.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum IdentityError {
    /// A character other than 0 to 9.
    #[error("holds {found:?} at position {position}; only digits belong there")]
    #[non_exhaustive]
    NotADigit {
        /// The character.
        found: char,
        /// Its place, counted from 1.
        position: usize,
    },
    /// Too few or too many digits.
    #[error("has {found} digits; it needs {} to {}", expected.start(), expected.end())]
    #[non_exhaustive]
    Length {
        /// The number of digits given.
        found: usize,
        /// The number allowed.
        expected: RangeInclusive<usize>,
    },
}

/// The digits of `text`, which may be grouped by spaces or hyphens as on a label.
fn digits(text: &str, expected: RangeInclusive<usize>) -> Result<String, IdentityError> {
    let mut digits = String::new();
    for (index, found) in text.chars().enumerate() {
        if found.is_ascii_digit() {
            digits.push(found);
        } else if !found.is_whitespace() && found != '-' {
            return Err(IdentityError::NotADigit { found, position: index + 1 });
        }
    }
    if !expected.contains(&digits.len()) {
        return Err(IdentityError::Length { found: digits.len(), expected });
    }
    Ok(digits)
}

/// An International Mobile Subscriber Identity. `Debug` shows only its country code.
#[derive(Clone, Eq, PartialEq)]
pub struct Imsi(String);

impl Imsi {
    /// The digits.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Imsi {
    type Err = IdentityError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        digits(text, 7..=15).map(Self)
    }
}

impl fmt::Debug for Imsi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Imsi({}...)", &self.0[..3])
    }
}

/// An International Mobile Equipment Identity, with or without its check digit or version.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Imei(String);

impl Imei {
    /// The instance ID of RFC 7254, whose last digit is always 0.
    pub(crate) fn urn(&self) -> String {
        format!("urn:gsma:imei:{}-{}-0", &self.0[..8], &self.0[8..14])
    }
}

impl FromStr for Imei {
    type Err = IdentityError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        digits(text, 14..=16).map(Self)
    }
}

/// A mobile network: its country code and its network code of two or three digits.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Plmn(String);

impl Plmn {
    /// Whether this is a test network: country code 001 (ITU-T E.212).
    pub(crate) fn is_test_network(&self) -> bool {
        self.0.starts_with("001")
    }
}

impl FromStr for Plmn {
    type Err = IdentityError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        digits(text, 5..=6).map(Self)
    }
}

impl fmt::Display for Plmn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
