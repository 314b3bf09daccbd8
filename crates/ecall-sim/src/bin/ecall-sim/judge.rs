//! `ecall-sim judge`: the verdicts on the eCalls of a capture.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use ecall_aka::Keys;
use ecall_judge::expected::Expected;
use ecall_sim::capture::{Reader, Secrets};
use ecall_sim::checks::{Calls, Conditions};
use ecall_sim::findings::Case;
use ecall_sim::modem::Card;
use ecall_sim::report::{Report, Style};

use crate::failure::Failure;
use crate::subscriber::{KeyParser, Subscriber};
use crate::terminal;

const BAD_INPUT: u8 = 2;

#[derive(Args)]
#[command(
    after_help = "Exit status: 0 no fault of the UE, 1 the UE failed a check, 2 nothing judged."
)]
pub(crate) struct Judge {
    /// A pcap or pcapng file, or - for standard input
    capture: PathBuf,
    /// Write the HTML page, JUnit XML and pcap into this directory
    #[arg(long, value_name = "DIR")]
    report: Option<PathBuf>,
    /// Hold every call against the expected values in this TOML file
    #[arg(long, value_name = "FILE")]
    expect: Option<PathBuf>,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
    /// Open ESP with this cipher key, in 32 hex digits. Other users of this host can see it
    #[arg(long, value_name = "HEX", value_parser = KeyParser, requires = "ik", conflicts_with = "k")]
    ck: Option<[u8; 16]>,
    /// The integrity key that goes with it
    #[arg(long, value_name = "HEX", value_parser = KeyParser, requires = "ck")]
    ik: Option<[u8; 16]>,
    #[command(flatten)]
    subscriber: Subscriber,
}

impl Judge {
    pub(crate) fn run(&self) -> ExitCode {
        self.judge().unwrap_or_else(|failure| {
            // If standard error is closed, the status is all that is left to tell.
            let _ = writeln!(io::stderr(), "error: {}", terminal::printable(&failure.to_string()));
            ExitCode::from(BAD_INPUT)
        })
    }

    fn judge(&self) -> Result<ExitCode, Failure> {
        let expected = self.expect.as_deref().map(Expected::read).transpose()?.unwrap_or_default();
        let subscriber = Some(self.subscriber.algorithm().unwrap_or(Card::default().algorithm));
        let conditions = Conditions { expected, subscriber, ..Conditions::default() };
        let (name, source) = self.open()?;
        let unwritten = |error| format!("cannot write the report: {error}");
        let style = if self.json { Style::Json } else { Style::Text };
        let mut report = Report::new(&name, style, self.report.as_deref()).map_err(unwritten)?;
        let mut add = |cases: Vec<Case>| cases.iter().try_for_each(|case| report.add(case));
        let (mut reader, mut calls) =
            (Reader::new(source, Some(self.secrets())), Calls::with(conditions));
        reader.try_for_each(|packet| add(calls.push(packet))).map_err(unwritten)?;
        add(calls.finish()).map_err(unwritten)?;

        let coverage = reader.coverage();
        let notes = coverage.notes();
        notes.iter().for_each(|note| report.note(note));
        let totals = report.finish().map_err(unwritten)?;
        if totals.passed + totals.failed + totals.not_run == 0 {
            let (frames, messages) = (coverage.frames, coverage.messages);
            let found = format!("no eCall in {name} (frames: {frames}, SIP messages: {messages})");
            return Err([vec![found], notes].concat().join("; ").into());
        }
        Ok(if totals.failed == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }

    fn open(&self) -> Result<(String, Box<dyn Read>), Failure> {
        if self.capture.as_os_str() == "-" {
            return Ok(("standard input".into(), Box::new(io::stdin())));
        }
        let name = self.capture.display().to_string();
        let file =
            File::open(&self.capture).map_err(|error| format!("cannot open {name}: {error}"))?;
        Ok((name, Box::new(file)))
    }

    fn secrets(&self) -> Secrets {
        // RES plays no part in ESP.
        match self.ck.zip(self.ik).and_then(|(ck, ik)| Keys::new(&[0; 8], &ck, &ik)) {
            Some(keys) => Secrets::Session(keys),
            None => Secrets::Subscriber(
                self.subscriber.algorithm().unwrap_or(Card::default().algorithm),
            ),
        }
    }
}
