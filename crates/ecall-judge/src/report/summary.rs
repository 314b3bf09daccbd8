//! The report on standard output, as text or as JSON lines.

use std::fmt::Write;
use std::io;
use std::path::Path;

use serde_json::{Value, json};

use super::run::Run;
use super::wording::{
    counted, explain, frame, label, lines, remarks, score, why_not_run, why_open,
};
use crate::findings::{Case, Leniency, Outcome, Side, Verdict};
use crate::terminal::{is_unprintable, print};

const INDENT: &str = "         ";

/// What goes to standard output.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Style {
    /// A line a case, and the failures.
    Text,
    /// One object a line.
    Json,
}

pub(super) fn open(style: Style, title: &str) -> io::Result<()> {
    match style {
        Style::Text => print(title).and_then(|()| print("")),
        Style::Json => Ok(()),
    }
}

pub(super) fn note(style: Style, text: &str) -> io::Result<()> {
    match style {
        Style::Text => print(&format!("note     {text}")),
        Style::Json => print_json(&json!({ "event": "note", "text": text })),
    }
}

pub(super) fn case(style: Style, case: &Case) -> io::Result<()> {
    let (word, key) = match case.outcome() {
        Outcome::Pass => ("pass", "pass"),
        Outcome::Fail => ("FAIL", "fail"),
        Outcome::Inconclusive => ("INCONC", "inconclusive"),
        Outcome::NotRun => ("not run", "not_run"),
    };
    if style == Style::Json {
        let list = |verdicts: &mut dyn Iterator<Item = &Verdict>| {
            verdicts.map(|verdict| verdict_json(case, verdict)).collect::<Vec<_>>()
        };
        return print_json(&json!({
            "event": "case", "name": case.name, "title": case.title, "variant": case.variant,
            "outcome": key, "not_run": why_not_run(case), "inconclusive": case.inconclusive,
            "checks": score(case).1, "failures": list(&mut case.failures(Side::Ue)),
            "departures": list(&mut case.failures(Side::Network)),
            "warnings": list(&mut case.warnings()), "waived": list(&mut case.waived()),
        }));
    }
    print(format!("{word:<9}{}  {}", label(case), case.title).trim_end())?;
    for (verdict, count) in case.faults().map(|it| (it, 1)).chain(distinct(remarks(case))) {
        let more = (count > 1).then(|| format!("  in all    {}", counted(count, "time")));
        for line in explain(case, verdict).into_iter().chain(more) {
            print(&format!("{INDENT}{line}"))?;
        }
    }
    let Some(why) = why_open(case) else { return Ok(()) };
    match case.outcome() {
        Outcome::Fail => print(&format!("{INDENT}not judged to its end: {why}")),
        Outcome::Inconclusive => print(&format!("{INDENT}inconclusive, because {why}")),
        _ => print(&format!("{INDENT}because {why}")),
    }
}

/// The first of each set of verdicts that say the same, with the size of the set.
fn distinct<'a>(verdicts: impl Iterator<Item = &'a Verdict>) -> Vec<(&'a Verdict, usize)> {
    let gist = |it: &'a Verdict| (it.check, it.side, &it.expected, &it.got);
    let mut sets: Vec<(&Verdict, usize)> = Vec::new();
    for verdict in verdicts {
        match sets.iter_mut().find(|(first, _)| gist(first) == gist(verdict)) {
            Some((_, count)) => *count += 1,
            None => sets.push((verdict, 1)),
        }
    }
    sets
}

pub(super) fn close(style: Style, run: &Run, dir: Option<&Path>) -> io::Result<()> {
    let totals = run.totals;
    if style == Style::Json {
        return print_json(&json!({
            "event": "totals", "title": run.title,
            "passed": totals.passed, "failed": totals.failed, "not_run": totals.not_run,
            "inconclusive": totals.inconclusive, "warnings": run.warnings, "waived": run.waived,
            "record": run.record.json(),
        }));
    }
    if !run.departures.is_empty() {
        print("")?;
        let weight = run.record.weight_of_departures();
        print(&format!("The network's departures from the tables, which {weight}:"))?;
    }
    for departure in run.departures.values() {
        let place = format!("{}, first in {}", counted(departure.count, "time"), departure.case);
        for line in lines(&departure.first, Some(place)) {
            print(&format!("{INDENT}{line}"))?;
        }
    }
    print("")?;
    for (label, value) in run.record.lines() {
        print(&format!("{label:<15}{value}"))?;
    }
    print("")?;
    let remarks = [(run.warnings, "warning"), (run.waived, "waived check")];
    let remarks = remarks.iter().filter(|(count, _)| *count > 0);
    let remarks: String =
        remarks.map(|(count, noun)| format!("; {}", counted(*count, noun))).collect();
    print(&format!("{totals}{remarks}"))?;
    dir.map_or(Ok(()), |dir| print(&format!("Report: {}", dir.join("report.html").display())))
}

fn verdict_json(case: &Case, verdict: &Verdict) -> Value {
    let reason = match verdict.leniency {
        Some(Leniency::Waived(reason)) => Some(reason),
        _ => None,
    };
    json!({
        "check": verdict.check, "clause": verdict.clause, "row": verdict.row,
        "expected": verdict.expected, "got": verdict.got,
        "message": verdict.message.map(|index| index + 1), "offset": verdict.offset,
        "frame": frame(case, verdict), "reason": reason,
        "side": if verdict.side == Side::Ue { "ue" } else { "network" },
    })
}

/// Uses JSON's own escapes, so a reader gets the exact text and a terminal nothing to obey.
fn print_json(value: &Value) -> io::Result<()> {
    let mut line = String::new();
    for character in value.to_string().chars() {
        if is_unprintable(character) {
            write!(line, "\\u{:04x}", u32::from(character)).map_err(io::Error::other)?;
        } else {
            line.push(character);
        }
    }
    print(&line)
}
