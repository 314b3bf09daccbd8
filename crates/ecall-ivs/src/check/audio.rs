//! Whether the occupants could be heard, and could hear. No file is opened or changed.

use std::io;
use std::path::Path;

use nix::unistd::{AccessFlags, access};

use super::finding::{Judgement, fix, note, ok};
use crate::config::{Audio, Device};

pub(super) fn judge(audio: &Audio) -> Judgement {
    let microphone = probe("microphone", audio.microphone.as_ref(), audio);
    let speaker = probe("speaker", audio.speaker.as_ref(), audio);
    let devices = match (microphone, speaker) {
        (Ok(microphone), Ok(speaker)) => format!("{microphone}, {speaker}"),
        (Err(first), Err(second)) => return fix(format!("{first}; {second}")),
        (Err(fault), _) | (_, Err(fault)) => return fix(fault),
    };
    let codecs: Vec<_> = audio.codecs.iter().map(|codec| codec.name()).collect();
    let detail = format!("{devices}; codecs {}", codecs.join(", "));
    match (&audio.microphone, &audio.speaker) {
        (Some(_), Some(_)) => ok(detail),
        _ => note(format!("{detail}; nobody can converse until [audio] names both devices")),
    }
}

fn probe<W: AsRef<Path>>(
    role: &str,
    device: Option<&Device<W>>,
    #[cfg_attr(not(feature = "alsa"), expect(unused, reason = "only ALSA is asked for its rate"))]
    audio: &Audio,
) -> Result<String, String> {
    let Some(device) = device else { return Ok(format!("no {role}")) };
    let is_speaker = role == "speaker";
    let outcome = match device {
        Device::Wav(file) => probe_file(file.as_ref(), is_speaker),
        Device::Pipe(path) => probe_file(path, is_speaker),
        #[cfg(feature = "alsa")]
        Device::Alsa(name) => crate::audio::probe_alsa(name, audio.rate, is_speaker),
    };
    match outcome {
        Ok(()) => Ok(format!("{role} {device}")),
        Err(error) => Err(format!("{device}: {error}; check audio.{role}")),
    }
}

fn probe_file(path: &Path, write: bool) -> io::Result<()> {
    if path.is_dir() {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    Ok(match path.parent() {
        Some(folder) if write && !path.exists() => access(folder, AccessFlags::W_OK),
        _ => access(path, if write { AccessFlags::W_OK } else { AccessFlags::R_OK }),
    }?)
}
