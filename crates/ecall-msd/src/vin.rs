//! The vehicle identification number (ISO 3779).

use alloc::string::String;
use core::fmt;
use core::str::FromStr;

const LEN: usize = 17;

/// The characters of a VIN. Each is sent as its index here.
const ALPHABET: &str = "0123456789ABCDEFGHJKLMNPRSTUVWXYZ";

/// Why a text is not a VIN. The message continues the value's name.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum VinError {
    /// I, O or Q, which ISO 3779 leaves out because they look like digits.
    #[error("holds the letter {found} at position {position}; a VIN never uses I, O or Q")]
    Letter {
        /// The letter, in upper case.
        found: char,
        /// Its place, counted from 1.
        position: usize,
    },
    /// Neither a digit nor a Latin letter.
    #[error("holds {found:?} at position {position}; a VIN has only digits and letters A to Z")]
    Character {
        /// The character.
        found: char,
        /// Its place, counted from 1.
        position: usize,
    },
    /// Too few or too many characters.
    #[error("has {0} characters; a VIN has {LEN}")]
    Length(usize),
}

/// A vehicle identification number: 17 digits and capitals, without I, O and Q.
///
/// It parses in either letter case, and ignores the spaces and hyphens that group it on paper.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct Vin(String);

impl Vin {
    /// The 17 characters.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub(crate) fn indexes(&self) -> impl Iterator<Item = u8> {
        self.0.chars().filter_map(|c| ALPHABET.find(c)).map(|index| index as u8)
    }

    /// The VIN of 17 indexes, or the position of the first that stands for no character.
    pub(crate) fn from_indexes(indexes: impl Iterator<Item = u8>) -> Result<Self, usize> {
        indexes
            .zip(1..)
            .map(|(index, position)| ALPHABET.chars().nth(index.into()).ok_or(position))
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

impl FromStr for Vin {
    type Err = VinError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut vin = String::with_capacity(LEN);
        for (typed, position) in text.chars().zip(1..) {
            match typed.to_ascii_uppercase() {
                found @ ('I' | 'O' | 'Q') => return Err(VinError::Letter { found, position }),
                found if found.is_ascii_alphanumeric() => vin.push(found),
                found if found.is_whitespace() || found == '-' => {}
                found => return Err(VinError::Character { found, position }),
            }
        }
        if vin.len() != LEN {
            return Err(VinError::Length(vin.len()));
        }
        Ok(Self(vin))
    }
}

impl fmt::Display for Vin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}
