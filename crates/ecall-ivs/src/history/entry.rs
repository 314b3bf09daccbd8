//! One line of the history.

use std::time::SystemTime;

use ecall_core::{Domain, Event};
use serde::{Deserialize, Serialize};

use crate::clocks::unix_ms;

/// One step of an eCall, or a fault. It has only words from a fixed list and a time, so it cannot
/// hold a position, a VIN or an IMSI.
///
/// The words are those of the event with the same name, as `docs/reference/events.md` gives them.
/// They are text, since the entry may have been stored by another release.
#[derive(Clone, Debug, Default, Deserialize, Eq, PartialEq, Serialize)]
#[non_exhaustive]
pub struct HistoryEntry {
    /// The event's name, or `attempt` for the first attempt of an eCall.
    pub event: String,
    /// When it happened, by the system's calendar.
    #[serde(default)]
    pub unix_ms: u64,
    /// The kind of the eCall.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<String>,
    /// The domain of the call or attempt.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub domain: Option<String>,
    /// How an MSD was sent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub via: Option<String>,
    /// Why something failed or ended.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
    /// The fault.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub code: Option<String>,
}

impl HistoryEntry {
    /// The entry for `event`, if that is worth a workshop's while.
    pub(super) fn of(event: &Event, time: SystemTime) -> Option<Self> {
        use Event::*;
        match event {
            Triggered { .. }
            | Registered { emergency: true, .. }
            | RegistrationFailed { emergency: true, .. }
            | Connected { .. }
            | MsdDelivered { .. }
            | MsdUnacknowledged { .. }
            | MsdFailed { .. }
            | Reattempt { .. }
            | Callback { .. }
            | Ended { .. }
            | FaultRaised { .. }
            | FaultCleared { .. } => {
                // Going through JSON drops each field that an entry has no place for.
                let entry = serde_json::from_slice(&serde_json::to_vec(event).ok()?).ok()?;
                Some(Self { unix_ms: unix_ms(time), ..entry })
            }
            _ => None,
        }
    }

    pub(super) fn attempt(domain: Domain, time: SystemTime) -> Self {
        let domain = Some(domain.to_string().to_lowercase());
        Self { event: "attempt".into(), unix_ms: unix_ms(time), domain, ..Self::default() }
    }
}
