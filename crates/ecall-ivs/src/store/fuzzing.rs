//! The entry point for `tests/fuzz`. It exists only under `--cfg fuzzing`.

use std::hint::black_box;

use ecall_core::Record;

use super::format::{decode, encode};
use crate::clocks::Stamp;

/// Reads `bytes` as a state file, and as the body of one whose checksum is right.
pub fn store(bytes: &[u8]) -> Option<Record> {
    let head = format!("ecall-ivs-state 1 {:08x}\n", crc32fast::hash(bytes));
    let (record, written) =
        decode(bytes).or_else(|_| decode(&[head.as_bytes(), bytes].concat())).ok()?;
    let now = Stamp { unix_ms: 1_800_000_060_000, boot_id: "b".into(), boot_ms: 86_460_000 };
    black_box((written.until(&now), now.until(&written)));
    let file = encode(&record, written);
    let again = decode(&file).map(|(record, written)| (encode(&record, written), record));
    assert_eq!(again, Ok((file, record.clone())));
    Some(record)
}
