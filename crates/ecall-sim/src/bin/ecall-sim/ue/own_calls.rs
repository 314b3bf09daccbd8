//! Judges the reference UE's own calls, for the sake of the test system's messages in them.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use ecall_sim::capture::Reader;
use ecall_sim::checks::{Calls, Conditions};
use ecall_sim::findings::{Case, Packet, Side};
use ecall_sim::report::{Report, Style};
use tempfile::NamedTempFile;

use crate::failure::{Failure, Inconclusive, Usage};

/// The capture that the agent writes, and that is read back at the end.
pub(super) struct OwnCalls {
    pub(super) path: PathBuf,
    _temporary: Option<NamedTempFile>,
}

impl OwnCalls {
    /// At the path of `--pcap`, or else in a temporary file.
    pub(super) fn new(pcap: Option<&Path>) -> Result<Self, Failure> {
        let Some(path) = pcap else {
            let file = NamedTempFile::new()
                .map_err(|error| format!("cannot make a file for the capture: {error}"))?;
            return Ok(Self { path: file.path().into(), _temporary: Some(file) });
        };
        if fs::metadata(path).is_ok_and(|it| !it.is_file()) {
            let path = path.display();
            return Err(Usage::from_error(format!(
                "the calls are judged from --pcap, but {path} is no regular file"
            )));
        }
        Ok(Self { path: path.into(), _temporary: None })
    }

    /// Prints the verdicts. If `is_strict`, a departure of the network is an error, and so is a call
    /// in which the network could not be judged to the end.
    pub(super) fn judge(&self, is_strict: bool) -> Result<(), Failure> {
        let file = File::open(&self.path)
            .map_err(|error| format!("cannot read {}: {error}", self.path.display()))?;
        let mut report = Report::new("The reference UE's calls", Style::Text, None)?;
        let (mut departures, mut is_open) = (0, false);
        let mut add = |cases: Vec<Case>| {
            cases.iter().try_for_each(|case| {
                departures += case.failures(Side::Network).count();
                is_open |= case.inconclusive.is_some() || case.not_run.is_some();
                report.add(case)
            })
        };
        let conditions = Conditions { judges_network: is_strict, ..Conditions::default() };
        let (mut calls, mut reader) = (Calls::with(conditions), Reader::new(file, None));
        // The agent records above IPsec, so its capture cannot tell what was protected.
        reader.try_for_each(|packet| add(calls.push(Packet { protected: None, ..packet })))?;
        add(calls.finish())?;
        let totals = report.finish()?;
        if is_strict && departures > 0 {
            return Err(format!("the network failed {departures} of the checks").into());
        }
        if is_strict && (is_open || totals.cases() == 0) {
            return Err(Inconclusive("the network was not seen to the end of a call").into());
        }
        Ok(())
    }
}
