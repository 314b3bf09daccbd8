//! What the reader has found so far, and what it had to leave out.

use std::collections::VecDeque;

use crate::findings::Packet;

/// How much of a capture was read, and what had to be left out.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Coverage {
    /// Frames read.
    pub frames: u64,
    /// SIP messages found.
    pub messages: u64,
    /// Where and why reading stopped, if it did so before the end.
    pub stopped: Option<String>,
    /// Frames of a link type that is not known, and the last such type.
    pub foreign: Option<(u64, u16)>,
    /// IP packets of which the capture holds only the start.
    pub cut: u64,
    /// IP packets that lack a fragment.
    pub unassembled: u64,
    /// Holes in TCP streams that carry SIP.
    pub gaps: u64,
    /// ESP packets that no key opened.
    pub sealed: u64,
}

impl Coverage {
    /// One line on each thing that was left out.
    pub fn notes(&self) -> Vec<String> {
        let (foreign, link) = self.foreign.unwrap_or_default();
        let counts = [
            (foreign, &*format!("frames of an unknown link type ({link})")),
            (self.cut, "packets cut short by the snapshot length"),
            (self.unassembled, "IP packets that lack a fragment"),
            (self.gaps, "gaps in TCP streams that carry SIP"),
            (self.sealed, "ESP packets that lacked keys (give --ck and --ik, or --k)"),
        ]
        .map(|(count, what)| (count > 0).then(|| format!("{what}: {count}")));
        self.stopped.iter().cloned().chain(counts.into_iter().flatten()).collect()
    }
}

/// What the layers hand up.
#[derive(Default)]
pub(super) struct Found {
    pub(super) packets: VecDeque<Packet>,
    pub(super) coverage: Coverage,
}
