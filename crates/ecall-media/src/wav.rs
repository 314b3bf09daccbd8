//! WAV files: the usual kinds in, and mono 16-bit PCM out.

use codec_core::codecs::g711::{alaw_expand, ulaw_expand};

use crate::resampler::{MAX_RATE, MIN_RATE, Resampler};

/// The most bytes that [`read`] takes.
pub const MAX_LEN: usize = 64 << 20;
/// The most samples once a file is converted, which can multiply them by 96.
const MAX_SAMPLES: u64 = 64 << 20;

const PCM: u16 = 1;
const FLOAT: u16 = 3;
const A_LAW: u16 = 6;
const MU_LAW: u16 = 7;
const EXTENSIBLE: u16 = 0xFFFE;

/// Why a file cannot be read. The message continues the file's name: "is not a WAV file; ...".
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[error(transparent)]
pub struct WavError(#[from] Fault);

#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
enum Fault {
    #[error("is over the limit of {} MiB", MAX_LEN >> 20)]
    TooLarge,
    #[error("is too long; at {0} Hz the limit is {minutes} minutes", minutes = MAX_SAMPLES / 60 / u64::from(*.0))]
    TooLong(u32),
    #[error("is not a WAV file; {0}")]
    NotWav(&'static str),
    #[error("is cut short or damaged; it has no whole {0:?} chunk")]
    Missing(&'static str),
    #[error(
        "holds {} (format {tag:#06x}, {bits} bits); convert it to 16-bit PCM",
        encoding_name(*tag)
    )]
    Encoding { tag: u16, bits: u16 },
    #[error("has a sample rate of {0} Hz; it must be from {MIN_RATE} to {MAX_RATE} Hz")]
    Rate(u32),
    #[error("is damaged; {channels} channels of {bits} bits do not make a frame of {len} bytes")]
    Frame { channels: u16, bits: u16, len: u16 },
}

/// The samples of a WAV file, mixed to mono and converted to `rate` hertz.
///
/// It takes integers of 8 to 32 bits, floats, A-law and µ-law, at 4 to 384 kHz. A file whose
/// length was never filled in, as when it was written to a pipe, is read to its end.
///
/// # Errors
///
/// For any other file, and for one of more than [`MAX_LEN`] bytes, or as many samples at `rate`.
pub fn read(bytes: &[u8], rate: u32) -> Result<Vec<i16>, WavError> {
    if bytes.len() > MAX_LEN {
        return Err(Fault::TooLarge.into());
    }
    let chunks = match bytes.split_at_checked(12) {
        Some(([b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'A', b'V', b'E'], chunks)) => chunks,
        _ => return Err(Fault::NotWav(guess(bytes)).into()),
    };
    let format = Format::parse(chunk(chunks, "fmt ")?)?;
    let mono = chunk(chunks, "data")?.chunks_exact(format.width * format.channels).map(|frame| {
        let sum: f32 = frame.chunks_exact(format.width).map(format.decode).sum();
        (sum / format.channels as f32).round() as i16
    });
    if mono.len() as u64 * u64::from(rate) / u64::from(format.rate) > MAX_SAMPLES {
        return Err(Fault::TooLong(rate).into());
    }
    Ok(Resampler::new(format.rate, rate).convert(mono.collect()))
}

/// A mono 16-bit WAV file with a header of 44 bytes.
pub fn write(samples: &[i16], rate: u32) -> Vec<u8> {
    let len = u32::try_from(size_of_val(samples)).unwrap_or(u32::MAX);
    let mut bytes = [
        &b"RIFF"[..],
        &len.saturating_add(36).to_le_bytes(),
        b"WAVEfmt ",
        &16_u32.to_le_bytes(),
        &PCM.to_le_bytes(),
        &1_u16.to_le_bytes(),
        &rate.to_le_bytes(),
        &rate.saturating_mul(2).to_le_bytes(),
        &2_u16.to_le_bytes(),
        &16_u16.to_le_bytes(),
        b"data",
        &len.to_le_bytes(),
    ]
    .concat();
    bytes.extend(samples.iter().flat_map(|sample| sample.to_le_bytes()));
    bytes
}

/// The body of the first chunk called `name`, or as much of it as the file holds.
fn chunk<'a>(mut chunks: &'a [u8], name: &'static str) -> Result<&'a [u8], Fault> {
    while let Some((&[ref id @ .., a, b, c, d], rest)) = chunks.split_first_chunk::<8>() {
        let len = u32::from_le_bytes([a, b, c, d]) as usize;
        if id == name.as_bytes() {
            // A writer that cannot seek leaves the length at zero or at a very large number.
            return Ok(rest.get(..len).filter(|body| !body.is_empty()).unwrap_or(rest));
        }
        chunks = rest.get(len.saturating_add(len % 2)..).unwrap_or_default();
    }
    Err(Fault::Missing(name))
}

struct Format {
    rate: u32,
    channels: usize,
    /// The bytes of one channel's sample.
    width: usize,
    /// Gives a sample on the scale of 16 bits.
    decode: fn(&[u8]) -> f32,
}

impl Format {
    fn parse(body: &[u8]) -> Result<Self, Fault> {
        let words = body.as_chunks().0;
        let word = |index: usize| {
            words.get(index).copied().map(u16::from_le_bytes).ok_or(Fault::Missing("fmt "))
        };
        // The subformat's GUID opens with the plain tag.
        let tag = if word(0)? == EXTENSIBLE { word(12)? } else { word(0)? };
        let (channels, len, bits) = (word(1)?, word(6)?, word(7)?);
        let rate = u32::from(word(2)?) | u32::from(word(3)?) << 16;
        let width = usize::from(bits.div_ceil(8));
        let decode: fn(&[u8]) -> f32 = match (tag, width) {
            (PCM, 1) => |bytes| (f32::from(bytes[0]) - 128.0) * 256.0,
            (PCM, 2..=4) => |bytes| i32::from_le_bytes(widen(bytes)) as f32 / 65_536.0,
            (FLOAT, 4) => |bytes| f32::from_le_bytes(widen(bytes)) * 32_768.0,
            (FLOAT, 8) => |bytes| f64::from_le_bytes(widen(bytes)) as f32 * 32_768.0,
            (A_LAW, 1) => |bytes| alaw_expand(bytes[0]).into(),
            (MU_LAW, 1) => |bytes| ulaw_expand(bytes[0]).into(),
            _ => return Err(Fault::Encoding { tag, bits }),
        };
        if channels == 0 || usize::from(len) != width * usize::from(channels) {
            return Err(Fault::Frame { channels, bits, len });
        }
        if !(MIN_RATE..=MAX_RATE).contains(&rate) {
            return Err(Fault::Rate(rate));
        }
        Ok(Self { rate, channels: channels.into(), width, decode })
    }
}

/// Pads a little-endian number at its low end.
fn widen<const N: usize>(bytes: &[u8]) -> [u8; N] {
    let mut wide = [0; N];
    wide[N - bytes.len()..].copy_from_slice(bytes);
    wide
}

fn encoding_name(tag: u16) -> &'static str {
    match tag {
        PCM | FLOAT | A_LAW | MU_LAW => "samples of an unusual size",
        0x02 | 0x11 => "ADPCM",
        0x31 => "GSM",
        0x50 | 0x55 => "MPEG audio",
        _ => "an unknown encoding",
    }
}

fn guess(bytes: &[u8]) -> &'static str {
    match bytes.first_chunk() {
        None if bytes.is_empty() => "it is empty",
        Some([b'I', b'D', b'3', _]) => "it is MP3",
        Some(b"OggS") => "it is Ogg",
        Some(b"fLaC") => "it is FLAC",
        Some(b"FORM") => "it is AIFF",
        Some(b"#!AM") => "it is AMR",
        Some(b"RIFX") => "it is big-endian RIFX",
        Some(b"RF64") => "it is RF64",
        _ => "it does not open with RIFF and WAVE",
    }
}
