//! What the UE is doing, as the application sees it.

use serde::Serialize;

use crate::{Domain, Faults, Kind};

/// A snapshot of the UE, for a lamp, an audio manager or a power manager.
#[derive(Clone, Copy, Debug, Eq, PartialEq, Serialize)]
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
    /// Where the present call or attempt is carried. `None` if there is none, as between attempts.
    pub domain: Option<Domain>,
    /// Whether the present call is an incoming one.
    pub callback: bool,
    /// Whether our call rings at the PSAP.
    pub ringing: bool,
    /// Whether an in-band modem has the voice path, so that the occupants can neither hear nor be
    /// heard. In a CS call this is known only if the module reports its transfers.
    pub cabin_muted: bool,
    /// The malfunctions that the host has found. The core itself leaves it empty.
    pub faults: Faults,
    /// Whether nothing is under way that a suspend of the host would disturb.
    pub may_suspend: bool,
    /// If the host may suspend: when it must be awake again for a timer, in Unix milliseconds by
    /// its own calendar. `None` if no timer runs. The core itself leaves it `None`, and has
    /// [`Ue::poll_timeout`](crate::Ue::poll_timeout) instead.
    pub suspend_until_unix_ms: Option<u64>,
}

impl Default for Status {
    /// The status of a UE at rest.
    fn default() -> Self {
        Self {
            state: State::Idle,
            kind: None,
            msd_delivered: false,
            registered: false,
            domain: None,
            callback: false,
            ringing: false,
            cabin_muted: false,
            faults: Faults::default(),
            may_suspend: true,
            suspend_until_unix_ms: None,
        }
    }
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
