//! The types of circuit-switched eCall that the module can dial.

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
