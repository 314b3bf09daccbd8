//! From the MSD to the coded bits and back: CRC, scrambling, turbo encoding (TS 26.267 5.1).

use crate::conventions::{CRC_GENERATOR, PARITY_AT, TAIL_AT, encoder_step, tail_bit};
use crate::{MSD_BYTES, Tables};

const MSD_BITS: usize = 8 * MSD_BYTES;
const CRC_BITS: usize = 28;
pub(crate) const WORD_BITS: usize = MSD_BITS + CRC_BITS;
pub(crate) const TAIL_BITS: usize = 3;
pub(crate) const CODED_BITS: usize = 3 * WORD_BITS + 4 * TAIL_BITS;

/// The MSD and its CRC, scrambled.
pub(crate) type Word = [bool; WORD_BITS];

/// `msd`, padded with zeros or cut to the size of its field.
pub(crate) fn padded(msd: &[u8]) -> [u8; MSD_BYTES] {
    core::array::from_fn(|index| msd.get(index).copied().unwrap_or(0))
}

fn crc(bits: impl Iterator<Item = bool>) -> u32 {
    bits.fold(0, |register, bit| {
        let shifted = register << 1 ^ u32::from(bit) << CRC_BITS;
        if shifted >> CRC_BITS == 1 { shifted ^ CRC_GENERATOR } else { shifted }
    })
}

fn word(tables: &Tables, msd: &[u8; MSD_BYTES]) -> Word {
    let data = |index: usize| msd[index / 8] & tables.bit_order.mask(index) != 0;
    let crc = crc((0..MSD_BITS).map(data));
    core::array::from_fn(|index| {
        let bit = match index {
            ..MSD_BITS => data(index),
            _ => crc >> (WORD_BITS - 1 - index) & 1 == 1,
        };
        bit ^ tables.scrambler[index]
    })
}

/// The MSD in `received`, if its CRC holds.
pub(crate) fn checked_msd(tables: &Tables, received: &Word) -> Option<[u8; MSD_BYTES]> {
    let mut msd = [0; MSD_BYTES];
    for index in (0..MSD_BITS).filter(|&index| received[index] != tables.scrambler[index]) {
        msd[index / 8] |= tables.bit_order.mask(index);
    }
    (word(tables, &msd) == *received).then_some(msd)
}

/// The buffer from which the redundancy versions pick their bits.
#[derive(Clone)]
pub(crate) struct Coded([u8; CODED_BITS / 8]);

impl Coded {
    pub(crate) fn new(tables: &Tables, msd: &[u8; MSD_BYTES]) -> Self {
        let word = word(tables, msd);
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

    #[test]
    fn the_crc_has_the_check_value_of_its_generator() {
        let bits = b"123456789".iter().flat_map(|byte| (0..8).map(move |n| byte << n & 0x80 != 0));
        assert_eq!(crc(bits), 0x9C3_F502);
    }

    #[test]
    fn any_wrong_bit_fails_the_crc() {
        let (tables, msd) = (Tables::lab(), padded(b"an MSD"));
        let good = word(&tables, &msd);
        assert_eq!(checked_msd(&tables, &good), Some(msd));
        for index in 0..WORD_BITS {
            let mut bad = good;
            bad[index] ^= true;
            assert_eq!(checked_msd(&tables, &bad), None);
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
