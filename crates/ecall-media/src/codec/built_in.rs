//! The built-in AMR and AMR-WB, over the Rust codec library.

use codec_core::codecs::amr::AmrCodec;
use codec_core::types::{CodecConfig, CodedFrame, FrameKind, VariableRateCodec};
use ecall_sip::sdp::Codec;

use super::frame::{Error, Frame, FrameType};
use super::interface::{Decoder, Encoder, Settings};

/// The built-in encoder and decoder of AMR or AMR-WB.
pub struct Amr {
    codec: Codec,
    engine: AmrCodec,
    /// The mode of the latest speech frame that was decoded.
    mode: u8,
}

impl Amr {
    /// Any codec but AMR is taken for AMR-WB.
    pub fn new(codec: Codec) -> Result<Self, Error> {
        let config =
            if codec == Codec::Amr { CodecConfig::amr_nb() } else { CodecConfig::amr_wb() };
        Ok(Self { codec, engine: AmrCodec::new(&config)?, mode: 0 })
    }
}

impl Encoder for Amr {
    fn encode(&mut self, audio: &[i16], settings: &Settings) -> Result<Frame, Error> {
        self.engine.set_allow_dtx(settings.dtx);
        self.engine.set_mode(settings.mode.index())?;
        let coded = self.engine.encode_frame(audio)?;
        let index = match coded.kind {
            FrameKind::Speech => coded.mode,
            FrameKind::ComfortNoise => self.engine.variant().sid_frame_type(),
            FrameKind::NoData | FrameKind::Lost => return Ok(Frame::no_data(settings.mode)),
        };
        Frame::new(FrameType::of(self.codec, index), coded.data)
    }
}

impl Decoder for Amr {
    fn decode(&mut self, frame: Option<&Frame>, audio: &mut [i16]) -> Result<(), Error> {
        let kind = match frame.map(Frame::frame_type) {
            None => FrameKind::Lost,
            Some(speech) if speech.is_speech() => {
                self.mode = speech.index();
                FrameKind::Speech
            }
            Some(sid) if sid.is_sid() => FrameKind::ComfortNoise,
            Some(_) => FrameKind::NoData,
        };
        let quality_ok = !frame.is_some_and(Frame::is_damaged);
        let data = frame.map_or(Vec::new(), |frame| frame.data().to_vec());
        let frame = CodedFrame { kind, mode: self.mode, quality_ok, data };
        audio.copy_from_slice(&self.engine.decode_frame(&frame)?);
        Ok(())
    }
}
