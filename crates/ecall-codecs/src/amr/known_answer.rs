//! Whether an encoder or a decoder works: a gliding tone through every mode, and then a pause.
//!
//! The test is that the tone comes through, and not that each bit is as expected, since a build
//! with other arithmetic may be just as good.

use ecall_media::codec::{BuiltInAmr, Codec, Decoder, Encoder, Error, Frame, Settings};

use super::binding::frame_type;

/// The frames that Debian's encoders give for the tone and the pause, stored as in RFC 4867 5.3.
const AMR_FRAMES: &[u8] = include_bytes!("tone.amr-frames");
const AMR_WB_FRAMES: &[u8] = include_bytes!("tone.amr-wb-frames");

/// The frames at the start in which a codec settles, and which are not judged.
const SETTLING: usize = 2;
const FRAMES_IN_A_MODE: usize = 2;
/// Long enough for DTX to begin.
const PAUSE_FRAMES: usize = 14;
const AMPLITUDE: i32 = 8192;
/// The least share of each decoded frame's energy that must be the tone.
const MIN_LIKENESS: f64 = 0.7;

pub(super) fn check_encoder(codec: Codec, encoder: &mut dyn Encoder) -> Result<(), Error> {
    let frames = encode(codec, encoder)?;
    // Only an encoder that differs needs the built-in decoder, which is slow, to judge it.
    if frames != known_frames(codec) && !is_heard(codec, &frames, &mut BuiltInAmr::new(codec)?)? {
        return Err("its encoder garbles a test tone".into());
    }
    // The in-band modem needs every frame sent, even a silent one.
    let settings = Settings::new(frame_type(codec, 0), false);
    if encoder.encode(&vec![0; frame_length(codec)], &settings)?.frame_type() != settings.mode {
        return Err("its encoder cannot turn DTX off".into());
    }
    Ok(())
}

pub(super) fn check_decoder(codec: Codec, decoder: &mut dyn Decoder) -> Result<(), Error> {
    let frames = known_frames(codec);
    if !is_heard(codec, &frames, decoder)? {
        return Err("its decoder garbles a test tone".into());
    }
    let mut audio = vec![0; frame_length(codec)];
    decoder.decode(frames.first(), &mut audio)?;
    decoder.decode(None, &mut audio)
}

fn frame_length(codec: Codec) -> usize {
    codec.sample_rate() as usize / 50
}

fn highest_mode(codec: Codec) -> usize {
    if codec == Codec::Amr { 7 } else { 8 }
}

fn tone_frames(codec: Codec) -> usize {
    SETTLING + FRAMES_IN_A_MODE * (highest_mode(codec) + 1)
}

/// A triangle wave that rises from 400 Hz by 5 Hz in each frame, and then silence. It is made with
/// integers, so that it is the same on every processor.
fn signal(codec: Codec) -> Vec<i16> {
    let (length, mut phase) = (frame_length(codec), 0_u16);
    let sample = |at: usize| {
        let hertz = 400 + 5 * at / length;
        phase = phase.wrapping_add((hertz * 65_536 / (50 * length)) as u16);
        (i32::from(phase.cast_signed()).abs() * AMPLITUDE / 16_384 - AMPLITUDE) as i16
    };
    let mut signal: Vec<i16> = (0..tone_frames(codec) * length).map(sample).collect();
    signal.resize(signal.len() + PAUSE_FRAMES * length, 0);
    signal
}

/// Encodes the signal with DTX, from the highest mode down.
pub(super) fn encode(codec: Codec, encoder: &mut dyn Encoder) -> Result<Vec<Frame>, Error> {
    let frame = |(number, audio): (usize, &[i16])| {
        let steps = number.saturating_sub(SETTLING) / FRAMES_IN_A_MODE;
        let mode = frame_type(codec, highest_mode(codec).saturating_sub(steps) as u8);
        let frame = encoder.encode(audio, &Settings::new(mode, true))?;
        if number < tone_frames(codec) && frame.frame_type() != mode {
            return Err("its encoder does not keep to the mode".into());
        }
        Ok(frame)
    };
    signal(codec).chunks(frame_length(codec)).enumerate().map(frame).collect()
}

pub(super) fn known_frames(codec: Codec) -> Vec<Frame> {
    let mut rest = if codec == Codec::Amr { AMR_FRAMES } else { AMR_WB_FRAMES };
    let next = || {
        let frame_type = frame_type(codec, rest.split_off_first()? >> 3);
        Frame::new(frame_type, rest.split_off(..frame_type.bits()?.div_ceil(8))?.to_vec()).ok()
    };
    std::iter::from_fn(next).collect()
}

/// Whether the frames decode to the tone, within 6 dB of its level, and end in near silence.
fn is_heard(codec: Codec, frames: &[Frame], decoder: &mut dyn Decoder) -> Result<bool, Error> {
    let (signal, length) = (signal(codec), frame_length(codec));
    let mut heard = vec![0; signal.len()];
    for (frame, audio) in frames.iter().zip(heard.chunks_mut(length)) {
        decoder.decode(Some(frame), audio)?;
    }
    let is_tone = |number: usize, delay: usize| {
        let sent = &signal[number * length - delay..][..length];
        let heard = &heard[number * length..][..length];
        let (sent_energy, heard_energy) = (dot(sent, sent), dot(heard, heard));
        let common = dot(sent, heard).max(0.0);
        common * common > MIN_LIKENESS * sent_energy * heard_energy
            && (sent_energy / 4.0..sent_energy * 4.0).contains(&heard_energy)
    };
    // Each codec delays the sound by 5 or 6 ms.
    let mut delays = length / 5..length * 2 / 5;
    let has_tone = delays.any(|delay| (SETTLING..tone_frames(codec)).all(|it| is_tone(it, delay)));
    let (loud, end) = (&signal[..length], &heard[heard.len() - length..]);
    Ok(has_tone && dot(end, end) < dot(loud, loud) / 100.0)
}

fn dot(a: &[i16], b: &[i16]) -> f64 {
    a.iter().zip(b).map(|(&a, &b)| i64::from(a) * i64::from(b)).sum::<i64>() as f64
}
