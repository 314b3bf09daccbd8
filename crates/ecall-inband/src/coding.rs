//! From the MSD to the coded bits: the turbo encoder (TS 26.267 5.1).

use crate::conventions::{PARITY_AT, TAIL_AT, encoder_step, tail_bit};
use crate::word::{CODED_BITS, TAIL_BITS, WORD_BITS};
use crate::{MSD_BYTES, Tables};

/// The buffer from which the redundancy versions pick their bits.
#[derive(Clone)]
pub(crate) struct Coded([u8; CODED_BITS / 8]);

impl Coded {
    pub(crate) fn new(tables: &Tables, msd: &[u8; MSD_BYTES]) -> Self {
        let word = tables.word(msd);
        let mut buffer = [0; CODED_BITS / 8];
        let mut put = |index: usize, bit: bool| buffer[index / 8] |= u8::from(bit) << (index % 8);
        word.iter().enumerate().for_each(|(index, &bit)| put(index, bit));
        for (encoder, order) in tables.encoder_inputs().iter().enumerate() {
            let mut state = 0;
            for step in 0..WORD_BITS + TAIL_BITS {
                let input = order.get(step).map_or(tail_bit(state), |&at| word[usize::from(at)]);
                if let Some(tail) = step.checked_sub(WORD_BITS) {
                    put(TAIL_AT[encoder] + tail, input);
                }
                let (next, parity) = encoder_step(state, input);
                put(PARITY_AT[encoder] + step, parity);
                state = next;
            }
        }
        Self(buffer)
    }

    pub(crate) fn bit(&self, index: u16) -> bool {
        self.0[usize::from(index / 8)] >> (index % 8) & 1 == 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::word::padded;

    #[test]
    fn any_wrong_bit_fails_the_crc() {
        let (tables, msd) = (Tables::lab(), padded(b"an MSD"));
        let good = tables.word(&msd);
        assert_eq!(tables.checked_msd(&good), Some(msd));
        for index in 0..WORD_BITS {
            let mut bad = good;
            bad[index] ^= true;
            assert_eq!(tables.checked_msd(&bad), None);
        }
    }

    #[test]
    fn the_encoder_has_the_impulse_response_of_its_polynomials() {
        let mut state = 0;
        let response: [u8; 9] = core::array::from_fn(|step| {
            let (next, parity) = encoder_step(state, step == 0);
            state = next;
            parity.into()
        });
        // (1 + D + D³) / (1 + D² + D³), by long division.
        assert_eq!(response, [1, 1, 1, 1, 0, 0, 1, 0, 1]);
    }
}
