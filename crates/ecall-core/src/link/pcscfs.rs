//! The P-CSCFs of one bearer: whose turn it is, and which have asked for a rest.

use std::net::SocketAddr;
use std::time::Instant;

use ecall_sip::Flow;

use crate::Path;

#[derive(Default)]
pub(crate) struct Pcscfs {
    /// The one in use, or to be tried next, is first.
    paths: Vec<Path>,
    /// Until when each that gave a Retry-After is to be left alone (TS 24.229 5.1.3.1).
    resting: Vec<(SocketAddr, Instant)>,
}

impl Pcscfs {
    pub(super) fn current(&self) -> Option<Path> {
        self.paths.first().copied()
    }

    pub(crate) fn count(&self) -> usize {
        self.paths.len()
    }

    /// Whether `flow` joins one of our unprotected ports to one of them.
    pub(crate) fn admits(&self, flow: &Flow) -> bool {
        self.paths
            .iter()
            .any(|path| path.local == flow.local && path.pcscf.ip() == flow.remote.ip())
    }

    /// Takes a bearer's list. The current one keeps its turn, unless it rests and another does not.
    pub(super) fn replace(&mut self, now: Instant, paths: Vec<Path>) {
        let current = self.current();
        self.paths = paths;
        self.resting.retain(|(_, until)| now < *until);
        current.into_iter().for_each(|path| self.turn_to(path.pcscf));
        let ready = self.paths.iter().position(|path| self.rest_of(now, path).is_none());
        self.paths.rotate_left(ready.unwrap_or(0));
    }

    pub(super) fn rotate(&mut self) {
        if !self.paths.is_empty() {
            self.paths.rotate_left(1);
        }
    }

    pub(super) fn turn_to(&mut self, pcscf: SocketAddr) {
        let turn = self.paths.iter().position(|path| path.pcscf == pcscf);
        self.paths.rotate_left(turn.unwrap_or(0));
    }

    /// Leaves the current one alone until then.
    pub(crate) fn rest(&mut self, until: Instant) {
        self.resting.extend(self.current().map(|path| (path.pcscf, until)));
    }

    /// The current one has shown that it works again.
    pub(crate) fn end_rest(&mut self) {
        let current = self.current().map(|path| path.pcscf);
        self.resting.retain(|(pcscf, _)| Some(*pcscf) != current);
    }

    /// Whether there is one, other than the current, that does not rest.
    pub(crate) fn has_spare(&self, now: Instant) -> bool {
        self.paths.iter().skip(1).any(|path| self.rest_of(now, path).is_none())
    }

    /// If all of them rest, when the first is ready again.
    pub(crate) fn all_rest_until(&self, now: Instant) -> Option<Instant> {
        self.paths.iter().map(|path| self.rest_of(now, path)).min().flatten()
    }

    fn rest_of(&self, now: Instant, path: &Path) -> Option<Instant> {
        let rests = self.resting.iter().filter(|(pcscf, _)| *pcscf == path.pcscf);
        rests.map(|(_, until)| *until).max().filter(|until| now < *until)
    }
}
