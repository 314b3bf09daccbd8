//! What the `inband` commands read and write, with errors that name the file.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::Read;
use std::path::Path;

use ecall_inband::{MSD_BYTES, Tables};
use ecall_ivs::input;
use ecall_media::wav;

use super::output::Stop;
use super::signal::RATE;

pub(super) fn unreadable(path: &Path, cause: impl Display) -> Stop {
    Stop::Input(format!("cannot read {}: {cause}", path.display()))
}

pub(super) fn read(path: &Path) -> Result<Vec<u8>, Stop> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(wav::MAX_LEN as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| unreadable(path, error))?;
    if bytes.len() > wav::MAX_LEN {
        return Err(unreadable(path, format!("it is larger than {} MiB", wav::MAX_LEN >> 20)));
    }
    Ok(bytes)
}

pub(super) fn write(path: &Path, bytes: &[u8]) -> Result<(), Stop> {
    fs::write(path, bytes)
        .map_err(|error| Stop::Input(format!("cannot write {}: {error}", path.display())))
}

pub(super) fn tables(path: &Path) -> Result<Tables, Stop> {
    let bytes = input::read_file(path).map_err(|error| unreadable(path, error))?;
    Tables::parse(&input::text(&bytes))
        .map_err(|error| Stop::Input(format!("{}: {error}", path.display())))
}

pub(super) fn wav(path: &Path) -> Result<Vec<i16>, Stop> {
    from_wav(path, &read(path)?)
}

fn from_wav(path: &Path, bytes: &[u8]) -> Result<Vec<i16>, Stop> {
    wav::read(bytes, RATE).map_err(|error| Stop::Input(format!("{} {error}", path.display())))
}

/// A WAV file, or else raw PCM.
pub(super) fn recording(path: &Path) -> Result<Vec<i16>, Stop> {
    let bytes = read(path)?;
    if bytes.starts_with(b"RIFF") || path.extension().is_some_and(|end| end == "wav") {
        return from_wav(path, &bytes);
    }
    match bytes.as_chunks() {
        (samples, []) => Ok(samples.iter().map(|&sample| i16::from_le_bytes(sample)).collect()),
        _ => Err(unreadable(path, "it is not WAV, and its length is odd, so not 16-bit PCM")),
    }
}

/// The MSD that `argument` spells in hex, or that the file of that name holds.
pub(super) fn msd(argument: &str) -> Result<Vec<u8>, Stop> {
    let path = Path::new(argument);
    if !path.exists() && is_hex(argument) {
        return msd_from_hex(argument);
    }
    let bytes = read(path)?;
    match str::from_utf8(&bytes) {
        Ok(text) if is_hex(text) => msd_from_hex(text),
        _ => sized(bytes),
    }
}

fn is_hex(text: &str) -> bool {
    text.chars().all(|character| character.is_ascii_hexdigit() || character.is_whitespace())
}

pub(super) fn msd_from_hex(text: &str) -> Result<Vec<u8>, Stop> {
    let bytes = hex::decode(text.split_whitespace().collect::<String>());
    sized(bytes.map_err(|error| Stop::Input(format!("the MSD is not hex: {error}")))?)
}

fn sized(msd: Vec<u8>) -> Result<Vec<u8>, Stop> {
    match msd.len() {
        1..=MSD_BYTES => Ok(msd),
        size => Err(Stop::Input(format!("the MSD has {size} bytes; give 1 to {MSD_BYTES}"))),
    }
}
