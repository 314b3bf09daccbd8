//! Every detail of the signal and the protocol that has not been compared with TS 26.267, its
//! reference code or a recording. When a comparison finds a difference, the change belongs here.

use core::time::Duration;

use crate::FRAME;

// Channel coding (5.1.2, 5.1.3).

/// The order in which the bits of an MSD byte are sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum BitOrder {
    /// The most significant bit first.
    #[default]
    MsbFirst,
    /// The least significant bit first.
    LsbFirst,
}

impl BitOrder {
    /// The mask, within its byte, of the MSD's bit `index`.
    pub(crate) fn mask(self, index: usize) -> u8 {
        match self {
            Self::MsbFirst => 0x80 >> (index % 8),
            Self::LsbFirst => 1 << (index % 8),
        }
    }
}

/// How the interleaver's table is read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Direction {
    /// `output[i] = input[table[i]]`
    #[default]
    Gather,
    /// `output[table[i]] = input[i]`
    Scatter,
}

/// The CRC's generator, with its D^28 term.
pub(crate) const CRC_GENERATOR: u32 = 0x1587_C919;

/// One step of a constituent encoder, with feedback 1 + D² + D³ and parity 1 + D + D³: the next
/// state and the parity bit. The newest bit of a state is its highest.
pub(crate) const fn encoder_step(state: usize, input: bool) -> (usize, bool) {
    let fed = (input ^ tail_bit(state)) as usize;
    (fed << 2 | state >> 1, (fed ^ state >> 2 ^ state) & 1 == 1)
}

/// The input that moves an encoder towards state zero.
pub(crate) const fn tail_bit(state: usize) -> bool {
    (state >> 1 ^ state) & 1 == 1
}

/// Where each encoder's three tail bits lie in the coded buffer, which opens with the word.
pub(crate) const TAIL_AT: [usize; 2] = [1148, 1151];
/// Where each encoder's parity bits lie, followed by those of its tail.
pub(crate) const PARITY_AT: [usize; 2] = [1154, 2305];

// Modulation (5.1.4, 6.1.3).

/// The uplink's modulator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// 1500 bit/s.
    Fast,
    /// 750 bit/s, for a channel on which the fast mode has failed.
    Robust,
}

const PULSE: [i16; 13] =
    [40, -200, 560, -991, -1400, 7636, 15000, 7636, -1400, -991, 560, -200, 40];

/// Sample `n` of a symbol out of `alphabet`: a signed pulse, shifted cyclically within `length`.
fn pulse(symbol: usize, alphabet: usize, length: usize, lead: usize, n: usize) -> i16 {
    let positions = alphabet / 2;
    let (sign, position) =
        if symbol < positions { (1, symbol) } else { (-1, alphabet - 1 - symbol) };
    let tap = (n + 2 * length - lead - position * length / positions) % length;
    PULSE.get(tap).map_or(0, |tap| sign * tap)
}

/// The mask, within its symbol, of each of three successive bits.
pub(crate) const SYMBOL_BITS: [usize; 3] = [4, 2, 1];

/// What a run of frames in a redundancy version holds.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Slot {
    Mute,
    Data,
    Fragment,
}

impl Mode {
    pub(crate) fn symbol_samples(self) -> usize {
        match self {
            Self::Fast => 16,
            Self::Robust => 32,
        }
    }

    pub(crate) fn symbol_sample(self, symbol: usize, n: usize) -> i16 {
        let lead = match self {
            Self::Fast => 3,
            Self::Robust => 5,
        };
        pulse(symbol, 8, self.symbol_samples(), lead, n)
    }

    /// The slots of one redundancy version, and their lengths in frames (5.1.5).
    pub(crate) fn layout(self) -> impl Iterator<Item = (Slot, usize)> {
        use Slot::{Data, Fragment, Mute};
        let slots = [Mute, Data, Fragment, Mute, Data, Fragment, Mute, Data, Fragment, Mute];
        slots.into_iter().zip(match self {
            Self::Fast => [1, 15, 4, 2, 15, 4, 2, 16, 4, 3],
            Self::Robust => [1, 30, 4, 4, 30, 4, 4, 32, 4, 3],
        })
    }

    /// One period of the tone that announces the mode: 500 Hz or 800 Hz.
    pub(crate) fn tone(self) -> &'static [i16] {
        match self {
            Self::Fast => &[
                0, 3827, 7071, 9239, 10000, 9239, 7071, 3827, 0, -3827, -7071, -9239, -10000,
                -9239, -7071, -3827,
            ],
            Self::Robust => &[0, 5878, 9511, 9511, 5878, 0, -5878, -9511, -9511, -5878],
        }
    }
}

// Synchronisation (5.1.6, 6.1.5).

pub(crate) const TONE_SAMPLES: usize = 512;
pub(crate) const SYNC_FRAMES: usize = 13;
pub(crate) const SYNC_SAMPLES: usize = SYNC_FRAMES * FRAME;
pub(crate) const PULSE_SPACING: usize = 22;
/// The signs of the preamble's pulses, in five runs of a PN sequence. The last pulse is the last
/// sample of the sync frame.
pub(crate) const PREAMBLE: [&[i8]; 5] = [
    &[-1, -1, -1, -1, 1, -1, 1, -1, -1, 1, 1, -1, 1, 1, 1],
    &[1, -1, 1, -1, 1, 1, -1, -1, 1, -1, -1, -1],
    &[1, 1, 1, 1, -1, 1, -1, 1, 1, -1, -1, 1, -1, -1, -1],
    &[1, 1, 1, 1, -1, 1, -1, 1, 1, -1, -1, 1, -1, -1, -1],
    &[-1, 1, -1, 1, -1, -1, 1, 1, -1, 1, 1, 1],
];
pub(crate) const PREAMBLE_PULSES: usize = 69;
/// A sync fragment is silence, then this many of the preamble's last pulses.
pub(crate) const FRAGMENT_PULSES: usize = 27;

/// The preamble's signs, from its last pulse backwards.
pub(crate) fn signs_backwards() -> impl Iterator<Item = i8> {
    PREAMBLE.into_iter().flatten().copied().rev()
}

/// The sign of the pulse `back` samples before the last, among the last `pulses`; else zero.
fn sign_at(back: usize, pulses: usize) -> i16 {
    if !back.is_multiple_of(PULSE_SPACING) {
        return 0;
    }
    signs_backwards().take(pulses).nth(back / PULSE_SPACING).map_or(0, i16::from)
}

pub(crate) fn uplink_sync_sample(mode: Mode, n: usize) -> i16 {
    match n {
        ..TONE_SAMPLES => mode.tone()[n % mode.tone().len()],
        _ => 20000 * sign_at(SYNC_SAMPLES - 1 - n, PREAMBLE_PULSES),
    }
}

pub(crate) fn fragment_sample(length: usize, n: usize) -> i16 {
    20000 * sign_at(length - 1 - n, FRAGMENT_PULSES)
}

pub(crate) fn downlink_sync_sample(n: usize) -> i16 {
    match (n, uplink_sync_sample(Mode::Fast, n)) {
        (..TONE_SAMPLES, tone) => tone,
        (_, 0) => 12000,
        (_, pulse) => pulse + 5000,
    }
}

// Feedback messages, and the IVS's SEND, which has their form (6.1.4, 6.1.6).

pub(crate) const MESSAGE_FRAMES: usize = 20;
pub(crate) const CODEWORD_SAMPLES: usize = 480;
/// Where a link-layer message's codeword starts, in samples after its sync frame.
pub(crate) const CODEWORD_AT: usize = 3 * FRAME;
/// The same for the upper and the lower two bits of an HLACK, whose sync frame is negated.
pub(crate) const HLACK_CODEWORDS_AT: [usize; 2] = [FRAME, 4 * FRAME];
pub(crate) const SEND_CODEWORD: usize = 3;
/// The status bit of an HLACK (EN 16062): set for "clear down".
pub(crate) const HLACK_CLEAR_DOWN: u8 = 0b0010;

/// Sample `n` of a 60-bit codeword, sent four bits a symbol from the left.
pub(crate) fn codeword_sample(codeword: u64, n: usize) -> i16 {
    let digit = codeword >> (56 - 4 * (n / 32)) & 0xF;
    pulse(digit as usize, 16, 32, 0, n % 32)
}

// The IVS's protocol (5.2, 7).

pub(crate) const PREAMBLES_TO_LOCK: u8 = 3;
pub(crate) const MISSES_TO_UNLOCK: usize = 8;
/// How far, in samples, a feedback message may stray from the rhythm of those before it.
pub(crate) const DOWNLINK_SLIP: usize = 480;
pub(crate) const UNRELIABLE_STARTS_IGNORED: u8 = 6;
pub(crate) const STARTS_TO_RESTART: u8 = 3;
/// Until a NACK comes, STARTs this soon after our sync frame began were sent before it arrived.
pub(crate) const ROUND_TRIP_FRAMES: usize = 60;
pub(crate) const NACKS_FOR_ROBUST: u8 = 10;
pub(crate) const ACKS_TO_STOP: u8 = 2;
pub(crate) const RELIABLE_HLACKS_TO_STOP: u8 = 2;
pub(crate) const HLACKS_TO_STOP: u8 = 3;

/// The IVS's timers (EN 16062, annex A). Each is rounded up to whole frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timers {
    /// How long a push sends SEND: 2 s.
    pub t3: Duration,
    /// How long a push waits for START, from its first SEND: 5 s.
    pub t5: Duration,
    /// How long the application's ack is awaited after the link's: 5 s.
    pub t6: Duration,
    /// How long after START the MSD may still be sent: 20 s.
    pub t7: Duration,
}

impl Default for Timers {
    fn default() -> Self {
        Self {
            t3: Duration::from_secs(2),
            t5: Duration::from_secs(5),
            t6: Duration::from_secs(5),
            t7: Duration::from_secs(20),
        }
    }
}

// The PSAP's protocol (6.2, 7).

pub(crate) const SENDS_TO_ANSWER: u8 = 2;
/// How far, in samples, a sync fragment is sought on either side of its place.
pub(crate) const UPLINK_SLIP: usize = 240;
pub(crate) const FRAGMENTS_TO_LOSE_SYNC: u8 = 4;
pub(crate) const ACKS_SENT: u8 = 5;
pub(crate) const HLACKS_SENT: u8 = 5;
/// T8 of EN 16062, 20 s. It also limits the wait for an answer to START.
pub(crate) const T8_FRAMES: u32 = 1000;
