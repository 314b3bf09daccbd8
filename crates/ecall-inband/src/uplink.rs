//! The IVS's transmitter: a sync frame, then the redundancy versions (TS 26.267 5.1.4 to 5.1.6).

use core::{array, fmt};

use crate::coding::Coded;
use crate::conventions::{
    SYMBOL_BITS, SYNC_FRAMES, SYNC_SAMPLES, Slot, TONE_SAMPLES, fragment_sample, uplink_sync_sample,
};
use crate::tables::VERSIONS;
use crate::word::padded;
use crate::{FRAME, Frame, Mode, Tables};

/// A slot of a redundancy version, placed in the transmission.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    pub(crate) slot: Slot,
    pub(crate) version: usize,
    /// In samples from the start of the sync frame.
    pub(crate) start: usize,
    pub(crate) length: usize,
    /// How many symbols of this version come before it.
    pub(crate) symbols_before: usize,
}

impl Span {
    pub(crate) fn end(&self) -> usize {
        self.start + self.length
    }
}

/// All that follows the sync frame, in order.
pub(crate) fn spans(mode: Mode) -> impl Iterator<Item = Span> {
    let version_length = FRAME * mode.layout().map(|(_, frames)| frames).sum::<usize>();
    (0..VERSIONS).flat_map(move |version| {
        let (mut start, mut symbols_before) = (SYNC_SAMPLES + version * version_length, 0);
        mode.layout().map(move |(slot, frames)| {
            let span = Span { slot, version, start, length: frames * FRAME, symbols_before };
            start = span.end();
            if slot == Slot::Data {
                symbols_before += span.length / mode.symbol_samples();
            }
            span
        })
    })
}

/// The part of a [`Transmission`] that a sample belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Field {
    /// The tone that opens the sync frame.
    Tone,
    /// The pulses that end the sync frame.
    Preamble,
    /// Silence between fields.
    Mute {
        /// The redundancy version, 0 to 7.
        version: usize,
    },
    /// Modulated bits.
    Data {
        /// The redundancy version, 0 to 7.
        version: usize,
        /// The symbol within the version, 0 to 459.
        symbol: usize,
    },
    /// A repetition of the preamble's end.
    SyncFragment {
        /// The redundancy version, 0 to 7.
        version: usize,
    },
}

impl Field {
    /// The field at `sample`, counted from the start of the sync frame; `None` after the end.
    pub fn at(mode: Mode, sample: usize) -> Option<Self> {
        if sample < SYNC_SAMPLES {
            return Some(if sample < TONE_SAMPLES { Self::Tone } else { Self::Preamble });
        }
        let span @ Span { version, .. } = spans(mode).find(|span| sample < span.end())?;
        let symbol = span.symbols_before + (sample - span.start) / mode.symbol_samples();
        Some(match span.slot {
            Slot::Mute => Self::Mute { version },
            Slot::Data => Self::Data { version, symbol },
            Slot::Fragment => Self::SyncFragment { version },
        })
    }
}

impl fmt::Display for Field {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tone => f.write_str("the sync tone"),
            Self::Preamble => f.write_str("the sync preamble"),
            Self::Mute { version } => write!(f, "a mute field of rv{version}"),
            Self::Data { version, symbol } => write!(f, "data symbol {symbol} of rv{version}"),
            Self::SyncFragment { version } => write!(f, "a sync fragment of rv{version}"),
        }
    }
}

/// The uplink signal of one MSD, with no regard to feedback. [`Ivs`](crate::Ivs) is the modem.
#[derive(Clone)]
pub struct Transmission {
    coded: Coded,
    mode: Mode,
    frames_sent: usize,
}

impl Transmission {
    /// Encodes the first 140 bytes of `msd`, padded with zeros.
    pub fn new(tables: &Tables, msd: &[u8], mode: Mode) -> Self {
        Self { coded: Coded::new(tables, &padded(msd)), mode, frames_sent: 0 }
    }

    /// The next frame, or `None` after the eighth version. `tables` are those given to `new`.
    pub fn next_frame(&mut self, tables: &Tables) -> Option<Frame> {
        let start = self.frames_sent * FRAME;
        let frame = if self.frames_sent < SYNC_FRAMES {
            array::from_fn(|n| uplink_sync_sample(self.mode, start + n))
        } else {
            let span = spans(self.mode).find(|span| start < span.end())?;
            let offset = start - span.start;
            match span.slot {
                Slot::Mute => [0; FRAME],
                Slot::Fragment => array::from_fn(|n| fragment_sample(span.length, offset + n)),
                Slot::Data => self.data(tables, span, offset),
            }
        };
        self.frames_sent += 1;
        Some(frame)
    }

    fn data(&self, tables: &Tables, span: Span, offset: usize) -> Frame {
        let length = self.mode.symbol_samples();
        let (symbols, _) = tables.versions[span.version].as_chunks::<3>();
        let symbols = &symbols[span.symbols_before + offset / length..];
        let mut frame = [0; FRAME];
        for (samples, bits) in frame.chunks_mut(length).zip(symbols) {
            let ones = bits.iter().zip(SYMBOL_BITS).filter(|&(&at, _)| self.coded.bit(at));
            let symbol = ones.map(|(_, mask)| mask).sum();
            for (n, sample) in samples.iter_mut().enumerate() {
                *sample = self.mode.symbol_sample(symbol, n);
            }
        }
        frame
    }

    pub(crate) fn restart(&mut self, mode: Mode) {
        (self.mode, self.frames_sent) = (mode, 0);
    }

    pub(crate) fn frames_sent(&self) -> usize {
        self.frames_sent
    }
}

// The bits hold the vehicle's identity and position, which do not belong in a log.
impl fmt::Debug for Transmission {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transmission")
            .field("mode", &self.mode)
            .field("frames_sent", &self.frames_sent)
            .finish_non_exhaustive()
    }
}
