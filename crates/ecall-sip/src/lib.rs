//! SIP as eCall over IMS needs it, for both ends of the call. Nothing here does I/O or reads a
//! clock.
//!
//! Header values stay text and bodies stay bytes, so a URN, an escaped URI or a binary MSD leaves
//! exactly as it came. The [`syntax`] module reads inside a value when someone needs a piece of it.
//!
//! ```
//! use ecall_sip::{Message, control::ControlBlock};
//!
//! let busy = b"SIP/2.0 486 Busy Here\r\n\
//!     Content-Type: multipart/mixed;boundary=b\r\n\
//!     \r\n\
//!     --b\r\n\
//!     Content-Type: application/EmergencyCallData.Control+xml\r\n\
//!     \r\n\
//!     <EmergencyCallData.Control><ack received='true' ref='m1@ivs'/></EmergencyCallData.Control>\r\n\
//!     --b--";
//! let parts = Message::parse(busy)?.parts()?;
//! let block = ControlBlock::parse(&parts[0].content)?;
//! assert!(block.acks[0].confirms(&"<m1@ivs>".into()));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod content_id;
pub mod control;
mod dialect;
mod dialog;
mod framing;
mod headers;
mod message;
mod method;
mod multipart;
mod parser;
mod random;
pub mod sdp;
pub mod syntax;
pub mod transaction;
mod transfer_encoding;
mod transport;
pub mod xml;

pub use content_id::ContentId;
pub use dialect::Dialect;
pub use dialog::Dialog;
pub use framing::Framer;
pub use headers::Headers;
pub use message::{Message, Request, Response};
pub use method::Method;
pub use multipart::{BodyError, MAX_PARTS, Part};
pub use parser::{MAX_MESSAGE_LEN, ParseError};
pub use random::Random;
pub use transport::{Flow, Hop, Transmit, Transport, TransportPolicy};
