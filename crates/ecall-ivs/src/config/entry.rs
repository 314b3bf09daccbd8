//! Typed values from the document, with errors that name the key and its place.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use ecall_msd::NameError;
use serde::de::value::StrDeserializer;
use serde::de::{self, DeserializeOwned};

use super::document::{Member, Node, Value};
use super::error::{ConfigError, Place, nearest};
use super::reading::{Reading, Reported, Result, Weight};
use crate::input;

/// A key that the program knows, whether or not the user has set it.
///
/// Making an error puts it on the [`Reading`]'s list, so a reader can go on to the next key and all
/// faults are found in one pass. [`Entry::optional`] and [`Entry::or`] let the default stand in for
/// a wrong value. Any other way of reading makes the key required.
pub(super) struct Entry<'a> {
    key: String,
    value: Option<&'a Value>,
    /// Where the value was written, or where its table was if the key is not set.
    place: &'a Place,
    /// The fault that may be why the key is not set, such as a misspelling of it or of its table.
    /// No further fault is reported for such a key.
    hidden_by: Option<Reported>,
    reading: &'a Reading,
}

impl<'a> Entry<'a> {
    pub(super) fn root(node: &'a Node, reading: &'a Reading) -> Self {
        let (value, place) = (Some(&node.value), &node.place);
        Self { key: String::new(), value, place, hidden_by: None, reading }
    }

    fn child(&self, key: String, node: &'a Node) -> Self {
        Self { key, ..Self::root(node, self.reading) }
    }

    /// The entries of this table. Any other key in it is a fault. An absent table counts as empty.
    pub(super) fn keys<const N: usize>(&self, names: [&str; N]) -> [Self; N] {
        let (members, all_hidden_by) = match self.value {
            None => (&[][..], self.hidden_by),
            Some(Value::Table(members)) => (&members[..], None),
            Some(_) => {
                (&[][..], Some(self.error(format!("must be a table of {}", names.join(", ")))))
            }
        };
        let is_known = |member: &Member| names.contains(&&*member.name);
        // A table with none of its own keys was probably meant for something else.
        let is_foreign = !members.iter().any(is_known);
        let mut entries = names.map(|name| {
            let key = self.dotted(name);
            match members.iter().find(|member| member.name == name) {
                Some(member) => self.child(key, &member.node),
                None => Self { key, value: None, hidden_by: all_hidden_by, ..*self },
            }
        });
        for unknown in members.iter().filter(|member| !is_known(member)) {
            let meant = nearest(&unknown.name, &names);
            let reported = self.unknown_key(unknown, meant, &names);
            for (entry, name) in entries.iter_mut().zip(names) {
                if !entry.is_set() && meant.map_or(is_foreign, |meant| meant == name) {
                    entry.hidden_by = Some(reported);
                }
            }
        }
        entries
    }

    fn dotted(&self, name: &str) -> String {
        match self.key.as_str() {
            "" => name.to_owned(),
            table => format!("{table}.{name}"),
        }
    }

    fn unknown_key(&self, unknown: &Member, meant: Option<&str>, names: &[&str]) -> Reported {
        let advice = match meant {
            Some(name) => format!("did you mean {}?", self.dotted(name)),
            None => format!("the keys here are {}", names.join(", ")),
        };
        let key = self.dotted(&unknown.name.escape_debug().to_string());
        let message = format!("{key} is an unknown key; {advice}");
        let fault = ConfigError::new(message, unknown.place.clone());
        self.reading.report(fault, weight_at(&unknown.place))
    }

    pub(super) fn is_set(&self) -> bool {
        self.value.is_some()
    }

    /// Whether the key is set, or seems to be under a misspelt name.
    pub(super) fn is_meant(&self) -> bool {
        self.is_set() || self.hidden_by.is_some()
    }

    /// The value, or `None` if the key is not set or is wrong.
    pub(super) fn optional<T>(&self, read: impl FnOnce(&Self) -> Result<T>) -> Option<T> {
        self.if_meant(read).ok().flatten()
    }

    /// The value, or `default` if the key is not set or is wrong.
    pub(super) fn or<T>(&self, default: T, read: impl FnOnce(&Self) -> Result<T>) -> T {
        self.optional(read).unwrap_or(default)
    }

    /// Like [`Entry::optional`], but it tells a wrong or misspelt key from an absent one. It is for
    /// a key that decides which other keys are needed.
    pub(super) fn if_meant<T>(&self, read: impl FnOnce(&Self) -> Result<T>) -> Result<Option<T>> {
        self.hidden_by.map_or_else(|| self.is_set().then(|| read(self)).transpose(), Err)
    }

    /// Reports a fault of this key. `cause` continues the key's name: "is too long; ...".
    pub(super) fn error(&self, cause: impl Display) -> Reported {
        self.report(cause, weight_at(self.place))
    }

    /// Reports a fault at one character of this key's value, counted from 1.
    pub(super) fn error_at(&self, position: usize, cause: impl Display) -> Reported {
        let place = self.place.clone().at_character(position);
        Entry { key: self.key.clone(), place: &place, ..*self }.error(cause)
    }

    /// Reports a fault whose weight does not depend on where the key was written.
    pub(super) fn report(&self, cause: impl Display, weight: Weight) -> Reported {
        self.hidden_by.unwrap_or_else(|| {
            let fault = ConfigError::new(format!("{} {cause}", self.key), self.place.clone());
            self.reading.report(fault, weight)
        })
    }

    pub(super) fn refuse_if(&self, wrong: bool, cause: impl Display) -> Result<()> {
        if wrong { Err(self.error(cause)) } else { Ok(()) }
    }

    /// Insists that the key is set, with `advice` on what to write.
    pub(super) fn required(&self, advice: &str) -> Result<&Self> {
        self.refuse_if(!self.is_set(), format_args!("is missing; {advice}")).map(|()| self)
    }

    /// Reads every item of a list. A single value counts as a list of one.
    pub(super) fn items<T>(&self, read: impl Fn(&Self) -> Result<T>) -> Vec<Result<T>> {
        match self.value {
            Some(Value::List(items)) => {
                items.iter().map(|item| read(&self.child(self.key.clone(), item))).collect()
            }
            _ => vec![read(self)],
        }
    }

    /// The sound items of a list. It fails only if there are items and all of them are wrong.
    pub(super) fn list<T>(&self, read: impl Fn(&Self) -> Result<T>) -> Result<Vec<T>> {
        let items = self.items(read);
        if items.iter().any(Result::is_ok) {
            Ok(items.into_iter().flatten().collect())
        } else {
            items.into_iter().collect()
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
        let wrong = |cause: &dyn Display| {
            self.report(format!("names {}: {cause}", path.display()), Weight::Degrading)
        };
        let bytes = input::read_file(&path).map_err(|cause| wrong(&cause))?;
        self.cover(&bytes);
        parse(&input::text(&bytes)).map_err(|cause| wrong(&cause))
    }

    /// Adds the content of the file that this key names to the configuration's digest.
    pub(super) fn cover(&self, content: &[u8]) {
        self.reading.cover(content);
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

    fn not_among(&self, text: &str, names: &[&str]) -> Reported {
        let expected = match names {
            [only] => format!("{only:?}"),
            _ => format!("one of {}", names.join(", ")),
        };
        let guess = nearest(text, names).filter(|_| names.len() > 1);
        let guess = guess.map(|name| format!(" (did you mean {name:?}?)")).unwrap_or_default();
        self.error(format!("is {text:?}; it must be {expected}{guess}"))
    }
}

/// Whoever typed a wrong `--set` is there to correct it. A wrong file may be in a vehicle.
fn weight_at(place: &Place) -> Weight {
    if matches!(place, Place::Set(_)) { Weight::Fatal } else { Weight::Degrading }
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
