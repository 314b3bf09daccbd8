//! How much of a capture was read, and the notes on what was not.

use std::collections::BTreeMap;

/// With this many notes, a further link type or IP protocol gets none of its own.
const MAX_NOTES: usize = 64;
/// The most losses that wait to be taken.
const MAX_LOSSES: usize = 1024;

/// How much of a capture was read, and what had to be left out.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Coverage {
    /// Frames read.
    pub frames: u64,
    /// SIP messages found.
    pub messages: u64,
    /// Where and why reading stopped, if it did so before the end.
    pub stopped: Option<String>,
    /// IP packets of which the capture holds only the start.
    pub cut: u64,
    /// IP packets that lack a fragment.
    pub unassembled: u64,
    /// Holes in TCP streams that carry SIP.
    pub gaps: u64,
    /// ESP packets that no key opened.
    pub sealed: u64,
    skipped: BTreeMap<Skip, Tally>,
    /// The frames of the latest losses that may have taken a SIP message, until they are taken.
    pub(super) losses: Vec<u64>,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
struct Tally {
    count: u64,
    first_frame: u64,
}

/// A kind of thing that was not read, or not checked.
#[derive(Clone, Copy, Debug, Eq, Ord, PartialEq, PartialOrd)]
pub(super) enum Skip {
    Link(u16),
    Cut,
    Unassembled,
    Gap,
    Unfinished,
    Oversize,
    Sealed,
    Undecryptable,
    UnprovenKeys,
    AboveIpsec,
    TooDeep,
    Tunnel,
    NoAddresses,
    Tls,
    Sctp,
    SigComp,
    Protocol(u8),
    Unrecognised,
}

impl Coverage {
    /// One line on each kind of thing that was left out, with its count and its first frame.
    pub fn notes(&self) -> Vec<String> {
        let lines = self.skipped.iter().map(|(kind, Tally { count, first_frame })| {
            format!("{}: {count}, first in frame {first_frame}", kind.describe())
        });
        self.stopped.iter().cloned().chain(lines).collect()
    }

    pub(super) fn skip(&mut self, kind: Skip, frame: u64) {
        match kind {
            Skip::Cut => self.cut += 1,
            Skip::Unassembled => self.unassembled += 1,
            Skip::Gap => self.gaps += 1,
            Skip::Sealed | Skip::Undecryptable => self.sealed += 1,
            Skip::Link(_) | Skip::Protocol(_)
                if self.skipped.len() >= MAX_NOTES && !self.skipped.contains_key(&kind) =>
            {
                return self.skip(Skip::Tunnel, frame);
            }
            _ => {}
        }
        let may_hide_sip = matches!(kind, Skip::Unassembled | Skip::Gap | Skip::Unfinished);
        if may_hide_sip && self.losses.len() < MAX_LOSSES {
            self.losses.push(frame);
        }
        let tally = self.skipped.entry(kind).or_insert(Tally { count: 0, first_frame: frame });
        tally.count += 1;
        tally.first_frame = tally.first_frame.min(frame);
    }

    /// Withdraws a note that later frames have proved wrong.
    pub(super) fn withdraw(&mut self, kind: Skip) {
        self.skipped.remove(&kind);
    }
}

impl Skip {
    fn describe(self) -> String {
        match self {
            Self::Link(link) => return format!("frames of an unknown link type ({link})"),
            Self::Protocol(number) => {
                return format!("packets of an unknown IP protocol ({number})");
            }
            Self::Cut => "packets cut short by the snapshot length",
            Self::Unassembled => "IP packets that lack a fragment",
            Self::Gap => "gaps in TCP streams that carry SIP",
            Self::Unfinished => "SIP messages on TCP whose end was not captured",
            Self::Oversize => "SIP messages over the limit of 64 KiB",
            Self::Sealed => "ESP packets that lacked keys (give --ck and --ik, or --k)",
            Self::Undecryptable => "ESP packets that the keys of their challenge do not open",
            Self::UnprovenKeys => {
                "ESP packets faulted under an --ik that fits no packet (check it)"
            }
            Self::AboveIpsec => "offers of IPsec with no ESP after them (protection is not judged)",
            Self::TooDeep => "packets in more than 8 tunnels",
            Self::Tunnel => "packets in a tunnel that is encrypted, compressed or unknown",
            Self::NoAddresses => "exported PDUs that lack the tags for their addresses",
            Self::Tls => "TLS segments, which are not decrypted",
            Self::Sctp => "SCTP packets, which are not read",
            Self::SigComp => "SigComp messages, which are not decompressed",
            Self::Unrecognised => {
                "packets with SIP text in an unknown wrapping or with no start line"
            }
        }
        .into()
    }
}
