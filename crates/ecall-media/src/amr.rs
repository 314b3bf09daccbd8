//! The payload format of AMR and AMR-WB (RFC 4867), and the choice of the mode.

use codec_core::codecs::amr::{
    AmrFrameType, AmrPacket, AmrPayloadCodec, AmrPayloadConfig, AmrPayloadFrame, AmrVariant,
};
use ecall_sip::sdp::{Codec, Format};

use crate::codec::{Frame, FrameType, Settings};
use crate::contain::contain;

/// The codec mode request that sets no limit.
const NO_REQUEST: u8 = 15;

/// Which AMR this is, if any.
fn variant(codec: Codec) -> Option<AmrVariant> {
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
    let frames = packet.frames.into_iter().map(|frame| {
        let frame_type = FrameType::of(format.codec, frame.frame_type.frame_type_index());
        Some(Frame::new(frame_type, frame.data).ok()?.damaged_if(!frame.quality_ok))
    });
    Some((payload.first()? >> 4, frames.collect::<Option<_>>()?))
}

/// Chooses the mode that the peer allows, and puts each frame into a payload.
pub(crate) struct Packer {
    codec: Codec,
    variant: AmrVariant,
    octet_aligned: bool,
    /// The mode set in rising order; never empty.
    modes: Vec<u8>,
    /// Places in `modes`.
    current: usize,
    wanted: usize,
    odd_frame: bool,
}

impl Packer {
    /// `None` for another codec.
    pub(crate) fn new(format: &Format) -> Option<Self> {
        let variant = variant(format.codec)?;
        let all = 0..variant.speech_mode_count();
        let set = format.mode_set.filter(|set| all.clone().any(|mode| set >> mode & 1 == 1));
        let modes: Vec<u8> =
            all.filter(|mode| set.is_none_or(|set| set >> mode & 1 == 1)).collect();
        let highest = modes.len() - 1;
        Some(Self {
            codec: format.codec,
            variant,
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
        let limit = if self.variant == AmrVariant::WideBand { 1 } else { 2 };
        self.modes.iter().copied().rfind(|&mode| mode <= limit).unwrap_or(self.modes[0])
    }

    /// How to encode the next frame.
    pub(crate) fn next_settings(&mut self, dtx: bool) -> Settings {
        // Stepping to a neighbour on every second frame suits any mode-change-period and
        // mode-change-neighbor (RFC 4867 8.1).
        if !self.odd_frame {
            self.current = self.wanted.clamp(self.current.saturating_sub(1), self.current + 1);
        }
        self.odd_frame = !self.odd_frame;
        Settings::new(FrameType::of(self.codec, self.modes[self.current]), dtx)
    }

    /// A frame's payload. `lossy` asks the peer for a lower mode.
    pub(crate) fn pack(&self, frame: &Frame, lossy: bool) -> Option<Vec<u8>> {
        let frame_type = AmrFrameType::from_index(self.variant, frame.frame_type().index()).ok()?;
        let frame = AmrPayloadFrame { frame_type, quality_ok: true, data: frame.data().to_vec() };
        let packet = AmrPacket::single(frame).with_cmr(lossy.then(|| self.robust_mode()));
        packing(self.variant, self.octet_aligned)?.pack(&packet).ok()
    }
}
