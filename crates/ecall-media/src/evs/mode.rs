//! The modes of EVS, and the codec mode request for each (TS 26.445 A.2.2.1.1).

use ecall_sip::sdp::EvsLimits;

use super::payload::IO_REQUEST;
use crate::codec::{FrameType, Settings};

/// Bit rates, numbered as in a request.
const VARIABLE_5_9: u8 = 0;
const RATE_7_2: u8 = 1;
pub(super) const RATE_9_6: u8 = 3;
const RATE_13_2: u8 = 4;
pub(super) const RATE_24_4: u8 = 6;
const RATE_128: u8 = 11;

/// Narrowband, wideband, super-wideband and fullband: the width in hertz, and the request for the
/// lowest bit rate.
const BANDWIDTHS: [(u32, u8); 4] = [(4000, 0x80), (8000, 0xa0), (16_000, 0xb0), (20_000, 0xc0)];
const WIDEBAND: u8 = 1;
const SUPER_WIDEBAND: u8 = 2;

/// The first request for the channel-aware mode in wideband. Those for super-wideband are 16 higher.
const CHANNEL_AWARE_REQUEST: u8 = 0xd0;
/// The offsets of the channel-aware mode. Requests 0 to 3 are for light loss, and 4 to 7 for heavy.
const OFFSETS: [u8; 4] = [2, 3, 5, 7];

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(super) enum Mode {
    /// `bandwidth` is a place in [`BANDWIDTHS`].
    Primary { rate: u8, bandwidth: u8 },
    /// The primary mode at 13.2 kbit/s, with partial copies of earlier frames. `variant` is the
    /// request's number, 0 to 7.
    ChannelAware { variant: u8, bandwidth: u8 },
    /// AMR-WB IO, 0 to 8.
    Io(u8),
}

impl Mode {
    /// The mode that a request names. It may be one that EVS lacks, which no limits allow.
    pub(super) fn requested(request: u8) -> Option<Self> {
        let (kind, number) = (request & 0xf0, request & 0x0f);
        if let Some(place) = BANDWIDTHS.iter().position(|(_, lowest)| *lowest == kind) {
            return Some(Self::Primary { rate: number, bandwidth: place as u8 });
        }
        match (kind, number) {
            (IO_REQUEST, 0..=8) => Some(Self::Io(number)),
            (0xd0, 0..=7) => Some(Self::ChannelAware { variant: number, bandwidth: WIDEBAND }),
            (0xe0, 0..=7) => {
                Some(Self::ChannelAware { variant: number, bandwidth: SUPER_WIDEBAND })
            }
            _ => None,
        }
    }

    pub(super) fn request(self) -> u8 {
        match self {
            Self::Primary { rate, bandwidth } => BANDWIDTHS[usize::from(bandwidth)].1 | rate,
            Self::ChannelAware { variant, bandwidth } => {
                CHANNEL_AWARE_REQUEST + 16 * (bandwidth - WIDEBAND) + variant
            }
            Self::Io(mode) => IO_REQUEST | mode,
        }
    }

    /// The primary mode at the highest allowed rate up to `ceiling`, or else at the lowest allowed
    /// rate, and at the widest bandwidth for that rate.
    pub(super) fn primary(limits: &EvsLimits, ceiling: u8) -> Option<Self> {
        (0..=ceiling).rev().chain(ceiling..=RATE_128).find_map(|rate| {
            let bandwidth = (0..4).rfind(|bandwidth| limits.allows(rate, *bandwidth))?;
            Some(Self::Primary { rate, bandwidth })
        })
    }

    /// The channel-aware mode for the `offset` of `ch-aw-recv`, if it names one that is allowed.
    pub(super) fn channel_aware(limits: &EvsLimits, offset: i8) -> Option<Self> {
        let place = OFFSETS.iter().position(|it| it.cast_signed() == offset)? as u8;
        let bandwidth =
            [SUPER_WIDEBAND, WIDEBAND].into_iter().find(|it| limits.allows(RATE_13_2, *it))?;
        // SDP does not say how heavy the loss is. We take it for heavy.
        Some(Self::ChannelAware { variant: 4 + place, bandwidth })
    }

    /// Whether this is one of the primary modes that `limits` allow.
    pub(super) fn is_within(self, limits: &EvsLimits) -> bool {
        match self {
            Self::Primary { rate, bandwidth } => limits.allows(rate, bandwidth),
            Self::ChannelAware { bandwidth, .. } => limits.allows(RATE_13_2, bandwidth),
            Self::Io(_) => false,
        }
    }

    pub(super) fn settings(self, dtx: bool) -> Settings {
        let primary = |rate, bandwidth| Settings {
            bandwidth: BANDWIDTHS[usize::from(bandwidth)].0,
            ..Settings::new(FrameType::Evs(rate), dtx)
        };
        match self {
            // The variable rate exists only with DTX. Frames of 7.2 kbit/s are among its own.
            Self::Primary { rate: VARIABLE_5_9, bandwidth } if !dtx => primary(RATE_7_2, bandwidth),
            Self::Primary { rate, bandwidth } => primary(rate, bandwidth),
            Self::ChannelAware { variant, bandwidth } => Settings {
                channel_aware_offset: OFFSETS[usize::from(variant % 4)],
                channel_aware_high: variant >= 4,
                ..primary(RATE_13_2, bandwidth)
            },
            Self::Io(mode) => Settings::new(FrameType::AmrWb(mode), dtx),
        }
    }
}
