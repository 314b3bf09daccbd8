//! The samples last received, addressed by their number since the modem was made.

use crate::{FRAME, Frame};

/// The number of a sample. Those before the first are silent.
pub(crate) type Time = i64;

/// How many later samples [`sharpen`] needs.
pub(crate) const LOOKAHEAD: Time = 2;

/// Removes the low frequencies, where speech is loudest and which codecs distort, without delay.
pub(crate) fn sharpen(sample: impl Fn(Time) -> i16, at: Time) -> f32 {
    let around = f32::from(sample(at - LOOKAHEAD)) + f32::from(sample(at + LOOKAHEAD));
    f32::from(sample(at)) - 0.5 * around
}

/// The square of a normalised correlation, with its sign. It does not depend on the level, and
/// spares the square root that `core` lacks.
pub(crate) fn likeness(correlation: f32, energy: f32, pattern_energy: f32) -> f32 {
    correlation * correlation.abs() / (energy * pattern_energy).max(1.0)
}

#[derive(Clone)]
pub(crate) struct History<const N: usize> {
    samples: [i16; N],
    now: Time,
}

impl<const N: usize> History<N> {
    pub(crate) fn new() -> Self {
        Self { samples: [0; N], now: 0 }
    }

    pub(crate) fn push(&mut self, frame: &Frame) {
        self.samples.copy_within(FRAME.., 0);
        self.samples[N - FRAME..].copy_from_slice(frame);
        self.now += FRAME as Time;
    }

    /// The number of the next sample to come.
    pub(crate) fn now(&self) -> Time {
        self.now
    }

    pub(crate) fn latest(&self, count: usize) -> &[i16] {
        &self.samples[N - count..]
    }

    pub(crate) fn raw(&self, at: Time) -> i16 {
        let index = usize::try_from(at - self.now + N as Time).ok();
        index.and_then(|index| self.samples.get(index)).copied().unwrap_or(0)
    }

    pub(crate) fn sharp(&self, at: Time) -> f32 {
        sharpen(|at| self.raw(at), at)
    }

    /// The energy of `count` sharpened samples.
    pub(crate) fn energy(&self, from: Time, count: usize) -> f32 {
        (from..).take(count).map(|at| self.sharp(at)).map(|sample| sample * sample).sum()
    }
}
