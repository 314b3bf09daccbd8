//! What the UE is doing, as the application sees it.

use serde::Serialize;

use crate::Kind;

/// A snapshot of the UE, for a lamp or a display.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// What the UE is doing.
    pub state: State,
    /// What started the latest incident, unless the UE is idle.
    pub kind: Option<Kind>,
    /// Whether the PSAP has an MSD of that incident, and one from after any later crash.
    pub msd_delivered: bool,
    /// Whether the normal registration holds.
    pub registered: bool,
}

/// What the UE is doing.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum State {
    /// Waiting for a trigger.
    #[default]
    Idle,
    /// Trying to reach the PSAP.
    Calling,
    /// In a call with the PSAP.
    Connected,
    /// The call is over, and T9 is running: an incoming call is answered.
    AwaitingCallback,
}
