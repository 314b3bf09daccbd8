//! One case on the page: its failures, ladder, timings, MSDs and passed checks.

use chrono::DateTime;
use maud::{Markup, html};

use super::markup::{Text, badge, left_out, tone};
use super::{ladder, msd};
use crate::findings::{Case, Leniency, Side, Verdict};
use crate::report::timings;
use crate::report::wording::{counted, frame, shortened, why_not_run};

/// The most verdicts in each list of a case.
const MAX_VERDICTS: usize = 1000;

/// The case in full. `number` is its place in the run, from which the links to it are made.
pub(super) fn section(number: usize, case: &Case, open: bool) -> Markup {
    html! {
        details.case open[open] {
            summary {
                (badge(case.outcome())) " "
                b { (Text(&case.name)) } " " (Text(&case.title)) " "
                span.quiet { (Text(&case.variant)) }
            }
            // A browser opens the `details` around the target of a link, so the id is on the inside.
            div.body id={ "c" (number) } {
                @if let Some(why) = why_not_run(case) {
                    p.notice { "Not run to its end: " (Text(why)) }
                }
                @if let Some(why) = &case.inconclusive {
                    p.notice { "Inconclusive: " (Text(why)) }
                }
                (findings(number, case, case.failures(Side::Ue).collect()))
                @if case.warnings().next().is_some() {
                    h3 { "Warnings, which fail nothing" }
                    (findings(number, case, case.warnings().collect()))
                }
                @if case.waived().next().is_some() {
                    h3 { "Not met, but waived by the case" }
                    (findings(number, case, case.waived().collect()))
                }
                @if timings::start(case).is_some() {
                    div.columns {
                        div { (ladder::ladder(number, case)) }
                        aside { (msd::all(case)) (intervals(case)) }
                    }
                }
                @if case.failures(Side::Network).next().is_some() {
                    h3 { "The network's departures" }
                    (findings(number, case, case.failures(Side::Network).collect()))
                }
                (passed(case))
                a.back href="#cases" { "All cases" }
            }
        }
        "\n"
    }
}

/// Checks that were not met, each with a link to its message if the ladder has that.
fn findings(number: usize, case: &Case, verdicts: Vec<&Verdict>) -> Markup {
    let in_ladder = case.messages.len().min(ladder::MAX_MESSAGES);
    let place = |verdict: &Verdict| {
        html! {
            @match verdict.message.map(|index| index + 1) {
                Some(nth) if nth <= in_ladder => {
                    a href={ "#" (ladder::message_id(number, nth)) } { "message " (nth) }
                },
                Some(nth) => { "message " (nth) },
                None => {},
            }
            @if let Some(frame) = frame(case, verdict) { ", frame " (frame) }
        }
    };
    html! {
        @for verdict in verdicts.iter().take(MAX_VERDICTS) {
            (finding(verdict, &place(verdict)))
        }
        (left_out(verdicts.len(), MAX_VERDICTS, "verdict"))
    }
}

/// A failed check. `place` says where it was seen.
pub(super) fn finding(verdict: &Verdict, place: &Markup) -> Markup {
    html! {
        div.finding.(tone(verdict)) {
            p {
                b { (Text(&verdict.row)) } " "
                span { (Text(verdict.clause)) } " "
                code { (verdict.check) } " "
                span { (place) }
            }
            dl {
                dt { "Expected" }
                dd { (Text(&verdict.expected)) }
                dt { "Got" }
                dd { code { (Text(&shortened(&verdict.got))) } }
                @if let Some(Leniency::Waived(reason)) = verdict.leniency {
                    dt { "Reason" }
                    dd { (Text(reason)) }
                }
            }
        }
    }
}

fn intervals(case: &Case) -> Markup {
    let seconds = timings::start(case).and_then(|start| i64::try_from(start.as_secs()).ok());
    html! {
        h3 { "Timings" }
        dl.timings {
            @if let Some(start) = seconds.and_then(|seconds| DateTime::from_timestamp(seconds, 0)) {
                dt { "Start" }
                dd { (start.to_string()) }
            }
            @for (name, time) in timings::intervals(case) {
                dt { (name) }
                dd { (timings::shown(time)) }
            }
        }
    }
}

fn passed(case: &Case) -> Markup {
    let passed = || case.verdicts.iter().filter(|verdict| verdict.passed);
    let count = passed().count();
    html! {
        @if count > 0 {
            details.checks {
                summary { (counted(count, "check")) " passed, by the UE or the network" }
                div {
                    table {
                        thead {
                            tr {
                                @for name in ["Message", "Clause", "Row", "Expected", "Got"] {
                                    th { (name) }
                                }
                            }
                        }
                        tbody {
                            @for verdict in passed().take(MAX_VERDICTS) { (passed_row(verdict)) }
                        }
                    }
                }
                (left_out(count, MAX_VERDICTS, "verdict"))
            }
        }
    }
}

fn passed_row(verdict: &Verdict) -> Markup {
    html! {
        tr {
            td {
                @if let Some(index) = verdict.message { (index + 1) }
                @if verdict.side == Side::Network { " (network)" }
            }
            td { (Text(verdict.clause)) }
            td { (Text(&verdict.row)) }
            td { (Text(&verdict.expected)) }
            td { (Text(&shortened(&verdict.got))) }
        }
    }
}
