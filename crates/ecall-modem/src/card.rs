//! What the card holds for IMS and for eCall.

use std::fmt;

/// The identities on an ISIM (TS 31.103 4.2.2 to 4.2.4). Each is printable ASCII with no space,
/// quote, backslash or angle bracket, and so safe in a SIP header.
#[derive(Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Isim {
    /// The private user identity.
    pub impi: String,
    /// The home network's domain name.
    pub domain: String,
    /// The public user identities, in the card's order: 1 to 16 SIP or tel URIs.
    pub impus: Vec<String>,
}

impl fmt::Debug for Isim {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Isim").field("domain", &self.domain).finish_non_exhaustive()
    }
}

/// The USIM's eCall data (TS 31.102 5.3.40). It is empty on a card without the eCall services.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct EcallCard {
    /// Whether the subscription is for eCalls, test calls and reconfiguration calls alone.
    pub ecall_only: bool,
    /// The number for a test call: digits, `*` and `#`, after a `+` if it is international.
    pub test_number: Option<String>,
    /// The number for a reconfiguration call.
    pub reconfiguration_number: Option<String>,
    /// The SIP or tel URI for a test call.
    pub test_uri: Option<String>,
    /// The SIP or tel URI for a reconfiguration call.
    pub reconfiguration_uri: Option<String>,
}
