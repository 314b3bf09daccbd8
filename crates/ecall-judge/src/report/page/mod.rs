//! The HTML page. Failures come first in it, so the cases wait in a nameless file.

mod case;
mod ladder;
mod listing;
mod markup;
mod msd;
mod overview;

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};

use self::overview::Row;
use super::run::Run;
use crate::findings::{Case, Outcome};

/// The most cases in the table.
const MAX_ROWS: usize = 2000;
/// The most cases shown in full.
const MAX_SECTIONS: usize = 500;
/// No further case is shown in full once those before it take this many bytes.
const MAX_BYTES: u64 = 50_000_000;
/// The most failed cases that are open from the start.
const MAX_OPEN: usize = 10;

pub(super) struct Page {
    file: BufWriter<File>,
    spool: File,
    /// Failed, unsettled and passed: the order in which they are served.
    groups: [Group; 3],
}

#[derive(Default)]
struct Group {
    rows: Vec<Row>,
    bytes: u64,
}

impl Page {
    pub(super) fn new(file: BufWriter<File>, spool: File) -> Self {
        Self { file, spool, groups: Default::default() }
    }

    pub(super) fn add(&mut self, number: usize, case: &Case) -> io::Result<()> {
        let outcome = case.outcome();
        let group = &mut self.groups[match outcome {
            Outcome::Fail => 0,
            Outcome::Inconclusive | Outcome::NotRun => 1,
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
            let html = case::section(number, case, open).into_string();
            let start = self.spool.stream_position()?;
            self.spool.write_all(html.as_bytes())?;
            group.bytes += html.len() as u64;
            section = Some(start..start + html.len() as u64);
        }
        group.rows.push(Row::new(number, case, section));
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
        let cases = run.totals.cases();
        let is_full = sections == MAX_SECTIONS || bytes >= MAX_BYTES;
        let is_abridged = rows.len() < cases || cases > sections && is_full;
        let (before, after) = overview::around_sections(run, &rows, is_abridged);
        file.write_all(before.as_bytes())?;
        for range in rows.into_iter().filter_map(|row| row.section) {
            spool.seek(SeekFrom::Start(range.start))?;
            io::copy(&mut (&spool).take(range.end - range.start), &mut file)?;
        }
        writeln!(file, "{after}")?;
        file.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::findings::{Side, Verdict};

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
                leniency: None,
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
        let sections: Vec<_> = html.split(r#"<div class="body" id=""#).skip(1).collect();
        assert_eq!(sections.len(), MAX_SECTIONS);
        assert!(sections[0].starts_with(&format!("c{last}\">")));
        assert!(html.contains("Of 2100 cases, this page lists 2000 and shows 500 in full"));
    }
}
