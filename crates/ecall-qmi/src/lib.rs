//! The QMI messages that an eCall unit exchanges with a Qualcomm module, with no I/O.
//!
//! Each service has a module of functions that make a [`Request`], which knows how to read its
//! response. A [`Framer`] cuts the module's bytes into [`Message`]s. The numbers and layouts are
//! those that libqmi and the Gobi API publish.
//!
//! ```
//! use ecall_qmi::{Framer, Service, ctl};
//!
//! let request = ctl::allocate_client(Service::NAS);
//! let sent = request.message(0, 1)?;
//! assert_eq!(hex::encode(sent.to_bytes()), "010f0000000000012200040001010003");
//!
//! let mut framer = Framer::default();
//! framer.push(&hex::decode("011700800000010122000c00020400000000000102000301")?);
//! let response = framer.next_message().ok_or("incomplete")??;
//! assert!(response.header.answers(&sent.header));
//! assert_eq!(request.read(&response)?.client, 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub mod ctl;
pub mod dms;
mod error;
mod framer;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
pub mod imsa;
pub mod loc;
mod message;
pub mod nas;
mod request;
mod service;
mod tlv;
pub mod uim;
pub mod voice;
pub mod wda;
pub mod wds;

pub use error::{Error, ErrorCode, Malformed};
pub use framer::{Dropped, Framer};
pub use message::{Header, Kind, MAX_FRAME, Message};
pub use request::{Indication, Request};
pub use service::Service;
pub use tlv::{Reader, Tlvs, Writer};
