//! Reads a case file: its names, its scenario, its conditions and its waivers.

use std::time::Duration;

use super::text::{self, MAX_ITEMS};
use super::{checks, steps};
use crate::checks::{Challenge, Kind, Radio, Script, TestCase, catalogue};
use crate::findings::Side;
use crate::toml_file::{FileError, Value, suggestion};

/// What a file that extends no case starts from.
const BLANK: TestCase = TestCase {
    name: "",
    title: "",
    file: None,
    kind: Kind::Automatic,
    script: Script {
        registration: true,
        challenge: Challenge::Sound,
        short_registration: None,
        refuses_location: false,
        reliable_provisional: false,
        status: Some(200),
        ack: Some(true),
        request: None,
        inband_request: false,
        talk: Duration::from_millis(250),
        callback: false,
        ecall_flag: true,
        cs: true,
    },
    radio: None,
    ipsec: None,
    position_known: None,
    can_update: true,
    all_variants: false,
    offers_evs: false,
    steps: Vec::new(),
    checks: Vec::new(),
    waivers: Vec::new(),
};

/// `bases` are the cases that it may extend, and `others` those whose names it must not take.
pub(super) fn read(
    file: &Value,
    path: Option<&'static str>,
    bases: &[&'static TestCase],
    others: &[&'static TestCase],
) -> Result<TestCase, FileError> {
    file.only(&[
        "name",
        "title",
        "clause",
        "extends",
        "scenario",
        "conditions",
        "agent",
        "step",
        "check",
        "waive",
    ])?;
    let bases: Vec<_> = bases.iter().map(|case| (case.name, *case)).collect();
    let mut case = file.optional("extends", |it| it.one_of(&bases))?.cloned().unwrap_or(BLANK);
    let name = file.require("name")?;
    (case.name, case.file, case.all_variants) = (text::name(name)?, path, false);
    if let Some(other) = others.iter().find(|it| it.name.eq_ignore_ascii_case(case.name)) {
        let owner = other.file.unwrap_or("a built-in case");
        return Err(name.error(format_args!("is {}, which {owner} has already", case.name)));
    }
    case.title = text::phrase(file.require("title")?)?;
    let clause = file.optional("clause", text::phrase)?;
    let clause = clause.unwrap_or_else(|| text::kept(format_args!("Case {}", case.name)));

    file.optional("scenario", |table| scenario(table, &mut case))?;
    file.optional("conditions", |table| conditions(table, &mut case))?;
    file.optional("agent", |table| agent(table, &mut case))?;
    if file.get("step").is_some() {
        (case.steps, case.checks) = (steps::read(file, clause)?, Vec::new());
    }
    if case.steps.iter().all(|step| step.side != Side::Ue) {
        return Err(file.error("has no step of the UE; add a [[step]], or name a case in extends"));
    }
    for table in text::list(file, "check")? {
        case.checks.push(checks::read(table, &case, clause)?);
    }
    file.optional("waive", |table| waivers(table, &mut case))?;
    Ok(case)
}

fn scenario(table: &Value, case: &mut TestCase) -> Result<(), FileError> {
    table.only(&[
        "trigger",
        "status",
        "ack",
        "request",
        "inband_request",
        "talk",
        "callback",
        "refuses_location",
        "reliable_provisional",
        "registration",
        "challenge",
        "short_registration",
        "ecall_flag",
        "cs",
    ])?;
    let script = &mut case.script;
    for value in table.members()? {
        let is_none = value.text().is_ok_and(|it| it.eq_ignore_ascii_case("none"));
        match value.key() {
            "trigger" => {
                let kinds = [
                    ("automatic", Kind::Automatic),
                    ("manual", Kind::Manual),
                    ("test", Kind::Test),
                ];
                case.kind = value.one_of(&kinds)?;
            }
            "status" if is_none => script.status = None,
            "status" => {
                let status = value.number(200..=699).ok().filter(|it| !(201..300).contains(it));
                let wrong = || value.must_be("200, a failure from 300 to 699, or \"none\"");
                script.status = Some(status.ok_or_else(wrong)?);
            }
            "ack" => {
                let acks = [("positive", Some(true)), ("negative", Some(false)), ("none", None)];
                script.ack = value.one_of(&acks)?;
            }
            "request" if is_none => script.request = None,
            "request" => script.request = Some(text::name(value)?),
            "inband_request" => script.inband_request = value.flag()?,
            "talk" => script.talk = text::seconds(value)?,
            "callback" => script.callback = value.flag()?,
            "refuses_location" => script.refuses_location = value.flag()?,
            "reliable_provisional" => script.reliable_provisional = value.flag()?,
            "registration" => script.registration = value.flag()?,
            "challenge" => {
                script.challenge = value.one_of(&[
                    ("sound", Challenge::Sound),
                    ("wrong-mac", Challenge::WrongMac),
                    ("stale-sqn", Challenge::StaleSqn),
                ])?;
            }
            "short_registration" => script.short_registration = Some(value.number(2..=3600)?),
            "ecall_flag" => script.ecall_flag = value.flag()?,
            _ => script.cs = value.flag()?,
        }
    }
    Ok(())
}

fn conditions(table: &Value, case: &mut TestCase) -> Result<(), FileError> {
    for value in table.only(&["radio", "ipsec", "position_known", "can_update"])?.members()? {
        match value.key() {
            "radio" => {
                let radios =
                    [("e-utran", Radio::Eutran), ("lte", Radio::Eutran), ("nr", Radio::Nr)];
                case.radio = Some(value.one_of(&radios)?);
            }
            "ipsec" => case.ipsec = Some(value.flag()?),
            "position_known" => case.position_known = Some(value.flag()?),
            _ => case.can_update = value.flag()?,
        }
    }
    Ok(())
}

fn agent(table: &Value, case: &mut TestCase) -> Result<(), FileError> {
    for value in table.only(&["variants", "offers_evs"])?.members()? {
        match value.key() {
            "variants" => {
                case.all_variants = value.one_of(&[("all", true), ("covering", false)])?
            }
            _ => case.offers_evs = value.flag()?,
        }
    }
    Ok(())
}

/// A waiver of a check that does not exist would hide a slip of the pen, so it is an error.
fn waivers(table: &Value, case: &mut TestCase) -> Result<(), FileError> {
    let own = case.steps.iter().map(|it| it.check).chain(case.checks.iter().map(|it| it.name));
    let known: Vec<_> = catalogue().map(|check| check.name).chain(own).collect();
    for reason in table.members()? {
        let Some(name) = known.iter().find(|it| it.eq_ignore_ascii_case(reason.key())) else {
            let hint = suggestion(reason.key(), &known);
            return Err(reason.error(format_args!("names no check; {hint}")));
        };
        if case.waivers.len() == MAX_ITEMS {
            return Err(reason.error(format_args!("is beyond the limit of {MAX_ITEMS} waivers")));
        }
        if reason.flag().is_ok() {
            return Err(reason.must_be("the reason for the waiver, which the report will give"));
        }
        case.waivers.push((name, text::phrase(reason)?));
    }
    Ok(())
}
