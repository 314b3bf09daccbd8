//! The voice of an eCall, with no I/O: RTP and RTCP, AMR-WB, AMR and G.711, and a jitter buffer.
//!
//! The host owns the sockets, the audio devices and a 20 ms clock, and drives a [`Session`].
//! It may bring speech codecs of its own: see [`codec`].
//!
//! ```
//! use std::time::Instant;
//!
//! use ecall_media::Session;
//! use ecall_sip::Random;
//! use ecall_sip::sdp::{Codec, Negotiator};
//!
//! let (car, psap) = ("127.0.0.1:4000".parse()?, "127.0.0.1:5000".parse()?);
//! let mut random = Random::new([0; 32]);
//! let mut offerer = Negotiator::new(car, Codec::ALL, &mut random);
//! let (answer, stream) = Negotiator::new(psap, Codec::ALL, &mut random).answer(&offerer.offer())?;
//! let mut listener = Session::new(&stream, [1; 32]);
//! let mut talker = Session::new(&offerer.accept(&answer)?, [2; 32]);
//!
//! let now = Instant::now();
//! talker.send(now, &[0; 320]);
//! while let Some((port, _to, datagram)) = talker.poll_transmit() {
//!     listener.receive(now, port, car, &datagram);
//! }
//! assert_eq!(listener.play().len(), 320);
//! assert_eq!(listener.statistics().received, 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod amr;
pub mod codec;
mod contain;
mod evs;
mod g711;
mod jitter;
mod latch;
mod loss;
mod playout;
mod resampler;
mod rtcp;
mod sender;
mod session;
mod source;
pub mod wav;

pub use resampler::Resampler;
pub use session::{Port, Session, Statistics};
