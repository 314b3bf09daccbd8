//! Whether the occupants could be heard, and could hear. No file is opened or changed.

use std::io::{self, ErrorKind};
use std::os::unix::fs::FileTypeExt;
use std::path::Path;

use ecall_sip::sdp::Codec;
use nix::unistd::{AccessFlags, access};

use super::finding::{Judgement, fix, fix_if_live, note, ok};
use crate::config::{Audio, Config, Device, Echo, SpeakerPipe};
use crate::evs;

/// `probed` is the state of the microphone and of the speaker.
pub(super) fn judge(
    config: &Config,
    probed: &[Result<(), String>; 2],
    evs: &evs::Source,
) -> Judgement {
    let faults: Vec<_> = probed.iter().filter_map(|outcome| outcome.clone().err()).collect();
    if !faults.is_empty() {
        return fix(faults.join("; "));
    }
    let Audio { microphone, speaker, .. } = &config.audio;
    let codecs = evs.offer(&config.audio);
    let names: Vec<_> = codecs.iter().map(|codec| codec.name()).collect();
    let detail = format!(
        "{}, {}; codecs {}",
        describe("microphone", microphone.as_ref()),
        describe("speaker", speaker.as_ref()),
        names.join(", ")
    );
    let loss = match (microphone, speaker) {
        (None, _) | (_, None) => "nobody can converse until [audio] names both devices",
        (Some(microphone), Some(speaker)) if is_file(microphone) || is_file(speaker) => {
            "a file does not reach the occupants, so name a FIFO or an ALSA device"
        }
        // These two are the codecs that every IMS network has (TS 26.114 5.2.1).
        _ if !codecs.iter().any(|codec| matches!(codec, Codec::Amr | Codec::AmrWb)) => {
            "a mobile network may refuse a call without AMR, so add it to audio.codecs"
        }
        _ => return ok(detail),
    };
    fix_if_live(config.is_live(), format!("{detail}; {loss}"))
}

/// Whether the agent cancels echo. With a device missing there is none, and nothing to say.
pub(super) fn judge_echo(audio: &Audio) -> Option<Judgement> {
    Some(match audio.echo {
        Echo::Missing => fix(audio.echo.warning()?),
        _ if audio.microphone.is_none() || audio.speaker.is_none() => return None,
        Echo::Cancelled => {
            ok("the agent cancels echo; if the audio hardware does so already, set \
                               audio.cancel_echo = false")
        }
        Echo::Off => ok("audio.cancel_echo is false, so the audio hardware must cancel echo"),
        Echo::NotBuilt => note(
            "this build has no echo canceller; if the audio hardware has one, set \
             audio.cancel_echo = false, and otherwise build with `--features echo-canceller`",
        ),
    })
}

fn describe<W: AsRef<Path>>(role: &str, device: Option<&Device<W>>) -> String {
    device.map_or_else(|| format!("no {role}"), |device| format!("{role} {device}"))
}

/// Whether the device is a regular file, or would be made as one.
fn is_file<W>(device: &Device<W>) -> bool {
    match device {
        Device::Wav(_) => true,
        Device::Pipe(path) => path.is_file() || !path.exists(),
        #[cfg(feature = "alsa")]
        Device::Alsa(_) => false,
    }
}

/// The state of the microphone and of the speaker, for a running agent. A device that is not
/// configured has no fault, nor has one that is busy, since a call may be using it.
///
/// An ALSA device is opened for a moment. A FIFO or a file is not.
pub(crate) fn probe_audio(audio: &Audio) -> [Result<(), String>; 2] {
    probe_both(audio, true)
}

/// The same where no agent runs, so that a busy device is held by some other program.
pub(super) fn probe_unused(audio: &Audio) -> [Result<(), String>; 2] {
    probe_both(audio, false)
}

fn probe_both(audio: &Audio, is_in_agent: bool) -> [Result<(), String>; 2] {
    [
        probe("microphone", audio.microphone.as_ref(), audio, is_in_agent),
        probe("speaker", audio.speaker.as_ref(), audio, is_in_agent),
    ]
}

fn probe<W: AsRef<Path>>(
    role: &str,
    device: Option<&Device<W>>,
    audio: &Audio,
    is_in_agent: bool,
) -> Result<(), String> {
    let Some(device) = device else { return Ok(()) };
    let is_speaker = role == "speaker";
    let must_be_fifo = match audio.speaker_pipe {
        SpeakerPipe::Fifo => true,
        SpeakerPipe::Absent => is_in_agent,
        SpeakerPipe::File => false,
    };
    let outcome = match device {
        Device::Wav(file) => probe_file(file.as_ref(), is_speaker),
        Device::Pipe(path) if is_speaker && must_be_fifo => probe_speakers_fifo(path),
        Device::Pipe(path) => probe_file(path, is_speaker),
        #[cfg(feature = "alsa")]
        Device::Alsa(name) => crate::audio::probe_alsa(name, audio.rate, is_speaker),
    };
    match outcome {
        Err(error) if is_in_agent && error.kind() == ErrorKind::ResourceBusy => Ok(()),
        other => other.map_err(|error| format!("{device}: {error}; check audio.{role}")),
    }
}

fn probe_speakers_fifo(path: &Path) -> io::Result<()> {
    if !path.metadata()?.file_type().is_fifo() {
        return Err(io::Error::other("it is not a FIFO"));
    }
    probe_file(path, true)
}

fn probe_file(path: &Path, write: bool) -> io::Result<()> {
    if path.is_dir() {
        return Err(ErrorKind::IsADirectory.into());
    }
    Ok(match path.parent() {
        // With the dot, a parent that is not a folder is an error.
        Some(folder) if write && !path.exists() => access(&folder.join("."), AccessFlags::W_OK),
        _ => access(path, if write { AccessFlags::W_OK } else { AccessFlags::R_OK }),
    }?)
}
