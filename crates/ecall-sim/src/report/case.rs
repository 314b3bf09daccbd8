//! One case on the page: its failures, ladder, timings, MSDs and passed checks.

use std::io::{self, Write};

use chrono::DateTime;

use super::markup::Text;
use super::summary::shortened;
use super::{counted, ladder, msd, timings, why_not_run};
use crate::findings::{Case, Outcome, Side, Verdict};

/// The most verdicts in each list of a case.
const MAX_VERDICTS: usize = 1000;

pub(super) fn badge(outcome: Outcome) -> &'static str {
    match outcome {
        Outcome::Pass => "<span class='badge pass'>Pass</span>",
        Outcome::Fail => "<span class='badge fail'>Fail</span>",
        Outcome::NotRun => "<span class='badge skip'>Not run</span>",
    }
}

/// The class that colours a side's failed check.
pub(super) fn tone(side: Side) -> &'static str {
    match side {
        Side::Ue => "fail",
        Side::Network => "departure",
    }
}

pub(super) fn write(
    out: &mut impl Write,
    number: usize,
    case: &Case,
    open: bool,
) -> io::Result<()> {
    // A browser opens the `details` around the target of a link, so the id is on the inside.
    writeln!(
        out,
        "<details class=case{}><summary>{} <b>{}</b> {} <span class=quiet>{}</span></summary>\
         <div class=body id=c{number}>",
        if open { " open" } else { "" },
        badge(case.outcome()),
        Text(&case.name),
        Text(&case.title),
        Text(&case.variant),
    )?;
    if let Some(why) = why_not_run(case) {
        writeln!(out, "<p class=notice>Not run to its end: {}</p>", Text(why))?;
    }
    findings(out, number, case, Side::Ue)?;
    if timings::start(case).is_some() {
        writeln!(out, "<div class=columns><div>")?;
        ladder::write(out, number, case)?;
        writeln!(out, "</div><aside>")?;
        msd::write_all(out, case)?;
        intervals(out, case)?;
        writeln!(out, "</aside></div>")?;
    }
    if case.failures(Side::Network).next().is_some() {
        writeln!(out, "<h3>The network's departures</h3>")?;
        findings(out, number, case, Side::Network)?;
    }
    passed(out, case)?;
    writeln!(out, "<a class=back href=#cases>All cases</a></div></details>")
}

fn findings(out: &mut impl Write, number: usize, case: &Case, side: Side) -> io::Result<()> {
    for verdict in case.failures(side).take(MAX_VERDICTS) {
        let place = verdict.message.map(|index| match index + 1 {
            nth if index < case.messages.len().min(ladder::MAX_MESSAGES) => {
                format!("<a href=#c{number}m{nth}>message {nth}</a>")
            }
            nth => format!("message {nth}"),
        });
        finding(out, verdict, &place.unwrap_or_default())?;
    }
    left_out(out, case.failures(side).count(), MAX_VERDICTS, "verdict")
}

/// A failed check. `place` is HTML.
pub(super) fn finding(out: &mut impl Write, verdict: &Verdict, place: &str) -> io::Result<()> {
    writeln!(
        out,
        "<div class='finding {}'><p><b>{}</b> <span>{}</span> <code>{}</code> <span>{place}</span>\
         </p><dl><dt>Expected<dd>{}<dt>Got<dd><code>{}</code></dl></div>",
        tone(verdict.side),
        Text(&verdict.row),
        Text(verdict.clause),
        Text(verdict.check),
        Text(&verdict.expected),
        Text(&shortened(&verdict.got)),
    )
}

/// Owns up to a limit, if it was reached.
pub(super) fn left_out(out: &mut impl Write, all: usize, max: usize, noun: &str) -> io::Result<()> {
    match all.saturating_sub(max) {
        0 => Ok(()),
        more => writeln!(out, "<p class=notice>Not shown: {}.</p>", counted(more, noun)),
    }
}

fn intervals(out: &mut impl Write, case: &Case) -> io::Result<()> {
    writeln!(out, "<h3>Timings</h3><dl class=timings>")?;
    let start = timings::start(case).and_then(|start| i64::try_from(start.as_secs()).ok());
    if let Some(start) = start.and_then(|seconds| DateTime::from_timestamp(seconds, 0)) {
        writeln!(out, "<dt>Start<dd>{start}")?;
    }
    for (name, time) in timings::intervals(case) {
        writeln!(out, "<dt>{name}<dd>{}", timings::shown(time))?;
    }
    writeln!(out, "</dl>")
}

fn passed(out: &mut impl Write, case: &Case) -> io::Result<()> {
    let passed = || case.verdicts.iter().filter(|verdict| verdict.passed);
    let count = passed().count();
    if count == 0 {
        return Ok(());
    }
    writeln!(
        out,
        "<details class=checks><summary>{} passed, by the UE or the network</summary><div><table><thead>\
         <tr><th>Message<th>Clause<th>Row<th>Expected<th>Got<tbody>",
        counted(count, "check")
    )?;
    for verdict in passed().take(MAX_VERDICTS) {
        writeln!(
            out,
            "<tr><td>{}{}<td>{}<td>{}<td>{}<td>{}",
            verdict.message.map(|index| (index + 1).to_string()).unwrap_or_default(),
            if verdict.side == Side::Network { " (network)" } else { "" },
            Text(verdict.clause),
            Text(&verdict.row),
            Text(&verdict.expected),
            Text(&shortened(&verdict.got)),
        )?;
    }
    writeln!(out, "</table></div>")?;
    left_out(out, count, MAX_VERDICTS, "verdict")?;
    writeln!(out, "</details>")
}
