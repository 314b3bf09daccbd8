//! The agent's voice path, and how a tone is found in a recording.

mod baresip;
mod evs;
mod libraries;
mod psap;
mod supplied;
mod wire;

use std::f64::consts::TAU;
use std::fs;
use std::path::Path;

/// Each tenth of a second of a growing recording of 16-bit samples, as the amplitude of one
/// frequency and its share of the power. A WAV header counts as a click at the start.
fn measure(file: &Path, rate: u32, frequency: u32) -> Vec<(f64, f64)> {
    let bytes = fs::read(file).unwrap_or_default();
    let audio: Vec<f64> =
        bytes.as_chunks().0.iter().map(|&pair| i16::from_le_bytes(pair).into()).collect();
    let step = TAU * f64::from(frequency) / f64::from(rate);
    let block = |block: &[f64]| {
        let mean = |weight: &dyn Fn(f64, f64) -> f64| {
            let terms = (0..).zip(block).map(|(n, &x)| x * weight(step * f64::from(n), x));
            terms.sum::<f64>() / block.len() as f64
        };
        let amplitude = 2.0 * mean(&|angle, _| angle.sin()).hypot(mean(&|angle, _| angle.cos()));
        (amplitude, amplitude.powi(2) / 2.0 / mean(&|_, x| x).max(1.0))
    };
    audio.chunks_exact(rate as usize / 10).map(block).collect()
}

/// The amplitude of every test tone.
const LEVEL: f64 = 8000.0;

/// Whether a recording holds a second of that tone, at its level and with little else.
fn holds_tone(file: &Path, rate: u32, frequency: u32) -> bool {
    let is_tone =
        |(amplitude, share): &(f64, f64)| (0.7..1.3).contains(&(amplitude / LEVEL)) && *share > 0.9;
    measure(file, rate, frequency).into_iter().filter(is_tone).count() >= 10
}
