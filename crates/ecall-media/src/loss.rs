//! Decides when loss is heavy enough to ask the peer for a lower mode.

/// Loss is judged over this many packets: two seconds of speech.
const PACKETS: u64 = 100;
/// The loss in percent at which the request starts, and up to which it ends.
const HEAVY: u64 = 10;
const LIGHT: u64 = 2;

#[derive(Default)]
pub(crate) struct LossWatch {
    /// Packets received and lost at the last verdict.
    judged: (u64, u64),
    heavy: bool,
}

impl LossWatch {
    /// Takes the call's totals.
    pub(crate) fn is_heavy(&mut self, received: u64, lost: u64) -> bool {
        let newly_lost = lost.saturating_sub(self.judged.1);
        let expected = received - self.judged.0 + newly_lost;
        if expected >= PACKETS {
            let percent = newly_lost * 100 / expected;
            self.heavy = if self.heavy { percent > LIGHT } else { percent >= HEAVY };
            self.judged = (received, lost);
        }
        self.heavy
    }
}
