//! `ecall-sim judge`: the verdicts on the eCalls of a capture.

use std::fs::File;
use std::io::{self, Read};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Args;
use ecall_aka::Keys;
use ecall_sim::capture::{Reader, Secrets};
use ecall_sim::cases;
use ecall_sim::checks::{Calls, Conditions, UeAddress};
use ecall_sim::findings::Case;
use ecall_sim::modem::Card;

use crate::failure::{Failure, Usage};
use crate::judging::{INCONCLUSIVE, Judging};
use crate::subscriber::{KeyParser, Subscriber};

#[derive(Args)]
#[command(after_help = "Exit status: 0 passed, 1 failed, 2 nothing judged, 3 inconclusive.")]
pub(crate) struct Judge {
    /// A pcap or pcapng file, or - for standard input
    capture: PathBuf,
    /// Hold each call against this case's steps and conditions; `conformance --list` gives the names
    #[arg(long, value_name = "NAME")]
    case: Option<String>,
    /// Judge only the UE at this IP address, which may have a port
    #[arg(long, value_name = "ADDRESS")]
    ue: Option<UeAddress>,
    #[command(flatten)]
    judging: Judging,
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
    /// Whatever keeps it from judging is the user's to put right.
    pub(crate) fn run(&self) -> Result<ExitCode, Failure> {
        let known = self.judging.cases()?;
        let test = self.case.as_ref().map(|name| cases::find(&known, name));
        let test = test.transpose().map_err(Usage::from_error)?;
        let subscriber = Some(self.subscriber.algorithm().unwrap_or(Card::default().algorithm));
        let conditions = Conditions { subscriber, ..self.judging.conditions()? };
        let (name, source) = self.open().map_err(Usage::from_error)?;
        if self.judging.overwrites(&self.capture) {
            let cause = format!("--report would write over {name}; give another folder");
            return Err(Usage::from_error(cause));
        }

        let unwritten = |error| Usage::from_error(format!("cannot write the report: {error}"));
        let used = test.as_ref().map_or(&known[..], std::slice::from_ref);
        let mut report = self.judging.report(&name, &conditions, used).map_err(unwritten)?;
        let mut add = |cases: Vec<Case>| cases.iter().try_for_each(|case| report.add(case));
        let mut calls = Calls::with(conditions).by_case(test, known).of_ue(self.ue);
        let mut reader = Reader::new(source, Some(self.secrets()));
        while let Some(packet) = reader.next() {
            calls.note_losses(reader.take_losses());
            add(calls.push(packet)).map_err(unwritten)?;
        }
        calls.note_losses(reader.take_losses());
        let coverage = reader.coverage();
        let notes = [coverage.notes(), calls.notes()].concat();
        add(calls.finish()).map_err(unwritten)?;

        notes.iter().for_each(|note| report.note(note));
        let totals = report.finish().map_err(unwritten)?;
        if totals.cases() == 0 {
            let (frames, messages) = (coverage.frames, coverage.messages);
            let from = self.ue.map(|ue| format!(" from {ue}")).unwrap_or_default();
            let found =
                format!("no eCall{from} in {name} (frames: {frames}, SIP messages: {messages})");
            return Err(Usage::from_error([vec![found], notes].concat().join("; ")));
        }
        Ok(match totals.failed {
            0 if totals.passed == totals.cases() => ExitCode::SUCCESS,
            0 => ExitCode::from(INCONCLUSIVE),
            _ => ExitCode::FAILURE,
        })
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
