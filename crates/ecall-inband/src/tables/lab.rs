//! Generated stand-ins for the standard's tables. Recordings and peers of other releases depend
//! on every number, so nothing here may change.

use core::array;

use super::Tables;
use crate::word::WORD_BITS;

impl Tables {
    /// Tables for the bench, the same in every release. **No real PSAP understands them.**
    pub fn lab() -> Self {
        let mut random = Xorshift(26_267);
        let mut tables = Self::blank();
        tables.scrambler = array::from_fn(|_| random.below(2) == 1);
        tables.interleaver = array::from_fn(|index| index as u16);
        random.shuffle(&mut tables.interleaver);

        // An even version holds the whole word. All other room goes to the redundant bits in turn.
        let mut turn = 0;
        for (number, version) in tables.versions.iter_mut().enumerate() {
            for (index, entry) in version.iter_mut().enumerate() {
                if number % 2 == 0 && index < WORD_BITS {
                    *entry = index as u16;
                } else {
                    *entry = redundant_bit(turn);
                    turn += 1;
                }
            }
            // So that a gap in the audio harms no run of the trellis.
            random.shuffle(version);
        }
        tables
    }
}

/// Takes the encoders alternately, and steps through the 1151 parity and 3 tail bits of each by
/// the golden ratio, so that any number of successive turns is spread evenly.
fn redundant_bit(turn: u32) -> u16 {
    let (encoder, step) = ((turn % 2) as u16, (turn / 2 * 713 % 1154) as u16);
    match step {
        ..1151 => 1154 + 1151 * encoder + step,
        _ => 1148 + 3 * encoder + (step - 1151),
    }
}

struct Xorshift(u32);

impl Xorshift {
    fn below(&mut self, bound: usize) -> usize {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 17;
        self.0 ^= self.0 << 5;
        ((u64::from(self.0) * bound as u64) >> 32) as usize
    }

    fn shuffle(&mut self, entries: &mut [u16]) {
        for last in (1..entries.len()).rev() {
            entries.swap(last, self.below(last + 1));
        }
    }
}
