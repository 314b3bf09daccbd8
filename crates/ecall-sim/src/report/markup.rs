//! Keeps text from being read as HTML or XML.

use std::fmt::{self, Display, Write};

use crate::terminal::is_unprintable;

/// Displays as text, in an element or a quoted attribute.
pub(super) struct Text<'a>(pub(super) &'a str);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| match character {
            '&' => f.write_str("&amp;"),
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            '"' => f.write_str("&quot;"),
            '\'' => f.write_str("&#39;"),
            _ if is_unprintable(character) => write!(f, "{}", character.escape_default()),
            _ => f.write_char(character),
        })
    }
}
