//! The voice of an eCall, with no I/O.
//!
//! ```
//! use ecall_media::wav;
//!
//! let narrowband = wav::write(&[0; 160], 8000);
//! assert_eq!(wav::read(&narrowband, 16_000)?.len(), 320);
//! # Ok::<(), wav::WavError>(())
//! ```

mod resampler;
pub mod wav;

pub use resampler::Resampler;
