//! The PSAP's messages and the IVS's SEND, as samples and back (TS 26.267 6.1, 5.2).

use core::array;

use crate::conventions::{
    CODEWORD_AT, CODEWORD_SAMPLES, DOWNLINK_SLIP, HLACK_CODEWORDS_AT, MESSAGE_FRAMES,
    MISSES_TO_UNLOCK, PREAMBLES_TO_LOCK, SEND_CODEWORD, SYNC_SAMPLES, codeword_sample,
    downlink_sync_sample,
};
use crate::history::{History, Time, likeness, sharpen};
use crate::preamble::{Preamble, Search, WINDOW};
use crate::{FRAME, Frame};

/// TS 26.267 6.1.2, table 3.
const CODEWORDS: [u64; 4] =
    [0xA72_F298_41FA_B376, 0x4C4_1FD6_6ED2_7179, 0x97A_8C41_FAB3_7693, 0xDBE_9397_9461_07EA];

pub(crate) const PERIOD: Time = (MESSAGE_FRAMES * FRAME) as Time;

/// The correlations from which a codeword is taken as a guess, and as certain.
const PLAUSIBLE: f32 = 0.15 * 0.15;
const RELIABLE: f32 = 0.28 * 0.28;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Message {
    Start,
    Nack,
    Ack,
    Send,
    /// A higher-layer acknowledgement, with its four bits.
    Hlack(u8),
}

impl Message {
    /// Frame `index` of the message's twenty.
    pub(crate) fn frame(self, index: usize) -> Frame {
        array::from_fn(|n| self.sample(index * FRAME + n))
    }

    fn sample(self, n: usize) -> i16 {
        let Some(after) = n.checked_sub(SYNC_SAMPLES) else {
            let sign = if matches!(self, Self::Hlack(_)) { -1 } else { 1 };
            return sign * downlink_sync_sample(n);
        };
        let field = |word: usize, at: usize| field_sample(word, after as Time - at as Time);
        match self {
            Self::Start => field(0, CODEWORD_AT),
            Self::Nack => field(1, CODEWORD_AT),
            Self::Ack => field(2, CODEWORD_AT),
            Self::Send => field(SEND_CODEWORD, CODEWORD_AT),
            Self::Hlack(bits) => {
                let [upper, lower] = HLACK_CODEWORDS_AT;
                field(usize::from(bits >> 2 & 3), upper) + field(usize::from(bits & 3), lower)
            }
        }
    }
}

fn field_sample(word: usize, n: Time) -> i16 {
    match usize::try_from(n) {
        Ok(n @ ..CODEWORD_SAMPLES) => codeword_sample(CODEWORDS[word], n),
        _ => 0,
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Heard {
    pub(crate) message: Message,
    pub(crate) reliable: bool,
}

/// The message that `preamble` opens.
///
/// A negated preamble means an HLACK or a line that inverts. The two differ in where their
/// codewords lie and in their sign, so each message shows its polarity by itself.
pub(crate) fn read<const N: usize>(history: &History<N>, preamble: Preamble) -> Option<Heard> {
    let best = |at: usize, sign| best_codeword(history, preamble.end + at as Time, sign);
    let (word, plain) = best(CODEWORD_AT, preamble.sign);
    let [(upper, first), (lower, second)] = HLACK_CODEWORDS_AT.map(|at| best(at, -preamble.sign));
    let (message, score) = match word {
        _ if first.max(second) > plain => {
            (Message::Hlack((upper << 2 | lower) as u8), first.min(second))
        }
        SEND_CODEWORD => (Message::Send, plain),
        0 => (Message::Start, plain),
        1 => (Message::Nack, plain),
        _ => (Message::Ack, plain),
    };
    (score > PLAUSIBLE).then_some(Heard { message, reliable: score > RELIABLE })
}

fn best_codeword<const N: usize>(history: &History<N>, from: Time, sign: f32) -> (usize, f32) {
    let energy = history.energy(from, CODEWORD_SAMPLES);
    let scores = (0..CODEWORDS.len()).map(|word| {
        let (mut correlation, mut pattern_energy) = (0.0, 0.0);
        for n in 0..CODEWORD_SAMPLES as Time {
            let expected = sharpen(|n| field_sample(word, n), n);
            correlation += sign * expected * history.sharp(from + n);
            pattern_energy += expected * expected;
        }
        (word, likeness(correlation, energy, pattern_energy))
    });
    scores.fold((0, 0.0), |best, next| if next.1 > best.1 { next } else { best })
}

/// The IVS's receiver. Each message is timed by its own preamble, so a slip costs at most one.
#[derive(Clone)]
pub(crate) struct Receiver {
    history: History<WINDOW>,
    search: Search,
    /// Where the last preamble ended, and how many have come in rhythm.
    rhythm: Option<(Time, u8)>,
    last_message: Option<Time>,
}

impl Receiver {
    pub(crate) fn new() -> Self {
        Self {
            history: History::new(),
            search: Search::default(),
            rhythm: None,
            last_message: None,
        }
    }

    /// The message that ends in `frame`, once the receiver is locked.
    pub(crate) fn receive(&mut self, frame: &Frame) -> Option<Heard> {
        self.history.push(frame);
        let now = self.history.now();
        self.rhythm.take_if(|(last, _)| now - *last > (MISSES_TO_UNLOCK as Time + 1) * PERIOD);

        let preamble = self.search.advance(&self.history)?;
        let heard = read(&self.history, preamble);
        if heard.is_some_and(|heard| heard.message == Message::Send) {
            return None; // Our own echo.
        }
        let in_rhythm = |last: Time| {
            let slip = |periods: Time| (preamble.end - last - periods * PERIOD).abs();
            slip(1).min(slip(2)) <= DOWNLINK_SLIP as Time
        };
        let count = match self.rhythm {
            Some((_, PREAMBLES_TO_LOCK)) => PREAMBLES_TO_LOCK,
            Some((last, count)) if in_rhythm(last) => count + 1,
            _ => 1,
        };
        self.rhythm = Some((preamble.end, count));
        let heard = heard.filter(|heard| heard.reliable || self.is_locked())?;
        self.last_message = Some(now);
        self.is_locked().then_some(heard)
    }

    pub(crate) fn is_locked(&self) -> bool {
        matches!(self.rhythm, Some((_, PREAMBLES_TO_LOCK)))
    }

    /// Whether a message came lately. One may be lost without changing the answer.
    pub(crate) fn hears_messages(&self) -> bool {
        let patience = 2 * PERIOD + DOWNLINK_SLIP as Time;
        self.last_message.is_some_and(|last| self.history.now() - last <= patience)
    }
}
