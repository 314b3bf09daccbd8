//! What an encoder and a decoder must do.

use super::frame::{Error, Frame, FrameType};

/// How to encode one frame. Any of it may change from one frame to the next.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The type that a speech frame must have. `Evs(0)` asks for the variable rate of 5.9 kbit/s,
    /// whose frames are of types 0 to 2.
    pub mode: FrameType,
    /// Whether a pause may be coded as silence descriptors and frames with no data.
    pub dtx: bool,
    /// The widest audio band to code, in hertz: 4000, 8000, 16000 or 20000. Only the primary mode
    /// of EVS has a choice.
    pub bandwidth: u32,
    /// EVS at 13.2 kbit/s: the offset of the channel-aware mode, which is 2, 3, 5 or 7 frames. It is
    /// 0 outside that mode.
    pub channel_aware_offset: u8,
    /// In the channel-aware mode: whether the frame erasure rate indicator is high.
    pub channel_aware_high: bool,
}

impl Settings {
    /// The settings for a mode, at the bandwidth of AMR or else of AMR-WB.
    pub fn new(mode: FrameType, dtx: bool) -> Self {
        let bandwidth = if matches!(mode, FrameType::Amr(_)) { 4000 } else { 8000 };
        Self { mode, dtx, bandwidth, channel_aware_offset: 0, channel_aware_high: false }
    }

    /// Whether an encoder may answer these settings with such a frame.
    pub(super) fn allow(&self, given: FrameType) -> bool {
        let is_same_kind = std::mem::discriminant(&given) == std::mem::discriminant(&self.mode);
        given == self.mode
            || matches!((self.mode, given), (FrameType::Evs(0), FrameType::Evs(1 | 2)))
            || self.dtx && (given.is_no_data() || is_same_kind && given.is_sid())
    }
}

/// The encoder of one stream.
pub trait Encoder: Send {
    /// Encodes 20 ms of mono audio, at the rate with which the encoder was supplied.
    fn encode(&mut self, audio: &[i16], settings: &Settings) -> Result<Frame, Error>;
}

/// The decoder of one stream.
pub trait Decoder: Send {
    /// Fills `audio` with 20 ms, at the rate with which the decoder was supplied.
    ///
    /// `None` is a lost frame, to be concealed. In a pause, each frame between the silence
    /// descriptors comes as one with no data.
    fn decode(&mut self, frame: Option<&Frame>, audio: &mut [i16]) -> Result<(), Error>;
}
