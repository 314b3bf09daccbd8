//! Typed values from the document, with errors that name the key and its place.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use ecall_msd::NameError;
use serde::de::value::StrDeserializer;
use serde::de::{self, DeserializeOwned};

use super::document::{Node, Value};
use super::error::{ConfigError, Place, Result, nearest};
use crate::input;

/// A key that the program knows, whether or not the user has set it.
///
/// Reading a value from one that is not set is an error, so a key is required unless it is read
/// through [`Entry::optional`] or [`Entry::or`].
pub(super) struct Entry<'a> {
    key: String,
    value: Option<&'a Value>,
    /// Where the value was written, or where its table was if the key is not set.
    place: &'a Place,
}

impl<'a> Entry<'a> {
    pub(super) fn root(node: &'a Node) -> Self {
        Self::new(String::new(), node)
    }

    fn new(key: String, node: &'a Node) -> Self {
        Self { key, value: Some(&node.value), place: &node.place }
    }

    /// The entries of this table, which must hold no other key. An absent table counts as empty.
    pub(super) fn keys<const N: usize>(&self, names: [&str; N]) -> Result<[Self; N]> {
        let members = match self.value {
            None => &[][..],
            Some(Value::Table(members)) => members,
            Some(_) => {
                return Err(self.error(format!("must be a table of {}", names.join(", "))));
            }
        };
        let dotted = |name: &str| match self.key.as_str() {
            "" => name.to_owned(),
            table => format!("{table}.{name}"),
        };
        if let Some(unknown) = members.iter().find(|member| !names.contains(&&*member.name)) {
            let advice = match nearest(&unknown.name, &names) {
                Some(name) => format!("did you mean {}?", dotted(name)),
                None => format!("the keys here are {}", names.join(", ")),
            };
            let key = dotted(&unknown.name.escape_debug().to_string());
            let message = format!("{key} is an unknown key; {advice}");
            return Err(ConfigError::new(message, unknown.place.clone()));
        }
        Ok(names.map(|name| match members.iter().find(|member| member.name == name) {
            Some(member) => Self::new(dotted(name), &member.node),
            None => Self { key: dotted(name), value: None, place: self.place },
        }))
    }

    pub(super) fn is_set(&self) -> bool {
        self.value.is_some()
    }

    pub(super) fn optional<T>(&self, read: impl FnOnce(&Self) -> Result<T>) -> Result<Option<T>> {
        self.is_set().then(|| read(self)).transpose()
    }

    pub(super) fn or<T>(&self, default: T, read: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        Ok(self.optional(read)?.unwrap_or(default))
    }

    /// An error about this key. `cause` continues the key's name: "is too long; ...".
    pub(super) fn error(&self, cause: impl Display) -> ConfigError {
        ConfigError::new(format!("{} {cause}", self.key), self.place.clone())
    }

    pub(super) fn refuse_if(&self, wrong: bool, cause: impl Display) -> Result<()> {
        if wrong { Err(self.error(cause)) } else { Ok(()) }
    }

    /// Insists that the key is set, with `advice` on what to write.
    pub(super) fn required(&self, advice: &str) -> Result<&Self> {
        self.refuse_if(!self.is_set(), format_args!("is missing; {advice}")).map(|()| self)
    }

    /// Each item of a list. A single value counts as a list of one.
    pub(super) fn list<T>(&self, read: impl Fn(&Self) -> Result<T>) -> Result<Vec<T>> {
        match self.value {
            Some(Value::List(items)) => {
                items.iter().map(|item| read(&Self::new(self.key.clone(), item))).collect()
            }
            _ => Ok(vec![read(self)?]),
        }
    }

    pub(super) fn text(&self) -> Result<&'a str> {
        match self.value {
            None => Err(self.error("is missing")),
            Some(Value::List(_)) => Err(self.error("is a list; it must be a single value")),
            Some(Value::Table(_)) => Err(self.error("is a table; it must be a single value")),
            Some(Value::Word(text)) if text.contains(char::REPLACEMENT_CHARACTER) => {
                Err(self.error("holds bytes that are not Unicode; save the file as UTF-8"))
            }
            Some(Value::Word(text)) => Ok(text),
        }
    }

    /// Converts the text. If `convert` gives `None`, the error quotes the text and says what was
    /// `expected`.
    pub(super) fn convert<T>(
        &self,
        expected: impl Display,
        convert: impl FnOnce(&str) -> Option<T>,
    ) -> Result<T> {
        let text = self.text()?;
        convert(text.trim())
            .ok_or_else(|| self.error(format!("is {text:?}; it must be {expected}")))
    }

    /// Parses a type whose error message reads on from the key's name, as in "has 3 digits".
    pub(super) fn parse<T: FromStr<Err: Display>>(&self) -> Result<T> {
        self.text()?.parse().map_err(|cause| self.error(cause))
    }

    /// A path as it is written, such as a device's.
    pub(super) fn path(&self) -> Result<PathBuf> {
        // Between double quotes, the backslashes of "C:\temp\new" make a tab and a line feed.
        let cause = "holds a control character; a backslash needs single quotes around it";
        self.refuse_if(self.text()?.trim_matches(' ').contains(char::is_control), cause)?;
        self.convert("a path", |path| (!path.is_empty()).then(|| path.into()))
    }

    /// A path that, if relative and written in a file, starts at that file's folder.
    pub(super) fn file(&self) -> Result<PathBuf> {
        Ok(self.folder().join(self.path()?))
    }

    /// Where a relative path in this value starts.
    pub(super) fn folder(&self) -> &Path {
        let folder = match self.place {
            Place::Text { file, .. } => Path::new(&**file).parent(),
            _ => None,
        };
        folder.filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
    }

    /// Reads the file that this key names, and parses its text.
    pub(super) fn parse_file<T, E: Display>(
        &self,
        parse: impl FnOnce(&str) -> std::result::Result<T, E>,
    ) -> Result<T> {
        let path = self.file()?;
        let wrong = |cause: &dyn Display| self.error(format!("names {}: {cause}", path.display()));
        let bytes = input::read_file(&path).map_err(|cause| wrong(&cause))?;
        parse(&input::text(&bytes)).map_err(|cause| wrong(&cause))
    }

    pub(super) fn boolean(&self) -> Result<bool> {
        self.convert("true or false", |text| text.to_lowercase().parse().ok())
    }

    pub(super) fn integer<T>(&self, range: RangeInclusive<T>) -> Result<T>
    where
        T: Display + PartialOrd + TryFrom<i64>,
    {
        let expected = format!("a whole number from {} to {}", range.start(), range.end());
        self.convert(expected, |text| {
            let number = match text.split_at_checked(2) {
                Some(("0x", digits)) => i64::from_str_radix(digits, 16),
                Some(("0o", digits)) => i64::from_str_radix(digits, 8),
                Some(("0b", digits)) => i64::from_str_radix(digits, 2),
                _ => text.replace('_', "").parse(),
            };
            T::try_from(number.ok()?).ok().filter(|number| range.contains(number))
        })
    }

    pub(super) fn number(&self, range: RangeInclusive<f64>, unit: &str) -> Result<f64> {
        let expected = format!("a number of {unit} from {} to {}", range.start(), range.end());
        self.convert(expected, |text| text.parse().ok().filter(|number| range.contains(number)))
    }

    /// A time in seconds. `range` must be finite and not negative.
    pub(super) fn seconds(&self, range: RangeInclusive<f64>) -> Result<Duration> {
        self.number(range, "seconds").map(Duration::from_secs_f64)
    }

    /// A variant of an enum that derives `Deserialize` with lower-case names.
    pub(super) fn choice<T: DeserializeOwned>(&self) -> Result<T> {
        let text = self.text()?;
        T::deserialize(StrDeserializer::new(&text.trim().to_lowercase()))
            .map_err(|Variants(names)| self.not_among(text, names))
    }

    /// A named value of the MSD, such as a vehicle type or a propulsion.
    pub(super) fn name<T: FromStr<Err = NameError>>(&self) -> Result<T> {
        let text = self.text()?;
        text.parse().map_err(|error: NameError| self.not_among(text, error.expected()))
    }

    fn not_among(&self, text: &str, names: &[&str]) -> ConfigError {
        let expected = match names {
            [only] => format!("{only:?}"),
            _ => format!("one of {}", names.join(", ")),
        };
        let guess = nearest(text, names).filter(|_| names.len() > 1);
        let guess = guess.map(|name| format!(" (did you mean {name:?}?)")).unwrap_or_default();
        self.error(format!("is {text:?}; it must be {expected}{guess}"))
    }
}

/// A serde error that keeps only the names that an enum would have taken.
#[derive(Debug, thiserror::Error)]
#[error("expected one of {0:?}")]
struct Variants(&'static [&'static str]);

impl de::Error for Variants {
    fn custom<T: Display>(_: T) -> Self {
        Self(&[])
    }

    fn unknown_variant(_: &str, expected: &'static [&'static str]) -> Self {
        Self(expected)
    }
}
