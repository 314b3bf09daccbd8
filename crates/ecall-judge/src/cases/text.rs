//! The names, phrases and lists of a case file, each within its limit.

use std::time::Duration;

use crate::toml_file::{FileError, Value};

/// The most characters of a name, and of any other text.
const MAX_NAME: usize = 40;
const MAX_PHRASE: usize = 200;
/// The most steps of a case, and the most checks, waivers and values of a list.
pub(super) const MAX_ITEMS: usize = 64;

/// A text that lasts as long as the program, as the names in a verdict do.
pub(super) fn kept(text: impl ToString) -> &'static str {
    text.to_string().leak()
}

/// A name that is safe on a command line and in a SIP message.
pub(super) fn name(value: &Value) -> Result<&'static str, FileError> {
    let text = value.text()?.trim();
    let is_plain = text.bytes().all(|it| it.is_ascii_alphanumeric() || b".-_".contains(&it));
    if !is_plain || !text.starts_with(char::is_alphanumeric) || text.len() > MAX_NAME {
        let wanted = "letters, digits, dots, hyphens and underscores, with a letter or digit first";
        return Err(value.must_be(format_args!("1 to {MAX_NAME} {wanted}")));
    }
    Ok(kept(text))
}

pub(super) fn phrase(value: &Value) -> Result<&'static str, FileError> {
    let text = value.text()?.trim();
    if text.is_empty() || text.chars().count() > MAX_PHRASE || text.contains('\n') {
        return Err(value.must_be(format_args!("one line of 1 to {MAX_PHRASE} characters")));
    }
    Ok(kept(text))
}

pub(super) fn seconds(value: &Value) -> Result<Duration, FileError> {
    value.number(0.0..=3600.0).map(Duration::from_secs_f64)
}

/// The items of a list that may be absent.
pub(super) fn list<'a>(table: &'a Value, key: &str) -> Result<&'a [Value], FileError> {
    let items = table.get(key).map(Value::items).unwrap_or_default();
    match items.get(MAX_ITEMS) {
        Some(extra) => Err(extra.error(format_args!("has more than {MAX_ITEMS} entries"))),
        None => Ok(items),
    }
}

/// The one member that a table has of these.
pub(super) fn one_key<'a>(table: &'a Value, keys: &[&str]) -> Result<&'a Value, FileError> {
    let mut given = table.members()?.iter().filter(|it| keys.contains(&it.key()));
    match (given.next(), given.next()) {
        (Some(only), None) => Ok(only),
        (Some(first), Some(second)) => {
            Err(second.error(format_args!("cannot go with {}", first.key())))
        }
        _ => Err(table.error(format_args!("needs one of the keys {}", keys.join(", ")))),
    }
}
