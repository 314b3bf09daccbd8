//! The word that the turbo encoder takes: the MSD and its CRC, scrambled (TS 26.267 5.1).

use crate::MSD_BYTES;
use crate::conventions::{BitOrder, CRC_GENERATOR};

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

/// `msd` with its CRC, scrambled.
pub(crate) fn word(order: BitOrder, scrambler: &Word, msd: &[u8; MSD_BYTES]) -> Word {
    let data = |index: usize| msd[index / 8] & order.mask(index) != 0;
    let crc = crc((0..MSD_BITS).map(data));
    core::array::from_fn(|index| {
        let bit = match index {
            ..MSD_BITS => data(index),
            _ => crc >> (WORD_BITS - 1 - index) & 1 == 1,
        };
        bit ^ scrambler[index]
    })
}

/// The MSD in `received`, if its CRC holds.
pub(crate) fn checked_msd(
    order: BitOrder,
    scrambler: &Word,
    received: &Word,
) -> Option<[u8; MSD_BYTES]> {
    let mut msd = [0; MSD_BYTES];
    for index in (0..MSD_BITS).filter(|&index| received[index] != scrambler[index]) {
        msd[index / 8] |= order.mask(index);
    }
    (word(order, scrambler, &msd) == *received).then_some(msd)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_crc_has_the_check_value_of_its_generator() {
        let bits = b"123456789".iter().flat_map(|byte| (0..8).map(move |n| byte << n & 0x80 != 0));
        assert_eq!(crc(bits), 0x9C3_F502);
    }
}
