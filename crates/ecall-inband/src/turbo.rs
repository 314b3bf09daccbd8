//! The PSAP's turbo decoder: max-log-MAP, which needs no estimate of the noise.

use core::array;

use crate::conventions::{PARITY_AT, TAIL_AT, encoder_step};
use crate::word::{CODED_BITS, TAIL_BITS, WORD_BITS, Word};
use crate::{MSD_BYTES, Tables};

const ITERATIONS: usize = 8;
/// Makes up for the overconfidence of the max-log approximation.
const EXTRINSIC_SCALE: f32 = 0.75;
const STEPS: usize = WORD_BITS + TAIL_BITS;

/// The evidence for each coded bit: positive for 1, negative for 0, zero for none.
pub(crate) type SoftBits = [f32; CODED_BITS];

type Metrics = [f32; 8];
const UNREACHED: Metrics = [-1e30; 8];

/// The MSD, if `soft` is enough to find a word with a good CRC.
pub(crate) fn decode(tables: &Tables, soft: &SoftBits) -> Option<[u8; MSD_BYTES]> {
    let orders = tables.encoder_inputs();
    let mut extrinsic = [[0.0; WORD_BITS]; 2];
    let mut previous = None;
    for iteration in 1..=ITERATIONS {
        for (encoder, order) in orders.iter().enumerate() {
            let input = array::from_fn(|step| match order.get(step) {
                Some(&at) => soft[usize::from(at)] + extrinsic[1 - encoder][usize::from(at)],
                None => soft[TAIL_AT[encoder] + step - WORD_BITS],
            });
            let learnt = constituent(&input, &soft[PARITY_AT[encoder]..][..STEPS]);
            for (&at, value) in order.iter().zip(learnt) {
                extrinsic[encoder][usize::from(at)] = EXTRINSIC_SCALE * value;
            }
        }
        let word: Word = array::from_fn(|at| soft[at] + extrinsic[0][at] + extrinsic[1][at] > 0.0);
        // Each wrong word that is checked has a chance of 2^-28 to pass, so few are checked.
        if (previous == Some(word) || iteration == ITERATIONS)
            && let Some(msd) = tables.checked_msd(&word)
        {
            return Some(msd);
        }
        previous = Some(word);
    }
    None
}

/// What one encoder's trellis says of each input bit, beyond what `input` says of it.
fn constituent(input: &[f32; STEPS], parity: &[f32]) -> [f32; STEPS] {
    let gain = |bit: bool, evidence: f32| if bit { evidence } else { 0.0 };
    let mut at_rest = UNREACHED;
    at_rest[0] = 0.0;

    let mut forward = [at_rest; STEPS];
    for step in 0..STEPS - 1 {
        let mut after = UNREACHED;
        for (state, metric) in forward[step].into_iter().enumerate() {
            for bit in [false, true] {
                let (next, sent) = encoder_step(state, bit);
                let path = metric + gain(bit, input[step]) + gain(sent, parity[step]);
                after[next] = after[next].max(path);
            }
        }
        forward[step + 1] = after.map(|metric| metric - after[0]);
    }

    let mut extrinsic = [0.0; STEPS];
    let mut backward = at_rest;
    for step in (0..STEPS).rev() {
        let mut before = UNREACHED;
        let mut best = [f32::MIN; 2];
        for (state, metric) in forward[step].into_iter().enumerate() {
            for bit in [false, true] {
                let (next, sent) = encoder_step(state, bit);
                let rest = backward[next] + gain(sent, parity[step]);
                before[state] = before[state].max(rest + gain(bit, input[step]));
                best[usize::from(bit)] = best[usize::from(bit)].max(metric + rest);
            }
        }
        extrinsic[step] = best[1] - best[0];
        backward = before.map(|metric| metric - before[0]);
    }
    extrinsic
}
