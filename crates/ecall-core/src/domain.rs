//! The two ways that a mobile network has of carrying a call.

use serde::Serialize;

/// Where a call is carried.
#[derive(Clone, Copy, Debug, Eq, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Domain {
    /// Packet-switched, over IMS.
    Ims,
    /// Circuit-switched.
    Cs,
}
