//! The microphone and the speaker, driven by the call's 20 ms clock.
//!
//! `worker` keeps the devices off the agent's thread. `slot` turns a device's faults into silence
//! and tries it again, and each kind of device has a file. `echo` is the echo canceller.

#[cfg(feature = "alsa")]
mod alsa;
mod device;
#[cfg(feature = "echo-canceller")]
pub(crate) mod echo;
mod pipe;
mod slot;
#[cfg(test)]
mod tests;
mod wav;
mod worker;

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use ecall_media::Resampler;

use self::device::{Sink, Source};
use self::slot::Slot;
pub(crate) use self::worker::{Capture, Worker};
use crate::config::{Audio, Device, Recording, SpeakerPipe};

/// A sound card needs a frame or two before its first one is ready.
const RETEST_FRAMES: usize = 4;

/// Why the microphone, and why the speaker, has failed in use.
pub(crate) type Faults = [Option<String>; 2];

/// The devices of `[audio]`.
struct Devices {
    microphone: Option<Slot<Recording, dyn Source>>,
    speaker: Option<Slot<PathBuf, dyn Sink>>,
    rate: u32,
    /// Whether this process has opened the speaker before. If so, its file is appended to.
    has_played: bool,
    speaker_pipe: SpeakerPipe,
    is_in_call: bool,
    uplink: Converter,
    downlink: Converter,
    captured: Vec<i16>,
    #[cfg(feature = "echo-canceller")]
    echo: echo::Stage,
}

impl Devices {
    /// Opens nothing.
    fn new(config: &Audio) -> Self {
        Self {
            microphone: config.microphone.clone().map(|device| Slot::new("microphone", device)),
            speaker: config.speaker.clone().map(|device| Slot::new("speaker", device)),
            rate: config.rate,
            has_played: false,
            speaker_pipe: config.speaker_pipe,
            is_in_call: false,
            uplink: Converter::default(),
            downlink: Converter::default(),
            captured: Vec::new(),
            #[cfg(feature = "echo-canceller")]
            echo: echo::Stage::new(config),
        }
    }

    /// Begins a call. Each device opens with its first frame, so that none can delay the INVITE.
    fn start(&mut self) {
        self.is_in_call = true;
        self.microphone.iter_mut().for_each(Slot::start);
        self.speaker.iter_mut().for_each(Slot::start);
        (self.uplink, self.downlink) = Default::default();
    }

    /// Ends a call, and releases the devices.
    fn stop(&mut self) {
        self.is_in_call = false;
        #[cfg(feature = "echo-canceller")]
        self.echo.reset();
        self.microphone.iter_mut().for_each(Slot::stop);
        self.speaker.iter_mut().for_each(Slot::stop);
    }

    /// Whether a device is left faulty from the last call.
    fn needs_retest(&self) -> bool {
        !self.is_in_call && self.faults().iter().any(Option::is_some)
    }

    /// Between calls, gives each faulty device a few frames of silence in which to work again.
    fn retest(&mut self) {
        let mut frame = vec![0; self.rate as usize / 50];
        for _ in 0..RETEST_FRAMES {
            let [microphone, speaker] = self.faults();
            if microphone.is_some() {
                self.capture(self.rate, &mut frame);
                frame.fill(0);
            }
            if speaker.is_some() {
                self.play(self.rate, &frame);
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        self.stop();
    }

    fn faults(&self) -> Faults {
        let microphone = self.microphone.as_ref().and_then(|slot| slot.fault.clone());
        [microphone, self.speaker.as_ref().and_then(|slot| slot.fault.clone())]
    }

    /// Fills `frame` with the microphone's next 20 ms at `rate`, or with silence.
    fn capture(&mut self, rate: u32, frame: &mut [i16]) {
        frame.fill(0);
        let Some(microphone) = &mut self.microphone else { return };
        self.captured.clear();
        self.captured.resize(self.rate as usize / 50, 0);
        microphone.run(|device| open_source(device, self.rate), |it| it.read(&mut self.captured));
        let (own_rate, heard) = (self.rate, &self.captured[..]);
        #[cfg(feature = "echo-canceller")]
        let (own_rate, heard) = self.echo.clean(heard).unwrap_or((own_rate, heard));
        let converted = self.uplink.convert(own_rate, rate, heard);
        frame.iter_mut().zip(converted).for_each(|(to, from)| *to = *from);
    }

    /// Gives the speaker 20 ms at `rate`.
    fn play(&mut self, rate: u32, frame: &[i16]) {
        let Some(speaker) = &mut self.speaker else { return };
        let converted = self.downlink.convert(rate, self.rate, frame);
        let open = |device: &Device<PathBuf>| {
            open_sink(device, self.rate, self.has_played, self.speaker_pipe)
                .inspect(|_| self.has_played = true)
        };
        speaker.run(open, |sink| {
            sink.write(converted)?;
            #[cfg(feature = "echo-canceller")]
            self.echo.note_played(converted);
            Ok(())
        });
    }
}

fn open_source(device: &Device<Recording>, rate: u32) -> io::Result<Box<dyn Source>> {
    Ok(match device {
        Device::Wav(recording) => Box::new(wav::Player::new(recording)),
        Device::Pipe(path) => Box::new(pipe::Reader::open(path, rate)?),
        #[cfg(feature = "alsa")]
        Device::Alsa(name) => Box::new(alsa::Pcm::capture(name, rate)?),
    })
}

fn open_sink(
    device: &Device<PathBuf>,
    rate: u32,
    append: bool,
    pipe: SpeakerPipe,
) -> io::Result<Box<dyn Sink>> {
    Ok(match device {
        Device::Wav(path) => Box::new(wav::Recorder::open(path, rate, append)?),
        Device::Pipe(path) => {
            Box::new(pipe::Writer::open(path, rate, append, pipe != SpeakerPipe::Fifo)?)
        }
        #[cfg(feature = "alsa")]
        Device::Alsa(name) => Box::new(alsa::Pcm::playback(name, rate)?),
    })
}

/// Opens and closes an ALSA device, for `check`.
#[cfg(feature = "alsa")]
pub(crate) fn probe_alsa(name: &str, rate: u32, is_speaker: bool) -> io::Result<()> {
    if is_speaker { alsa::Pcm::playback(name, rate) } else { alsa::Pcm::capture(name, rate) }
        .map(drop)
}

/// A resampler that follows the call's rate, which a new offer may change.
#[derive(Default)]
struct Converter {
    resampler: Option<([u32; 2], Resampler)>,
    output: Vec<i16>,
}

impl Converter {
    fn convert(&mut self, from: u32, to: u32, input: &[i16]) -> &[i16] {
        self.resampler.take_if(|(rates, _)| *rates != [from, to]);
        let (_, resampler) =
            self.resampler.get_or_insert_with(|| ([from, to], Resampler::new(from, to)));
        self.output.clear();
        resampler.process(input, &mut self.output);
        &self.output
    }
}
