//! What must outlive a restart. The host does the storing.

use std::time::Duration;

/// An incident and its timers. Every duration counts from the moment at which the UE gives the
/// record out or takes it back.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Record {
    /// The incident's MSD, encoded. It is empty once only T10 is left.
    pub msd: Vec<u8>,
    /// The time since the incident's latest trigger.
    pub age: Duration,
    /// The time since the position in the MSD was measured. `None` means the same as `age`.
    pub position_age: Option<Duration>,
    /// Whether a call must still be placed, because the PSAP lacks this MSD.
    pub owes_call: bool,
    /// Whether the PSAP has any MSD of the incident.
    pub delivered: bool,
    /// What is left of T9. While a call is under way, this is T9's whole length.
    pub t9: Option<Duration>,
    /// What is left of T10, in the same way.
    pub t10: Option<Duration>,
}

impl Record {
    /// No record may outlive its trigger by 13 hours (Regulation (EU) 2017/79, annex VIII).
    pub const LIFETIME: Duration = Duration::from_secs(13 * 3600 - 60);

    /// A record that owes nothing and has no timers.
    pub fn new(msd: Vec<u8>, age: Duration) -> Self {
        Self {
            msd,
            age,
            position_age: None,
            owes_call: false,
            delivered: false,
            t9: None,
            t10: None,
        }
    }

    /// The same record, `elapsed` later.
    #[must_use]
    pub fn aged(self, elapsed: Duration) -> Self {
        let left = |timer: Option<Duration>| timer?.checked_sub(elapsed);
        Self {
            age: self.age.saturating_add(elapsed),
            position_age: self.position_age.map(|age| age.saturating_add(elapsed)),
            t9: left(self.t9),
            t10: left(self.t10),
            ..self
        }
    }
}
