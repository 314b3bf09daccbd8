//! 20 ms of coded speech, and the sizes that it can have.

use ecall_sip::sdp::Codec;

/// Why a codec has failed. It is only logged.
pub type Error = Box<dyn std::error::Error + Send + Sync>;

/// The bits of each mode, and last of a silence descriptor (TS 26.101, TS 26.201, TS 26.445 A.2).
const AMR_BITS: &[u16] = &[95, 103, 118, 134, 148, 159, 204, 244, 39];
const AMR_WB_BITS: &[u16] = &[132, 177, 253, 285, 317, 365, 397, 461, 477, 40];
const EVS_BITS: &[u16] = &[56, 144, 160, 192, 264, 328, 488, 640, 960, 1280, 1920, 2560, 48];

const SPEECH_LOST: u8 = 14;
const NO_DATA: u8 = 15;

/// What a frame holds, by its index in a payload's table of contents. Index 15 is no data, and
/// index 14, which AMR lacks, is lost speech.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum FrameType {
    /// AMR: 0 to 7 for 4.75 to 12.2 kbit/s, and 8 for a silence descriptor.
    Amr(u8),
    /// AMR-WB, and EVS in its AMR-WB IO mode: 0 to 8 for 6.6 to 23.85 kbit/s, and 9 for a silence
    /// descriptor.
    AmrWb(u8),
    /// EVS in its primary mode: 0 to 11 for 2.8 to 128 kbit/s, and 12 for a silence descriptor.
    Evs(u8),
}

impl FrameType {
    /// The index in a table of contents.
    pub fn index(self) -> u8 {
        let (Self::Amr(index) | Self::AmrWb(index) | Self::Evs(index)) = self;
        index
    }

    /// The size of such a frame, or `None` if the index is reserved.
    pub fn bits(self) -> Option<usize> {
        match self.index() {
            SPEECH_LOST if matches!(self, Self::Amr(_)) => None,
            SPEECH_LOST | NO_DATA => Some(0),
            index => self.sizes().get(usize::from(index)).copied().map(usize::from),
        }
    }

    fn sizes(self) -> &'static [u16] {
        match self {
            Self::Amr(_) => AMR_BITS,
            Self::AmrWb(_) => AMR_WB_BITS,
            Self::Evs(_) => EVS_BITS,
        }
    }

    pub(crate) fn is_speech(self) -> bool {
        usize::from(self.index()) < self.sizes().len() - 1
    }

    pub(crate) fn is_sid(self) -> bool {
        usize::from(self.index()) == self.sizes().len() - 1
    }

    pub(crate) fn is_no_data(self) -> bool {
        self.index() == NO_DATA
    }

    /// The type at `index` among a codec's own frames.
    pub(crate) fn of(codec: Codec, index: u8) -> Self {
        match codec {
            Codec::Amr => Self::Amr(index),
            Codec::AmrWb => Self::AmrWb(index),
            _ => Self::Evs(index),
        }
    }
}

/// 20 ms of coded speech. Its type is never a reserved one, and its length always suits its type.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Frame {
    frame_type: FrameType,
    data: Vec<u8>,
    is_damaged: bool,
}

impl Frame {
    /// A frame of these bits, the first at the top of the first byte. AMR and AMR-WB bits are in
    /// order of sensitivity, as in RFC 4867. The padding of the last byte is cleared.
    ///
    /// # Errors
    ///
    /// If the type is reserved, or has another length.
    pub fn new(frame_type: FrameType, mut data: Vec<u8>) -> Result<Self, Error> {
        let Some(bits) = frame_type.bits().filter(|bits| bits.div_ceil(8) == data.len()) else {
            return Err(format!("no frame of type {frame_type:?} has {} bytes", data.len()).into());
        };
        let padding = 8 * data.len() - bits;
        data.last_mut().into_iter().for_each(|last| *last &= 0xff << padding);
        Ok(Self { frame_type, data, is_damaged: false })
    }

    /// What the frame holds.
    pub fn frame_type(&self) -> FrameType {
        self.frame_type
    }

    /// The bits, padded with zeros to a whole byte.
    pub fn data(&self) -> &[u8] {
        &self.data
    }

    /// Whether the sender has marked the bits as unreliable (RFC 4867 4.3.2).
    pub fn is_damaged(&self) -> bool {
        self.is_damaged
    }

    pub(crate) fn damaged_if(self, is_damaged: bool) -> Self {
        Self { is_damaged, ..self }
    }

    /// A frame with no data, of the same kind of codec as `like`.
    pub(crate) fn no_data(like: FrameType) -> Self {
        let frame_type = match like {
            FrameType::Amr(_) => FrameType::Amr(NO_DATA),
            FrameType::AmrWb(_) => FrameType::AmrWb(NO_DATA),
            FrameType::Evs(_) => FrameType::Evs(NO_DATA),
        };
        Self { frame_type, data: Vec::new(), is_damaged: false }
    }
}
