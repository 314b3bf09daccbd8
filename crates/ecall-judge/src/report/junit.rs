//! JUnit XML. The totals come first in it, so the cases wait in a nameless file.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};
use std::time::Duration;

use ecall_sip::xml;

use super::run::Run;
use super::timings;
use super::wording::{explain, label, remarks, why_not_run};
use crate::findings::{Case, Outcome, Side, Verdict};
use crate::terminal::printable;

pub(super) struct Junit {
    file: BufWriter<File>,
    spool: BufWriter<File>,
    time: Duration,
}

impl Junit {
    pub(super) fn new(file: BufWriter<File>, spool: File) -> Self {
        Self { file, spool: BufWriter::new(spool), time: Duration::ZERO }
    }

    pub(super) fn add(&mut self, case: &Case) -> io::Result<()> {
        let (out, time) = (&mut self.spool, timings::length(case));
        self.time = self.time.saturating_add(time);
        let name = format!("{} {}", label(case), case.title);
        let (name, time) = (escaped(name.trim_end()), time.as_secs_f64());
        writeln!(out, r#"<testcase classname="ecall-sim" name="{name}" time="{time:.3}">"#)?;
        if let Some(first) = case.faults().next() {
            let (check, clause, row) =
                (escaped(first.check), escaped(first.clause), escaped(&first.row));
            write!(out, r#"<failure type="{check}" message="{clause}, {row}">"#)?;
            explained(out, case, case.faults())?;
            writeln!(out, "</failure>")?;
        } else if let (Outcome::Inconclusive, Some(why)) = (case.outcome(), &case.inconclusive) {
            // A CI system shows a skipped case as green, and an error as red.
            writeln!(out, r#"<error type="inconclusive" message="{}"/>"#, escaped(why))?;
        } else if let Some(why) = why_not_run(case) {
            writeln!(out, r#"<skipped message="{}"/>"#, escaped(why))?;
        }
        let departs = case.failures(Side::Network).next().is_some();
        if departs || remarks(case).next().is_some() {
            write!(out, "<system-out>")?;
            explained(out, case, remarks(case))?;
            if departs {
                writeln!(out, "The network's departures from the tables:")?;
                explained(out, case, case.failures(Side::Network))?;
            }
            writeln!(out, "</system-out>")?;
        }
        writeln!(out, "</testcase>")
    }

    pub(super) fn finish(self, run: &Run) -> io::Result<()> {
        let Self { mut file, spool, time } = self;
        let counts = format!(
            r#"name="{}" tests="{}" failures="{}" errors="{}" time="{:.3}""#,
            escaped(&run.title),
            run.totals.cases(),
            run.totals.failed,
            run.totals.inconclusive,
            time.as_secs_f64()
        );
        writeln!(file, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
        writeln!(file, "<testsuites {counts}>")?;
        writeln!(file, r#"<testsuite {counts} skipped="{}">"#, run.totals.not_run)?;
        writeln!(file, "<properties>")?;
        for (label, value) in run.record.lines() {
            let name = label.to_lowercase();
            writeln!(file, r#"<property name="{name}" value="{}"/>"#, escaped(&value))?;
        }
        writeln!(file, "</properties>")?;
        let mut spool = spool.into_inner()?;
        spool.rewind()?;
        io::copy(&mut spool, &mut file)?;
        write!(file, "<system-out>")?;
        run.notes.iter().try_for_each(|note| writeln!(file, "{}", escaped(note)))?;
        writeln!(file, "</system-out>\n</testsuite>\n</testsuites>")?;
        file.flush()
    }
}

fn explained<'a>(
    out: &mut impl Write,
    case: &Case,
    verdicts: impl Iterator<Item = &'a Verdict>,
) -> io::Result<()> {
    let mut lines = verdicts.flat_map(|verdict| explain(case, verdict));
    lines.try_for_each(|line| writeln!(out, "{}", escaped(&line)))
}

/// `text` for an element or a quoted attribute, with the characters that XML bars spelt out.
fn escaped(text: &str) -> String {
    xml::escaped(&printable(text))
}
