//! What the PSAP's operator can ask for.

/// An operator's order.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Order {
    /// Ask for a fresh MSD with an INFO.
    Update,
    /// Ask for one with the in-band modem.
    InbandUpdate,
    /// Send BYE.
    HangUp,
}
