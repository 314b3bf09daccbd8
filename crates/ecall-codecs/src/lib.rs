//! Speech codecs from C libraries, which are loaded at run time, so that the build needs none.
//!
//! Each library is first tried in a child process, and is loaded into this one only if it passes.
//! What it supplies goes into a set of codecs for `ecall-media`, whose own codecs do the rest.
//!
//! ```
//! use ecall_codecs::Library;
//! use ecall_media::codec::{Codec, Codecs};
//!
//! let mut codecs = Codecs::default();
//! ecall_codecs::load(Library::ALL, |library, outcome| match outcome {
//!     Ok(supplied) => codecs = supplied.or(&codecs),
//!     Err(refusal) => println!("{} {refusal}", library.soname()),
//! });
//! assert!(codecs.has(Codec::AmrWb));
//! ```

mod amr;
mod evs;
mod shared_object;
mod trial;

pub use amr::{Library, load};
pub use evs::load_evs;
pub use trial::Refusal;
