//! TOML text and `--set` arguments as one tree, in which each value knows its place.

use std::net::Ipv6Addr;
use std::sync::Arc;

use toml::Spanned;
use toml::de::{DeTable, DeValue};
use zeroize::Zeroizing;

use super::error::{ConfigError, Place};
use crate::input;

/// The most parts that the key of a `--set` may have.
const MAX_KEY_PARTS: usize = 8;

pub(super) struct Node {
    pub(super) value: Value,
    pub(super) place: Place,
}

impl Node {
    /// Whether this table, or one inside it, has a key of this name.
    pub(super) fn holds_key(&self, name: &str) -> bool {
        let Value::Table(members) = &self.value else { return false };
        members.iter().any(|member| member.name == name || member.node.holds_key(name))
    }
}

pub(super) enum Value {
    /// A string's content, or any other single value as it was written. The key decides how to
    /// read it, so an IMEI needs no quotes and the OID 8.10 does not become 8.1.
    Word(Zeroizing<String>),
    List(Vec<Node>),
    Table(Vec<Member>),
}

pub(super) struct Member {
    pub(super) name: String,
    pub(super) place: Place,
    pub(super) node: Node,
}

pub(super) fn parse(name: &str, text: &str) -> Result<Node, ConfigError> {
    let file: Arc<str> = name.into();
    let line_starts: Vec<_> =
        std::iter::once(0).chain(text.match_indices('\n').map(|(index, _)| index + 1)).collect();
    // Columns count characters, not bytes. Listing the UTF-8 continuation bytes once avoids
    // counting again for each value, which would take quadratic time in one long line.
    let continuations: Vec<_> = (0..text.len()).filter(|&at| !text.is_char_boundary(at)).collect();
    let chars_before = |offset| offset - continuations.partition_point(|&at| at < offset);
    let place = |offset: usize| {
        let line = line_starts.partition_point(|&start| start <= offset);
        let column = chars_before(offset) - chars_before(line_starts[line - 1]) + 1;
        Place::Text { file: file.clone(), line, column }
    };
    let root = DeTable::parse(text).map_err(|error| {
        let offset = error.span().map_or(0, |span| span.start);
        ConfigError::new(syntax_message(text, offset, error.message()), place(offset))
    })?;
    Ok(Node { value: table(root.into_inner(), &place), place: Place::File(file.clone()) })
}

/// The syntax error in another TOML file, such as a profile, worded as for the configuration.
pub(super) fn syntax_fault(text: &str) -> Option<String> {
    let error = DeTable::parse(text).err()?;
    let offset = error.span().map_or(0, |span| span.start);
    let (line, column) = input::line_and_column(text, offset);
    Some(format!("{} (at {line}:{column})", syntax_message(text, offset, error.message())))
}

/// Names the key on the faulty line, if it has one. The line is not quoted: it may hold a secret.
fn syntax_message(text: &str, offset: usize, cause: &str) -> String {
    let (number, _) = input::line_and_column(text, offset);
    let mut lines = text.split('\n').map(str::trim);
    let headers = lines.by_ref().take(number - 1).filter_map(|line| line.strip_prefix('['));
    let table = headers.last().map(leading_key).filter(|table| !table.is_empty());
    let line = lines.next().unwrap_or_default();
    let key = leading_key(line);
    let value = line[key.len()..].trim_start().strip_prefix('=').filter(|_| !key.is_empty());
    let subject = match (table, value) {
        (Some(table), Some(_)) => format!("{table}.{key}"),
        (None, Some(_)) => key.into(),
        (_, None) => "this line".into(),
    };
    let advice = advice(line, value.unwrap_or_default().trim_start());
    let advice = advice.map(|advice| format!("; {advice}")).unwrap_or_default();
    format!("{subject} is not valid TOML: {cause}{advice}")
}

/// How to correct the typing habit that most likely caused a faulty line.
fn advice(line: &str, value: &str) -> Option<&'static str> {
    let code = line.split('#').next().unwrap_or(line);
    let after_digits = value.trim_start_matches(|c: char| c.is_ascii_digit() || c == '-');
    let is_number = after_digits.len() < value.len();
    Some(match value.as_bytes() {
        _ if line.contains('\0') || line.starts_with("{\\rtf") => {
            "save the file as plain text in UTF-8"
        }
        _ if line.starts_with("```") => "remove the lines of backticks",
        _ if line.starts_with(';') || line.starts_with("//") => "a comment starts with #",
        _ if line[leading_key(line).len()..].starts_with(':') => "write = after the key",
        _ if code.contains(['“', '”', '„', '‘', '’', '«', '»']) => {
            "use straight quotes"
        }
        _ if value.starts_with(['−', '–', '—']) => "write the minus sign as a plain hyphen",
        [b'"', ..] if code.contains('\\') => "a backslash needs single quotes around it",
        [b'0', b'0'..=b'9', ..] => "put the digits in quotes",
        _ if is_number && after_digits.starts_with(',') => "write a decimal point, not a comma",
        _ if is_number => "write a number without its unit, and anything else in quotes",
        _ => return None,
    })
}

fn leading_key(text: &str) -> &str {
    text.split(|c: char| !c.is_ascii_alphanumeric() && !"_-.".contains(c)).next().unwrap_or(text)
}

fn table(table: DeTable<'_>, place: &dyn Fn(usize) -> Place) -> Value {
    let mut members: Vec<_> = table.into_iter().collect();
    members.sort_by_key(|(name, _)| name.span().start);
    let members = members.into_iter().map(|(name, value)| Member {
        place: place(name.span().start),
        name: name.into_inner().into_owned(),
        node: node(value, place),
    });
    Value::Table(members.collect())
}

fn node(value: Spanned<DeValue<'_>>, place: &dyn Fn(usize) -> Place) -> Node {
    let start = value.span().start;
    let value = match value.into_inner() {
        DeValue::String(text) => word(text),
        DeValue::Integer(number) => word(number.to_string()),
        DeValue::Float(number) => word(number.as_str()),
        DeValue::Boolean(flag) => word(flag.to_string()),
        DeValue::Datetime(time) => word(time.to_string()),
        DeValue::Array(items) => {
            Value::List(items.into_iter().map(|item| node(item, place)).collect())
        }
        DeValue::Table(members) => table(members, place),
    };
    Node { value, place: place(start) }
}

fn word(text: impl Into<String>) -> Value {
    Value::Word(Zeroizing::new(text.into()))
}

/// Applies one `KEY=VALUE`, making the tables on the way to the key.
pub(super) fn set(root: &mut Node, argument: &str) -> Result<(), ConfigError> {
    let argument = argument.trim();
    let key = leading_key(argument);
    let place = Place::Set(key.into());
    let fail = |message| ConfigError::new(message, place.clone());

    let names: Vec<_> = key.split('.').collect();
    let text = argument[key.len()..].trim_start().strip_prefix('=');
    let Some(text) = text.filter(|_| names.len() <= MAX_KEY_PARTS && !names.contains(&"")) else {
        return Err(fail("--set takes KEY=VALUE, such as ims.transport=tcp".into()));
    };
    let value = set_value(text.trim(), &place)
        .map_err(|error| fail(format!("{key} is not valid TOML: {}", error.message())))?;
    insert(root, &names, Node { value, place });
    Ok(())
}

fn set_value(text: &str, place: &Place) -> Result<Value, toml::de::Error> {
    if !text.starts_with(['"', '\'', '[', '{']) {
        return Ok(word(text));
    }
    let error = match DeValue::parse(text) {
        Ok(value) => return Ok(node(value, &|_| place.clone()).value),
        Err(error) => error,
    };
    match text.strip_prefix('[').and_then(|rest| rest.rsplit_once(']')) {
        Some((host, _port)) if host.parse::<Ipv6Addr>().is_ok() => Ok(word(text)),
        // A list from which the shell has removed the quotes.
        Some((items, "")) if !items.contains(['"', '\'']) => {
            let items = items.split(',').map(str::trim).filter(|item| !item.is_empty());
            let node = |item| Node { value: word(item), place: place.clone() };
            Ok(Value::List(items.map(node).collect()))
        }
        _ => Err(error),
    }
}

fn insert(parent: &mut Node, names: &[&str], new: Node) {
    let Some((&name, rest)) = names.split_first() else {
        *parent = new;
        return;
    };
    let empty_table = || Node { value: Value::Table(Vec::new()), place: new.place.clone() };
    let Value::Table(members) = &mut parent.value else {
        *parent = empty_table();
        return insert(parent, names, new);
    };
    let index = members.iter().position(|member| member.name == name).unwrap_or_else(|| {
        members.push(Member { name: name.into(), place: new.place.clone(), node: empty_table() });
        members.len() - 1
    });
    insert(&mut members[index].node, rest, new);
}
