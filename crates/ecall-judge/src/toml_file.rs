//! Reads a TOML file that a lab wrote, into values that know their key and their place.
//!
//! ```
//! let file = ecall_judge::toml_file::parse("lab.toml", "[vehicle]\nvim = 1\n")?;
//! let error = file.require("vehicle")?.only(&["vin", "type"]).unwrap_err();
//! assert_eq!(error.to_string(), "vehicle.vim is not a known key; did you mean vin?\n  --> lab.toml:2:1");
//! # Ok::<(), ecall_judge::toml_file::FileError>(())
//! ```

use std::fmt::{self, Display};
use std::fs::File;
use std::io::Read;
use std::ops::RangeInclusive;
use std::path::Path;
use std::slice;
use std::str::FromStr;
use std::sync::Arc;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::terminal::printable;

/// The most bytes that a file may have.
pub const MAX_LEN: usize = 256 << 10;
/// The most characters of a key or a value that an error repeats.
const MAX_QUOTE: usize = 80;

/// What is wrong with a file. It prints the cause, then the file, line and column on a second line.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct FileError {
    cause: String,
    place: String,
}

impl FileError {
    /// An error of a whole file or folder.
    pub(crate) fn of(path: &Path, cause: String) -> Self {
        Self { cause, place: path.display().to_string() }
    }
}

impl Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n  --> {}", printable(&self.cause), printable(&self.place))
    }
}

impl std::error::Error for FileError {}

#[derive(Debug)]
struct Source {
    name: String,
    text: String,
}

impl Source {
    fn error(&self, offset: Option<usize>, cause: String) -> FileError {
        let Some(before) = offset.and_then(|offset| self.text.get(..offset)) else {
            return FileError { cause, place: self.name.clone() };
        };
        let line = before.matches('\n').count() + 1;
        let column = before.chars().rev().take_while(|&it| it != '\n').count() + 1;
        FileError { cause, place: format!("{}:{line}:{column}", self.name) }
    }
}

/// A value of a file, or the whole file as a table.
#[derive(Clone, Debug)]
pub struct Value {
    source: Arc<Source>,
    /// The keys that lead to it, joined by dots. It is empty for the whole file.
    path: Arc<str>,
    key: Arc<str>,
    key_offset: Option<usize>,
    offset: Option<usize>,
    content: Content,
}

#[derive(Clone, Debug)]
enum Content {
    /// A string's content, or any other single value as it was written. The key decides how to
    /// read it, so `name = 21.10` needs no quotes and does not become 21.1.
    Word(String),
    List(Vec<Value>),
    Table(Vec<Value>),
}

/// Reads a file in UTF-8, UTF-16 or Latin-1, with any kind of line end.
///
/// # Errors
///
/// If it cannot be read, has more than [`MAX_LEN`] bytes, or is not TOML.
pub fn read(path: &Path) -> Result<Value, FileError> {
    let name = path.display().to_string();
    let error = |cause| FileError { cause, place: name.clone() };
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_LEN as u64 + 1).read_to_end(&mut bytes))
        .map_err(|cause| error(format!("cannot read the file: {cause}")))?;
    if bytes.len() > MAX_LEN {
        return Err(error(format!("the file is larger than {} KiB", MAX_LEN >> 10)));
    }
    parse(&name, &decode(&bytes))
}

/// Reads a text that errors will call `name`.
///
/// # Errors
///
/// If it is not TOML.
pub fn parse(name: &str, text: &str) -> Result<Value, FileError> {
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\0', '\u{1a}']);
    let text = text.replace("\r\n", "\n").replace('\r', "\n").replace('\u{a0}', " ");
    let source = Arc::new(Source { name: name.into(), text });
    let root = DeTable::parse(&source.text).map_err(|error| {
        let offset = error.span().map_or(0, |span| span.start);
        let advice = advice(&source.text, offset).map(|it| format!("; {it}")).unwrap_or_default();
        source.error(Some(offset), format!("this is not valid TOML: {}{advice}", error.message()))
    })?;
    let mut file = Value {
        source: source.clone(),
        path: "".into(),
        key: "".into(),
        key_offset: None,
        offset: None,
        content: Content::Table(Vec::new()),
    };
    file.content = file.table(root.into_inner());
    Ok(file)
}

/// UTF-16 shows in its byte order mark, or in the zero byte of its first character.
fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<_> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units)
    };
    match (bytes, str::from_utf8(bytes)) {
        ([0xff, 0xfe, ..] | [1..=0x7f, 0, ..], _) => utf16(u16::from_le_bytes),
        ([0xfe, 0xff, ..] | [0, 1..=0x7f, ..], _) => utf16(u16::from_be_bytes),
        (_, Ok(text)) => text.into(),
        (_, Err(_)) => bytes.iter().copied().map(char::from).collect(),
    }
}

/// How to correct the typing habit that most likely spoiled the line at this offset.
fn advice(text: &str, offset: usize) -> Option<&'static str> {
    let start = text.get(..offset)?.rfind('\n').map_or(0, |end| end + 1);
    let line = text[start..].split(['\n', '#']).next()?.trim();
    let value = line.split_once('=').map_or("", |(_, value)| value.trim());
    let after_digits = value.trim_start_matches(|it: char| it.is_ascii_digit() || it == '-');
    let is_number = after_digits.len() < value.len();
    Some(match value.as_bytes() {
        _ if line.contains('\0') || line.starts_with("{\\rtf") => "save the file as plain text",
        _ if line.starts_with("```") => "remove the lines of backticks",
        _ if line.starts_with(';') || line.starts_with("//") => "a comment starts with #",
        _ if line.contains(['“', '”', '„', '‘', '’', '«', '»']) => {
            "use straight quotes"
        }
        _ if value.starts_with(['−', '–', '—']) => "write the minus sign as a plain hyphen",
        [] if line.contains(':') => "write = after the key",
        [b'"', ..] if line.contains('\\') => "a backslash needs single quotes around it",
        [b'0', b'0'..=b'9', ..] => "put the digits in quotes",
        _ if is_number && after_digits.starts_with(',') => "write a decimal point, not a comma",
        _ if is_number => "write a number without its unit, and anything else in quotes",
        _ => return None,
    })
}

/// A hint for a word that is none of `known`: the one it most resembles, or else all of them.
pub fn suggestion(typed: &str, known: &[&str]) -> String {
    /// The most words that a hint lists.
    const MAX_LISTED: usize = 24;
    let typed: String = typed.to_lowercase().chars().take(MAX_QUOTE).collect();
    let scored = known.iter().map(|it| (strsim::jaro_winkler(&typed, &it.to_lowercase()), it));
    // `max_by` keeps the last of equal scores, so reversing makes the first word win.
    match scored.rev().max_by(|a, b| a.0.total_cmp(&b.0)) {
        None => "there are none here".into(),
        Some((score, nearest)) if score > 0.75 || known.len() > MAX_LISTED => {
            format!("did you mean {nearest}?")
        }
        Some(_) => format!("use one of {}", known.join(", ")),
    }
}

/// Each method that returns a [`FileError`] does so if the value is not of the form that it names.
impl Value {
    fn table(&self, table: DeTable<'_>) -> Content {
        let members = table.into_iter().map(|(key, value)| {
            let (offset, key) = (key.span().start, key.into_inner());
            let dot = if self.path.is_empty() { "" } else { "." };
            let path = format!("{}{dot}{key:.MAX_QUOTE$}", self.path);
            self.child(path.into(), key.into(), Some(offset), value)
        });
        let mut members: Vec<_> = members.collect();
        members.sort_by_key(|member| member.key_offset);
        Content::Table(members)
    }

    fn child(
        &self,
        path: Arc<str>,
        key: Arc<str>,
        key_offset: Option<usize>,
        value: Spanned<DeValue<'_>>,
    ) -> Self {
        let (source, offset) = (self.source.clone(), Some(value.span().start));
        let content = Content::List(Vec::new());
        let mut child = Self { source, path, key, key_offset, offset, content };
        child.content = match value.into_inner() {
            DeValue::String(text) => Content::Word(text.into()),
            DeValue::Integer(number) => Content::Word(number.to_string()),
            DeValue::Float(number) => Content::Word(number.as_str().into()),
            DeValue::Boolean(flag) => Content::Word(flag.to_string()),
            DeValue::Datetime(time) => Content::Word(time.to_string()),
            DeValue::Table(members) => child.table(members),
            DeValue::Array(items) => {
                let item = |it| child.child(child.path.clone(), child.key.clone(), key_offset, it);
                Content::List(items.into_iter().map(item).collect())
            }
        };
        child
    }

    /// An error at this value. `predicate` follows its key, as in `must be above 0`.
    pub fn error(&self, predicate: impl Display) -> FileError {
        let subject = if self.path.is_empty() { "the file" } else { &self.path };
        self.source.error(self.offset, format!("{subject} {predicate}"))
    }

    /// An error that quotes this value and says what it must be.
    pub fn must_be(&self, wanted: impl Display) -> FileError {
        let got = match &self.content {
            Content::Word(word) => format!("\"{word:.MAX_QUOTE$}\""),
            Content::List(_) => "a list".into(),
            Content::Table(_) => "a table".into(),
        };
        self.error(format_args!("is {got}; it must be {wanted}"))
    }

    /// The last of the keys that lead to it.
    pub fn key(&self) -> &str {
        &self.key
    }

    /// The members of a table, in the order of the file.
    pub fn members(&self) -> Result<&[Self], FileError> {
        match &self.content {
            Content::Table(members) => Ok(members),
            _ => Err(self.must_be("a table")),
        }
    }

    /// Checks that this is a table with no other keys than these.
    pub fn only(&self, known: &[&str]) -> Result<&Self, FileError> {
        let Some(stray) = self.members()?.iter().find(|it| !known.contains(&it.key())) else {
            return Ok(self);
        };
        let hint = suggestion(&stray.key, known);
        let cause = format!("{} is not a known key; {hint}", stray.path);
        Err(self.source.error(stray.key_offset, cause))
    }

    /// A member of a table.
    pub fn get(&self, key: &str) -> Option<&Self> {
        self.members().ok()?.iter().find(|member| member.key() == key)
    }

    /// A member that a table must have.
    pub fn require(&self, key: &str) -> Result<&Self, FileError> {
        self.members()?;
        self.get(key).ok_or_else(|| self.error(format_args!("lacks the key {key}")))
    }

    /// A member of a table if it is there, read by a function such as [`Self::flag`].
    pub fn optional<'a, T>(
        &'a self,
        key: &str,
        read: impl FnOnce(&'a Self) -> Result<T, FileError>,
    ) -> Result<Option<T>, FileError> {
        self.get(key).map(read).transpose()
    }

    /// The items of a list. Any other value counts as a list of one.
    pub fn items(&self) -> &[Self] {
        match &self.content {
            Content::List(items) => items,
            _ => slice::from_ref(self),
        }
    }

    /// A string, or a number, flag or time as it was written.
    pub fn text(&self) -> Result<&str, FileError> {
        match &self.content {
            Content::Word(word) => Ok(word),
            _ => Err(self.must_be("a single value")),
        }
    }

    /// `true` or `false`.
    pub fn flag(&self) -> Result<bool, FileError> {
        let word = self.text()?.trim().to_ascii_lowercase();
        word.parse().map_err(|_| self.must_be("true or false"))
    }

    /// A number in this range.
    pub fn number<T>(&self, range: RangeInclusive<T>) -> Result<T, FileError>
    where
        T: Display + FromStr + PartialOrd,
    {
        let number = self.text()?.trim().parse().ok().filter(|it| range.contains(it));
        let whole = if "0.5".parse::<T>().is_ok() { "" } else { "whole " };
        let (least, most) = range.into_inner();
        number.ok_or_else(|| self.must_be(format_args!("a {whole}number from {least} to {most}")))
    }

    /// What one of these words stands for. Letter case does not matter.
    pub fn one_of<T: Clone>(&self, choices: &[(&str, T)]) -> Result<T, FileError> {
        let word = self.text()?.trim();
        let found = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(word));
        found.map(|(_, meaning)| meaning.clone()).ok_or_else(|| {
            let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
            self.error(format_args!("is \"{word:.MAX_QUOTE$}\"; {}", suggestion(word, &names)))
        })
    }

    /// A value of a type whose errors read on from the key, as those of `ecall-msd` do.
    pub fn parsed<T: FromStr<Err: Display>>(&self) -> Result<T, FileError> {
        self.text()?.trim().parse().map_err(|error| self.error(error))
    }
}
