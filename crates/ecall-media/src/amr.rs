//! AMR and AMR-WB in RTP (RFC 4867), over the codec library.

use codec_core::codecs::amr::{
    AmrCodec, AmrFrameType, AmrMode, AmrPacket, AmrPayloadCodec, AmrPayloadConfig, AmrPayloadFrame,
    AmrVariant,
};
use codec_core::types::{CodecConfig, CodedFrame, FrameKind, VariableRateCodec};
use ecall_sip::sdp::{Codec, Format};

use crate::contain::contain;

/// The codec mode request that sets no limit.
const NO_REQUEST: u8 = 15;

pub(crate) type Frame = AmrPayloadFrame;

/// Which AMR this is; `None` for G.711.
pub(crate) fn variant(codec: Codec) -> Option<AmrVariant> {
    match codec {
        Codec::Amr => Some(AmrVariant::NarrowBand),
        Codec::AmrWb => Some(AmrVariant::WideBand),
        _ => None,
    }
}

fn packing(variant: AmrVariant, octet_aligned: bool) -> Option<AmrPayloadCodec> {
    let config = AmrPayloadConfig::bandwidth_efficient(variant);
    AmrPayloadCodec::new(AmrPayloadConfig { octet_aligned, ..config }).ok()
}

/// A payload's codec mode request and its frames, of which there are at most 32.
pub(crate) fn unpack(format: &Format, payload: &[u8]) -> Option<(u8, Vec<Frame>)> {
    let packing = packing(variant(format.codec)?, format.octet_aligned)?;
    let packet = contain(|| packing.unpack(payload).ok())?;
    Some((payload.first()? >> 4, packet.frames))
}

/// The library's codec, made afresh after any failure.
struct Engine {
    variant: AmrVariant,
    codec: Option<AmrCodec>,
}

impl Engine {
    fn run<T>(&mut self, work: impl FnOnce(&mut AmrCodec) -> codec_core::Result<T>) -> Option<T> {
        let mut codec = self.codec.take().or_else(|| {
            let config = match self.variant {
                AmrVariant::NarrowBand => CodecConfig::amr_nb(),
                AmrVariant::WideBand => CodecConfig::amr_wb(),
            };
            AmrCodec::new(&config).ok()
        })?;
        let result = contain(|| work(&mut codec).ok());
        match result {
            Some(_) => self.codec = Some(codec),
            None => tracing::debug!("the AMR codec failed on a frame and starts afresh"),
        }
        result
    }
}

/// Turns each 20 ms of audio into a payload, at the mode that the peer allows.
pub(crate) struct Encoder {
    engine: Engine,
    octet_aligned: bool,
    /// The mode set in rising order; never empty.
    modes: Vec<u8>,
    /// Places in `modes`.
    current: usize,
    wanted: usize,
    odd_frame: bool,
}

impl Encoder {
    /// `None` for G.711.
    pub(crate) fn new(format: &Format) -> Option<Self> {
        let variant = variant(format.codec)?;
        let all = 0..variant.speech_mode_count();
        let set = format.mode_set.filter(|set| all.clone().any(|mode| set >> mode & 1 == 1));
        let modes: Vec<u8> =
            all.filter(|mode| set.is_none_or(|set| set >> mode & 1 == 1)).collect();
        let highest = modes.len() - 1;
        Some(Self {
            engine: Engine { variant, codec: None },
            octet_aligned: format.octet_aligned,
            modes,
            current: highest,
            wanted: highest,
            odd_frame: false,
        })
    }

    /// Takes the peer's request. One outside the mode set is ignored (RFC 4867 4.3.1).
    pub(crate) fn obey(&mut self, request: u8) {
        if request == NO_REQUEST {
            self.wanted = self.modes.len() - 1;
        } else if let Some(place) = self.modes.iter().position(|&mode| mode == request) {
            self.wanted = place;
        }
    }

    /// What to ask for on a lossy path: AMR 5.9 or AMR-WB 8.85, or the mode set's nearest below.
    fn robust_mode(&self) -> u8 {
        let limit = if self.engine.variant == AmrVariant::WideBand { 1 } else { 2 };
        self.modes.iter().copied().rfind(|&mode| mode <= limit).unwrap_or(self.modes[0])
    }

    /// The payload, and whether it is speech. `None` when there is nothing to send.
    pub(crate) fn encode(
        &mut self,
        pcm: &[i16],
        dtx: bool,
        lossy: bool,
    ) -> Option<(Vec<u8>, bool)> {
        // Stepping to a neighbour on every second frame suits any mode-change-period and
        // mode-change-neighbor (RFC 4867 8.1).
        if !self.odd_frame {
            self.current = self.wanted.clamp(self.current.saturating_sub(1), self.current + 1);
        }
        self.odd_frame = !self.odd_frame;
        let (variant, mode) = (self.engine.variant, self.modes[self.current]);
        let coded = self.engine.run(|codec| {
            codec.set_allow_dtx(dtx);
            codec.set_mode(mode)?;
            codec.encode_frame(pcm)
        })?;
        let frame_type = match coded.kind {
            FrameKind::Speech => AmrFrameType::Speech(AmrMode::new(variant, coded.mode).ok()?),
            FrameKind::ComfortNoise => AmrFrameType::Sid(variant),
            FrameKind::NoData | FrameKind::Lost => return None,
        };
        let packet = AmrPacket::single(Frame { frame_type, quality_ok: true, data: coded.data })
            .with_cmr(lossy.then(|| self.robust_mode()));
        let payload = packing(variant, self.octet_aligned)?.pack(&packet).ok()?;
        Some((payload, coded.kind == FrameKind::Speech))
    }
}

/// Turns frames, and the gaps between them, into audio.
pub(crate) struct Decoder {
    engine: Engine,
    /// That of the latest speech frame.
    mode: u8,
    paused: bool,
}

impl Decoder {
    pub(crate) fn new(variant: AmrVariant) -> Self {
        Self { engine: Engine { variant, codec: None }, mode: 0, paused: false }
    }

    /// Whether the peer is in a DTX pause, in which a missing frame is no loss.
    pub(crate) fn is_paused(&self) -> bool {
        self.paused
    }

    /// One frame of audio, and whether it conceals a lost or damaged frame.
    pub(crate) fn decode(&mut self, frame: Option<Frame>) -> (Vec<i16>, bool) {
        let Frame { frame_type, quality_ok, data } = frame.unwrap_or(Frame::no_data());
        let kind = match frame_type {
            AmrFrameType::Speech(mode) => {
                self.mode = mode.index();
                self.paused &= !quality_ok;
                FrameKind::Speech
            }
            AmrFrameType::Sid(_) => {
                self.paused = true;
                FrameKind::ComfortNoise
            }
            _ if self.paused => FrameKind::NoData,
            _ => FrameKind::Lost,
        };
        let frame = CodedFrame { kind, mode: self.mode, quality_ok, data };
        match self.engine.run(|codec| codec.decode_frame(&frame)) {
            Some(pcm) => (pcm, kind == FrameKind::Lost || !quality_ok),
            None => (vec![0; self.engine.variant.frame_samples()], true),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_codec_that_panics_is_replaced() {
        let mut decoder = Decoder::new(AmrVariant::WideBand);
        assert_eq!(decoder.engine.run::<()>(|_| panic!("a bad frame")), None);
        assert!(decoder.engine.codec.is_none());
        assert_eq!(decoder.decode(None).0.len(), 320);
        assert!(decoder.engine.codec.is_some());
    }
}
