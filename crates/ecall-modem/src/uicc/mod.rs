//! The SIM card behind the module (the UICC of TS 102 221): how APDUs reach it, how its files are
//! decoded, and AKA. `reads/card.rs` decides which files to read.

pub(crate) mod access;
pub(crate) mod aid;
pub(crate) mod apdu;
pub(crate) mod authentication;
pub(crate) mod contents;
pub(crate) mod link;
