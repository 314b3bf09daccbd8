//! The card's side of AKA in software, for laboratories (TS 33.102 6.3.3).

use crate::{Algorithm, Challenge, Outcome};

/// The AMF with which a test system forces a resynchronisation (TS 34.108 8.1.2.2).
const RESYNCHRONISE: [u8; 2] = [0xFF; 2];

const SQN_MASK: u64 = (1 << 48) - 1;

/// A SIM whose keys are in memory.
///
/// With Milenage it takes only a sequence number above the highest that it has taken. With the
/// test algorithm it takes any, and asks for resynchronisation when the AMF is `ffff`.
#[derive(Clone, Debug)]
pub struct SoftSim {
    algorithm: Algorithm,
    highest_sqn: u64,
}

impl SoftSim {
    /// A card whose sequence number is 0.
    pub fn new(algorithm: Algorithm) -> Self {
        Self { algorithm, highest_sqn: 0 }
    }

    /// The same card as if it had taken the 48-bit sequence number `sqn`.
    #[must_use]
    pub fn with_sqn(self, sqn: u64) -> Self {
        Self { highest_sqn: sqn & SQN_MASK, ..self }
    }

    /// Checks the MAC, in constant time, and then the sequence number.
    pub fn authenticate(&mut self, challenge: &Challenge) -> Outcome {
        let Some(sqn) = self.algorithm.verify(challenge) else { return Outcome::WrongMac };
        let resynchronise_to = if self.algorithm.is_for_tests() {
            (challenge.autn[6..8] == RESYNCHRONISE).then_some(sqn)
        } else {
            (sqn <= self.highest_sqn).then_some(self.highest_sqn)
        };
        if let Some(sqn) = resynchronise_to {
            return Outcome::OutOfSync(self.algorithm.auts(&challenge.rand, sqn));
        }
        self.highest_sqn = sqn;
        Outcome::Accepted(self.algorithm.keys(&challenge.rand))
    }
}
