//! What the integrator decides once, before any call.

use serde::{Deserialize, Serialize};

/// How the UE proves its identity to the IMS.
#[derive(Clone, Copy, Debug, Deserialize, Eq, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Security {
    /// The network trusts the bearer's address (TS 33.203 annex T).
    Giba,
    /// No registration: an anonymous emergency call (TS 24.229 5.1.6.8.2).
    Unregistered,
}

/// Which transport carries our requests.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, PartialEq)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum TransportChoice {
    /// TCP for a large request, falling back to UDP (RFC 3261 18.1.1).
    #[default]
    Auto,
    /// Always UDP.
    Udp,
    /// Always TCP.
    Tcp,
}

/// The Request-URI of our INFO.
#[derive(Clone, Copy, Debug, Default, Deserialize, Eq, PartialEq)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum InfoTarget {
    /// The service URN (TS 34.229-1 A.2.19), then the Contact if the network refuses that.
    #[default]
    Urn,
    /// The PSAP's Contact (RFC 3261 12.2.1.1).
    Contact,
}
