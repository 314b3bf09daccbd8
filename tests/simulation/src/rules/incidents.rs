//! Rule: no incident's data is in another's MSD, and none is reported delivered unless the PSAP has it.
//!
//! Each trigger gets crash data and a calendar time of its own, so an MSD shows where its parts came
//! from. An incident is known by the number of its first trigger.

use std::time::{Duration, SystemTime};

use ecall_core::{Cause, Event, Kind};
use ecall_msd::{AdditionalData, Msd};

use super::breach::require;

/// The calendar's time at trigger number 0. Each later trigger finds it a second further on.
const FIRST_TIMESTAMP: u32 = 1_800_000_000;

pub(crate) fn calendar_at(trigger: usize) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(u64::from(FIRST_TIMESTAMP) + trigger as u64)
}

pub(crate) fn crash_data_of(trigger: usize) -> AdditionalData {
    AdditionalData { oid: "8.1".parse().unwrap(), data: vec![trigger as u8] }
}

struct Trigger {
    at: Duration,
    kind: Kind,
    incident: usize,
}

#[derive(Default)]
pub(super) struct Incidents {
    triggers: Vec<Trigger>,
    /// The MSDs that the PSAP has, each with its incident.
    received: Vec<(usize, Msd)>,
    latest_emergency: usize,
    /// The emergency before the latest, which the UE goes back to if the latest is cancelled.
    earlier_emergency: usize,
    latest_test: usize,
    /// The incident whose eCall is under way. A callback has none.
    under_way: Option<usize>,
    /// How many MSDs the PSAP had when the latest callback began.
    received_before_callback: usize,
}

impl Incidents {
    /// Returns the trigger's number and its incident. An emergency trigger during an emergency's
    /// eCall is part of that incident.
    pub(super) fn on_trigger(&mut self, now: Duration, kind: Kind) -> (usize, usize) {
        let number = self.triggers.len();
        let incident = self.emergency_under_way().filter(|_| kind.is_emergency()).unwrap_or(number);
        self.triggers.push(Trigger { at: now, kind, incident });
        if kind.is_emergency() && incident == number {
            self.earlier_emergency = self.latest_emergency;
        }
        *self.latest(kind) = incident;
        (number, incident)
    }

    fn latest(&mut self, kind: Kind) -> &mut usize {
        if kind.is_emergency() { &mut self.latest_emergency } else { &mut self.latest_test }
    }

    pub(super) fn emergency_under_way(&self) -> Option<usize> {
        self.under_way.filter(|incident| self.triggers[*incident].kind.is_emergency())
    }

    /// When the incident began or, if `is_crash`, when it became a crash.
    pub(super) fn began(&self, incident: usize, is_crash: bool) -> Option<Duration> {
        let fits =
            |it: &&Trigger| it.incident == incident && (it.kind == Kind::Automatic || !is_crash);
        self.triggers.iter().find(fits).map(|trigger| trigger.at)
    }

    pub(super) fn on_host_stopped(&mut self) {
        self.under_way = None;
    }

    /// The UE is about to be given the record that holds this MSD.
    pub(super) fn on_resume(&mut self, msd: &Msd) {
        let incident = self.incident_of(msd);
        *self.latest(self.triggers[incident].kind) = incident;
    }

    pub(super) fn on_msd_received(&mut self, msd: Msd) {
        self.received.push((self.incident_of(&msd), msd));
    }

    /// Checks that all of an MSD is of one incident, and returns which.
    fn incident_of(&self, msd: &Msd) -> usize {
        let trigger = msd.timestamp.wrapping_sub(FIRST_TIMESTAMP) as usize;
        require(trigger < self.triggers.len(), "an MSD has the time of no trigger");
        let incident = self.triggers[trigger].incident;
        let data_of =
            msd.additional_data.as_ref().map(|it| &self.triggers[usize::from(it.data[0])]);
        require(
            data_of.is_none_or(|trigger| trigger.incident == incident),
            "an MSD holds the crash data of another incident",
        );
        let kind = match (msd.test_call, msd.automatic_activation) {
            (true, _) => Kind::Test,
            (false, true) => Kind::Automatic,
            (false, false) => Kind::Manual,
        };
        require(
            self.triggers.iter().any(|it| it.incident == incident && it.kind == kind),
            "an MSD has the kind of another incident",
        );
        incident
    }

    pub(super) fn msds_of(&self, incident: usize) -> impl Iterator<Item = &Msd> {
        self.received.iter().filter(move |(of, _)| *of == incident).map(|(_, msd)| msd)
    }

    pub(super) fn on_event(&mut self, event: &Event) {
        match *event {
            Event::Triggered { kind, .. } => self.under_way = Some(*self.latest(kind)),
            Event::Callback { .. } => self.received_before_callback = self.received.len(),
            Event::MsdDelivered { message_identifier, .. } => {
                let fits = |msd: &Msd| msd.message_identifier == message_identifier;
                let in_callback = &self.received[self.received_before_callback..];
                let is_true = match self.under_way {
                    Some(incident) => self.msds_of(incident).any(fits),
                    None => in_callback.iter().any(|(_, msd)| fits(msd)),
                };
                require(is_true, "an MSD is reported delivered, but the far end lacks it");
            }
            Event::Ended { cause, msd_delivered, .. } => {
                if cause == Cause::Cancelled
                    && !msd_delivered
                    && self.emergency_under_way().is_some()
                {
                    self.latest_emergency = self.earlier_emergency;
                }
                if let Some(incident) = self.under_way.take().filter(|_| msd_delivered) {
                    let is_true = self.msds_of(incident).next().is_some();
                    require(is_true, "an eCall ends as delivered, but the far end lacks its MSD");
                }
            }
            _ => {}
        }
    }
}
