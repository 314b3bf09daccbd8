//! The tables of TS 34.229-1 annex A as data, and the engine that holds messages against them.
//!
//! The rows are written from the specifications. They share the parsers with the UE, and none of its
//! builders.

mod ack;
mod bodies;
mod calls;
mod headers;
mod info;
mod invite;
mod msd;
mod register;
mod responses;
mod row;
mod seen;
mod steps;
mod view;

use std::time::Duration;

pub use self::calls::Calls;
pub use self::row::Check;
use self::row::Table;
use self::seen::Seen;
use self::view::View;
use crate::findings::{Case, Verdict};

const TABLES: [&Table; 13] = [
    &register::TABLE,
    &invite::TABLE,
    &invite::ECALL,
    &ack::TABLE,
    &info::FROM_UE,
    &info::FROM_NETWORK,
    &responses::BUSY_HERE,
    &responses::BUSY_EVERYWHERE,
    &responses::DECLINE,
    &responses::OK,
    &responses::OK_IN_CALL,
    &msd::TABLE,
    &steps::TABLE,
];

/// The one check that needs no parsed message.
static SYNTAX: Check = Check {
    name: "RFC3261/syntax",
    clause: "RFC 3261 7",
    row: "Start line and header fields",
    expected: "a SIP/2.0 message",
    test: |_| None,
};

/// How the call was started.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Kind {
    /// By an occupant (A.2.1, A20).
    Manual,
    /// By the vehicle (A21).
    Automatic,
    /// As a test (A25).
    Test,
}

/// The UE's access.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Radio {
    /// LTE.
    Eutran,
    /// 5G.
    Nr,
}

/// What the messages cannot tell. A row that depends on something unknown accepts either answer.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
pub struct Conditions {
    /// How the call was started.
    pub kind: Option<Kind>,
    /// Whether the cell indicates support of eCall over IMS.
    pub ecall_flag: Option<bool>,
    /// Whether the UE knows where it is (A.2.1, A8).
    pub position_known: Option<bool>,
    /// The access.
    pub radio: Option<Radio>,
    /// Whether the UE is set up for IMS security with IPsec.
    pub ipsec: Option<bool>,
    /// Whether the UE is able to provide an updated MSD (A.2.19, A3 or A4).
    pub can_update: Option<bool>,
    /// The UE had no emergency registration before the first message.
    pub from_the_start: bool,
    /// Nothing more will come, so what is missing is missing.
    pub complete: bool,
}

/// Every check.
pub fn catalogue() -> impl Iterator<Item = &'static Check> {
    TABLES.into_iter().flat_map(|table| table.rows).chain([&SYNTAX])
}

/// Replaces the verdicts of a call, with the registrations before it and any re-attempts.
pub fn judge(case: &mut Case, conditions: &Conditions) {
    let (mut seen, mut unreadable) = (Vec::new(), Vec::new());
    for (index, (side, packet)) in case.messages.iter().enumerate() {
        match Seen::read(packet) {
            Ok(message) => seen.push(message.placed(index, *side)),
            // A keep-alive (RFC 5626 3.5.1).
            Err(_) if packet.bytes.trim_ascii().is_empty() => {}
            Err(error) => unreadable.push(Verdict {
                check: SYNTAX.name,
                clause: SYNTAX.clause,
                row: SYNTAX.row.into(),
                expected: SYNTAX.expected.into(),
                got: error.to_string(),
                passed: false,
                side: *side,
                message: Some(index),
                offset: Some(0),
            }),
        }
    }
    let end = case.messages.last().map_or(Duration::ZERO, |(_, packet)| packet.time);
    apply(case, seen, conditions, end);
    case.verdicts.extend(unreadable);
    case.verdicts.sort_by_key(|verdict| verdict.message);
}

/// Holds the case's parsed messages against the tables. `end` is when the observation stopped.
fn apply(case: &mut Case, seen: Vec<Seen>, conditions: &Conditions, end: Duration) {
    let all = seen::link(seen);
    let mut verdicts = Vec::with_capacity(16 * all.len());
    for this in &all {
        let view = View::new(&all, this, conditions, end);
        for table in TABLES.into_iter().filter(|table| (table.applies)(&view)) {
            for check in table.rows {
                let finding = (check.test)(&view);
                verdicts.extend(finding.map(|finding| finding.verdict(check, this, case)));
            }
        }
    }
    case.verdicts = verdicts;
}
