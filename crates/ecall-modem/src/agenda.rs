//! What has to be read from the module, now or after a failed try.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use tokio::time::Instant;

use crate::network::Domain;

/// Seconds before each further try. They run out, so that an idle module is left alone.
const RETRY_DELAYS: [u64; 8] = [1, 1, 2, 4, 8, 15, 30, 60];

/// Something that one procedure reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Topic {
    Imei,
    Sim,
    Registration(Domain),
    Support,
    EmergencyContext,
    EcallFlag,
    Operator,
}

impl Topic {
    /// In the order of start-up. The operator is last, because any registration outdates it.
    pub(crate) const ALL: [Self; 9] = [
        Self::Imei,
        Self::Sim,
        Self::Registration(Domain::Cs),
        Self::Registration(Domain::Eps),
        Self::Registration(Domain::FiveGs),
        Self::Support,
        Self::EmergencyContext,
        Self::EcallFlag,
        Self::Operator,
    ];
}

/// A queue that holds each topic at most once.
#[derive(Default)]
pub(crate) struct Agenda {
    due: VecDeque<Topic>,
    retry_at: BTreeMap<Topic, Instant>,
    failures: BTreeMap<Topic, usize>,
}

impl Agenda {
    pub(crate) fn add(&mut self, topic: Topic) {
        self.failures.remove(&topic);
        if !self.due.contains(&topic) {
            self.due.push_back(topic);
        }
    }

    pub(crate) fn is_due(&self, topic: Topic) -> bool {
        self.due.contains(&topic)
    }

    pub(crate) fn remove(&mut self, topic: Topic) {
        self.due.retain(|&due| due != topic);
        self.retry_at.remove(&topic);
    }

    pub(crate) fn retry(&mut self, topic: Topic, now: Instant) {
        let failures = self.failures.entry(topic).or_default();
        if let Some(&delay) = RETRY_DELAYS.get(*failures) {
            *failures += 1;
            self.retry_at.insert(topic, now + Duration::from_secs(delay));
        }
    }

    pub(crate) fn next(&self, now: Instant) -> Option<Topic> {
        let retry = || self.retry_at.iter().find(|&(_, &at)| at <= now).map(|(&topic, _)| topic);
        self.due.front().copied().or_else(retry)
    }

    pub(crate) fn wake_at(&self) -> Option<Instant> {
        self.retry_at.values().min().copied()
    }
}
