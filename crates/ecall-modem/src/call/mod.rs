//! The one circuit-switched call that is ours: dialled, answered or handed over.

pub(crate) mod lines;
mod ports;
mod procedures;
mod state;
mod transfer;

pub(crate) use lines::Signal;
pub(crate) use procedures::serve_next;
pub(crate) use state::{Calls, Order};

/// The type of a CS eCall (TS 27.007 6.27).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CallType {
    /// To the card's test number; not an emergency call.
    Test,
    /// An emergency call that an occupant asked for.
    Manual,
    /// An emergency call that the vehicle started.
    Automatic,
}
