//! The HTML page. Failures come first in it, so the cases wait in a nameless file.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use super::markup::Text;
use super::summary::shortened;
use super::{Run, case, counted, score, timings, why_not_run};
use crate::findings::{Case, Outcome, Side};

/// The most cases in the table.
const MAX_ROWS: usize = 2000;
/// The most cases shown in full.
const MAX_SECTIONS: usize = 500;
/// No further case is shown in full once those before it take this many bytes.
const MAX_BYTES: u64 = 50_000_000;
/// The most failed cases that are open from the start.
const MAX_OPEN: usize = 10;
const POLICY: &str =
    "default-src 'none'; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'";

pub(super) struct Page {
    file: BufWriter<File>,
    spool: File,
    /// Failed, not run and passed: the order in which they are served.
    groups: [Group; 3],
}

#[derive(Default)]
struct Group {
    rows: Vec<Row>,
    bytes: u64,
}

struct Row {
    number: usize,
    outcome: Outcome,
    name: String,
    /// The cells after the name, as HTML.
    cells: String,
    /// Where in the spool the case is in full.
    section: Option<Range<u64>>,
}

impl Page {
    pub(super) fn new(file: BufWriter<File>, spool: File) -> Self {
        Self { file, spool, groups: Default::default() }
    }

    pub(super) fn add(&mut self, number: usize, case: &Case) -> io::Result<()> {
        let outcome = case.outcome();
        let group = &mut self.groups[match outcome {
            Outcome::Fail => 0,
            Outcome::NotRun => 1,
            Outcome::Pass => 2,
        }];
        if group.rows.len() == MAX_ROWS {
            return Ok(());
        }
        let mut section = None;
        let is_empty =
            case.messages.is_empty() && case.verdicts.is_empty() && case.notes.is_empty();
        if !is_empty && group.rows.len() < MAX_SECTIONS && group.bytes < MAX_BYTES {
            let open = number == 1 && outcome == Outcome::Pass
                || outcome == Outcome::Fail && group.rows.len() < MAX_OPEN;
            let mut html = Vec::new();
            case::write(&mut html, number, case, open)?;
            let start = self.spool.stream_position()?;
            self.spool.write_all(&html)?;
            group.bytes += html.len() as u64;
            section = Some(start..start + html.len() as u64);
        }
        let name = shortened(&case.name);
        group.rows.push(Row { number, outcome, name, cells: cells(case), section });
        Ok(())
    }

    pub(super) fn finish(self, run: &Run) -> io::Result<()> {
        let Self { mut file, mut spool, groups } = self;
        let mut rows: Vec<_> =
            groups.into_iter().flat_map(|group| group.rows).take(MAX_ROWS).collect();
        let (mut sections, mut bytes) = (0, 0);
        for row in &mut rows {
            row.section.take_if(|_| sections == MAX_SECTIONS || bytes >= MAX_BYTES);
            if let Some(range) = &row.section {
                sections += 1;
                bytes += range.end - range.start;
            }
        }
        head(&mut file, run)?;
        let cases = run.totals.cases();
        if rows.len() < cases
            || cases > sections && (sections == MAX_SECTIONS || bytes >= MAX_BYTES)
        {
            writeln!(
                file,
                "<p class=notice>Of {cases} cases, this page lists {} and shows {sections} in full, \
                 failures first. junit.xml and calls.pcap hold them all.</p>",
                rows.len()
            )?;
        }
        table(&mut file, &rows)?;
        departures(&mut file, run)?;
        if sections > 0 {
            writeln!(file, "<h2>Case by case</h2>")?;
        }
        for range in rows.into_iter().filter_map(|row| row.section) {
            spool.seek(SeekFrom::Start(range.start))?;
            io::copy(&mut (&spool).take(range.end - range.start), &mut file)?;
        }
        let version = env!("CARGO_PKG_VERSION");
        writeln!(file, "</main><footer>ecall-sim {version}</footer></body></html>")?;
        file.flush()
    }
}

fn head(out: &mut impl Write, run: &Run) -> io::Result<()> {
    let (title, totals, style) = (Text(&run.title), run.totals, include_str!("page.css"));
    writeln!(
        out,
        "<!DOCTYPE html>\n<html lang=en><head><meta charset=utf-8>\n\
         <meta http-equiv=Content-Security-Policy content=\"{POLICY}\">\n\
         <meta name=viewport content=\"width=device-width, initial-scale=1\">\n\
         <title>{title}: {totals}</title>\n<style>\n{style}</style></head>\n\
         <body><header><h1>{title}</h1><p class=totals>"
    )?;
    for (count, class, word) in [
        (totals.failed, "fail", "failed"),
        (totals.not_run, "skip", "not run"),
        (totals.passed, "pass", "passed"),
    ] {
        let class = if count == 0 { "quiet" } else { class };
        writeln!(out, "<span class={class}><b>{count}</b> {word}</span>")?;
    }
    writeln!(out, "</p></header><main>")?;
    run.notes.iter().try_for_each(|note| writeln!(out, "<p class=notice>{}</p>", Text(note)))
}

fn cells(case: &Case) -> String {
    let failure = case.failures(Side::Ue).next().map(|first| {
        let more = match case.failures(Side::Ue).count() - 1 {
            0 => String::new(),
            more => format!(", and {more} more"),
        };
        ("fail", format!("{}{more}", first.row))
    });
    let reason = failure.or_else(|| Some(("skip", why_not_run(case)?.into())));
    let reason = reason
        .map(|(class, text)| format!("<small class={class}>{}</small>", Text(&shortened(&text))));
    let (score, time) = match score(case) {
        (_, 0) => Default::default(),
        (passed, all) => (format!("{passed}/{all}"), timings::shown(timings::length(case))),
    };
    format!(
        "<td>{}{}<td class=quiet>{}<td class=number>{score}<td class=number>{time}",
        Text(&shortened(&case.title)),
        reason.unwrap_or_default(),
        Text(&shortened(&case.variant)),
    )
}

fn table(out: &mut impl Write, rows: &[Row]) -> io::Result<()> {
    if rows.is_empty() {
        return writeln!(out, "<p class=notice>There are no cases.</p>");
    }
    writeln!(
        out,
        "<div id=cases tabindex=0 role=region aria-label=Cases><table><thead><tr><th>Result\
         <th>Case<th>Subject<th>Conditions<th class=number>Checks<th class=number>Time<tbody>"
    )?;
    for Row { number, outcome, name, cells, section } in rows {
        let (badge, name) = (case::badge(*outcome), Text(name));
        match section {
            Some(_) => writeln!(out, "<tr><td>{badge}<td><a href=#c{number}>{name}</a>{cells}")?,
            None => writeln!(out, "<tr><td>{badge}<td>{name}{cells}")?,
        }
    }
    writeln!(out, "</table></div>")
}

fn departures(out: &mut impl Write, run: &Run) -> io::Result<()> {
    if run.departures.is_empty() {
        return Ok(());
    }
    writeln!(
        out,
        "<details id=departures><summary>The network departs from the tables in {} \
         <span class=quiet>(this does not fail the UE)</span></summary>",
        counted(run.departures.len(), "way")
    )?;
    for departure in run.departures.values() {
        let (times, case) = (counted(departure.count, "time"), Text(&departure.case));
        case::finding(out, &departure.first, &format!("{times}, first in {case}"))?;
    }
    writeln!(out, "</details>")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::findings::Verdict;

    #[test]
    fn a_failure_after_more_passes_than_fit_is_shown_first_and_in_full() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut page =
            Page::new(BufWriter::new(file.reopen().unwrap()), tempfile::tempfile().unwrap());
        let last = MAX_ROWS + 100;
        for number in 1..=last {
            let verdict = Verdict {
                check: "check",
                clause: "clause",
                row: "".into(),
                expected: "".into(),
                got: String::new(),
                passed: number != last,
                side: Side::Ue,
                message: None,
                offset: None,
            };
            page.add(number, &Case { verdicts: vec![verdict], ..Case::default() }).unwrap();
        }
        assert_eq!(page.groups[2].rows.len(), MAX_ROWS);
        let mut run = Run::default();
        (run.totals.passed, run.totals.failed) = (last - 1, 1);
        page.finish(&run).unwrap();

        let html = std::fs::read_to_string(file.path()).unwrap();
        let sections: Vec<_> = html.split("<div class=body id=").skip(1).collect();
        assert_eq!(sections.len(), MAX_SECTIONS);
        assert!(sections[0].starts_with(&format!("c{last}>")));
        assert!(html.contains("Of 2100 cases, this page lists 2000 and shows 500 in full"));
    }
}
