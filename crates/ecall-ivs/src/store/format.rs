//! The stored record, byte for byte. `docs/reference/stored-record.md` describes it. Every release
//! must read the versions that earlier releases wrote.

use std::time::Duration;

use ecall_core::Record;
use serde::{Deserialize, Serialize};

use crate::clocks::Stamp;

const MAGIC: &str = "ecall-ivs-state";
/// Ten times the longest record.
pub(super) const MAX_LEN: usize = 8 * 1024;

#[derive(Deserialize, Serialize)]
struct Fields {
    written: Stamp,
    msd: String,
    age_ms: u64,
    owes_call: bool,
    delivered: bool,
    t9_ms: Option<u64>,
    t10_ms: Option<u64>,
    /// New in version 2.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    position_age_ms: Option<u64>,
}

/// Writes the lowest version that can hold `record`.
pub(super) fn encode(record: &Record, written: Stamp) -> Vec<u8> {
    let millis = |time: Duration| u64::try_from(time.as_millis()).unwrap_or(u64::MAX);
    let fields = Fields {
        written,
        msd: hex::encode_upper(&record.msd),
        age_ms: millis(record.age),
        owes_call: record.owes_call,
        delivered: record.delivered,
        t9_ms: record.t9.map(millis),
        t10_ms: record.t10.map(millis),
        position_age_ms: record.position_age.map(millis),
    };
    let version = if fields.position_age_ms.is_some() { 2 } else { 1 };
    let body = serde_json::to_string(&fields).unwrap_or_default() + "\n";
    format!("{MAGIC} {version} {:08x}\n{body}", crc32fast::hash(body.as_bytes())).into_bytes()
}

/// Reads a record and the moment at which it was written. The error is a phrase for the log.
pub(super) fn decode(bytes: &[u8]) -> Result<(Record, Stamp), &'static str> {
    if bytes.len() > MAX_LEN {
        return Err("it is over the limit of 8 KiB");
    }
    let (head, body) = str::from_utf8(bytes)
        .ok()
        .and_then(|text| text.split_once('\n'))
        .ok_or("it has no header")?;
    let [MAGIC, version, checksum] = head.split(' ').collect::<Vec<_>>()[..] else {
        return Err("it has no header");
    };
    if !matches!(version, "1" | "2") {
        return Err("it is of a later version");
    }
    if checksum != format!("{:08x}", crc32fast::hash(body.as_bytes())) {
        return Err("its checksum is wrong");
    }
    let fields: Fields =
        serde_json::from_str(body).map_err(|_| "its fields are not those of a record")?;
    // The checksum does not cover the header, so this also catches a damaged version number.
    if fields.position_age_ms.is_some() != (version == "2") {
        return Err("its fields are not those of its version");
    }
    let msd = hex::decode(&fields.msd).map_err(|_| "its MSD is not hex")?;
    let mut record = Record::new(msd, Duration::from_millis(fields.age_ms));
    record.position_age = fields.position_age_ms.map(Duration::from_millis);
    record.owes_call = fields.owes_call;
    record.delivered = fields.delivered;
    record.t9 = fields.t9_ms.map(Duration::from_millis);
    record.t10 = fields.t10_ms.map(Duration::from_millis);
    Ok((record, fields.written))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Written by release 0.1.0. It must never be changed.
    const VERSION_1: &[u8] = include_bytes!("sample-v1.state");

    #[test]
    fn the_sample_of_version_1_opens_whole_and_is_what_we_write() {
        let (record, written) = decode(VERSION_1).unwrap();
        assert_eq!(ecall_msd::Msd::decode(&record.msd).unwrap().timestamp, 1_579_992_331);
        assert_eq!(
            (record.age.as_millis(), record.owes_call, record.delivered),
            (1500, true, false)
        );
        assert_eq!((record.t9, record.t10), (Some(Duration::from_secs(3600)), None));
        assert_eq!((written.unix_ms, written.boot_ms), (1_800_000_000_000, 86_400_000));
        assert_eq!(encode(&record, written), VERSION_1);
    }

    /// The same record with the age of its position. It must never be changed either.
    const VERSION_2: &[u8] = include_bytes!("sample-v2.state");

    #[test]
    fn the_sample_of_version_2_opens_whole_and_is_what_we_write() {
        let (mut expected, _) = decode(VERSION_1).unwrap();
        assert_eq!(expected.position_age, None);
        expected.position_age = Some(Duration::from_millis(2250));
        let (record, written) = decode(VERSION_2).unwrap();
        assert_eq!(record, expected);
        assert_eq!(encode(&record, written), VERSION_2);
    }

    #[test]
    fn no_truncation_or_flipped_bit_is_taken_for_a_record() {
        for at in 0..VERSION_1.len() {
            assert!(decode(&VERSION_1[..at]).is_err());
            for bit in 0..8 {
                let mut bytes = VERSION_1.to_vec();
                bytes[at] ^= 1 << bit;
                assert!(decode(&bytes).is_err(), "byte {at}, bit {bit}");
            }
        }
    }
}
