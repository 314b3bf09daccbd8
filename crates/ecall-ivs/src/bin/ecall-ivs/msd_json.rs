//! An MSD from JSON, with serde's errors put in terms of keys and ranges.

use ecall_ivs::input;
use ecall_msd::Msd;
use serde_json::Deserializer;

use crate::failure::Failure;

pub(crate) fn parse(name: &str, text: &str) -> Result<Msd, Failure> {
    let Some((offset, first)) = text.char_indices().find(|(_, c)| !c.is_whitespace()) else {
        return Err(Failure::bad_input("the MSD is empty", name));
    };
    if first != '{' {
        let (line, column) = input::line_and_column(text, offset);
        let cause = format!("the MSD opens with {first:?}; it must be one JSON object and no more");
        return Err(Failure::bad_input(cause, format!("{name}:{line}:{column}")));
    }
    let failure = |key: &str, error: &serde_json::Error| {
        let (line, column) = (error.line(), error.column());
        let message = error.to_string();
        let cause = message.trim_end_matches(&format!(" at line {line} column {column}"));
        let cause = if error.is_data() {
            explain(key, cause)
        } else {
            format!("the MSD is not valid JSON: {cause}")
        };
        Failure::bad_input(cause, format!("{name}:{line}:{}", column.max(1)))
    };
    let mut json = Deserializer::from_str(text);
    let msd = serde_path_to_error::deserialize(&mut json)
        .map_err(|error| failure(&error.path().to_string(), error.inner()))?;
    json.end().map_err(|error| failure(".", &error))?;
    Ok(msd)
}

/// `key` is "." for the whole object. The MSD library's own causes already continue the key.
fn explain(key: &str, cause: &str) -> String {
    let member = |name: &str| match (key, name.trim_matches('`')) {
        (".", name) => name.to_owned(),
        (_, name) => format!("{key}.{name}"),
    };
    if let Some(name) = cause.strip_prefix("missing field ") {
        return format!("{} is missing", member(name));
    }
    if let Some(name) = cause.strip_prefix("duplicate field ") {
        return format!("{} is given twice", member(name));
    }
    let Some((problem, expected)) = cause.rsplit_once(", expected ") else {
        return format!("{key} {cause}");
    };
    match problem.split_once(": ") {
        Some(("invalid type" | "invalid value", found)) => {
            format!("{key} is {found}; it must be {}", expected.replace("sequence", "list"))
        }
        _ if problem.starts_with("unknown field") => {
            format!("{key} is an unknown key; expected {expected}")
        }
        _ => format!("{key}: {cause}"),
    }
}
