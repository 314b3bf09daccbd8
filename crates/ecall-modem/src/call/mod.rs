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

/// News of a circuit-switched call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CallEvent {
    /// One ring of an incoming voice call, while no call is ours.
    Ringing,
    /// The far end is being rung.
    Alerting,
    /// The call has been answered.
    Connected,
    /// The PSAP has asked the module for the MSD.
    MsdRequested,
    /// The module reports the application layer's acknowledgement of an MSD loaded for this call.
    /// It may follow [`Ended`](Self::Ended) by up to five seconds.
    MsdDelivered,
    /// The module refused the MSD, or gave its transfer up.
    MsdFailed,
    /// The call is over or never began, with its cause (TS 24.008 10.5.4.11) if that is known.
    Ended(Option<u8>),
    /// SRVCC of an IMS call has begun (TS 27.007 8.64).
    HandoverStarted,
    /// SRVCC has succeeded, and the CS call is now followed as ours.
    HandoverDone,
    /// SRVCC has failed or was cancelled.
    HandoverFailed,
}
