//! One incident, and the MSDs that describe it (EN 15722).

use std::time::Instant;

use ecall_msd::Msd;

use crate::Kind;

/// What stays the same through every attempt and update.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) struct Incident {
    pub(crate) kind: Kind,
    pub(crate) triggered: Instant,
    /// Unix seconds at the trigger, once a clock is known.
    pub(crate) timestamp: Option<u32>,
    /// That of the latest MSD. A re-attempt repeats it; only a request raises it.
    pub(crate) message_identifier: u8,
    /// Whether the PSAP has any of them.
    pub(crate) delivered: bool,
    /// Whether a call has been placed.
    pub(crate) placed: bool,
    /// After a crash during a call, the first identifier that tells of it, until one has arrived.
    pub(crate) crash_from: Option<u8>,
    latest_delivery: Option<Delivery>,
}

/// A delivery, with `delivered` and `crash_from` as they were before it.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
struct Delivery {
    message_identifier: u8,
    delivered: bool,
    crash_from: Option<u8>,
}

/// An MSD ready to send.
#[derive(Clone, Debug)]
pub(crate) struct EncodedMsd {
    pub(crate) message_identifier: u8,
    pub(crate) bytes: Vec<u8>,
}

impl Incident {
    pub(crate) fn new(kind: Kind, triggered: Instant, timestamp: Option<u32>) -> Self {
        Self {
            kind,
            triggered,
            timestamp,
            message_identifier: 1,
            delivered: false,
            placed: false,
            crash_from: None,
            latest_delivery: None,
        }
    }

    /// The incident that a stored MSD describes.
    pub(crate) fn restored(msd: &Msd, triggered: Instant, delivered: bool) -> Self {
        let kind = match (msd.test_call, msd.automatic_activation) {
            (true, _) => Kind::Test,
            (_, true) => Kind::Automatic,
            _ => Kind::Manual,
        };
        let timestamp = Some(msd.timestamp).filter(|seconds| *seconds != 0);
        Self {
            message_identifier: msd.message_identifier,
            delivered,
            placed: true,
            ..Self::new(kind, triggered, timestamp)
        }
    }

    /// A crash has followed. What the PSAP has so far no longer tells the story.
    pub(crate) fn escalate(&mut self, now: Instant, timestamp: Option<u32>) {
        (self.kind, self.triggered, self.timestamp) = (Kind::Automatic, now, timestamp);
        if self.placed {
            self.count_request();
            self.crash_from = Some(self.message_identifier);
        }
    }

    /// Whether a PSAP has an MSD, and one from after any crash.
    pub(crate) fn is_told(&self) -> bool {
        self.delivered && self.crash_from.is_none()
    }

    /// A crash that came during the call and never reached the PSAP needs a call of its own.
    pub(crate) fn unreported_crash(&self) -> Option<Self> {
        self.crash_from.map(|_| Self::new(Kind::Automatic, self.triggered, self.timestamp))
    }

    /// A new call says what kind it is, whether or not its MSD arrives. If it is the first to tell
    /// of a crash, the MSDs from before the crash no longer count.
    pub(crate) fn note_call(&mut self) {
        self.delivered &= self.crash_from.take().is_none();
        (self.placed, self.latest_delivery) = (true, None);
    }

    pub(crate) fn note_delivery(&mut self, message_identifier: u8) {
        let is_at_least = |first: u8| message_identifier.wrapping_sub(first) < 128;
        let Self { delivered, crash_from, .. } = *self;
        self.latest_delivery = Some(Delivery { message_identifier, delivered, crash_from });
        self.delivered = true;
        self.crash_from.take_if(|first| is_at_least(*first));
        if is_at_least(self.message_identifier) {
            self.message_identifier = message_identifier;
        }
    }

    /// The PSAP could not use this MSD after all. A later delivery stands.
    pub(crate) fn revoke_delivery(&mut self, message_identifier: u8) {
        let is_meant = |delivery: &mut Delivery| delivery.message_identifier == message_identifier;
        if let Some(before) = self.latest_delivery.take_if(is_meant) {
            self.delivered = before.delivered;
            self.crash_from = self.crash_from.or(before.crash_from);
        }
    }

    /// The service URN (RFC 8147 14.2).
    pub(crate) fn urn(&self) -> &'static str {
        match self.kind {
            Kind::Automatic => "urn:service:sos.ecall.automatic",
            Kind::Manual => "urn:service:sos.ecall.manual",
            Kind::Test => "urn:service:test.sos.ecall",
        }
    }

    /// Moves on to the next identifier. The standard is silent on what follows 255.
    pub(crate) fn count_request(&mut self) {
        self.message_identifier = self.message_identifier.checked_add(1).unwrap_or(1);
    }

    /// Completes and encodes `msd`. Additional data that does not fit is left out.
    pub(crate) fn encode(&self, mut msd: Msd) -> Option<EncodedMsd> {
        msd.message_identifier = self.message_identifier;
        msd.automatic_activation = self.kind == Kind::Automatic;
        msd.test_call = self.kind == Kind::Test;
        msd.timestamp = self.timestamp.unwrap_or(0);
        let encoded = msd.encode().or_else(|error| {
            tracing::error!(%error, "the MSD does not encode; trying without additional data");
            msd.additional_data = None;
            msd.encode()
        });
        Some(EncodedMsd { message_identifier: self.message_identifier, bytes: encoded.ok()? })
    }
}
