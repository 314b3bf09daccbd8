//! Reads a check that a case file adds to a step.

use super::text;
use crate::checks::{CaseCheck, Evidence, MSD_FIELDS, Step, Subject, Test, TestCase};
use crate::toml_file::{FileError, Value};

const TESTS: [&str; 6] = ["present", "equals", "contains", "lacks", "at_least", "at_most"];

/// `clause` is for a check that names none.
pub(super) fn read(
    table: &Value,
    case: &TestCase,
    clause: &'static str,
) -> Result<CaseCheck, FileError> {
    table.only(
        &[&["name", "step", "header", "msd", "field", "warning", "clause"], &TESTS[..]].concat(),
    )?;
    let own_name = table.require("name")?;
    let name = text::kept(format_args!("{}/{}", case.name, text::name(own_name)?));
    if case.checks.iter().any(|other| other.name.eq_ignore_ascii_case(name)) {
        return Err(own_name.must_be("a name that no other check of the case has"));
    }
    let steps: Vec<_> = case.steps.iter().map(|step| (step.name, step)).collect();
    let step = table.require("step")?.one_of(&steps)?;
    let (subject, row) = subject(text::one_key(table, &["header", "msd", "field"])?, step)?;

    let given = table.members()?.iter().filter(|it| TESTS.contains(&it.key()));
    let (tests, words): (Vec<_>, Vec<_>) = given.map(test).collect::<Result<_, _>>()?;
    if tests.is_empty() {
        return Err(table.error(format_args!("needs one of the keys {}", TESTS.join(", "))));
    }
    let least =
        tests.iter().find_map(|it| if let Test::AtLeast(it) = it { Some(*it) } else { None });
    if let Some(least) = least
        && tests.iter().any(|it| matches!(it, Test::AtMost(most) if *most < least))
    {
        return Err(table
            .require("at_most")?
            .must_be(format_args!("no less than at_least, {least}")));
    }
    Ok(CaseCheck {
        name,
        step: step.name,
        clause: table.optional("clause", text::phrase)?.unwrap_or(clause),
        row: text::kept(format_args!("{row} (step {})", step.name)),
        expected: text::kept(words.join(", and ")),
        subject,
        tests,
        is_warning: table.optional("warning", Value::flag)?.unwrap_or_default(),
    })
}

/// What the check looks at, and the same in words.
fn subject(value: &Value, step: &Step) -> Result<(Subject, String), FileError> {
    let (subject, words) = match value.key() {
        "header" => {
            let name = text::name(value)?;
            (Subject::Header(name), name.into())
        }
        "msd" => (Subject::Msd(value.one_of(&MSD_FIELDS)?), format!("MSD: {}", value.text()?)),
        _ => {
            let (subject, words) = value.one_of(&[
                ("request-uri", (Subject::RequestUri, "Request-URI")),
                ("body", (Subject::Body, "Message-body")),
                ("codecs", (Subject::Codecs, "SDP: audio formats")),
            ])?;
            (subject, words.into())
        }
    };
    match (&step.evidence, subject) {
        (Evidence::Request(..), _)
        | (Evidence::Response(..), Subject::Header(_) | Subject::Body | Subject::Codecs)
        | (Evidence::InbandMsd | Evidence::CsMsd, Subject::Msd(_)) => Ok((subject, words)),
        _ => Err(value.error(format_args!("names what the step {} does not have", step.name))),
    }
}

/// One test, and the same in words.
fn test(value: &Value) -> Result<(Test, String), FileError> {
    const BOUND: f64 = 1e12;
    Ok(match value.key() {
        "present" if value.flag()? => (Test::Present(true), "present".into()),
        "present" => (Test::Present(false), "absent".into()),
        "equals" => {
            let choices: Vec<_> =
                value.items().iter().map(text::phrase).collect::<Result<_, _>>()?;
            if !(1..=text::MAX_ITEMS).contains(&choices.len()) {
                return Err(value.must_be(format_args!("1 to {} values", text::MAX_ITEMS)));
            }
            let words = choices.join(" or ");
            (Test::Equals(choices), words)
        }
        "contains" => text::phrase(value).map(|it| (Test::Contains(it), format!("with {it}")))?,
        "lacks" => text::phrase(value).map(|it| (Test::Lacks(it), format!("without {it}")))?,
        "at_least" => {
            value.number(-BOUND..=BOUND).map(|it| (Test::AtLeast(it), format!("at least {it}")))?
        }
        _ => value.number(-BOUND..=BOUND).map(|it| (Test::AtMost(it), format!("at most {it}")))?,
    })
}
