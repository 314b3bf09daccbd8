//! SIP as eCall over IMS needs it, for both ends of the call.

mod dialect;

pub use dialect::Dialect;
