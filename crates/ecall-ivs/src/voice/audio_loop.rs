//! The echo and loudspeaker test of a roadworthiness inspection (Regulation (EU) 2017/79, annex VII
//! point 4): a tone, and then the microphone's sound on the speaker, one second late.

use std::collections::VecDeque;
use std::f64::consts::TAU;
use std::time::Duration;

use serde::Serialize;

use super::ticker::Ticker;
use crate::audio;

const RATE: u32 = 16_000;
const FRAME_LEN: usize = 320;
/// The length of the tone, and the delay of the echo. Without a delay, the cabin would howl.
const DELAY_FRAMES: usize = 50;
/// One period of the tone, which makes it 1 kHz.
const TONE_PERIOD: usize = 16;
/// 12 dB below full scale.
const TONE_AMPLITUDE: f64 = 8192.0;
/// The microphone has heard the tone if at least half of the energy of this many frames is at 1 kHz.
const FRAMES_WITH_TONE: usize = 10;
/// Quieter frames count as silence. It is 70 dB below full scale.
const SILENT_RMS: f64 = 10.0;

/// What the microphone heard in an audio loop.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct AudioLoop {
    /// Whether it heard the speaker's tone, which shows that both work. An echo canceller or a
    /// headset can hide the tone, so false calls for a test by ear.
    pub tone_heard: bool,
    /// Its loudest 20 ms in dB of full scale, or `None` if it gave only silence.
    pub microphone_dbfs: Option<i32>,
}

/// Why an audio loop did not run to its end.
#[derive(Clone, Copy, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum AudioLoopError {
    /// A call or another loop has the audio devices, or has taken them.
    #[error("a call or another audio loop has the audio devices")]
    Busy,
    /// The configuration names no microphone, or no speaker.
    #[error("audio.microphone and audio.speaker must both name a device")]
    NoDevice,
    /// The length is not from 1 to 30 seconds.
    #[error("an audio loop lasts from 1 to 30 seconds")]
    Length,
}

/// Runs the loop, with `length` of echo after the tone. The devices must have been started.
pub(super) async fn run(audio: &mut audio::Worker, length: Duration) -> AudioLoop {
    let mut ticker = Ticker::new();
    let (mut echo, mut frame) = (Echo::new(), [0; FRAME_LEN]);
    for _ in 0..DELAY_FRAMES as u128 + length.as_millis() / 20 {
        ticker.tick().await;
        audio
            .exchange(RATE, &echo.play(), audio::Capture::Raw, &mut frame, ticker.capture_limit())
            .await;
        echo.hear(frame);
    }
    echo.result()
}

struct Echo {
    /// What the speaker is yet to play. It starts full of the tone.
    delayed: VecDeque<[i16; FRAME_LEN]>,
    frames: usize,
    frames_with_tone: usize,
    loudest_rms: f64,
}

impl Echo {
    fn new() -> Self {
        let tone = std::array::from_fn(|at| (TONE_AMPLITUDE * libm::sin(phase(at))) as i16);
        let delayed = std::iter::repeat_n(tone, DELAY_FRAMES).collect();
        Self { delayed, frames: 0, frames_with_tone: 0, loudest_rms: 0.0 }
    }

    /// The speaker's next frame.
    fn play(&mut self) -> [i16; FRAME_LEN] {
        self.delayed.pop_front().unwrap_or([0; FRAME_LEN])
    }

    /// Takes a frame from the microphone.
    fn hear(&mut self, heard: [i16; FRAME_LEN]) {
        let mean = |weight: &dyn Fn(usize, f64) -> f64| {
            let terms = heard.iter().enumerate().map(|(at, sample)| weight(at, f64::from(*sample)));
            terms.sum::<f64>() / FRAME_LEN as f64
        };
        let power = mean(&|_, sample| sample * sample);
        let sine = mean(&|at, sample| sample * libm::sin(phase(at)));
        let cosine = mean(&|at, sample| sample * libm::cos(phase(at)));
        let tone_power = 2.0 * (sine * sine + cosine * cosine);
        // The devices' buffers delay the tone, so it is listened for twice as long as it lasts.
        let is_listening = self.frames < 2 * DELAY_FRAMES;
        if is_listening && power > SILENT_RMS * SILENT_RMS && tone_power >= power / 2.0 {
            self.frames_with_tone += 1;
        }
        self.frames += 1;
        self.loudest_rms = self.loudest_rms.max(libm::sqrt(power));
        self.delayed.push_back(heard);
    }

    fn result(&self) -> AudioLoop {
        let level = libm::round(20.0 * libm::log10(self.loudest_rms / 32768.0)) as i32;
        AudioLoop {
            tone_heard: self.frames_with_tone >= FRAMES_WITH_TONE,
            microphone_dbfs: (self.loudest_rms > SILENT_RMS).then_some(level),
        }
    }
}

fn phase(sample: usize) -> f64 {
    TAU * (sample % TONE_PERIOD) as f64 / TONE_PERIOD as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two seconds in a cabin that turns the speaker's last frame into the microphone's next.
    fn in_cabin(cabin: impl Fn(usize, i16) -> i16) -> (AudioLoop, [i16; FRAME_LEN]) {
        let (mut echo, mut played) = (Echo::new(), [0; FRAME_LEN]);
        for _ in 0..2 * DELAY_FRAMES {
            echo.hear(std::array::from_fn(|at| cabin(at, played[at])));
            played = echo.play();
        }
        (echo.result(), played)
    }

    #[test]
    fn the_tone_is_told_from_other_sound_and_the_microphone_is_played_back() {
        let result = |tone_heard, microphone_dbfs| AudioLoop { tone_heard, microphone_dbfs };
        assert_eq!(in_cabin(|_, speaker| speaker / 10).0, result(true, Some(-35)));
        assert_eq!(in_cabin(|_, _| 0).0, result(false, None));
        let hum = |at: usize, _| if at % 80 < 40 { 3277 } else { -3277 };
        let (heard, played) = in_cabin(hum);
        assert_eq!((heard, played[0]), (result(false, Some(-20)), 3277));
    }
}
