//! The parts of the status that have to be read from the module, now or in a later retry.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use tokio::time::Instant;

use crate::network::Domain;

/// The seconds before each retry. After the last one, a read is not repeated until a URC makes it
/// due again, so that an idle module is left alone.
const RETRY_DELAYS: [u64; 8] = [1, 1, 2, 4, 8, 15, 30, 60];

/// A part of the status that one function in `reads/status.rs` reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Topic {
    Imei,
    Sim,
    Registration(Domain),
    /// The network's support for IMS voice and emergency bearers, and the module's own IMS client.
    ImsSupport,
    /// The packet data context that the emergency bearer will use.
    EmergencyContext,
    /// The serving cell's indication that it supports eCall over IMS.
    EcallFlag,
    Operator,
    /// Whether the radio is on. Set-up reads that among its first commands.
    Radio,
    /// Whether the program has IMS voice. This one is written to the module, and not read.
    ImsVoiceAvailable,
}

impl Topic {
    /// The topics that set-up reads, in order. The operator is last, because reading
    /// a registration can make it unknown again.
    pub(crate) const ALL: [Self; 9] = [
        Self::Imei,
        Self::Sim,
        Self::Registration(Domain::Cs),
        Self::Registration(Domain::Eps),
        Self::Registration(Domain::FiveGs),
        Self::ImsSupport,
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
    /// How many retries each topic has had since it was last added.
    failures: BTreeMap<Topic, usize>,
}

impl Agenda {
    /// Makes `topic` due now, with a full set of retries.
    pub(crate) fn add(&mut self, topic: Topic) {
        self.failures.remove(&topic);
        if !self.due.contains(&topic) {
            self.due.push_back(topic);
        }
    }

    /// Makes `topic` due after the first retry delay, with the other retries to follow.
    pub(crate) fn add_soon(&mut self, topic: Topic, now: Instant) {
        self.failures.remove(&topic);
        self.retry(topic, now);
    }

    pub(crate) fn is_due(&self, topic: Topic) -> bool {
        self.due.contains(&topic)
    }

    pub(crate) fn remove(&mut self, topic: Topic) {
        self.due.retain(|&due| due != topic);
        self.retry_at.remove(&topic);
    }

    /// Schedules the next retry of `topic`, unless its retries have run out.
    pub(crate) fn retry(&mut self, topic: Topic, now: Instant) {
        let failures = self.failures.entry(topic).or_default();
        if let Some(&delay) = RETRY_DELAYS.get(*failures) {
            *failures += 1;
            self.retry_at.insert(topic, now + Duration::from_secs(delay));
        }
    }

    /// The topic that has been due longest, or else one whose retry is due.
    pub(crate) fn next(&self, now: Instant) -> Option<Topic> {
        let retry = || self.retry_at.iter().find(|&(_, &at)| at <= now).map(|(&topic, _)| topic);
        self.due.front().copied().or_else(retry)
    }

    pub(crate) fn next_retry_at(&self) -> Option<Instant> {
        self.retry_at.values().min().copied()
    }
}
