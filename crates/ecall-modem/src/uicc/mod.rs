//! The SIM card behind the module (the UICC of TS 102 221): how APDUs reach it, which of its files
//! are read and how they are decoded, and AKA. AT and QMI differ only in their [`port::CardPort`].

pub(crate) mod access;
pub(crate) mod aid;
pub(crate) mod apdu;
pub(crate) mod authentication;
pub(crate) mod contents;
pub(crate) mod exchange;
pub(crate) mod files;
pub(crate) mod link;
pub(crate) mod port;
pub(crate) mod reading;
