//! The name of a body part, in its three spellings (RFC 2392).

use std::fmt;

use percent_encoding::percent_decode_str;

use crate::Random;

/// A body part's identifier. It displays bare, as a `ref` attribute wants it.
///
/// Two identifiers are equal whatever their `<>`, `cid:`, percent-escapes and surrounding spaces.
#[derive(Clone, Debug, Eq)]
pub struct ContentId(String);

impl ContentId {
    /// A new identifier that needs no escaping anywhere.
    pub fn generate(random: &mut Random) -> Self {
        Self(format!("{}@ecall.invalid", random.token()))
    }

    /// The form for Call-Info and Geolocation: `<cid:x>`.
    pub fn url(&self) -> String {
        format!("<cid:{}>", self.0)
    }
}

impl From<&str> for ContentId {
    fn from(text: &str) -> Self {
        let text = text.trim().trim_start_matches('<').trim_end_matches('>').trim();
        match text.split_at_checked(4) {
            Some((scheme, id)) if scheme.eq_ignore_ascii_case("cid:") => Self(id.trim().to_owned()),
            _ => Self(text.to_owned()),
        }
    }
}

impl PartialEq for ContentId {
    fn eq(&self, other: &Self) -> bool {
        percent_decode_str(&self.0).eq(percent_decode_str(&other.0))
    }
}

impl fmt::Display for ContentId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}
