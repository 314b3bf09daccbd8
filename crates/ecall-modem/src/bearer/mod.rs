//! The packet data contexts that carry IMS (TS 27.007 10.1): their state, and the parsers for what
//! the module says about them. The commands are sent by `procedures/bearers.rs`.

mod address;
mod layout;
pub(crate) mod lines;
pub(crate) mod parameters;
pub(crate) mod state;
