//! Knows a packet that was captured twice, as on a bridge or a mirror port.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash};
use std::mem;
use std::time::Duration;

/// Well under T1, so that a retransmission is not taken for a copy (RFC 3261 17.1.1.1).
const WINDOW: Duration = Duration::from_millis(100);
/// At least this many packets are remembered, and at most twice as many.
const GENERATION: usize = 4096;

#[derive(Default)]
pub(super) struct Repeats {
    hasher: std::hash::RandomState,
    young: HashMap<u64, Duration>,
    old: HashMap<u64, Duration>,
}

impl Repeats {
    pub(super) fn is_repeat(&mut self, time: Duration, content: impl Hash) -> bool {
        let hash = self.hasher.hash_one(content);
        let seen = self.young.get(&hash).or_else(|| self.old.get(&hash));
        if seen.is_some_and(|seen| time.abs_diff(*seen) < WINDOW) {
            return true;
        }
        if self.young.len() == GENERATION {
            self.old = mem::take(&mut self.young);
        }
        self.young.insert(hash, time);
        false
    }
}
