//! Lists the tables, and holds each message of a call against those that apply to it.

use std::time::Duration;

use super::conditions::Conditions;
use super::row::{Check, Table};
use super::seen::{self, Seen};
use super::view::View;
use super::{ack, info, invite, msd, register, responses, steps};
use super::{answer, course, digest, expectations, identities, protection, syntax};
use crate::findings::{Case, Packet, Side, Verdict};

/// A new table goes here. A new row needs only its line in a table.
const TABLES: &[&Table] = &[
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
    &answer::TABLE,
    &identities::TABLE,
    &digest::TABLE,
    &protection::TABLE,
    &msd::TABLE,
    &msd::CARRIAGE,
    &expectations::MSD,
    &expectations::HEADERS,
    &syntax::message::TABLE,
    &syntax::transaction::REQUEST,
    &syntax::transaction::RESPONSE,
    &syntax::dialog::TABLE,
    &syntax::sdp::OFFER,
    &course::TABLE,
    &steps::TABLE,
];

/// The row of [`syntax::message`], for bytes that are not even recognisably SIP.
static SYNTAX: Check = Check {
    name: "RFC3261/syntax",
    clause: "RFC 3261 25",
    row: "Start line and header fields",
    expected: "the grammar of SIP/2.0",
    test: |_| None,
};

/// Every check.
pub fn catalogue() -> impl Iterator<Item = &'static Check> {
    TABLES.iter().flat_map(|table| table.rows)
}

/// Replaces the verdicts of a call with those of the tables. It does not ask whether the call is
/// finished: [`Calls`](super::Calls) and [`judge_run`](super::judge_run) do that too.
pub fn judge(case: &mut Case, conditions: &Conditions) {
    let read = |(index, (side, packet)): (usize, &(Side, Packet))| {
        Some(Seen::read(packet).ok()?.placed(index, *side))
    };
    let seen = case.messages.iter().enumerate().filter_map(read).collect();
    let end = case.messages.last().map_or(Duration::ZERO, |(_, packet)| packet.time);
    apply(case, seen, conditions, end);
    expectations::note_unapplied(case, &conditions.expected);
}

/// The verdicts on those of the case's messages that are not among `seen`.
fn unreadable(case: &Case, seen: &[Seen]) -> Vec<Verdict> {
    let others = case.messages.iter().enumerate();
    let others =
        others.filter(|(index, _)| seen.binary_search_by_key(index, |it| it.index).is_err());
    // An empty message is a keep-alive (RFC 5626 3.5.1).
    let others = others.filter(|(_, (_, packet))| !packet.bytes.trim_ascii().is_empty());
    let verdict = |(index, (side, packet)): (usize, &(Side, Packet))| {
        Some(Verdict {
            check: SYNTAX.name,
            clause: SYNTAX.clause,
            row: SYNTAX.row.into(),
            expected: SYNTAX.expected.into(),
            got: Seen::read(packet).err()?.to_string(),
            passed: false,
            leniency: None,
            side: *side,
            message: Some(index),
            offset: Some(0),
        })
    };
    others.filter_map(verdict).collect()
}

/// Holds the case's messages against the tables, and returns them linked. `seen` has those that can
/// be read, and `end` is when the observation stopped.
pub(super) fn apply(
    case: &mut Case,
    seen: Vec<Seen>,
    conditions: &Conditions,
    end: Duration,
) -> Vec<Seen> {
    let unreadable = unreadable(case, &seen);
    let all = seen::link(seen);
    let mut verdicts = Vec::with_capacity(16 * all.len());
    for this in &all {
        let view = View::new(&all, this, conditions, end);
        for table in TABLES.iter().filter(|table| (table.applies)(&view)) {
            for check in table.rows {
                let finding = (check.test)(&view);
                verdicts.extend(finding.map(|finding| check.verdict(finding, this, case)));
            }
        }
    }
    verdicts.extend(unreadable);
    verdicts.sort_by_key(|verdict| verdict.message);
    case.verdicts = verdicts;
    all
}
