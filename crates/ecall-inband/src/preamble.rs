//! Finds sync preambles, at any timing and of either polarity (TS 26.267 5.2.1, 6.2.1).

use core::array;

use crate::FRAME;
use crate::conventions::{
    MESSAGE_FRAMES, PREAMBLE, PREAMBLE_PULSES, PULSE_SPACING, SYNC_FRAMES, signs_backwards,
};
use crate::history::{History, LOOKAHEAD, Time, likeness, sharpen};

/// From the first pulse to the last.
pub(crate) const SPAN: usize = (PREAMBLE_PULSES - 1) * PULSE_SPACING;
/// How many samples the search reads.
pub(crate) const WINDOW: usize = SPAN + FRAME + 2 * LOOKAHEAD as usize;
/// A preamble is reported once this many samples have followed it: the rest of a message. That
/// also gives the true peak time to displace the side peaks that come before it.
pub(crate) const SEQUEL: usize = (MESSAGE_FRAMES - SYNC_FRAMES) * FRAME;

/// Speech and noise correlate up to about 0.15; a preamble through AMR 4.75, from 0.4.
const THRESHOLD: f32 = 0.27 * 0.27;
/// A side peak rests on two of the five runs; a gap of 60 ms spoils at most two.
const RUNS_NEEDED: usize = 3;

#[derive(Clone, Copy)]
pub(crate) struct Preamble {
    /// The first sample after it.
    pub(crate) end: Time,
    /// 1, or -1 if it arrived negated.
    pub(crate) sign: f32,
    /// Whether all five runs of its PN sequence were there.
    pub(crate) whole: bool,
    score: f32,
}

#[derive(Clone, Default)]
pub(crate) struct Search {
    best: Option<Preamble>,
}

impl Search {
    /// Examines the newest frame of `history`.
    pub(crate) fn advance<const N: usize>(&mut self, history: &History<N>) -> Option<Preamble> {
        let raw = history.latest(WINDOW);
        let sharp: [f32; SPAN + FRAME] =
            array::from_fn(|n| sharpen(|at| raw[at as usize], n as Time + LOOKAHEAD));

        let mut correlations = [0.0; FRAME];
        for (pulse, sign) in signs_backwards().enumerate() {
            let samples = &sharp[SPAN - pulse * PULSE_SPACING..][..FRAME];
            for (sum, sample) in correlations.iter_mut().zip(samples) {
                *sum += f32::from(sign) * sample;
            }
        }

        // These sums are exact in f64, so a loud sample leaves nothing behind when it slides out.
        let power = |sample: &f32| f64::from(*sample) * f64::from(*sample);
        let mut energy: f64 = sharp[..SPAN].iter().map(power).sum();
        let first_end = history.now() - FRAME as Time - LOOKAHEAD + 1;
        for (n, correlation) in correlations.into_iter().enumerate() {
            energy += power(&sharp[n + SPAN]);
            let score = likeness(correlation, energy as f32, PREAMBLE_PULSES as f32).abs();
            energy -= power(&sharp[n]);
            if score > self.best.map_or(THRESHOLD, |best| best.score) {
                let runs = runs_present(&sharp[n..], correlation);
                if runs >= RUNS_NEEDED {
                    let (end, sign) = (first_end + n as Time, correlation.signum());
                    self.best = Some(Preamble { end, sign, whole: runs == PREAMBLE.len(), score });
                }
            }
        }
        self.best.take_if(|best| history.now() >= best.end + SEQUEL as Time)
    }
}

/// How many runs of the PN sequence give at least a third of their share of `correlation`.
fn runs_present(sharp: &[f32], correlation: f32) -> usize {
    let mut pulses = sharp.iter().step_by(PULSE_SPACING);
    let shares = PREAMBLE.map(|run| {
        let sum: f32 = run.iter().zip(&mut pulses).map(|(&sign, x)| f32::from(sign) * x).sum();
        (sum / run.len() as f32) / (correlation / PREAMBLE_PULSES as f32)
    });
    shares.into_iter().filter(|&share| share > 1.0 / 3.0).count()
}
