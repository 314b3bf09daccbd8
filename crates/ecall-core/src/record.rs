//! What must outlive a restart, and how things stand. The host does the storing.

use std::time::Duration;

use serde::Serialize;

use crate::Kind;

/// An incident and its timers, as of the moment at which it is given or taken.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Record {
    /// The incident's MSD, encoded. It is empty once only T10 is left.
    pub msd: Vec<u8>,
    /// The time since the trigger.
    pub age: Duration,
    /// Whether a call must still be placed, because the PSAP lacks this MSD.
    pub owes_call: bool,
    /// Whether the PSAP has any MSD of the incident.
    pub delivered: bool,
    /// What is left of T9. For a call that is under way, all of it.
    pub t9: Option<Duration>,
    /// The same of T10.
    pub t10: Option<Duration>,
}

impl Record {
    /// No record may outlive its trigger by 13 hours (Regulation (EU) 2017/79, annex VIII).
    pub const LIFETIME: Duration = Duration::from_secs(13 * 3600 - 60);

    /// A record that owes nothing and has no timers.
    pub fn new(msd: Vec<u8>, age: Duration) -> Self {
        Self { msd, age, owes_call: false, delivered: false, t9: None, t10: None }
    }

    /// The same record, `elapsed` later.
    #[must_use]
    pub fn aged(self, elapsed: Duration) -> Self {
        let left = |timer: Option<Duration>| timer?.checked_sub(elapsed);
        Self {
            age: self.age.saturating_add(elapsed),
            t9: left(self.t9),
            t10: left(self.t10),
            ..self
        }
    }
}

/// How things stand.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// What the UE is doing.
    pub state: State,
    /// What started the latest incident, unless the UE is idle.
    pub kind: Option<Kind>,
    /// Whether the PSAP has an MSD of that incident.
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
    /// In a call with it.
    Connected,
    /// T9 is running.
    AwaitingCallback,
}
