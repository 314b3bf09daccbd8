//! Whether sound passes through an EVS encoder and its own decoder, in every mode.
//!
//! There is no EVS codec here to compare with, so this finds a library that crashes, lacks a mode or
//! is silent. It cannot show that the frames are EVS.

use ecall_media::codec::{Decoder, Encoder, Error, FrameType, Settings};

/// Each mode runs for this many frames. The last is judged, since the codec's delay is 32 ms.
const FRAMES_PER_MODE: usize = 4;
/// The frames of a pause: more than DTX waits before its first silence descriptor.
const PAUSE_FRAMES: usize = 16;
const PEAK: i32 = 8000;
/// What comes out may be this many times louder or softer than what went in: 12 dB.
const TOLERANCE: u32 = 4;

pub(super) fn check(
    encoder: &mut dyn Encoder,
    decoder: &mut dyn Decoder,
    sample_rate: u32,
) -> Result<(), Error> {
    let tone = triangle(sample_rate);
    let mut heard = vec![0; tone.len()];
    let primary = (0..=11).rev().map(FrameType::Evs);
    for mode in (0..=8).rev().map(FrameType::AmrWb).chain(primary) {
        // The variable rate exists only with DTX, and chooses the type of each frame itself.
        let is_variable = mode == FrameType::Evs(0);
        for _ in 0..FRAMES_PER_MODE {
            let frame = encoder.encode(&tone, &Settings::new(mode, is_variable))?;
            let given = frame.frame_type();
            if given != mode && !is_variable {
                return Err(format!("it gave a frame of type {given:?} for {mode:?}").into());
            }
            decoder.decode(Some(&frame), &mut heard)?;
        }
        if !(level(&tone) / TOLERANCE..=level(&tone) * TOLERANCE).contains(&level(&heard)) {
            return Err(format!("a tone does not pass in frames of type {mode:?}").into());
        }
    }
    decoder.decode(None, &mut heard)?;
    let silence = vec![0; tone.len()];
    for _ in 0..PAUSE_FRAMES {
        let frame = encoder.encode(&silence, &Settings::new(FrameType::Evs(4), true))?;
        decoder.decode(Some(&frame), &mut heard)?;
    }
    Ok(())
}

/// 20 ms of a triangle wave of 200 Hz, which repeats without a step.
fn triangle(sample_rate: u32) -> Vec<i16> {
    let period = sample_rate as i32 / 200;
    let sample = |n: i32| (PEAK - (4 * PEAK * (n % period) / period - 2 * PEAK).abs()) as i16;
    (0..4 * period).map(sample).collect()
}

/// The mean magnitude.
fn level(audio: &[i16]) -> u32 {
    audio.iter().map(|sample| u32::from(sample.unsigned_abs())).sum::<u32>() / audio.len() as u32
}
