//! What makes a report a record: the versions that it rests on, and what the operator gave.

use serde_json::{Value, json};

use crate::checks::{Conditions, TestCase};

const PROGRAM: &str = concat!("ecall-sim ", env!("CARGO_PKG_VERSION"));

/// The texts that the checks were written from. A change request states no version but its base's.
const SPECIFICATIONS: [&str; 5] = [
    "TS 34.229-1 annex A: version 15.9.0 with change request 1484 (R5-217283)",
    "TS 34.229-1 A.2.19, A.2.20, 21.5 and 21.6: change requests that state no version",
    "TS 24.229 5.1.6.11: a change request that states no version, and its quotation in 21.5.2",
    "RFC 8147, and draft-ietf-ecrit-ecall for its media types",
    "EN 15722: MSD version 2 (2015) and version 3",
];

/// What a run was given.
#[derive(Clone, Debug, Default)]
pub struct Record {
    /// Each expected value, by the name of its check.
    expected: Vec<(&'static str, String)>,
    /// The lab's own cases, each with its file.
    case_files: Vec<(&'static str, &'static str)>,
    judges_network: bool,
    note: Option<String>,
}

impl Record {
    /// `note` is the operator's.
    pub fn new(conditions: &Conditions, cases: &[&TestCase], note: Option<&str>) -> Self {
        Self {
            expected: conditions.expected.list(),
            case_files: cases.iter().filter_map(|case| Some((case.name, case.file?))).collect(),
            judges_network: conditions.judges_network,
            note: note.map(str::to_owned),
        }
    }

    /// A label and a value for each line. A label may repeat.
    pub(super) fn lines(&self) -> Vec<(&'static str, String)> {
        let mut lines = vec![("Program", PROGRAM.to_owned())];
        lines.extend(SPECIFICATIONS.map(|text| ("Specification", text.to_owned())));
        lines
            .extend(self.case_files.iter().map(|(name, file)| ("Case", format!("{name}: {file}"))));
        lines.extend(self.expected.iter().map(|(name, it)| ("Expected", format!("{name}: {it}"))));
        lines.extend(self.judges_network.then(|| ("Judged", "the UE and the network".into())));
        lines.extend(self.note.iter().flat_map(|it| it.lines()).map(|it| ("Operator", it.into())));
        lines
    }

    /// What a list of the network's departures says of their weight.
    pub(super) fn weight_of_departures(&self) -> &'static str {
        if self.judges_network { "fail the run" } else { "do not fail the UE" }
    }

    pub(super) fn json(&self) -> Value {
        json!({
            "program": PROGRAM,
            "specifications": SPECIFICATIONS,
            "case_files": Value::from_iter(self.case_files.iter().copied()),
            "expected": Value::from_iter(self.expected.iter().cloned()),
            "strict_network": self.judges_network,
            "note": self.note,
        })
    }
}
