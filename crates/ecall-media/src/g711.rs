//! G.711, and concealment of its lost samples by repeating the last pitch period.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use codec_core::codecs::g711::{alaw_compress, alaw_expand, ulaw_compress, ulaw_expand};
use ecall_sip::sdp::Codec;

/// Samples in 20 ms.
pub(crate) const FRAME: usize = 160;
/// Pitch periods from 200 Hz down to 66 Hz, as in G.711 Appendix I.
const PERIODS: RangeInclusive<usize> = 40..=120;
const HISTORY: usize = FRAME + *PERIODS.end();
/// A gap is filled at full level for 10 ms, then fades out over 50 ms.
const HOLD: usize = 80;
const FADE: usize = 400;
/// The samples over which real audio takes over again.
const BLEND: usize = 32;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Law {
    A,
    Mu,
}

impl Law {
    /// `None` for a codec that is not G.711.
    pub(crate) fn of(codec: Codec) -> Option<Self> {
        match codec {
            Codec::Pcma => Some(Self::A),
            Codec::Pcmu => Some(Self::Mu),
            _ => None,
        }
    }

    pub(crate) fn encode(self, pcm: &[i16]) -> Vec<u8> {
        let compress = if self == Self::A { alaw_compress } else { ulaw_compress };
        pcm.iter().copied().map(compress).collect()
    }

    pub(crate) fn decode(self, payload: &[u8]) -> Vec<i16> {
        let expand = if self == Self::A { alaw_expand } else { ulaw_expand };
        payload.iter().copied().map(expand).collect()
    }
}

/// Passes samples through and invents the missing ones, adding no delay.
pub(crate) struct Concealer {
    history: VecDeque<i16>,
    gap: Option<Gap>,
}

struct Gap {
    period: Vec<i16>,
    invented: usize,
    /// Real samples since the gap.
    recovered: usize,
}

impl Concealer {
    pub(crate) fn new() -> Self {
        Self { history: vec![0; HISTORY].into(), gap: None }
    }

    pub(crate) fn next(&mut self, sample: Option<i16>) -> i16 {
        let output = match (sample, &mut self.gap) {
            (Some(sample), None) => sample,
            (Some(sample), Some(gap)) => {
                gap.recovered += 1;
                let share = gap.recovered as f32 / BLEND as f32;
                let blend = f32::from(sample) * share + gap.invent() * (1.0 - share);
                self.gap.take_if(|gap| gap.recovered == BLEND);
                blend as i16
            }
            (None, gap) => {
                let gap = gap.get_or_insert_with(|| Gap::after(self.history.make_contiguous()));
                gap.recovered = 0;
                gap.invent() as i16
            }
        };
        self.history.pop_front();
        self.history.push_back(output);
        output
    }
}

impl Gap {
    fn after(history: &[i16]) -> Self {
        let dot = |a: &[i16], b: &[i16]| -> f32 {
            a.iter().zip(b).map(|(&a, &b)| f32::from(a) * f32::from(b)).sum()
        };
        let latest = &history[HISTORY - FRAME..];
        let likeness = PERIODS.map(|period| {
            let earlier = &history[HISTORY - FRAME - period..HISTORY - period];
            (period, dot(latest, earlier) / dot(earlier, earlier).sqrt().max(1.0))
        });
        let period = likeness.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(HOLD, |best| best.0);
        Self { period: history[HISTORY - period..].to_vec(), invented: 0, recovered: 0 }
    }

    fn invent(&mut self) -> f32 {
        let gain = (HOLD + FADE - self.invented).min(FADE) as f32 / FADE as f32;
        let sample = self.period[self.invented % self.period.len()];
        self.invented = (self.invented + 1).min(HOLD + FADE);
        f32::from(sample) * gain
    }
}
