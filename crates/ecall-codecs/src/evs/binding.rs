//! The functions of `include/ecall_evs.h`, behind the codec traits.

use std::ffi::{c_int, c_void};
use std::path::Path;
use std::ptr::{self, NonNull};
use std::sync::Arc;

use ecall_media::codec::{Decoder, Encoder, Error, Frame, FrameType, Settings};

use crate::shared_object::SharedObject;
use crate::trial::Refusal;

const VERSION: u32 = 1;
const SAMPLE_RATES: [u32; 3] = [16_000, 32_000, 48_000];
const MAX_FRAME_LEN: usize = 320;
/// The samples in 20 ms at 48 kHz. The library always gets a buffer of this length, so one that is
/// wrong about its own sample rate stays within it.
const MAX_SAMPLES: usize = 960;

#[repr(C)]
pub(super) struct CSettings {
    io_mode: u32,
    frame_type: u32,
    dtx: u32,
    bandwidth: u32,
    channel_aware_offset: u32,
    channel_aware_high: u32,
}

#[repr(C)]
pub(super) struct CFrame {
    io_mode: u32,
    frame_type: u32,
    damaged: u32,
    length: u32,
    data: [u8; MAX_FRAME_LEN],
}

impl CFrame {
    const EMPTY: Self =
        Self { io_mode: 0, frame_type: 0, damaged: 0, length: 0, data: [0; MAX_FRAME_LEN] };

    fn of(frame: &Frame) -> Self {
        let mut data = [0; MAX_FRAME_LEN];
        data[..frame.data().len()].copy_from_slice(frame.data());
        Self {
            io_mode: io_mode(frame.frame_type()),
            frame_type: frame.frame_type().index().into(),
            damaged: frame.is_damaged().into(),
            length: frame.data().len() as u32,
            data,
        }
    }

    fn to_frame(&self) -> Result<Frame, Error> {
        let index = u8::try_from(self.frame_type).map_err(|_| "it gave no known frame type")?;
        let data = self.data.get(..self.length as usize).ok_or("it gave too long a frame")?;
        let is_io = self.io_mode != 0;
        Frame::new(if is_io { FrameType::AmrWb(index) } else { FrameType::Evs(index) }, data.into())
    }
}

fn io_mode(frame_type: FrameType) -> u32 {
    matches!(frame_type, FrameType::AmrWb(_)).into()
}

type Number = unsafe extern "C" fn() -> u32;
type Create = unsafe extern "C" fn() -> *mut c_void;
type Destroy = unsafe extern "C" fn(*mut c_void);
type Encode = unsafe extern "C" fn(*mut c_void, *const i16, *const CSettings, *mut CFrame) -> c_int;
type Decode = unsafe extern "C" fn(*mut c_void, *const CFrame, *mut i16) -> c_int;

/// An EVS library that is open, and its functions.
pub(super) struct Binding {
    pub(super) sample_rate: u32,
    encoder: (Create, Encode, Destroy),
    decoder: (Create, Decode, Destroy),
    _object: SharedObject,
}

impl Binding {
    /// # Safety
    ///
    /// As for [`SharedObject::open`].
    pub(super) unsafe fn open(path: &Path) -> Result<Self, Refusal> {
        // SAFETY: the caller answers for the library. The types are those of the header, whose
        // version is checked first, and the functions are called only while `object` is open.
        unsafe {
            let object = SharedObject::open(path.as_os_str())?;
            let version = object.function::<Number>("ecall_evs_version")?();
            if version != VERSION {
                let cause =
                    format!("it implements version {version} of ecall_evs.h, not {VERSION}");
                return Err(Refusal::Broken(cause));
            }
            let sample_rate = object.function::<Number>("ecall_evs_sample_rate")?();
            if !SAMPLE_RATES.contains(&sample_rate) {
                let cause = format!("its sample rate is {sample_rate}, not 16000, 32000 or 48000");
                return Err(Refusal::Broken(cause));
            }
            Ok(Self {
                sample_rate,
                encoder: (
                    object.function("ecall_evs_encoder_create")?,
                    object.function("ecall_evs_encode")?,
                    object.function("ecall_evs_encoder_destroy")?,
                ),
                decoder: (
                    object.function("ecall_evs_decoder_create")?,
                    object.function("ecall_evs_decode")?,
                    object.function("ecall_evs_decoder_destroy")?,
                ),
                _object: object,
            })
        }
    }

    pub(super) fn encoder(self: &Arc<Self>) -> Result<Instance<Encode>, Error> {
        self.create(self.encoder).ok_or_else(|| "it cannot create an encoder".into())
    }

    pub(super) fn decoder(self: &Arc<Self>) -> Result<Instance<Decode>, Error> {
        self.create(self.decoder).ok_or_else(|| "it cannot create a decoder".into())
    }

    fn create<F>(self: &Arc<Self>, functions: (Create, F, Destroy)) -> Option<Instance<F>> {
        let (create, code, destroy) = functions;
        // SAFETY: the function is the open library's, and takes nothing.
        let state = NonNull::new(unsafe { create() })?;
        Some(Instance { state, code, destroy, _binding: self.clone() })
    }
}

/// An encoder or a decoder of the library's, which it keeps open.
pub(super) struct Instance<F> {
    state: NonNull<c_void>,
    code: F,
    destroy: Destroy,
    _binding: Arc<Binding>,
}

// SAFETY: the header lets any one thread at a time use an encoder or a decoder.
unsafe impl<F: Send> Send for Instance<F> {}

impl<F> Drop for Instance<F> {
    fn drop(&mut self) {
        // SAFETY: the state came from the matching `create`, and is not used again.
        unsafe { (self.destroy)(self.state.as_ptr()) }
    }
}

impl Encoder for Instance<Encode> {
    fn encode(&mut self, audio: &[i16], settings: &Settings) -> Result<Frame, Error> {
        let mut buffer = [0; MAX_SAMPLES];
        buffer.iter_mut().zip(audio).for_each(|(place, sample)| *place = *sample);
        let settings = CSettings {
            io_mode: io_mode(settings.mode),
            frame_type: settings.mode.index().into(),
            dtx: settings.dtx.into(),
            bandwidth: settings.bandwidth,
            channel_aware_offset: settings.channel_aware_offset.into(),
            channel_aware_high: settings.channel_aware_high.into(),
        };
        let mut frame = CFrame::EMPTY;
        // SAFETY: the state is a live encoder, and the buffer holds a frame at any sample rate.
        match unsafe { (self.code)(self.state.as_ptr(), buffer.as_ptr(), &settings, &mut frame) } {
            0 => frame.to_frame(),
            status => Err(format!("ecall_evs_encode returned {status}").into()),
        }
    }
}

impl Decoder for Instance<Decode> {
    fn decode(&mut self, frame: Option<&Frame>, audio: &mut [i16]) -> Result<(), Error> {
        let (frame, mut buffer) = (frame.map(CFrame::of), [0; MAX_SAMPLES]);
        let frame = frame.as_ref().map_or(ptr::null(), ptr::from_ref);
        // SAFETY: the state is a live decoder, and the buffer holds a frame at any sample rate.
        let status = unsafe { (self.code)(self.state.as_ptr(), frame, buffer.as_mut_ptr()) };
        if status != 0 {
            return Err(format!("ecall_evs_decode returned {status}").into());
        }
        audio.iter_mut().zip(buffer).for_each(|(place, sample)| *place = sample);
        Ok(())
    }
}
