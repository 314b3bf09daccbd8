//! Unguessable tags, branches and identifiers, drawn from a seed so that a run can be replayed.

use rand_chacha::ChaCha20Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

/// A cryptographic generator. Seed it from the operating system outside tests.
pub struct Random(ChaCha20Rng);

impl Random {
    /// The same seed gives the same sequence.
    pub fn new(seed: [u8; 32]) -> Self {
        Self(ChaCha20Rng::from_seed(seed))
    }

    /// An independent generator.
    pub fn fork(&mut self) -> Self {
        Self(ChaCha20Rng::from_rng(&mut self.0))
    }

    /// 32 random bits.
    pub fn number(&mut self) -> u32 {
        self.0.next_u32()
    }

    /// 64 random bits as 16 hex digits.
    pub fn token(&mut self) -> String {
        format!("{:016x}", self.0.next_u64())
    }
}
