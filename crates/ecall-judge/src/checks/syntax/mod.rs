//! The rows that the RFCs add to the tables of TS 34.229-1, for every message of both sides.
//!
//! Where a table has a row for the same thing, the row here stands back.

pub(super) mod access;
pub(super) mod control;
pub(super) mod dialog;
pub(super) mod message;
pub(super) mod pidf;
pub(super) mod route;
pub(super) mod sdp;
pub(super) mod transaction;
mod xml;
