//! Sample rate conversion with a polyphase, Kaiser-windowed sinc filter.

use std::f64::consts::PI;
use std::fmt;

/// The rates that bound the filter's size.
pub(crate) const MIN_RATE: u32 = 4000;
pub(crate) const MAX_RATE: u32 = 384_000;
/// Half the filter's length, in samples of the lower rate.
const HALF_LENGTH: usize = 48;
/// The middle of the transition band, as a share of the lower Nyquist frequency.
const CUTOFF: f64 = 0.95;
const KAISER_BETA: f64 = 7.5;
/// A ratio that has more phases than this shares each filter between neighbouring ones.
const MAX_PHASES: usize = 1024;

/// Converts a mono stream from one sample rate to another.
///
/// The phase is linear, and the response is flat to 45% of the lower rate (3.6 kHz at 8 kHz), so
/// the in-band modem's signal passes. The delay is 48 samples of the lower rate.
#[derive(Clone)]
pub struct Resampler {
    /// The ratio in its lowest terms: `up` samples leave for each `down` that enter.
    up: usize,
    down: usize,
    /// `taps` coefficients for each phase.
    filters: Vec<f32>,
    taps: usize,
    /// The input that later output still depends on.
    history: Vec<f32>,
    /// Where the next output's window starts in `history`, in `up`ths of a sample.
    position: usize,
}

impl Resampler {
    /// A converter between two rates in hertz, each held to the range from 4 to 384 kHz.
    pub fn new(from: u32, to: u32) -> Self {
        let [from, to] = [from, to].map(|rate| rate.clamp(MIN_RATE, MAX_RATE) as usize);
        let divisor = gcd(from, to);
        let (up, down) = (to / divisor, from / divisor);
        let taps = 2 * (HALF_LENGTH * down.max(up)).div_ceil(up);
        let cutoff = CUTOFF * (up as f64 / down as f64).min(1.0);
        let phases = up.min(MAX_PHASES);
        let filters = (0..phases)
            .flat_map(|phase| filter(taps, cutoff, phase as f64 / phases as f64))
            .collect();
        Self { up, down, filters, taps, history: vec![0.0; taps - 1], position: 0 }
    }

    /// Appends the conversion of `input` to `output`. Equal rates copy, with no delay.
    ///
    /// After `n` samples in all, `n * to / from` have come out, rounded up. So 20 ms in gives
    /// exactly 20 ms out.
    pub fn process(&mut self, input: &[i16], output: &mut Vec<i16>) {
        if self.up == self.down {
            return output.extend_from_slice(input);
        }
        let phases = self.up.min(MAX_PHASES);
        for block in input.chunks(1024) {
            self.history.extend(block.iter().copied().map(f32::from));
            while let Some(window) = self.history[self.position / self.up..].get(..self.taps) {
                let phase = self.position % self.up * phases / self.up;
                let sum = dot_product(window, &self.filters[phase * self.taps..][..self.taps]);
                output.push((sum + 0.5_f32.copysign(sum)) as i16);
                self.position += self.down;
            }
            self.history.drain(..self.position / self.up);
            self.position %= self.up;
        }
    }

    /// Converts a whole recording, with the filter's delay taken out.
    pub(crate) fn convert(mut self, input: Vec<i16>) -> Vec<i16> {
        if self.up == self.down {
            return input;
        }
        let delay = self.taps / 2;
        self.history.truncate(delay - 1);
        let mut output = Vec::new();
        self.process(&input, &mut output);
        self.process(&vec![0; delay], &mut output);
        output
    }
}

impl fmt::Debug for Resampler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Resampler({}/{})", self.up, self.down)
    }
}

/// It keeps several sums, so that no addition waits for the one before.
fn dot_product(a: &[f32], b: &[f32]) -> f32 {
    const LANES: usize = 8;
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut sums = [0.0; LANES];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    let rest = a_rest.iter().zip(b_rest).map(|(a, b)| a * b);
    sums.into_iter().chain(rest).sum()
}

/// A low-pass filter that gives the signal at `fraction` of a sample past tap `taps / 2 - 1`.
fn filter(taps: usize, cutoff: f64, fraction: f64) -> impl Iterator<Item = f32> {
    let half = (taps / 2) as f64;
    (0..taps).map(move |tap| {
        let distance = tap as f64 + 1.0 - half - fraction;
        let angle = PI * cutoff * distance;
        let sinc = if angle == 0.0 { 1.0 } else { libm::sin(angle) / angle };
        let window = bessel_i0(KAISER_BETA * (1.0 - (distance / half).powi(2)).sqrt());
        (cutoff * sinc * window / bessel_i0(KAISER_BETA)) as f32
    })
}

/// The modified Bessel function of order zero, by its power series.
fn bessel_i0(x: f64) -> f64 {
    let (mut sum, mut term) = (1.0, 1.0);
    for k in 1..20 {
        term *= x / f64::from(2 * k);
        sum += term * term;
    }
    sum
}

fn gcd(a: usize, b: usize) -> usize {
    if b == 0 { a } else { gcd(b, a % b) }
}
