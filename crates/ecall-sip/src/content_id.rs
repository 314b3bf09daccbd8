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
        format!("<cid:{}>", self.0.replace('%', "%25"))
    }
}

impl From<&str> for ContentId {
    fn from(text: &str) -> Self {
        let text = text.trim();
        // In a body part's header, a comment may stand outside the brackets.
        let has_comment = text.starts_with('(') || text.ends_with(')');
        let inside = text.split_once('<').and_then(|(_, rest)| rest.split_once('>'));
        let text = inside.filter(|_| has_comment).map_or(text, |(id, _)| id);
        let text = text.trim_start_matches('<').trim_end_matches('>').trim();
        match text.split_at_checked(4) {
            // Only a URL has escapes: `cid:m%2541` names the part `<m%41>`.
            Some((scheme, id)) if scheme.eq_ignore_ascii_case("cid:") => {
                Self(percent_decode_str(id.trim()).decode_utf8_lossy().into_owned())
            }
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
