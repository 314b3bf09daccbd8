//! One incident, and the MSDs that describe it (EN 15722).

use ecall_msd::Msd;

use crate::Kind;

/// What stays the same through every attempt and update.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Incident {
    pub(crate) kind: Kind,
    /// Unix seconds at the trigger.
    pub(crate) timestamp: Option<u32>,
    /// That of the latest MSD. A re-attempt repeats it; only a request raises it.
    pub(crate) message_identifier: u8,
    /// Whether the PSAP has any of them.
    pub(crate) delivered: bool,
}

/// An MSD ready to send.
#[derive(Clone, Debug)]
pub(crate) struct EncodedMsd {
    pub(crate) message_identifier: u8,
    pub(crate) bytes: Vec<u8>,
}

impl Incident {
    pub(crate) fn new(kind: Kind, timestamp: Option<u32>) -> Self {
        Self { kind, timestamp, message_identifier: 1, delivered: false }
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
