//! The stored record, in the agent's own format, on a disk that takes time to write.

use std::time::Duration;

use ecall_core::Record;
use ecall_ivs::{decode_record, encode_record};

const WRITE_TIME: Duration = Duration::from_millis(20);

#[derive(Default)]
pub(crate) struct Disk {
    /// When each write was asked for, and its bytes. `None` erases the file.
    writes: Vec<(Duration, Option<Vec<u8>>)>,
}

impl Disk {
    pub(crate) fn save(&mut self, now: Duration, record: Option<&Record>) {
        self.writes.push((now, record.map(encode_record)));
    }

    /// Loses the writes that are not complete. Returns when the first of them was asked for.
    pub(crate) fn interrupt(&mut self, now: Duration) -> Option<Duration> {
        let complete = self.writes.partition_point(|(at, _)| *at + WRITE_TIME <= now);
        self.writes.drain(complete..).next().map(|(at, _)| at)
    }

    /// The record, aged to `now`.
    pub(crate) fn read(&self, now: Duration) -> Option<Record> {
        let (at, bytes) = self.writes.last()?;
        let record = decode_record(bytes.as_ref()?).expect("the stored record does not decode");
        Some(record.aged(now - *at))
    }
}
