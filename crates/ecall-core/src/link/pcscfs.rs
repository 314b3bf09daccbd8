//! The P-CSCFs of one bearer: whose turn it is, and which have asked to be left alone.

use std::net::SocketAddr;
use std::time::Instant;

use ecall_sip::Flow;

use crate::Path;

#[derive(Default)]
pub(crate) struct Pcscfs {
    /// The P-CSCF in use, or to be tried next, is first.
    paths: Vec<Path>,
    /// Each P-CSCF that gave a Retry-After, and when that runs out (TS 24.229 5.1.3.1).
    busy: Vec<(SocketAddr, Instant)>,
    /// The P-CSCFs through which an INVITE has failed. They get their turns, but join no race: one
    /// that registers fast and carries no call would always beat a slow one that works.
    failed_calls: Vec<SocketAddr>,
    /// The P-CSCF whose turn the current one has taken by winning a race.
    overtaken: Option<SocketAddr>,
}

impl Pcscfs {
    pub(super) fn current(&self) -> Option<Path> {
        self.paths.first().copied()
    }

    pub(crate) fn count(&self) -> usize {
        self.paths.len()
    }

    /// Whether `flow` joins one of these P-CSCFs to our unprotected port.
    pub(super) fn admits(&self, flow: &Flow) -> bool {
        self.paths
            .iter()
            .any(|path| path.local == flow.local && path.pcscf.ip() == flow.remote.ip())
    }

    /// Takes the list of a bearer that has come up. The current P-CSCF keeps its turn, unless it is
    /// busy and another is not.
    pub(super) fn replace(&mut self, now: Instant, paths: Vec<Path>) {
        let current = self.current();
        self.paths = paths;
        self.busy.retain(|(_, until)| now < *until);
        if let Some(current) = current {
            self.turn_to(current.pcscf);
        }
        let ready = self.paths.iter().position(|path| self.busy_until(now, path).is_none());
        self.paths.rotate_left(ready.unwrap_or(0));
    }

    /// Those of the next `count` P-CSCFs that may race the current one.
    pub(super) fn rivals(&self, now: Instant, count: usize) -> impl Iterator<Item = Path> {
        let may_race = move |path: &Path| {
            self.busy_until(now, path).is_none() && !self.failed_calls.contains(&path.pcscf)
        };
        self.paths.iter().copied().skip(1).take(count).filter(may_race)
    }

    /// Makes the winner of a race the current P-CSCF. The one that it has overtaken is next.
    pub(super) fn promote(&mut self, winner: SocketAddr) {
        self.overtaken = self.current().map(|path| path.pcscf);
        if let Some(at) = self.paths.iter().position(|path| path.pcscf == winner) {
            self.paths[..=at].rotate_right(1);
        }
    }

    /// An INVITE through the current P-CSCF has failed, perhaps by that P-CSCF's fault.
    pub(crate) fn note_failed_call(&mut self) {
        let current = self.current().map(|path| path.pcscf);
        self.failed_calls.retain(|pcscf| Some(*pcscf) != current);
        self.failed_calls.extend(current);
    }

    /// If the current P-CSCF has won its turn in a race, gives the turn back.
    pub(crate) fn undo_overtaking(&mut self) {
        if let Some(overtaken) = self.overtaken.take() {
            self.turn_to(overtaken);
        }
    }

    pub(super) fn turn_to_next(&mut self) {
        self.overtaken = None;
        if !self.paths.is_empty() {
            self.paths.rotate_left(1);
        }
    }

    pub(super) fn turn_to(&mut self, pcscf: SocketAddr) {
        let turn = self.paths.iter().position(|path| path.pcscf == pcscf);
        self.paths.rotate_left(turn.unwrap_or(0));
    }

    /// The current P-CSCF has asked to be left alone until `until`.
    pub(crate) fn note_retry_after(&mut self, until: Instant) {
        self.busy.extend(self.current().map(|path| (path.pcscf, until)));
    }

    /// The current P-CSCF has carried a call, so its Retry-After and its failures no longer count.
    pub(crate) fn end_retry_after(&mut self) {
        let current = self.current().map(|path| path.pcscf);
        self.busy.retain(|(pcscf, _)| Some(*pcscf) != current);
        self.failed_calls.retain(|pcscf| Some(*pcscf) != current);
        self.overtaken = None;
    }

    /// Whether a P-CSCF other than the current one is not busy.
    pub(crate) fn has_spare(&self, now: Instant) -> bool {
        self.paths.iter().skip(1).any(|path| self.busy_until(now, path).is_none())
    }

    /// If every P-CSCF is busy, when the first of them is ready again.
    pub(crate) fn all_busy_until(&self, now: Instant) -> Option<Instant> {
        self.paths.iter().map(|path| self.busy_until(now, path)).min().flatten()
    }

    fn busy_until(&self, now: Instant, path: &Path) -> Option<Instant> {
        let entries = self.busy.iter().filter(|(pcscf, _)| *pcscf == path.pcscf);
        entries.map(|(_, until)| *until).max().filter(|until| now < *until)
    }
}
