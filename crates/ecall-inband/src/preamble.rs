//! Finds sync preambles, at any timing and of either polarity (TS 26.267 5.2.1, 6.2.1).

use core::array;

use crate::FRAME;
use crate::conventions::{MESSAGE_FRAMES, PREAMBLE, PREAMBLE_PULSES, PULSE_SPACING, SYNC_FRAMES};
use crate::history::{History, LOOKAHEAD, Time, likeness};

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
/// How many correlations are summed at once: as many as stay in registers.
const GROUP: usize = 8;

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
    ///
    /// It runs for the whole of every call. So it works in integers, which are cheap on any core,
    /// and is kept out of callers that are compiled for size.
    #[inline(never)]
    pub(crate) fn advance<const N: usize>(&mut self, history: &History<N>) -> Option<Preamble> {
        // Twice the sharpened samples. No score depends on the level.
        let mut sharp = [0; SPAN + FRAME];
        let neighbourhoods = history.latest(WINDOW).array_windows();
        for (sharp, &[before, _, sample, _, after]) in sharp.iter_mut().zip(neighbourhoods) {
            *sharp = 2 * i32::from(sample) - i32::from(before) - i32::from(after);
        }

        let power = |sample: &i32| i64::from(*sample).pow(2);
        let mut energy: i64 = sharp[..SPAN].iter().map(power).sum();
        let first_end = history.now() - FRAME as Time - LOOKAHEAD + 1;
        for (n, &correlation) in correlate(&sharp).as_flattened().iter().enumerate() {
            energy += power(&sharp[n + SPAN]);
            let correlation = correlation as f32;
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

/// The correlation with a preamble that starts at each of the first [`FRAME`] samples, in groups.
fn correlate(sharp: &[i32; SPAN + FRAME]) -> [[i32; GROUP]; FRAME / GROUP] {
    array::from_fn(|group| {
        let (mut sums, mut at) = ([0; GROUP], group * GROUP);
        for run in PREAMBLE {
            for &sign in run {
                let samples = &sharp[at..][..GROUP];
                sums = match sign {
                    1 => array::from_fn(|n| sums[n] + samples[n]),
                    _ => array::from_fn(|n| sums[n] - samples[n]),
                };
                at += PULSE_SPACING;
            }
        }
        sums
    })
}

/// How many runs of the PN sequence give at least a third of their share of `correlation`.
fn runs_present(sharp: &[i32], correlation: f32) -> usize {
    let mut pulses = sharp.iter().step_by(PULSE_SPACING);
    let shares = PREAMBLE.map(|run| {
        let sum: i32 = run.iter().zip(&mut pulses).map(|(&sign, x)| i32::from(sign) * x).sum();
        (sum as f32 / run.len() as f32) / (correlation / PREAMBLE_PULSES as f32)
    });
    shares.into_iter().filter(|&share| share > 1.0 / 3.0).count()
}
