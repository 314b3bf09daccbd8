//! Reports on cases, written as the cases come: a summary, JUnit XML, a capture and an HTML page.

mod junit;
mod page;
mod record;
mod run;
mod summary;
mod timings;
mod wording;

use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use self::junit::Junit;
use self::page::Page;
pub use self::record::Record;
use self::run::Run;
pub use self::run::Totals;
pub use self::summary::Style;
use crate::capture::Writer;
use crate::findings::{Case, Packet};

/// The most notes that the files keep. Standard output has them all.
const MAX_NOTES: usize = 100;

/// A report in the making. Its memory does not grow with the number of cases.
pub struct Report {
    style: Style,
    run: Run,
    files: Option<Files>,
    /// Why a note could not be printed.
    unprinted: Option<io::Error>,
}

struct Files {
    dir: PathBuf,
    junit: Junit,
    page: Page,
    capture: Writer,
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

    /// Says what the run was given. The totals come with it, in every form of the report.
    pub fn set_record(&mut self, record: Record) {
        self.run.record = record;
    }

    /// Prints a case, and adds it to the files.
    pub fn add(&mut self, case: &Case) -> io::Result<()> {
        self.run.add(case);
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
            capture: Writer::create(&dir.join("calls.pcap"))?,
        })
    }

    fn add(&mut self, number: usize, case: &Case) -> io::Result<()> {
        self.capture.append(packets(case).into_iter())?;
        self.junit.add(case)?;
        self.page.add(number, case)
    }

    fn finish(self, run: &Run) -> io::Result<()> {
        self.junit.finish(run)?;
        self.page.finish(run)
    }
}

/// The case's messages in their order, with the records of its log around and among them.
fn packets(case: &Case) -> Vec<&Packet> {
    let mut records = case.log.iter();
    let (first, last) = (records.next(), records.next_back());
    let (mut records, mut packets) = (records.peekable(), Vec::from_iter(first));
    for (_, message) in &case.messages {
        packets.extend(std::iter::from_fn(|| records.next_if(|it| it.time < message.time)));
        packets.push(message);
    }
    packets.extend(records.chain(last));
    packets
}

fn within(dir: &Path, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot write the report in {}: {error}", dir.display()))
}
