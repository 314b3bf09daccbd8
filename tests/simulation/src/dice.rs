//! The one source of chance, so that a seed decides everything.

use std::time::Duration;

use ecall_sip::Random;

pub(crate) struct Dice(pub(crate) Random);

impl Dice {
    pub(crate) fn new(seed: u64) -> Self {
        Self(Random::new([seed.to_le_bytes(); 4].as_flattened().try_into().unwrap()))
    }

    pub(crate) fn fork(&mut self) -> Self {
        Self(self.0.fork())
    }

    pub(crate) fn chance(&mut self, percent: u32) -> bool {
        self.0.number() % 100 < percent
    }

    pub(crate) fn below(&mut self, limit: u32) -> u32 {
        self.0.number() % limit
    }

    pub(crate) fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.0.number() as usize % choices.len()]
    }

    /// Up to so many milliseconds.
    pub(crate) fn within(&mut self, millis: u32) -> Duration {
        Duration::from_millis(self.below(millis).into())
    }

    /// Up to one of these numbers of milliseconds, so that short times are as common as long ones.
    pub(crate) fn within_one_of(&mut self, millis: &[u32]) -> Duration {
        let longest = self.pick(millis);
        self.within(longest)
    }
}
