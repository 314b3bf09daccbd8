//! The C functions of the three libraries, behind the codec traits.
//!
//! They pass a frame as RFC 4867 5.3 stores it: a header byte with the type, and then the bits. None
//! takes a buffer's length, so each is given buffers of ours that are far longer than any frame.

use std::ffi::{c_int, c_void};
use std::ptr::NonNull;
use std::sync::Arc;

use ecall_media::codec::{Codec, Decoder, Encoder, Error, Frame, FrameType, Settings};

use crate::shared_object::SharedObject;
use crate::trial::Refusal;

/// The longest frame has 61 bytes, and 20 ms have at most 320 samples.
const FRAME_BUFFER_LEN: usize = 256;
const AUDIO_BUFFER_LEN: usize = 1024;
/// What an output buffer holds before a call, so that a write past the frame's end shows.
const UNWRITTEN: i16 = 0x5a5b;
const NO_DATA: u8 = 15;
/// The Q bit of a header.
const UNDAMAGED: u8 = 4;

/// A C library with an AMR codec.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Library {
    /// VisualOn's AMR-WB encoder.
    AmrWbEncoder,
    /// OpenCORE's AMR-WB decoder.
    AmrWbDecoder,
    /// OpenCORE's AMR encoder and decoder.
    Amr,
}

impl Library {
    /// Every library.
    pub const ALL: &[Self] = &[Self::AmrWbEncoder, Self::AmrWbDecoder, Self::Amr];

    /// The name by which the dynamic linker looks for it.
    pub fn soname(self) -> &'static str {
        match self {
            Self::AmrWbEncoder => "libvo-amrwbenc.so.0",
            Self::AmrWbDecoder => "libopencore-amrwb.so.0",
            Self::Amr => "libopencore-amrnb.so.0",
        }
    }

    /// The codec that it encodes or decodes.
    pub fn codec(self) -> Codec {
        if self == Self::Amr { Codec::Amr } else { Codec::AmrWb }
    }

    pub(super) fn encodes(self) -> bool {
        self != Self::AmrWbDecoder
    }

    pub(super) fn decodes(self) -> bool {
        self != Self::AmrWbEncoder
    }
}

type Init = unsafe extern "C" fn() -> *mut c_void;
type InitWithDtx = unsafe extern "C" fn(dtx: c_int) -> *mut c_void;
type Exit = unsafe extern "C" fn(state: *mut c_void);
/// The last argument turns DTX on for AMR-WB, and is unused for AMR. The headers call the audio
/// `const`, but the AMR encoder filters it in place.
type Encode = unsafe extern "C" fn(*mut c_void, mode: c_int, *mut i16, *mut u8, c_int) -> c_int;
type Decode = unsafe extern "C" fn(*mut c_void, *const u8, *mut i16, is_bad: c_int);

#[derive(Clone, Copy)]
enum EncoderInit {
    Wide(Init),
    /// The AMR encoder is told of DTX only as it starts.
    Narrow(InitWithDtx),
}

/// A library that is open, and its functions.
pub(super) struct Binding {
    pub(super) library: Library,
    encoder: Option<(EncoderInit, Encode, Exit)>,
    decoder: Option<(Init, Decode, Exit)>,
    _object: SharedObject,
}

impl Binding {
    /// # Safety
    ///
    /// As for [`SharedObject::open`].
    pub(super) unsafe fn open(library: Library) -> Result<Self, Refusal> {
        // SAFETY: the caller answers for the library. The types are those of its headers, and the
        // functions are called only through a `Binding`, which keeps it open.
        unsafe {
            let object = SharedObject::open(library.soname().as_ref())?;
            let encoder = match library {
                Library::AmrWbEncoder => Some((
                    EncoderInit::Wide(object.function("E_IF_init")?),
                    object.function("E_IF_encode")?,
                    object.function("E_IF_exit")?,
                )),
                Library::AmrWbDecoder => None,
                Library::Amr => Some((
                    EncoderInit::Narrow(object.function("Encoder_Interface_init")?),
                    object.function("Encoder_Interface_Encode")?,
                    object.function("Encoder_Interface_exit")?,
                )),
            };
            let decoder = match library {
                Library::AmrWbEncoder => None,
                Library::AmrWbDecoder => Some((
                    object.function("D_IF_init")?,
                    object.function("D_IF_decode")?,
                    object.function("D_IF_exit")?,
                )),
                Library::Amr => Some((
                    object.function("Decoder_Interface_init")?,
                    object.function("Decoder_Interface_Decode")?,
                    object.function("Decoder_Interface_exit")?,
                )),
            };
            Ok(Self { library, encoder, decoder, _object: object })
        }
    }

    pub(super) fn encoder(self: &Arc<Self>) -> Result<CEncoder, Error> {
        self.encoder_with(true)
    }

    fn encoder_with(self: &Arc<Self>, dtx: bool) -> Result<CEncoder, Error> {
        let (init, encode, exit) = self.encoder.ok_or("it has no encoder")?;
        // SAFETY: the functions only allocate a state.
        let state = unsafe {
            match init {
                EncoderInit::Wide(init) => init(),
                EncoderInit::Narrow(init) => init(dtx.into()),
            }
        };
        Ok(CEncoder { state: State::new(state, exit, self)?, encode, started_with_dtx: dtx })
    }

    pub(super) fn decoder(self: &Arc<Self>) -> Result<CDecoder, Error> {
        let (init, decode, exit) = self.decoder.ok_or("it has no decoder")?;
        // SAFETY: the function only allocates a state.
        Ok(CDecoder { state: State::new(unsafe { init() }, exit, self)?, decode, is_new: true })
    }
}

/// What a library keeps for one stream.
struct State {
    pointer: NonNull<c_void>,
    exit: Exit,
    binding: Arc<Binding>,
}

// SAFETY: a state is plain memory from `malloc`, which the libraries tie to no thread.
unsafe impl Send for State {}

impl State {
    fn new(pointer: *mut c_void, exit: Exit, binding: &Arc<Binding>) -> Result<Self, Error> {
        let pointer = NonNull::new(pointer).ok_or("its init function returned NULL")?;
        Ok(Self { pointer, exit, binding: binding.clone() })
    }

    fn codec(&self) -> Codec {
        self.binding.library.codec()
    }
}

impl Drop for State {
    fn drop(&mut self) {
        // SAFETY: the state came from the matching init function, and is not used again.
        unsafe { (self.exit)(self.pointer.as_ptr()) }
    }
}

pub(super) struct CEncoder {
    state: State,
    encode: Encode,
    started_with_dtx: bool,
}

impl Encoder for CEncoder {
    fn encode(&mut self, audio: &[i16], settings: &Settings) -> Result<Frame, Error> {
        let codec = self.state.codec();
        let (mode, last_argument) = match (codec, settings.mode) {
            (Codec::Amr, FrameType::Amr(mode @ ..=7)) => (mode, false),
            (Codec::AmrWb, FrameType::AmrWb(mode @ ..=8)) => (mode, settings.dtx),
            _ => return Err("the codec has no such mode".into()),
        };
        if codec == Codec::Amr && settings.dtx != self.started_with_dtx {
            *self = self.state.binding.encoder_with(settings.dtx)?;
        }
        let (mut input, mut output) = ([0; AUDIO_BUFFER_LEN], [0; FRAME_BUFFER_LEN]);
        input.iter_mut().zip(audio).for_each(|(to, from)| *to = *from);
        // SAFETY: the state is live, the mode is one of the codec's, and both buffers are longer
        // than a frame.
        let length = unsafe {
            let (state, input) = (self.state.pointer.as_ptr(), input.as_mut_ptr());
            (self.encode)(state, mode.into(), input, output.as_mut_ptr(), last_argument.into())
        };
        let stored = usize::try_from(length).ok().and_then(|length| output.get(..length));
        let Some([header, bits @ ..]) = stored else {
            return Err(format!("its encoder returned a length of {length}").into());
        };
        Frame::new(frame_type(codec, header >> 3 & 15), bits.to_vec())
    }
}

pub(super) struct CDecoder {
    state: State,
    decode: Decode,
    is_new: bool,
}

impl Decoder for CDecoder {
    fn decode(&mut self, frame: Option<&Frame>, audio: &mut [i16]) -> Result<(), Error> {
        let codec = self.state.codec();
        let is_speech = |it: &Frame| it.frame_type().index() <= 8 && !it.is_damaged();
        if std::mem::take(&mut self.is_new)
            && codec == Codec::AmrWb
            && !frame.is_some_and(is_speech)
        {
            // With no speech behind it, this decoder makes noise from uninitialised memory. So it is
            // first given near silence, for as many frames as its comfort noise looks back.
            let quiet = Frame::new(FrameType::AmrWb(0), vec![0; 17])?;
            (0..8).try_for_each(|_| self.decode(Some(&quiet), audio))?;
        }
        // OpenCORE ignores the Q bit, and would play a damaged frame as it is. It conceals a frame
        // with no data, unless that comes in a pause.
        let (index, bits) = match frame.filter(|it| !it.is_damaged() && !it.data().is_empty()) {
            Some(frame) if frame.frame_type() == frame_type(codec, frame.frame_type().index()) => {
                (frame.frame_type().index(), frame.data())
            }
            Some(_) => return Err("the frame is of another codec".into()),
            None => (NO_DATA, &[][..]),
        };
        let (mut input, mut output) = ([0; FRAME_BUFFER_LEN], [UNWRITTEN; AUDIO_BUFFER_LEN]);
        input[0] = index << 3 | UNDAMAGED;
        input[1..=bits.len()].copy_from_slice(bits);
        // SAFETY: the state is live, and both buffers are longer than a frame. The type is one of
        // this codec's, since a `Frame` cannot have a reserved one.
        unsafe {
            (self.decode)(self.state.pointer.as_ptr(), input.as_ptr(), output.as_mut_ptr(), 0)
        }
        let (decoded, rest) = output.split_at(codec.sample_rate() as usize / 50);
        if rest[0] != UNWRITTEN || decoded.ends_with(&[UNWRITTEN; 4]) {
            return Err("its decoder gave a wrong number of samples".into());
        }
        audio.iter_mut().zip(decoded).for_each(|(to, from)| *to = *from);
        Ok(())
    }
}

pub(super) fn frame_type(codec: Codec, index: u8) -> FrameType {
    if codec == Codec::Amr { FrameType::Amr(index) } else { FrameType::AmrWb(index) }
}
