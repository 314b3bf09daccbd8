//! The eCall in-band modem (3GPP TS 26.267): the vehicle's end, [`Ivs`], and the [`Psap`]'s.
//!
//! Neither does I/O, allocates or reads a clock. Call `process` once for every 20 ms of audio, a
//! lost packet included: the frames are the modem's time.
//!
//! **Interworking with a real PSAP's modem is unproven.** It needs three [`Tables`] that only
//! TS 26.268 publishes, and most other details have not been compared with the standard.
//!
//! ```
//! use ecall_inband::{Ivs, Psap, PsapEvent, Tables, Timers};
//!
//! let tables = Tables::lab();
//! let (mut ivs, mut psap) = (Ivs::new(Timers::default()), Psap::new());
//! ivs.load(b"an encoded MSD");
//! ivs.push();
//!
//! let mut downlink = [0; 160];
//! let received = (0..500).find_map(|_| {
//!     let mut uplink = [0; 160]; // the microphone
//!     ivs.process(Some(&tables), &downlink, &mut uplink);
//!     downlink = [0; 160]; // the operator
//!     match psap.process(&tables, &uplink, &mut downlink) {
//!         Some(PsapEvent::Msd(msd)) => Some(msd),
//!         _ => None,
//!     }
//! });
//! assert!(received.is_some_and(|msd| msd.starts_with(b"an encoded MSD")));
//! ```

#![no_std]

mod coding;
mod conventions;
mod demodulator;
mod feedback;
mod history;
mod ivs;
mod preamble;
mod psap;
mod tables;
mod turbo;
mod uplink;
mod word;

pub use conventions::{BitOrder, Direction, Mode, Timers};
pub use ivs::{Ivs, IvsEvent, Timer};
pub use psap::{ApplicationAck, Psap, PsapEvent};
pub use tables::{Tables, TablesError};
pub use uplink::{Field, Transmission};

/// 20 ms of audio at 8 kHz.
pub type Frame = [i16; FRAME];

/// The size of the MSD field (TS 26.267 5.1.1). A shorter MSD is padded with zeros.
pub const MSD_BYTES: usize = 140;

const FRAME: usize = 160;
