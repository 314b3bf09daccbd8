//! The PSAP's reception of one transmission: mode, timing, soft bits (TS 26.267 6.2).

use core::array;

use crate::conventions::{
    FRAGMENT_PULSES, FRAGMENTS_TO_LOSE_SYNC, PULSE_SPACING, SYMBOL_BITS, SYNC_SAMPLES, Slot,
    TONE_SAMPLES, UPLINK_SLIP, signs_backwards,
};
use crate::history::{History, Time, likeness};
use crate::preamble::{Preamble, SEQUEL, SPAN};
use crate::turbo::{self, SoftBits};
use crate::uplink::{Span, spans};
use crate::word::CODED_BITS;
use crate::{FRAME, MSD_BYTES, Mode, Tables};

/// Room for the longest data field, its sync fragment and a slip either way.
pub(crate) type Line = History<{ 41 * FRAME }>;

/// The correlations from which a fragment counts as in its place, and as found elsewhere.
const IN_PLACE: f32 = 0.18 * 0.18;
const ELSEWHERE: f32 = 0.3 * 0.3;

pub(crate) enum Progress {
    Receiving,
    Decoded([u8; MSD_BYTES]),
    /// The sync is lost, or the last version has passed.
    Lost,
}

#[derive(Clone)]
pub(crate) struct Demodulator {
    /// `None` while neither the tone nor the first fragment has told it.
    mode: Option<Mode>,
    sign: f32,
    /// Where the sync frame began, corrected for slips.
    origin: Time,
    fields_done: usize,
    fragments_missed: u8,
    soft: SoftBits,
}

impl Demodulator {
    /// Starts on the transmission that `preamble` opens, if it opens one.
    pub(crate) fn after(line: &Line, preamble: Preamble) -> Option<Self> {
        let origin = preamble.end - SYNC_SAMPLES as Time;
        let mode = [Mode::Fast, Mode::Robust].into_iter().find(|&m| has_tone(line, origin, m));
        // A sync fragment amid data can pass for part of a preamble, but has no tone before it.
        // A SEND whose codeword was lost has both, but silence after it.
        let power = |from: Time, count: usize| line.energy(from, count) / count as f32;
        let data_follows =
            power(preamble.end, SEQUEL) > 0.05 * power(preamble.end - SPAN as Time, SPAN);
        ((mode.is_some() || preamble.whole) && data_follows).then_some(Self {
            mode,
            sign: preamble.sign,
            origin,
            fields_done: 0,
            fragments_missed: 0,
            soft: [0.0; CODED_BITS],
        })
    }

    pub(crate) fn heard_tone(&self) -> bool {
        self.mode.is_some()
    }

    /// Takes in the next data field, once the fragment that confirms its timing has arrived.
    pub(crate) fn advance(&mut self, tables: &Tables, line: &Line) -> Progress {
        let mode = self.mode.unwrap_or(Mode::Fast);
        let nth = |slot, n| spans(mode).filter(|span| span.slot == slot).nth(n);
        let next = nth(Slot::Data, self.fields_done).zip(nth(Slot::Fragment, self.fields_done));
        let Some((data, fragment)) = next else { return Progress::Lost };
        let end = self.origin + fragment.end() as Time;
        if line.now() < end + UPLINK_SLIP as Time {
            return Progress::Receiving;
        }

        let slip = self.find_fragment(line, end);
        if self.mode.is_none() && slip.is_none() {
            self.mode = Some(Mode::Robust);
            return Progress::Receiving;
        }
        self.mode = Some(mode);
        self.add_field(tables, line, mode, data, slip.unwrap_or(0));
        self.origin += slip.unwrap_or(0);
        self.fields_done += 1;
        self.fragments_missed = if slip.is_some() { 0 } else { self.fragments_missed + 1 };

        let has_a_version = nth(Slot::Data, self.fields_done).is_none_or(|next| next.version > 0);
        match has_a_version.then(|| turbo::decode(tables, &self.soft)).flatten() {
            Some(msd) => Progress::Decoded(msd),
            None if self.fragments_missed >= FRAGMENTS_TO_LOSE_SYNC => Progress::Lost,
            None => Progress::Receiving,
        }
    }

    /// By how many samples the fragment that should finish at `end` is late.
    fn find_fragment(&self, line: &Line, end: Time) -> Option<Time> {
        const LENGTH: usize = FRAGMENT_PULSES * PULSE_SPACING;
        let score = |slip: Time| {
            let places = (0..).map(|pulse| end + slip - 1 - pulse * PULSE_SPACING as Time);
            let pulses = signs_backwards().take(FRAGMENT_PULSES).zip(places);
            let sum: f32 = pulses.map(|(sign, at)| f32::from(sign) * line.sharp(at)).sum();
            let energy = line.energy(end + slip - LENGTH as Time, LENGTH);
            likeness(self.sign * sum, energy, FRAGMENT_PULSES as f32)
        };
        let in_place = score(0);
        let to_beat = ELSEWHERE.max(2.0 * in_place);
        if to_beat < 0.5 {
            let slips = -(UPLINK_SLIP as Time)..=UPLINK_SLIP as Time;
            let best = slips.map(|slip| (slip, score(slip))).max_by(|a, b| a.1.total_cmp(&b.1));
            if let Some((slip, _)) = best.filter(|&(_, score)| score > to_beat) {
                return Some(slip);
            }
        }
        (in_place > IN_PLACE).then_some(0)
    }

    fn add_field(&mut self, tables: &Tables, line: &Line, mode: Mode, field: Span, slip: Time) {
        let length = mode.symbol_samples();
        let count = field.length / length;
        let waveforms: [_; 8] = array::from_fn(|symbol| waveform(mode, symbol));
        let (symbols, _) = tables.versions[field.version].as_chunks::<3>();
        for (index, bits) in symbols[field.symbols_before..][..count].iter().enumerate() {
            // A slip may lie anywhere in the field: trust the old timing near the start, the new
            // near the end, and neither in the middle.
            let lateness = 2.0 * index as f32 / count as f32 - 1.0;
            let weight = if slip == 0 { 1.0 } else { 0.5 * lateness * lateness };
            let start = self.origin + (field.start + index * length) as Time;
            let start = if lateness > 0.0 { start + slip } else { start };
            let scores = waveforms.map(|waveform| {
                let taps = waveform[..length].iter().zip(start..);
                self.sign * taps.map(|(tap, at)| tap * f32::from(line.raw(at))).sum::<f32>()
            });
            for (&at, mask) in bits.iter().zip(SYMBOL_BITS) {
                let best = |value: usize| {
                    let matching = (0..scores.len()).filter(|symbol| symbol & mask == value);
                    matching.map(|symbol| scores[symbol]).fold(f32::MIN, f32::max)
                };
                self.soft[usize::from(at)] += weight * (best(mask) - best(0));
            }
        }
    }
}

/// A symbol's samples without their mean, which a speech codec does not carry.
fn waveform(mode: Mode, symbol: usize) -> [f32; 32] {
    let length = mode.symbol_samples();
    let sample = |n| f32::from(mode.symbol_sample(symbol, n)) / f32::from(i16::MAX);
    let mean = (0..length).map(sample).sum::<f32>() / length as f32;
    array::from_fn(|n| sample(n) - mean)
}

/// Whether the tone of `mode` has half the energy at the head of the sync frame.
fn has_tone(line: &Line, origin: Time, mode: Mode) -> bool {
    // Whole periods of both tones, and short enough to bear a jump in phase.
    const BLOCK: usize = 80;
    let tone = mode.tone();
    let tap = |n: usize| f32::from(tone[n % tone.len()]);
    let (mut in_tone, mut total) = (0.0, 0.0);
    for start in (origin..).step_by(BLOCK).take(TONE_SAMPLES / BLOCK) {
        let samples: [f32; BLOCK] = array::from_fn(|n| f32::from(line.raw(start + n as Time)));
        // The sine's central difference is its cosine.
        let sine: [f32; BLOCK] = array::from_fn(|n| tap(n + 1));
        let cosine: [f32; BLOCK] = array::from_fn(|n| tap(n + 2) - tap(n));
        let dot = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f32>();
        for axis in [sine, cosine] {
            in_tone += likeness(dot(&samples, &axis), 1.0, dot(&axis, &axis)).abs();
        }
        total += dot(&samples, &samples);
    }
    in_tone > 0.5 * total
}
