//! The in-band modem's signal, as samples.

use std::iter;

use ecall_inband::{Mode, Tables, Transmission};

pub(super) const RATE: u32 = 8000;
pub(super) const FRAME: usize = 160;

/// The whole uplink of an MSD.
pub(super) fn uplink(tables: &Tables, msd: &[u8], mode: Mode) -> Vec<i16> {
    let mut transmission = Transmission::new(tables, msd, mode);
    iter::from_fn(|| transmission.next_frame(tables)).flatten().collect()
}
