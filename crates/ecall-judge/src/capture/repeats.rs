//! Knows a packet that was captured twice, as on a bridge, a mirror port or two legs of its path.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash};
use std::mem;
use std::time::Duration;

use super::origin::Origin;

/// Well under T1, so that a retransmission is not taken for a copy (RFC 3261 17.1.1.1).
const WINDOW: Duration = Duration::from_millis(100);
/// On another leg a copy can be much later, since the network holds a packet while it pages the UE.
/// A retransmission still counts, on the leg where the packet was first seen.
const WINDOW_ACROSS_LEGS: Duration = Duration::from_secs(5);
/// At least this many packets are remembered, and at most twice as many.
const GENERATION: usize = 4096;

#[derive(Default)]
pub(super) struct Repeats {
    hasher: std::hash::RandomState,
    /// The time and the hash of the leg, by the hash of the content.
    young: HashMap<u64, (Duration, u64)>,
    old: HashMap<u64, (Duration, u64)>,
}

impl Repeats {
    pub(super) fn is_repeat(&mut self, origin: Origin, content: impl Hash) -> bool {
        let (time, leg) = (origin.stamp.time, self.hasher.hash_one(origin.leg));
        let hash = self.hasher.hash_one(content);
        let seen = self.young.get(&hash).or_else(|| self.old.get(&hash));
        let window = |first_leg| if first_leg == leg { WINDOW } else { WINDOW_ACROSS_LEGS };
        if seen.is_some_and(|(then, first_leg)| time.abs_diff(*then) < window(*first_leg)) {
            return true;
        }
        if self.young.len() == GENERATION {
            self.old = mem::take(&mut self.young);
        }
        self.young.insert(hash, (time, leg));
        false
    }
}
