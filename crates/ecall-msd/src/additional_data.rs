//! The optional block at the end of an MSD, and the relative OID that names its format.

use alloc::vec::Vec;
use core::fmt;
use core::str::FromStr;

/// Bytes in a format that EN 15722 leaves to others. They never make an MSD fail to decode.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct AdditionalData {
    /// The name of the format.
    pub oid: RelativeOid,
    /// The content. Up to 96 bytes always fit beside an OID of two bytes.
    pub data: Vec<u8>,
}

/// A text that is not a relative OID. The message continues the value's name.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[error("is not a relative OID; write whole numbers joined by dots, such as \"8.1\"")]
#[non_exhaustive]
pub struct OidError;

/// An ASN.1 RELATIVE-OID such as `8.1`: one or more numbers, each of at most 128 bits.
#[derive(Clone, Debug, Eq, Hash, PartialEq)]
pub struct RelativeOid(pub(crate) Vec<u128>);

/// Set on each byte of a number but its last (X.690 8.20.2).
const MORE: u8 = 0x80;

impl RelativeOid {
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for arc in &self.0 {
            let leading_groups = arc.checked_ilog2().unwrap_or(0) / 7;
            bytes.extend((1..=leading_groups).rev().map(|group| (arc >> (7 * group)) as u8 | MORE));
            bytes.push(*arc as u8 & !MORE);
        }
        bytes
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        if bytes.last()? & MORE != 0 {
            return None;
        }
        let arc = |groups: &[u8]| {
            if groups.first() == Some(&MORE) {
                return None;
            }
            groups.iter().try_fold(0_u128, |arc, byte| {
                Some(arc.checked_mul(128)? | u128::from(byte & !MORE))
            })
        };
        bytes.split_inclusive(|byte| byte & MORE == 0).map(arc).collect::<Option<_>>().map(Self)
    }
}

impl FromStr for RelativeOid {
    type Err = OidError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let arcs = text.trim().split('.').map(|arc| arc.parse().map_err(|_| OidError));
        arcs.collect::<Result<_, _>>().map(Self)
    }
}

impl fmt::Display for RelativeOid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, arc) in self.0.iter().enumerate() {
            write!(f, "{}{arc}", if index == 0 { "" } else { "." })?;
        }
        Ok(())
    }
}
