//! An ALSA device in non-blocking mode.

use std::io;

use alsa::pcm::{Access, Format, Frames, HwParams, State};
use alsa::{Direction, Output, PCM, ValueOr};

use super::device::{Handle, Sink, Source};

/// The device's buffer, in frames of 20 ms. It bounds the latency when the two clocks drift.
const BUFFER: Frames = 8;
/// The frames that the speaker gathers before it starts, so that one late frame causes no underrun.
const START_FRAMES: Frames = 3;

pub(super) struct Pcm(PCM);

impl Pcm {
    pub(super) fn capture(name: &str, rate: u32) -> io::Result<Self> {
        Self::open(name, Direction::Capture, rate).map_err(to_io)
    }

    pub(super) fn playback(name: &str, rate: u32) -> io::Result<Self> {
        Self::open(name, Direction::Playback, rate).map_err(to_io)
    }

    fn open(name: &str, direction: Direction, rate: u32) -> alsa::Result<Self> {
        // Otherwise the library prints on standard error at every attempt.
        Output::local_error_handler()?;
        let pcm = PCM::new(name, direction, true)?;
        let frame = (rate / 50) as Frames;
        {
            let hardware = HwParams::any(&pcm)?;
            hardware.set_access(Access::RWInterleaved)?;
            hardware.set_format(Format::s16())?;
            hardware.set_channels(1)?;
            hardware.set_rate(rate, ValueOr::Nearest)?;
            hardware.set_period_size_near(frame, ValueOr::Nearest)?;
            let buffer = hardware.set_buffer_size_near(BUFFER * frame)?;
            pcm.hw_params(&hardware)?;
            let software = pcm.sw_params_current()?;
            software.set_start_threshold(buffer.min(START_FRAMES * frame))?;
            pcm.sw_params(&software)?;
        }
        Ok(Self(pcm))
    }

    /// Runs `transfer` if the device can move `len` samples at once.
    fn when_ready(
        &self,
        len: usize,
        transfer: impl FnOnce(&PCM) -> alsa::Result<usize>,
    ) -> io::Result<()> {
        let moved = self.0.avail().and_then(|available| {
            if available < len as Frames { Ok(0) } else { transfer(&self.0) }
        });
        match moved.map_err(to_io) {
            Ok(0) => Err(io::ErrorKind::WouldBlock.into()),
            // An overrun or an underrun. `snd_pcm_recover` is avoided because it may sleep.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {
                self.0.prepare().map_err(to_io)?;
                Err(io::ErrorKind::WouldBlock.into())
            }
            moved => moved.map(drop),
        }
    }
}

impl Handle for Pcm {}

impl Source for Pcm {
    fn read(&mut self, frame: &mut [i16]) -> io::Result<()> {
        if self.0.state() == State::Prepared {
            self.0.start().map_err(to_io)?;
        }
        self.when_ready(frame.len(), |pcm| pcm.io_i16()?.readi(frame))
    }
}

impl Sink for Pcm {
    fn write(&mut self, frame: &[i16]) -> io::Result<()> {
        self.when_ready(frame.len(), |pcm| pcm.io_i16()?.writei(frame))
    }
}

fn to_io(error: alsa::Error) -> io::Error {
    let cause = io::Error::from_raw_os_error(error.errno().abs());
    io::Error::new(cause.kind(), format!("{}: {cause}", error.func()))
}
