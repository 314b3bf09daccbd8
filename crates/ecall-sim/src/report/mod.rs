//! Reports on cases, written as the cases come: a summary, JUnit XML, a capture and an HTML page.

mod case;
mod junit;
mod ladder;
mod listing;
mod markup;
mod msd;
mod page;
mod summary;
mod timings;

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use ecall_ivs::Capture;

use crate::findings::{Case, Outcome, Side, Verdict};
use junit::Junit;
use page::Page;

/// The most notes that the files keep. Standard output has them all.
const MAX_NOTES: usize = 100;

/// What goes to standard output.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Style {
    /// A line a case, and the failures.
    Text,
    /// One object a line.
    Json,
}

/// How many cases came out each way.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub struct Totals {
    /// The UE met every check.
    pub passed: usize,
    /// The UE failed a check.
    pub failed: usize,
    /// Neither.
    pub not_run: usize,
}

impl Totals {
    fn cases(self) -> usize {
        self.passed + self.failed + self.not_run
    }
}

impl Display for Totals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} passed, {} failed, {} not run", self.passed, self.failed, self.not_run)
    }
}

/// A report in the making. Its memory does not grow with the number of cases.
pub struct Report {
    style: Style,
    run: Run,
    files: Option<Files>,
    /// Why a note could not be printed.
    unprinted: Option<io::Error>,
}

/// What is known of the cases as a whole.
#[derive(Default)]
struct Run {
    title: String,
    totals: Totals,
    notes: Vec<String>,
    /// By the check's name, so there are no more of them than there are checks.
    departures: BTreeMap<&'static str, Departure>,
}

/// A check that the network failed.
struct Departure {
    first: Verdict,
    case: String,
    count: usize,
}

struct Files {
    dir: PathBuf,
    junit: Junit,
    page: Page,
    capture: Capture,
}

impl Report {
    /// Starts a report. With `dir`, which is made if need be, the three files go there.
    pub fn new(title: &str, style: Style, dir: Option<&Path>) -> io::Result<Self> {
        let files = dir.map(|dir| Files::create(dir).map_err(|error| within(dir, &error)));
        let files = files.transpose()?;
        summary::open(style, title)?;
        Ok(Self {
            style,
            run: Run { title: title.into(), ..Run::default() },
            files,
            unprinted: None,
        })
    }

    /// Prints a case, and adds it to the files.
    pub fn add(&mut self, case: &Case) -> io::Result<()> {
        match case.outcome() {
            Outcome::Pass => self.run.totals.passed += 1,
            Outcome::Fail => self.run.totals.failed += 1,
            Outcome::NotRun => self.run.totals.not_run += 1,
        }
        for verdict in case.failures(Side::Network) {
            let first = || Departure { first: verdict.clone(), case: label(case), count: 0 };
            self.run.departures.entry(verdict.check).or_insert_with(first).count += 1;
        }
        if let Some(files) = &mut self.files {
            let number = self.run.totals.cases();
            files.add(number, case).map_err(|error| within(&files.dir, &error))?;
        }
        summary::case(self.style, case)
    }

    /// Says something of the whole run, such as where a capture stopped.
    pub fn note(&mut self, text: &str) {
        if self.run.notes.len() < MAX_NOTES {
            self.run.notes.push(text.into());
        }
        if let Err(error) = summary::note(self.style, text) {
            self.unprinted = Some(error);
        }
    }

    /// Completes the files, and prints the network's departures and the totals.
    pub fn finish(self) -> io::Result<Totals> {
        let dir = self.files.as_ref().map(|files| files.dir.clone());
        if let (Some(files), Some(dir)) = (self.files, &dir) {
            files.finish(&self.run).map_err(|error| within(dir, &error))?;
        }
        summary::close(self.style, &self.run, dir.as_deref())?;
        self.unprinted.map_or(Ok(self.run.totals), Err)
    }
}

impl Files {
    /// Empties all three at once, so that a run cut short leaves no earlier run's verdict.
    fn create(dir: &Path) -> io::Result<Self> {
        fs::create_dir_all(dir)?;
        // Like the capture, they are for their owner alone: they hold the IMSI, VIN and position.
        let mut options = File::options();
        options.write(true).create(true).truncate(true).mode(0o600);
        let create = |name| options.open(dir.join(name)).map(BufWriter::new);
        Ok(Self {
            dir: dir.into(),
            junit: Junit::new(create("junit.xml")?, tempfile::tempfile_in(dir)?),
            page: Page::new(create("report.html")?, tempfile::tempfile_in(dir)?),
            capture: Capture::create(dir.join("calls.pcap"))?,
        })
    }

    fn add(&mut self, number: usize, case: &Case) -> io::Result<()> {
        self.capture.clone().replay(case.messages.iter().map(|(_, packet)| {
            (packet.time, packet.from, packet.to, packet.transport, &packet.bytes[..])
        }))?;
        self.junit.add(case)?;
        self.page.add(number, case)
    }

    fn finish(self, run: &Run) -> io::Result<()> {
        self.junit.finish(run)?;
        self.page.finish(run)
    }
}

fn within(dir: &Path, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot write the report in {}: {error}", dir.display()))
}

/// The name and variant, which together tell a case from the others.
fn label(case: &Case) -> String {
    match case.variant.as_str() {
        "" => case.name.clone(),
        variant => format!("{} [{variant}]", case.name),
    }
}

/// Why a case did not run, or not to its end.
fn why_not_run(case: &Case) -> Option<&str> {
    let unchecked = (case.outcome() == Outcome::NotRun).then_some("nothing was checked");
    case.not_run.as_deref().or(unchecked)
}

/// The checks of the UE's messages: how many passed, and how many there are.
fn score(case: &Case) -> (usize, usize) {
    let all = case.verdicts.iter().filter(|verdict| verdict.side == Side::Ue).count();
    (all - case.failures(Side::Ue).count(), all)
}

/// Such as `1 case` or `2 cases`.
fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
