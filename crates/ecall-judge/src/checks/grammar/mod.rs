//! Holds the bytes of a message against the grammars of SIP and MIME.
//!
//! Nothing here uses the vehicle's parser, which forgives whatever it can to keep a call alive.

mod fault;
mod fields;
mod message;
mod multipart;
mod scanner;
mod uri;
mod values;

pub(super) use self::fault::{Fault, Rule};
pub(super) use self::message::inspect;
