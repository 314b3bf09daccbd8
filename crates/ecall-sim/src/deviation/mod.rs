//! What the reference UE sends in place of a sound agent's messages: named faults, and an offer of EVS.

mod edits;
mod evs;
mod fault;
mod list;
mod rewriter;

pub use self::fault::Deviation;
pub use self::rewriter::Rewriter;
