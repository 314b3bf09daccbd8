//! The editions of the MSD.

/// The layout of an MSD, which is also its first byte.
#[derive(Clone, Copy, Debug, Default, Eq, Hash, Ord, PartialEq, PartialOrd)]
#[non_exhaustive]
pub enum Version {
    /// EN 15722:2011. It is withdrawn, so it is decoded but never encoded.
    V1 = 1,
    /// EN 15722:2015.
    V2 = 2,
    /// EN 15722:2020, which Delegated Regulation (EU) 2024/1180 requires.
    #[default]
    V3 = 3,
}

impl Version {
    /// The version that has this number.
    pub fn from_number(number: u8) -> Option<Self> {
        [Self::V1, Self::V2, Self::V3].into_iter().find(|version| version.number() == number)
    }

    /// The number on the wire.
    pub fn number(self) -> u8 {
        self as u8
    }
}
