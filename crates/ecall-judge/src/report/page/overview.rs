//! The page around the cases: its head, the totals, the table of cases and the network's departures.

use std::ops::Range;

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::case::finding;
use super::markup::{Text, badge};
use crate::findings::{Case, Outcome};
use crate::report::run::{Run, Totals};
use crate::report::timings;
use crate::report::wording::{counted, score, shortened, why_open};

/// The page runs no script and fetches nothing, even if an escape were missed.
const POLICY: &str =
    "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'";
/// Marks where the cases go. Text cannot imitate it, since `<` is always escaped.
const SECTIONS: &str = "<!-- the cases -->";

/// A case in the table.
pub(super) struct Row {
    number: usize,
    outcome: Outcome,
    name: String,
    /// The cells after the name.
    cells: Markup,
    /// Where in the spool the case is in full, if the page shows it so.
    pub(super) section: Option<Range<u64>>,
}

impl Row {
    pub(super) fn new(number: usize, case: &Case, section: Option<Range<u64>>) -> Self {
        let (outcome, name) = (case.outcome(), shortened(&case.name));
        Self { number, outcome, name, cells: cells(case), section }
    }
}

/// The HTML before the cases in full, and the HTML after them.
pub(super) fn around_sections(run: &Run, rows: &[Row], is_abridged: bool) -> (String, String) {
    let sections = rows.iter().filter(|row| row.section.is_some()).count();
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (Text(&run.title)) ": " (run.totals.to_string()) }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                header { h1 { (Text(&run.title)) } (totals(run.totals)) }
                main {
                    @for note in &run.notes { p.notice { (Text(note)) } }
                    @if is_abridged {
                        p.notice {
                            "Of " (run.totals.cases()) " cases, this page lists " (rows.len())
                            " and shows " (sections) " in full, failures first. "
                            "junit.xml and calls.pcap hold them all."
                        }
                    }
                    @if rows.is_empty() {
                        p.notice { "There are no cases." }
                    } @else {
                        (table(rows))
                    }
                    @if !run.departures.is_empty() { (departures(run)) }
                    (record(run))
                    @if sections > 0 { h2 { "Case by case" } }
                    (PreEscaped(SECTIONS))
                }
                footer { "ecall-sim " (env!("CARGO_PKG_VERSION")) }
            }
        }
    };
    let (before, after) = page.0.split_once(SECTIONS).unwrap_or((&page.0, ""));
    (before.into(), after.into())
}

fn totals(totals: Totals) -> Markup {
    let counts = [
        (totals.failed, "fail", "failed"),
        (totals.inconclusive, "skip", "inconclusive"),
        (totals.not_run, "skip", "not run"),
        (totals.passed, "pass", "passed"),
    ];
    html! {
        p.totals {
            @for (count, class, word) in counts {
                @if count > 0 || word != "inconclusive" {
                    span class=(if count == 0 { "quiet" } else { class }) {
                        b { (count) } " " (word)
                    }
                }
            }
        }
    }
}

fn table(rows: &[Row]) -> Markup {
    html! {
        div id="cases" tabindex="0" role="region" aria-label="Cases" {
            table {
                thead {
                    tr {
                        @for name in ["Result", "Case", "Subject", "Conditions"] { th { (name) } }
                        th.number { "Checks" }
                        th.number { "Time" }
                    }
                }
                tbody {
                    @for row in rows {
                        tr {
                            td { (badge(row.outcome)) }
                            td {
                                @if row.section.is_some() {
                                    a href={ "#c" (row.number) } { (Text(&row.name)) }
                                } @else {
                                    (Text(&row.name))
                                }
                            }
                            (row.cells)
                        }
                    }
                }
            }
        }
    }
}

/// The subject with the reason why the case did not pass, then its conditions, score and length.
fn cells(case: &Case) -> Markup {
    let failure = case.faults().next().map(|first| {
        let more = match case.faults().count() - 1 {
            0 => String::new(),
            more => format!(", and {more} more"),
        };
        ("fail", format!("{}{more}", first.row))
    });
    let reason = failure.or_else(|| Some(("skip", why_open(case)?.into())));
    let remarks = [(case.warnings().count(), "warning"), (case.waived().count(), "waived check")];
    let (passed, checked) = score(case);
    html! {
        td {
            (Text(&shortened(&case.title)))
            @if let Some((class, text)) = reason { small class=(class) { (Text(&shortened(&text))) } }
            @for (count, noun) in remarks {
                @if count > 0 { small.skip { (counted(count, noun)) } }
            }
        }
        td.quiet { (Text(&shortened(&case.variant))) }
        td.number { @if checked > 0 { (passed) "/" (checked) } }
        td.number { @if checked > 0 { (timings::shown(timings::length(case))) } }
    }
}

fn record(run: &Run) -> Markup {
    html! {
        h2 { "Record" }
        dl id="record" {
            @for (label, value) in run.record.lines() {
                dt { (label) }
                dd { (Text(&value)) }
            }
        }
    }
}

fn departures(run: &Run) -> Markup {
    html! {
        details id="departures" {
            summary {
                "The network departs from the tables in " (counted(run.departures.len(), "way")) " "
                span.quiet { "(these " (run.record.weight_of_departures()) ")" }
            }
            @for departure in run.departures.values() {
                @let times = counted(departure.count, "time");
                (finding(&departure.first, &html! { (times) ", first in " (Text(&departure.case)) }))
            }
        }
    }
}
