//! The latest messages, byte for byte.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use ecall_sip::Flow;

/// Which way a message went.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub enum Direction {
    /// From the UE.
    Uplink,
    /// To the UE.
    Downlink,
}

/// One message. Retransmissions and malformed messages are recorded too.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Record {
    /// When it came or went.
    pub at: Instant,
    /// Which way.
    pub direction: Direction,
    /// Its transport and addresses; the network is the local end.
    pub flow: Flow,
    /// The message as it was on the wire.
    pub bytes: Arc<[u8]>,
}

/// The newest messages that fit both limits.
#[derive(Debug, Default)]
pub struct Transcript {
    records: VecDeque<Record>,
    bytes: usize,
    dropped: u64,
}

impl Transcript {
    /// The most messages kept.
    pub const MAX_RECORDS: usize = 1024;
    /// The most bytes of messages kept.
    pub const MAX_BYTES: usize = 4 << 20;

    /// The messages, oldest first.
    pub fn records(&self) -> impl Iterator<Item = &Record> {
        self.records.iter()
    }

    /// How many older messages have made room.
    pub fn dropped(&self) -> u64 {
        self.dropped
    }

    pub(super) fn push(&mut self, record: Record) {
        self.bytes += record.bytes.len();
        self.records.push_back(record);
        while (self.records.len() > Self::MAX_RECORDS || self.bytes > Self::MAX_BYTES)
            && let Some(oldest) = self.records.pop_front()
        {
            self.bytes -= oldest.bytes.len();
            self.dropped += 1;
        }
    }
}
