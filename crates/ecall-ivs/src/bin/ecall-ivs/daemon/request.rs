//! Splits a request into its fields as its bytes come, without parsing their values.
//!
//! A JSON parser refuses a whole line for one `NaN`, and needs all of the line in memory. Here a
//! value that is malformed, too deep or too long spoils only itself, so a trigger is still found.

use ecall_ivs::input;
use serde::de::DeserializeOwned;
use serde_json::Value;

/// The longest request other than a trigger, without its line end, and the longest value in any.
pub(super) const MAX_LEN: usize = 4096;
/// How many unknown keys of one object are remembered, for the reply to name.
const MAX_STRAY_KEYS: usize = 8;
/// The characters of an unknown key that are remembered.
const MAX_KEY_LEN: usize = 40;

/// Below this, a float holds every whole number.
const MAX_EXACT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;

type Keys = &'static [&'static str];

const REQUEST_KEYS: Keys = &[
    "command",
    "kind",
    "format",
    "position",
    "occupants",
    "euro_ncap",
    "additional_data",
    "ecall_over_ims",
    "vin",
    "faults",
    "unix_ms",
    "seconds",
];

/// The keys of the object that this key of a request holds, if it holds one.
fn keys_within(key: &str) -> Option<Keys> {
    match key {
        "position" => Some(&[
            "latitude",
            "longitude",
            "heading",
            "accuracy",
            "speed",
            "estimated",
            "simulated",
        ]),
        "euro_ncap" => Some(&["impact", "rollover", "range_limit", "delta_v_x", "delta_v_y"]),
        "additional_data" => Some(&["oid", "hex"]),
        _ => None,
    }
}

/// One line from a client.
pub(super) struct Request {
    pub(super) fields: Fields,
    pub(super) is_too_long: bool,
    /// Whether the line is one object from end to end.
    pub(super) is_well_formed: bool,
    pub(super) is_blank: bool,
}

/// The fields of one object. Of a repeated key, the last value counts.
#[derive(Default)]
pub(super) struct Fields {
    known: Vec<(&'static str, Field)>,
    unknown: Vec<String>,
    pub(super) repeated: Vec<&'static str>,
}

pub(super) enum Field {
    /// The value as it was written, which need not be JSON.
    Text(String),
    Object(Fields),
    TooLong,
}

impl Fields {
    pub(super) fn get(&self, key: &str) -> Option<&Field> {
        self.known.iter().find(|(known, _)| *known == key).map(|(_, field)| field)
    }

    pub(super) fn take(&mut self, key: &str) -> Option<Field> {
        let at = self.known.iter().position(|(known, _)| *known == key)?;
        Some(self.known.remove(at).1)
    }

    /// The keys that are unknown, or that nobody has taken.
    pub(super) fn unused(&self) -> impl Iterator<Item = &str> {
        self.unknown.iter().map(String::as_str).chain(self.known.iter().map(|(key, _)| *key))
    }
}

impl Field {
    pub(super) fn is_null(&self) -> bool {
        matches!(self, Self::Text(text) if text == "null")
    }

    /// The value, or why it is no `T`. Words match in any letter case, and 2.0 counts as 2.
    pub(super) fn parse<T: DeserializeOwned>(&self) -> Result<T, String> {
        let value = match self {
            Self::TooLong => return Err(format!("it is longer than {MAX_LEN} bytes")),
            Self::Object(_) => Value::Object(serde_json::Map::new()),
            Self::Text(text) => serde_json::from_str(text).map_err(|error| {
                match text.parse::<f64>().is_ok_and(|number| !number.is_finite()) {
                    true => "it is not a finite number".to_owned(),
                    false => format!("it is not JSON: {error}"),
                }
            })?,
        };
        let value = match (value.as_f64(), value) {
            (Some(real), _) if real.fract() == 0.0 && real.abs() < MAX_EXACT => {
                (real as i64).into()
            }
            (_, Value::String(word)) => word.trim().to_ascii_lowercase().into(),
            (_, other) => other,
        };
        serde_json::from_value(value).map_err(|error| {
            let words = [("f64", "a number"), ("u64", "a whole number"), ("u8", "0 to 255")];
            let plain = |text: String, (rust, word)| {
                text.replace(&format!("expected {rust}"), &format!("expected {word}"))
            };
            input::shortened(words.into_iter().fold(error.to_string(), plain))
        })
    }
}

/// Takes one line in pieces, in bounded memory.
#[derive(Default)]
pub(super) struct LineReader {
    /// The line so far, while it is within [`MAX_LEN`]. Such a line is decoded as a whole first.
    short: Vec<u8>,
    is_too_long: bool,
    object: Option<ObjectReader>,
    /// Whether there is text outside the object.
    has_stray_text: bool,
}

impl LineReader {
    pub(super) fn push(&mut self, bytes: &[u8]) {
        self.is_too_long |= self.short.len() + bytes.len() > MAX_LEN;
        if self.is_too_long {
            let start = std::mem::take(&mut self.short);
            self.scan(&start);
            self.scan(bytes);
        } else {
            self.short.extend(bytes);
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.short.is_empty() && !self.is_too_long
    }

    pub(super) fn finish(mut self) -> Request {
        self.scan(input::text(&self.short).as_bytes());
        let is_complete = self.object.as_ref().is_some_and(ObjectReader::is_well_formed);
        Request {
            is_too_long: self.is_too_long,
            is_well_formed: is_complete && !self.has_stray_text,
            is_blank: self.object.is_none() && !self.has_stray_text && !self.is_too_long,
            fields: self.object.map(ObjectReader::finish).unwrap_or_default(),
        }
    }

    fn scan(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            match &mut self.object {
                Some(object) if !object.is_closed => object.push(byte),
                _ if byte.is_ascii_whitespace() => {}
                // Text before the object, such as a `[`, means that it is not the request itself.
                None if byte == b'{' && !self.has_stray_text => {
                    self.object = Some(ObjectReader::new(REQUEST_KEYS));
                }
                // A byte order mark, in a line too long to be decoded.
                None if self.is_too_long && !byte.is_ascii() => {}
                _ => self.has_stray_text = true,
            }
        }
    }
}

/// Reads an object, from after its `{`.
#[derive(Default)]
struct ObjectReader {
    keys: Keys,
    fields: Fields,
    /// The current field's key, once its colon has come.
    key: Option<String>,
    token: Token,
    /// The current field's value, if that is an object with keys that we know.
    inner: Option<Box<Self>>,
    is_closed: bool,
    has_keyless_value: bool,
}

impl ObjectReader {
    fn new(keys: Keys) -> Self {
        Self { keys, ..Self::default() }
    }

    fn is_well_formed(&self) -> bool {
        self.is_closed && !self.has_keyless_value
    }

    fn push(&mut self, byte: u8) {
        if let Some(inner) = self.inner.as_mut().filter(|inner| !inner.is_closed) {
            return inner.push(byte);
        }
        match byte {
            _ if self.token.is_open() => self.token.push(byte),
            b':' if self.key.is_none() => {
                let text = std::mem::take(&mut self.token).text();
                self.key = Some(serde_json::from_str(&text).unwrap_or(text));
            }
            b',' | b'}' => {
                self.end_field();
                self.is_closed = byte == b'}';
            }
            b'{' if self.token.bytes.is_empty() && self.inner.is_none() => {
                let key = self.key.as_deref().filter(|key| self.keys.contains(key));
                match key.and_then(keys_within) {
                    Some(keys) => self.inner = Some(Box::new(Self::new(keys))),
                    None => self.token.push(byte),
                }
            }
            _ => self.token.push(byte),
        }
    }

    fn end_field(&mut self) {
        let (token, inner) = (std::mem::take(&mut self.token), self.inner.take());
        let Some(key) = self.key.take() else {
            self.has_keyless_value |= !token.bytes.is_empty();
            return;
        };
        let Some(&key) = self.keys.iter().find(|known| **known == key) else {
            if self.fields.unknown.len() < MAX_STRAY_KEYS {
                self.fields.unknown.push(key.chars().take(MAX_KEY_LEN).collect());
            }
            return;
        };
        if self.fields.take(key).is_some() && !self.fields.repeated.contains(&key) {
            self.fields.repeated.push(key);
        }
        let field = match inner {
            Some(inner) => Field::Object(inner.finish()),
            None if token.bytes.len() > MAX_LEN => Field::TooLong,
            None => Field::Text(token.text()),
        };
        self.fields.known.push((key, field));
    }

    /// If the line was cut short, its last value may be cut too: 52 could be the start of 52.9. So
    /// that value is kept only if it is a complete string, as `command` and `kind` are.
    fn finish(mut self) -> Fields {
        if self.token.bytes.ends_with(b"\"") || self.inner.is_some() {
            self.end_field();
        }
        self.fields
    }
}

/// A key or a value. Only its strings and brackets are followed, to find where it ends.
#[derive(Default)]
struct Token {
    /// Up to one byte more than [`MAX_LEN`].
    bytes: Vec<u8>,
    depth: usize,
    is_in_string: bool,
    is_escaped: bool,
}

impl Token {
    fn is_open(&self) -> bool {
        self.is_in_string || self.depth > 0
    }

    fn push(&mut self, byte: u8) {
        let follows_space = self.bytes.last().is_none_or(u8::is_ascii_whitespace);
        match (self.is_in_string, byte) {
            _ if self.is_escaped => self.is_escaped = false,
            (true, b'\\') => self.is_escaped = true,
            (_, b'"') => self.is_in_string = !self.is_in_string,
            (false, b'[' | b'{') => self.depth = self.depth.saturating_add(1),
            (false, b']' | b'}') => self.depth = self.depth.saturating_sub(1),
            // One space stands for any run of them, so that padding cannot make a value too long.
            (false, _) if byte.is_ascii_whitespace() && follows_space => return,
            _ => {}
        }
        if self.bytes.len() <= MAX_LEN {
            self.bytes.push(byte);
        }
    }

    fn text(&self) -> String {
        input::text(&self.bytes).trim().to_owned()
    }
}
