//! Reads the steps of a case file, and the procedures that they include.

use std::sync::LazyLock;

use ecall_sip::Method;

use super::text::{self, MAX_ITEMS};
use crate::checks::{Evidence, Mark, Step};
use crate::findings::Side;
use crate::toml_file::{self, FileError, Value};

static PROCEDURES: LazyLock<Result<Value, FileError>> =
    LazyLock::new(|| toml_file::parse("procedures.toml", include_str!("procedures.toml")));

const METHODS: [&str; 14] = [
    "ACK",
    "BYE",
    "CANCEL",
    "INFO",
    "INVITE",
    "MESSAGE",
    "NOTIFY",
    "OPTIONS",
    "PRACK",
    "PUBLISH",
    "REFER",
    "REGISTER",
    "SUBSCRIBE",
    "UPDATE",
];
const MARKS: [(&str, Mark); 5] = [
    ("sos", Mark::Sos),
    ("accepted", Mark::Accepted),
    ("msd", Mark::Msd),
    ("refusal", Mark::Refusal),
    ("location", Mark::Location),
];

/// The file's steps, with each procedure written out. `clause` is for a step that names none.
pub(super) fn read(file: &Value, clause: &'static str) -> Result<Vec<Step>, FileError> {
    let procedures = PROCEDURES.as_ref().map_err(FileError::clone)?.members()?;
    let procedures: Vec<_> = procedures.iter().map(|it| (it.key(), it.items())).collect();
    let mut steps: Vec<Step> = Vec::new();
    for entry in text::list(file, "step")? {
        let tables = match entry.get("procedure") {
            Some(name) => entry.only(&["procedure"]).and_then(|_| name.one_of(&procedures))?,
            None => entry.items(),
        };
        for table in tables {
            let step = step(table, clause)?;
            if let Evidence::Response(_, method) = &step.evidence {
                let asks = |it: &Step| {
                    it.side != step.side
                        && matches!(&it.evidence, Evidence::Request(asked, _) if asked == method)
                };
                if !steps.iter().any(asks) {
                    let lack = "but no earlier step has the other side send one";
                    return Err(entry.error(format_args!("answers a request {method}, {lack}")));
                }
            }
            if steps.len() == MAX_ITEMS {
                return Err(entry.error(format_args!("is beyond the limit of {MAX_ITEMS} steps")));
            }
            steps.push(step);
        }
    }
    Ok(steps)
}

fn step(table: &Value, clause: &'static str) -> Result<Step, FileError> {
    table.only(&[
        "procedure",
        "name",
        "from",
        "request",
        "with",
        "without",
        "response",
        "to",
        "outside",
        "not_before",
        "within",
        "only_if_challenged",
        "or_cs_call",
        "clause",
        "expected",
    ])?;
    let name = text::name(table.require("name")?)?;
    let from = table.require("from")?;
    let side = from.one_of(&[("ue", Side::Ue), ("network", Side::Network)])?;
    let (evidence, described) = evidence(table)?;
    let is_message = matches!(evidence, Evidence::Request(..) | Evidence::Response(..));
    let flag = |key| table.optional(key, Value::flag).map(Option::unwrap_or_default);
    let step = Step {
        name,
        check: match side {
            Side::Ue => text::kept(format_args!("sequence/{name}")),
            Side::Network => "sequence/network",
        },
        clause: table.optional("clause", text::phrase)?.unwrap_or(clause),
        expected: table
            .optional("expected", text::phrase)?
            .unwrap_or_else(|| text::kept(described)),
        side,
        evidence,
        only_if_challenged: flag("only_if_challenged")?,
        or_cs_call: flag("or_cs_call")?,
        not_before: table.optional("not_before", text::seconds)?,
        within: table.optional("within", text::seconds)?,
    };
    if side == Side::Network && (!is_message || step.or_cs_call) {
        return Err(from.must_be("\"ue\" for a step outside SIP"));
    }
    if step.not_before.zip(step.within).is_some_and(|(least, most)| least > most) {
        return Err(table.require("within")?.must_be("no less than not_before"));
    }
    Ok(step)
}

/// What shows that the step has happened, and the same in words.
fn evidence(table: &Value) -> Result<(Evidence, String), FileError> {
    let method = |value: &Value| value.one_of(&METHODS.map(|name| (name, name))).map(Method::from);
    let what = text::one_key(table, &["request", "response", "outside"])?;
    let refuse = |keys: &[&str]| match keys.iter().find_map(|key| table.get(key)) {
        Some(stray) => Err(stray.error(format_args!("cannot go with {}", what.key()))),
        None => Ok(()),
    };
    match what.key() {
        "request" => {
            refuse(&["to"])?;
            let (method, mut marks) = (method(what)?, Vec::new());
            let mut words = format!("a request {method}");
            for key in ["with", "without"] {
                for mark in text::list(table, key)? {
                    marks.push((mark.one_of(&MARKS)?, key == "with"));
                    words.extend([" ", key, " ", mark.text()?]);
                }
            }
            Ok((Evidence::Request(method, marks), words))
        }
        "response" => {
            refuse(&["with", "without"])?;
            let (status, method) = (what.number(100..=699)?, method(table.require("to")?)?);
            let words = format!("{status} to the {method}");
            Ok((Evidence::Response(status, method), words))
        }
        _ => {
            refuse(&["with", "without", "to"])?;
            let (evidence, words) = what.one_of(&[
                ("inband-msd", (Evidence::InbandMsd, "this call's MSD, in-band")),
                ("cs-call", (Evidence::CsCall, "a CS eCall of the same kind")),
                ("cs-msd", (Evidence::CsMsd, "this call's MSD, in the CS call")),
            ])?;
            // The modems' own timers bound the transfer of an MSD.
            if !matches!(evidence, Evidence::CsCall) {
                refuse(&["not_before", "within"])?;
            }
            Ok((evidence, words.into()))
        }
    }
}
