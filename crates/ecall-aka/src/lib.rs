//! IMS access security (TS 33.203), with no I/O.

mod associations;
mod challenge;

pub use associations::{Associations, Encryption, End, Integrity, Suite};
pub use challenge::{Challenge, Keys, Outcome, Secret};
