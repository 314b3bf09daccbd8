//! The vehicle's category and the energy that it stores.

use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::fmt;
use core::str::FromStr;

use crate::Version;

/// A word that is not in its list. The message continues the value's name.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[error("is {found:?}; it must be one of {}", expected.join(", "))]
pub struct NameError {
    found: String,
    expected: Vec<&'static str>,
}

impl NameError {
    /// The words that would have been right.
    pub fn expected(&self) -> &[&'static str] {
        &self.expected
    }
}

/// The value that `text` names, in any letter case.
pub(crate) fn by_name<T>(
    text: &str,
    list: impl Iterator<Item = (T, &'static str)> + Clone,
) -> Result<T, NameError> {
    match list.clone().find(|(_, name)| name.eq_ignore_ascii_case(text.trim())) {
        Some((value, _)) => Ok(value),
        None => {
            Err(NameError { found: text.to_string(), expected: list.map(|row| row.1).collect() })
        }
    }
}

macro_rules! vehicle_types {
    ($($variant:ident $name:literal $meaning:literal,)+) => {
        /// A vehicle's category in EU type approval. Those from `O` on need version 3.
        #[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
        #[non_exhaustive]
        pub enum VehicleType {
            $(#[doc = concat!($name, ": ", $meaning, ".")] $variant,)+
            /// A category that a later edition added, by its index. It decodes but never encodes.
            Unknown(u32),
        }

        /// Each category with its name and meaning, in the order of the wire.
        const TYPES: &[(VehicleType, &str, &str)] = &[$((VehicleType::$variant, $name, $meaning)),+];
    };
}

vehicle_types! {
    M1 "M1" "passenger car",
    M2 "M2" "bus or coach up to 5 t",
    M3 "M3" "bus or coach over 5 t",
    N1 "N1" "goods vehicle up to 3.5 t",
    N2 "N2" "goods vehicle of 3.5 to 12 t",
    N3 "N3" "goods vehicle over 12 t",
    L1e "L1e" "two-wheel moped",
    L2e "L2e" "three-wheel moped",
    L3e "L3e" "motorcycle",
    L4e "L4e" "motorcycle with sidecar",
    L5e "L5e" "powered tricycle",
    L6e "L6e" "light quadricycle",
    L7e "L7e" "heavy quadricycle",
    O "O" "trailer",
    R "R" "agricultural trailer",
    S "S" "towed agricultural equipment",
    T "T" "tractor",
    G "G" "off-road vehicle",
    SA "SA" "motor caravan",
    SB "SB" "armoured vehicle",
    SC "SC" "ambulance",
    SD "SD" "hearse",
    Other "other" "none of the listed categories",
}

impl VehicleType {
    fn list(version: Version) -> impl Iterator<Item = Self> {
        let count = if version >= Version::V3 { TYPES.len() } else { 13 };
        TYPES.iter().take(count).map(|row| row.0)
    }

    pub(crate) fn index(self, version: Version) -> Option<u8> {
        Self::list(version).position(|listed| listed == self).map(|index| index as u8)
    }

    pub(crate) fn from_index(index: u8, version: Version) -> Option<Self> {
        Self::list(version).nth(index.into())
    }

    pub(crate) fn meaning(self) -> &'static str {
        TYPES.iter().find(|row| row.0 == self).map_or("added by a later edition", |row| row.2)
    }
}

impl FromStr for VehicleType {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        by_name(text, TYPES.iter().map(|row| (row.0, row.1)))
    }
}

impl fmt::Display for VehicleType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Self::Unknown(index) = self {
            return write!(f, "unknown-{index}");
        }
        TYPES.iter().filter(|row| row.0 == *self).try_for_each(|row| f.pad(row.1))
    }
}

/// A kind of energy that a vehicle stores for propulsion.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Energy {
    /// Petrol.
    Gasoline,
    /// Diesel.
    Diesel,
    /// Compressed natural gas.
    Cng,
    /// Liquid propane gas.
    Lpg,
    /// A traction battery.
    Electric,
    /// Hydrogen.
    Hydrogen,
    /// Anything else. Version 1 lacks it.
    Other,
}

impl Energy {
    /// In the order of the wire.
    const ALL: [Self; 7] = [
        Self::Gasoline,
        Self::Diesel,
        Self::Cng,
        Self::Lpg,
        Self::Electric,
        Self::Hydrogen,
        Self::Other,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Gasoline => "gasoline",
            Self::Diesel => "diesel",
            Self::Cng => "cng",
            Self::Lpg => "lpg",
            Self::Electric => "electric",
            Self::Hydrogen => "hydrogen",
            Self::Other => "other",
        }
    }

    fn bit(self) -> u8 {
        1 << self as u8
    }
}

impl FromStr for Energy {
    type Err = NameError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        by_name(text, Self::ALL.into_iter().map(|energy| (energy, energy.name())))
    }
}

impl fmt::Display for Energy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// The set of energies on board. The empty set, which is the default, means unknown.
#[derive(Clone, Copy, Default, Eq, Hash, PartialEq)]
pub struct Propulsion(u8);

impl Propulsion {
    /// Whether the vehicle stores this energy.
    pub fn contains(self, energy: Energy) -> bool {
        self.0 & energy.bit() != 0
    }

    /// The members, in the order of the wire.
    pub fn iter(self) -> impl Iterator<Item = Energy> {
        Energy::ALL.into_iter().filter(move |&energy| self.contains(energy))
    }
}

impl From<Energy> for Propulsion {
    fn from(energy: Energy) -> Self {
        Self(energy.bit())
    }
}

impl FromIterator<Energy> for Propulsion {
    fn from_iter<I: IntoIterator<Item = Energy>>(energies: I) -> Self {
        Self(energies.into_iter().fold(0, |bits, energy| bits | energy.bit()))
    }
}

impl fmt::Debug for Propulsion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}
