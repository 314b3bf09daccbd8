//! The arguments that `judge` and `conformance` share: what calls are held against, and the report.

use std::io;
use std::path::PathBuf;

use clap::Args;
use ecall_sim::cases;
use ecall_sim::checks::{Conditions, TestCase};
use ecall_sim::expected::Expected;
use ecall_sim::report::{Record, Report, Style};

use crate::failure::{Failure, Usage};

/// The exit status if nothing failed, but something was not seen to its end.
pub(crate) const INCONCLUSIVE: u8 = 3;

#[derive(Args)]
pub(crate) struct Judging {
    /// Add the cases in this folder's .toml files to the built-in ones
    #[arg(long = "cases", value_name = "DIR")]
    folders: Vec<PathBuf>,
    /// Hold each call against the expected values in this file
    #[arg(long, value_name = "FILE")]
    expect: Option<PathBuf>,
    /// Judge the network too, so that its departures from the tables fail the run
    #[arg(long)]
    strict_network: bool,
    /// Write an HTML page, JUnit XML and a pcap into this folder
    #[arg(long, value_name = "DIR")]
    report: Option<PathBuf>,
    /// Put the operator's note in the report
    #[arg(long, value_name = "TEXT")]
    note: Option<String>,
    /// Print one JSON object a line
    #[arg(long)]
    pub(crate) json: bool,
}

impl Judging {
    /// The built-in cases and the lab's.
    pub(crate) fn cases(&self) -> Result<Vec<&'static TestCase>, Failure> {
        cases::load(&self.folders).map_err(Usage::from_error)
    }

    pub(crate) fn conditions(&self) -> Result<Conditions, Failure> {
        let expected = self.expect.as_deref().map(Expected::read).transpose();
        let expected = expected.map_err(Usage::from_error)?.unwrap_or_default();
        Ok(Conditions { expected, judges_network: self.strict_network, ..Conditions::default() })
    }

    /// Starts the report, which replaces an earlier one. So read every input first.
    pub(crate) fn report(
        &self,
        title: &str,
        conditions: &Conditions,
        cases: &[&TestCase],
    ) -> io::Result<Report> {
        let style = if self.json { Style::Json } else { Style::Text };
        let mut report = Report::new(title, style, self.report.as_deref())?;
        report.set_record(Record::new(conditions, cases, self.note.as_deref()));
        Ok(report)
    }

    /// Whether the report would be written over this file.
    pub(crate) fn overwrites(&self, input: &std::path::Path) -> bool {
        let own = self.report.as_ref().and_then(|dir| dir.join("calls.pcap").canonicalize().ok());
        own.is_some() && own == input.canonicalize().ok()
    }
}
