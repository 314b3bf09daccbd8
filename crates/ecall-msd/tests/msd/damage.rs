//! Damaged bytes give an error or an MSD, and never a panic.

use ecall_msd::{AdditionalData, DecodeError, EncodeError, MAX_LEN, Msd};

use crate::{V1, V2, V3, decode, example};

/// Overwrites `width` bits of a short MSD's body, starting at its bit `start`.
fn overwrite(bytes: &[u8], start: usize, width: usize, value: u32) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for offset in 0..width {
        let (byte, mask) = (2 + (start + offset) / 8, 0x80 >> ((start + offset) % 8));
        bytes[byte] &= !mask;
        if value >> (width - 1 - offset) & 1 == 1 {
            bytes[byte] |= mask;
        }
    }
    bytes
}

fn example_with(start: usize, width: usize, value: u32) -> Result<Msd, DecodeError> {
    Msd::decode(&overwrite(&hex::decode(V3).unwrap(), start, width, value))
}

#[test]
fn every_truncation_is_refused() {
    assert_eq!(Msd::decode(&[]), Err(DecodeError::Empty));
    for whole in [V1, V2, V3] {
        for end in (2..whole.len()).step_by(2) {
            assert_eq!(decode(&whole[..end]), Err(DecodeError::Truncated), "{}", &whole[..end]);
        }
    }
}

#[test]
fn a_flipped_bit_is_refused_or_gives_an_msd_that_prints() {
    for whole in [V1, V2, V3] {
        for bit in 0..whole.len() * 4 {
            let mut bytes = hex::decode(whole).unwrap();
            bytes[bit / 8] ^= 0x80 >> (bit % 8);
            let Ok(msd) = Msd::decode(&bytes) else { continue };
            assert!(msd.to_string().contains(msd.vin.as_str()));
            if let Ok(again) = msd.encode() {
                assert_eq!(Msd::decode(&again), Ok(msd));
            }
        }
    }
}

#[test]
fn additional_data_that_runs_past_the_end_is_refused() {
    for malformed in [
        "0229440680E30A51439E2955D438008004340A8C4159A43877CF8336D23F41681018082013C64400003014",
        "014C0780A64D29259760170A2CC34E3D051B184861EBA0C8FF737E6420D104013F8100",
    ] {
        assert_eq!(decode(malformed), Err(DecodeError::Truncated));
    }
}

#[test]
fn values_that_stand_for_nothing_are_named() {
    assert_eq!(decode("0400"), Err(DecodeError::Version(4)));
    assert_eq!(example_with(16, 5, 23), Err(DecodeError::VehicleType(23)));
    assert_eq!(example_with(27, 6, 33), Err(DecodeError::Vin(2)));
    let v2 = overwrite(&hex::decode(V2).unwrap(), 18, 4, 13);
    assert_eq!(Msd::decode(&v2), Err(DecodeError::VehicleType(13)));
}

#[test]
fn a_malformed_oid_is_refused() {
    let mut msd = example();
    msd.additional_data = Some(AdditionalData { oid: "8.1".parse().unwrap(), data: vec![] });
    let bytes = msd.encode().unwrap();
    for (start, width, value) in [(285, 16, 0), (293, 16, 0x8001), (293, 16, 0x0881)] {
        assert_eq!(Msd::decode(&overwrite(&bytes, start, width, value)), Err(DecodeError::Oid));
    }
}

#[test]
fn a_declared_length_over_the_limit_is_refused() {
    let mut bytes = [&[3, 0x80, 138], &hex::decode(V3).unwrap()[2..]].concat();
    bytes.resize(MAX_LEN + 1, 0);
    assert_eq!(Msd::decode(&bytes), Err(DecodeError::TooLong));
    bytes[2] = 137;
    assert_eq!(Msd::decode(&bytes), Ok(example()));
}

#[test]
fn a_position_or_direction_out_of_range_decodes_but_does_not_encode() {
    let lost = example_with(165, 32, 0).unwrap();
    assert_eq!((lost.position.latitude_mas(), lost.position.degrees()), (i32::MIN, None));
    assert!(matches!(lost.encode(), Err(EncodeError::OutOfRange { field: "latitude_mas", .. })));

    let spun = example_with(229, 8, 180).unwrap();
    assert_eq!((spun.direction.steps(), spun.direction.degrees()), (180, None));
    assert!(matches!(spun.encode(), Err(EncodeError::OutOfRange { field: "direction", .. })));
}
