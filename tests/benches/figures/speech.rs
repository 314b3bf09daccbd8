//! Two voices that never pause, so that no encoder rests, and a way to recognise them.

use std::f64::consts::TAU;
use std::fs;
use std::path::Path;
use std::sync::LazyLock;
use std::time::Duration;

use ecall_sip::Random;

pub(crate) const RATE: u32 = 16_000;
pub(crate) const FRAME: Duration = Duration::from_millis(20);
pub(crate) const FRAME_LEN: usize = 320;
/// Twelve seconds, which outlast a call. baresip hangs up at the end of its file.
const FRAMES: usize = 600;
/// The loudness moves to a new random level in this many samples: 60 ms.
const GLIDE: usize = 3 * FRAME_LEN;
/// A recording is recognised in pieces of this many frames, so that a slip spoils only one.
const PIECE: usize = 50;

pub(crate) static OCCUPANT: LazyLock<Vec<i16>> = LazyLock::new(|| voice(1, 190.0));
pub(crate) static OPERATOR: LazyLock<Vec<i16>> = LazyLock::new(|| voice(2, 130.0));

/// Vowels on a gliding pitch, and a hiss after each. Without the hiss, a decoder that has missed a
/// frame would never fall into step again.
fn voice(seed: u8, pitch: f64) -> Vec<i16> {
    let (mut random, mut phase) = (Random::new([seed; 32]), 0.0);
    let levels: Vec<f64> = (0..=FRAMES).map(|_| f64::from(600 + random.number() % 5000)).collect();
    let sample = |n: usize| {
        let time = n as f64 / f64::from(RATE);
        phase += TAU * pitch * (1.0 + 0.25 * (TAU * 1.3 * time).sin()) / f64::from(RATE);
        let noise = f64::from(random.number() % 2001) / 1000.0 - 1.0;
        let sound = match n / GLIDE % 5 {
            4 => noise,
            _ => (1..24).map(f64::from).map(|k| (k * phase).sin() / k).sum::<f64>() + noise / 30.0,
        };
        let (from, to) = (levels[n / GLIDE], levels[n / GLIDE + 1]);
        let level = from + (to - from) * (n % GLIDE) as f64 / GLIDE as f64;
        (level * sound) as i16
    };
    (0..FRAMES * FRAME_LEN).map(sample).collect()
}

pub(crate) fn save(path: &Path, sound: &[i16]) {
    fs::write(path, ecall_media::wav::write(sound, RATE)).unwrap();
}

/// The seconds of `recording` in which the loudness rises and falls as somewhere in `voice`.
pub(crate) fn seconds_of(voice: &[i16], recording: &[i16]) -> usize {
    let [voice, recording] = [voice, recording].map(loudness);
    let is_known =
        |piece: &&[f64]| voice.windows(PIECE).any(|part| correlation(part, piece) > 0.85);
    recording.chunks_exact(PIECE).filter(is_known).count()
}

fn loudness(sound: &[i16]) -> Vec<f64> {
    let energy = |frame: &[i16]| frame.iter().map(|&it| f64::from(it).powi(2)).sum::<f64>();
    sound.chunks_exact(FRAME_LEN).map(|frame| energy(frame).sqrt()).collect()
}

/// Pearson's. It is not a number if either series is constant.
fn correlation(a: &[f64], b: &[f64]) -> f64 {
    let covariance = |a: &[f64], b: &[f64]| {
        let products: f64 = a.iter().zip(b).map(|(a, b)| a * b).sum();
        products - a.iter().sum::<f64>() * b.iter().sum::<f64>() / a.len() as f64
    };
    covariance(a, b) / (covariance(a, a) * covariance(b, b)).sqrt()
}
