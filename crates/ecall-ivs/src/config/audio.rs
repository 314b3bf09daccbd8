//! `[audio]`: the microphone, the speaker and the codecs.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ecall_media::wav;
use ecall_sip::sdp::Codec;

use super::entry::Entry;
use super::reading::{Result, Weight};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Audio {
    pub(crate) microphone: Option<Device<Recording>>,
    pub(crate) speaker: Option<Device<PathBuf>>,
    pub(crate) speaker_pipe: SpeakerPipe,
    /// The sample rate of both devices. It is a multiple of 50, so that 20 ms is whole samples.
    pub(crate) rate: u32,
    pub(crate) echo: Echo,
    /// Best first, never empty, and each at most once. EVS counts only if a codec is supplied.
    pub(crate) codecs: Vec<Codec>,
    /// Whether EVS is in `codecs` by the user's choice, and not by default.
    pub(crate) names_evs: bool,
    /// The library that supplies EVS.
    pub(crate) evs_library: Option<PathBuf>,
    /// Whether the C libraries for AMR and AMR-WB are used, where they are installed.
    pub(crate) codec_libraries: bool,
}

/// What comes of `audio.cancel_echo`, in this build and with these devices.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Echo {
    /// The agent's canceller runs.
    Cancelled,
    /// The setting is false, or there is no echo because a device is `none`.
    Off,
    /// This build has no canceller, and the setting does not ask for one.
    NotBuilt,
    /// This build has no canceller, though the setting asks for one.
    Missing,
}

impl Echo {
    fn new(setting: Option<bool>, has_both_devices: bool) -> Self {
        match (setting, cfg!(feature = "echo-canceller")) {
            (Some(true), false) => Self::Missing,
            (Some(false), _) => Self::Off,
            _ if !has_both_devices => Self::Off,
            (_, true) => Self::Cancelled,
            (None, false) => Self::NotBuilt,
        }
    }

    pub(crate) fn warning(self) -> Option<&'static str> {
        (self == Self::Missing).then_some(
            "audio.cancel_echo is true, but this build has no echo canceller, so calls go without; \
             build with `--features echo-canceller`",
        )
    }
}

/// What the path of a speaker's `pipe:` is taken for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum SpeakerPipe {
    /// Another program's FIFO. A file in its place would silence the cabin, so none is made.
    Fifo,
    /// A file or a device that existed when the configuration was read.
    File,
    /// Nothing was there, on a bench. A call makes a file, but only a FIFO passes the self-test.
    Absent,
}

/// An audio device. `W` is what a WAV file is held as: a microphone's sound, or a speaker's path.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Device<W> {
    Wav(W),
    /// Raw samples on a FIFO or in a file.
    Pipe(PathBuf),
    #[cfg(feature = "alsa")]
    Alsa(String),
}

/// A WAV file's sound at `audio.rate`. It has at least one sample.
#[derive(Clone, PartialEq)]
pub(crate) struct Recording {
    pub(crate) path: PathBuf,
    pub(crate) samples: Arc<[i16]>,
}

impl Audio {
    pub(super) fn read(table: &Entry, is_live: bool) -> Self {
        let [microphone, speaker, rate, cancel_echo, codecs, codec_libraries, evs_library] = table
            .keys([
                "microphone",
                "speaker",
                "rate",
                "cancel_echo",
                "codecs",
                "codec_libraries",
                "evs_library",
            ]);
        let rate = rate.or(16_000, |entry| {
            let rate: u32 = entry.integer(8000..=48_000)?;
            let cause = "must be a multiple of 50, such as 8000, 16000, 44100 or 48000";
            entry.refuse_if(!rate.is_multiple_of(50), cause).map(|()| rate)
        });
        let microphone = microphone
            .or(None, |entry| read_device(entry, |path| Recording::read(entry, path, rate)));
        let speaker = speaker.or(None, |entry| {
            let speaker = read_device(entry, Ok)?;
            let input = microphone.as_ref().and_then(Device::real_path);
            let is_shared =
                input.is_some() && input == speaker.as_ref().and_then(Device::real_path);
            entry.refuse_if(is_shared, "is the microphone's file too; give each its own")?;
            Ok(speaker)
        });
        let speaker_pipe = match &speaker {
            Some(Device::Pipe(path)) => match path.metadata() {
                Ok(file) if !file.file_type().is_fifo() => SpeakerPipe::File,
                Err(_) if !is_live => SpeakerPipe::Absent,
                _ => SpeakerPipe::Fifo,
            },
            _ => SpeakerPipe::File,
        };
        let has_both_devices = microphone.is_some() && speaker.is_some();
        let echo = Echo::new(cancel_echo.optional(Entry::boolean), has_both_devices);
        let codecs = codecs.or(None, |entry| read_codecs(entry).map(Some));
        let names_evs = codecs.as_ref().is_some_and(|codecs| codecs.contains(&Codec::Evs));
        let codecs = codecs.unwrap_or_else(|| [&[Codec::Evs], Codec::ALL].concat());
        let evs_library = evs_library.or(None, |entry| entry.file().map(Some));
        let codec_libraries = codec_libraries.or(true, Entry::boolean);
        Self {
            microphone,
            speaker,
            speaker_pipe,
            rate,
            echo,
            codecs,
            names_evs,
            evs_library,
            codec_libraries,
        }
    }
}

fn read_codecs(entry: &Entry) -> Result<Vec<Codec>> {
    // The default has every codec, so it serves better than what is left of a wrong list.
    let codecs: Vec<Codec> = entry.items(Entry::choice).into_iter().collect::<Result<_>>()?;
    entry.refuse_if(codecs.is_empty(), "is empty; a call needs at least one codec")?;
    let repeats = codecs.iter().enumerate().any(|(index, codec)| codecs[..index].contains(codec));
    entry.refuse_if(repeats, "names a codec twice").map(|()| codecs)
}

fn read_device<W>(
    entry: &Entry,
    read_wav: impl FnOnce(PathBuf) -> Result<W>,
) -> Result<Option<Device<W>>> {
    let text = entry.text()?.trim();
    let wrong =
        format!("is {text:?}; it must be none, a path that ends in .wav, pipe:PATH or alsa:NAME");
    let (scheme, name) = text.split_once(':').unwrap_or_default();
    match scheme.to_lowercase().as_str() {
        "pipe" if !name.is_empty() => {
            entry.path().map(|_| Some(Device::Pipe(entry.folder().join(name.trim_start()))))
        }
        #[cfg(feature = "alsa")]
        "alsa" if !name.is_empty() => Ok(Some(Device::Alsa(name.into()))),
        #[cfg(not(feature = "alsa"))]
        "alsa" => Err(entry.error(
            "names an ALSA device, but this build has no ALSA; install libasound2-dev and run \
             `cargo build --release -p ecall-ivs --features alsa`, or use pipe:PATH",
        )),
        _ if text.eq_ignore_ascii_case("none") => Ok(None),
        _ if text.to_lowercase().ends_with(".wav") => {
            Ok(Some(Device::Wav(read_wav(entry.file()?)?)))
        }
        // The shipped file leaves this blank, so that no unit starts until someone has chosen.
        _ if text.is_empty() => Err(entry.report(wrong, Weight::Fatal)),
        _ => Err(entry.error(wrong)),
    }
}

impl<W: AsRef<Path>> Device<W> {
    fn real_path(&self) -> Option<PathBuf> {
        let path = match self {
            Self::Wav(file) => file.as_ref(),
            Self::Pipe(path) => path,
            #[cfg(feature = "alsa")]
            Self::Alsa(_) => return None,
        };
        Some(path.canonicalize().unwrap_or_else(|_| path.into()))
    }
}

impl<W: AsRef<Path>> fmt::Display for Device<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Wav(file) => file.as_ref().display().fmt(f),
            Self::Pipe(path) => write!(f, "pipe:{}", path.display()),
            #[cfg(feature = "alsa")]
            Self::Alsa(name) => write!(f, "alsa:{name}"),
        }
    }
}

impl Recording {
    fn read(entry: &Entry, path: PathBuf, rate: u32) -> Result<Self> {
        let error = |cause: String| {
            entry.report(format!("names {}, which {cause}", path.display()), Weight::Degrading)
        };
        // Opening a FIFO would wait for its writer.
        if path.exists() && !path.is_file() {
            return Err(error("is not a regular file; for a FIFO, write pipe:PATH".into()));
        }
        let length = path.metadata().map_or(0, |metadata| metadata.len());
        if length > wav::MAX_LEN as u64 {
            return Err(error(format!("is over the limit of {} MiB", wav::MAX_LEN >> 20)));
        }
        let mut bytes = Vec::with_capacity(length as usize);
        File::open(&path)
            .and_then(|file| file.take(wav::MAX_LEN as u64 + 1).read_to_end(&mut bytes))
            .map_err(|cause| error(format!("cannot be read: {cause}")))?;
        entry.cover(&bytes);
        let samples = wav::read(&bytes, rate).map_err(|cause| error(cause.to_string()))?;
        if samples.is_empty() {
            return Err(error("holds no samples; for silence, write none".into()));
        }
        Ok(Self { path, samples: samples.into() })
    }
}

impl AsRef<Path> for Recording {
    fn as_ref(&self) -> &Path {
        &self.path
    }
}

impl fmt::Debug for Recording {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recording").field("path", &self.path).finish_non_exhaustive()
    }
}
