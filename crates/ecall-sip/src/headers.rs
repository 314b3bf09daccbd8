//! The header fields of a message or body part, in order and as text.

use std::fmt::Display;

use crate::Method;
use crate::syntax::{self, Field, Via};

/// The one-letter names of RFC 3261 7.3.3 and its extensions.
const COMPACT_NAMES: [(&str, &str); 14] = [
    ("a", "Accept-Contact"),
    ("c", "Content-Type"),
    ("e", "Content-Encoding"),
    ("f", "From"),
    ("i", "Call-ID"),
    ("k", "Supported"),
    ("l", "Content-Length"),
    ("m", "Contact"),
    ("o", "Event"),
    ("s", "Subject"),
    ("t", "To"),
    ("u", "Allow-Events"),
    ("v", "Via"),
    ("x", "Session-Expires"),
];

/// Header fields. Names match in any letter case, and compact names count as their long forms.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Headers(Vec<(String, String)>);

impl Headers {
    /// Reads header lines, joining folded ones. A line that is no header is skipped, and bytes that
    /// are not UTF-8 are replaced: one bad display name must not cost the rest of the message.
    pub(crate) fn parse(lines: &[u8]) -> Self {
        let mut headers = Self::default();
        let mut in_field = false;
        // The strict conversion is several times as fast.
        let text =
            str::from_utf8(lines).map_or_else(|_| String::from_utf8_lossy(lines), Into::into);
        for line in text.lines() {
            if !line.starts_with([' ', '\t']) {
                let field = line.split_once(':').map(|(name, value)| (name.trim_end(), value));
                let field = field.filter(|(name, _)| syntax::is_token(name));
                in_field = field.is_some();
                if let Some((name, value)) = field {
                    headers.insert(headers.0.len(), name, value.trim().to_owned());
                }
            } else if in_field && let Some((_, value)) = headers.0.last_mut() {
                let more = line.trim();
                if !value.is_empty() && !more.is_empty() {
                    value.push(' ');
                }
                value.push_str(&one_line(more.to_owned()));
            }
        }
        headers
    }

    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        for (name, value) in self.iter().filter(|(name, _)| !same(name, "Content-Length")) {
            out.extend_from_slice(name.as_bytes());
            out.extend_from_slice(if value.is_empty() { b":" } else { b": " });
            out.extend_from_slice(value.as_bytes());
            out.extend_from_slice(b"\r\n");
        }
    }

    /// Appends a field. A line break in `value` becomes a space, so no value can inject a header.
    pub fn push(&mut self, name: &str, value: impl Display) {
        self.insert(self.0.len(), name, value.to_string());
    }

    /// Puts a field before all others, as a new Via needs.
    pub(crate) fn prepend(&mut self, name: &str, value: impl Display) {
        self.insert(0, name, value.to_string());
    }

    /// Replaces every field of that name by one, in the place of the first.
    pub fn set(&mut self, name: &str, value: impl Display) {
        let index = self.0.iter().position(|(found, _)| same(found, name));
        self.remove(name);
        self.insert(index.unwrap_or(self.0.len()), name, value.to_string());
    }

    fn insert(&mut self, index: usize, name: &str, value: String) {
        self.0.insert(index, (long_name(name).to_owned(), one_line(value)));
    }

    /// Removes every field of that name.
    pub fn remove(&mut self, name: &str) {
        self.0.retain(|(found, _)| !same(found, name));
    }

    /// Appends every field of that name from `other`.
    pub fn copy(&mut self, name: &str, other: &Self) {
        other.all(name).for_each(|value| self.push(name, value));
    }

    /// Every name and value.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// The whole value of each field of that name.
    pub fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        self.iter().filter(move |(found, _)| same(found, name)).map(|(_, value)| value)
    }

    /// The whole value of the first field of that name.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.iter().find(|(found, _)| same(found, name)).map(|(_, value)| value)
    }

    /// The elements of a list header, whether comma-separated or repeated.
    pub fn list(&self, name: &str) -> impl Iterator<Item = &str> {
        self.all(name).flat_map(syntax::list)
    }

    /// Whether a list header holds `token`, in any letter case.
    pub fn contains(&self, name: &str, token: &str) -> bool {
        self.list(name).any(|element| Field::new(element).is(token))
    }

    /// The first element of that header, split into value and parameters.
    pub fn field(&self, name: &str) -> Option<Field<'_>> {
        syntax::list(self.get(name)?).next().map(Field::new)
    }

    /// The number that a header such as Expires, RSeq or Retry-After starts with.
    pub fn number(&self, name: &str) -> Option<u32> {
        self.get(name)?.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
    }

    /// The Call-ID.
    pub fn call_id(&self) -> Option<&str> {
        self.get("Call-ID")
    }

    /// The tag of From or To.
    pub fn tag(&self, name: &str) -> Option<&str> {
        Field::new(self.get(name)?).param("tag")
    }

    /// The sequence number and method.
    pub fn cseq(&self) -> Option<(u32, Method)> {
        let (number, method) = self.get("CSeq")?.split_once([' ', '\t'])?;
        Some((number.parse().ok()?, method.trim().into()))
    }

    /// The topmost Via.
    pub fn via(&self) -> Option<Via<'_>> {
        Via::parse(self.list("Via").next()?)
    }
}

/// Most names that are compared differ in length, and most that match are spelt alike.
#[inline(always)]
fn same(a: &str, b: &str) -> bool {
    a.len() == b.len() && (a == b || a.eq_ignore_ascii_case(b))
}

fn long_name(name: &str) -> &str {
    if name.len() > 1 {
        return name;
    }
    COMPACT_NAMES.iter().find(|(short, _)| same(short, name)).map_or(name, |(_, long)| long)
}

fn one_line(value: String) -> String {
    match memchr::memchr2(b'\r', b'\n', value.as_bytes()) {
        Some(_) => value.replace(['\r', '\n'], " "),
        None => value,
    }
}
