//! Speech codecs that a program supplies, in place of the built-in ones or beside them.
//!
//! A codec turns 20 ms of audio into a [`Frame`] and back, and knows nothing of RTP. Payload
//! formats, mode requests and the jitter buffer stay in the [`Session`](crate::Session).
//!
//! A codec that fails, panics or gives a frame that was not asked for loses that frame. After five
//! failures in a row, or more than one a second for longer, the built-in codec takes over. For EVS
//! that is AMR-WB, in the AMR-WB IO mode. A codec runs on the caller's thread, so it must not block.
//!
//! ```
//! use std::time::Instant;
//!
//! use ecall_media::Session;
//! use ecall_media::codec::{Codec, Codecs, Encoder, Error, Frame, Settings};
//! use ecall_sip::{Random, sdp::Negotiator};
//!
//! /// Stands in for an encoder on a signal processor, which takes audio at 48 kHz.
//! struct Dsp;
//!
//! impl Encoder for Dsp {
//!     fn encode(&mut self, _audio: &[i16], settings: &Settings) -> Result<Frame, Error> {
//!         let length = settings.mode.bits().ok_or("no such mode")?.div_ceil(8);
//!         Frame::new(settings.mode, vec![0; length])
//!     }
//! }
//!
//! let mut codecs = Codecs::default();
//! codecs.supply_encoder(Codec::AmrWb, 48_000, |_format| Ok(Box::new(Dsp)))?;
//!
//! let (car, psap) = ("127.0.0.1:4000".parse()?, "127.0.0.1:5000".parse()?);
//! let mut random = Random::new([0; 32]);
//! let offer = Negotiator::new(psap, Codec::ALL, &mut random).offer();
//! let (_, stream) = Negotiator::new(car, Codec::ALL, &mut random).answer(&offer)?;
//! let mut session = Session::with_codecs(&stream, [1; 32], codecs);
//!
//! assert_eq!(session.sample_rate(), 48_000);
//! session.send(Instant::now(), &[0; 960]);
//! assert_eq!(session.statistics().sent, 1);
//! # Ok::<(), Error>(())
//! ```

mod built_in;
mod frame;
mod guard;
mod interface;
mod running;
mod set;

pub use ecall_sip::sdp::{Codec, Format};

// Public only so that `ecall-codecs` can judge a C encoder by it.
#[doc(hidden)]
pub use self::built_in::Amr as BuiltInAmr;
pub use self::frame::{Error, Frame, FrameType};
pub use self::interface::{Decoder, Encoder, Settings};
pub(crate) use self::running::{Decoding, Encoding};
pub use self::set::Codecs;
