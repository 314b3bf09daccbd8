//! What the encoder sends and what it refuses.

use ecall_msd::{
    AdditionalData, Delta, EncodeError, EuroNcap, EuroNcapError, Impact, MAX_LEN, Msd, Propulsion,
    VehicleType, Version,
};

use crate::{V1, V3, decode, example};

#[test]
fn the_worked_example_encodes_bit_for_bit() {
    assert_eq!(hex::encode_upper(example().encode().unwrap()), V3);
}

#[test]
fn a_new_msd_encodes_with_zero_recent_locations() {
    let mut msd = Msd::new(example().vin, VehicleType::N1, Propulsion::default());
    let received = Msd::decode(&msd.encode().unwrap());
    msd.recent_location_n1 = Some(Delta::ZERO);
    msd.recent_location_n2 = Some(Delta::ZERO);
    assert_eq!(received, Ok(msd));
}

#[test]
fn version_1_is_not_encoded() {
    assert_eq!(decode(V1).unwrap().encode(), Err(EncodeError::Version));
}

#[test]
fn version_2_lacks_the_later_categories() {
    let mut msd = example();
    (msd.version, msd.vehicle_type) = (Version::V2, VehicleType::O);
    let error = msd.encode().unwrap_err();
    assert_eq!(error.to_string(), "vehicle_type is O, which version 2 cannot carry");
}

#[test]
fn the_limit_is_140_bytes() {
    let with = |len| {
        let mut msd = example();
        msd.additional_data =
            Some(AdditionalData { oid: "99.1".parse().unwrap(), data: vec![7; len] });
        msd.encode().map(|bytes| bytes.len())
    };
    assert_eq!(with(97), Ok(MAX_LEN));
    assert_eq!(with(98), Err(EncodeError::TooLong(141)));
}

#[test]
fn a_euro_ncap_block_keeps_its_extremes_and_refuses_more() {
    let mut crash = EuroNcap::new(Impact::Other, 255, -255, 255);
    crash.rollover = Some(true);
    let block = AdditionalData::try_from(crash).unwrap();
    assert_eq!(block.data, [0x5A, 0x9B, 0x00, 0x7F, 0x80]);
    assert_eq!(EuroNcap::try_from(&block), Ok(crash));

    for (limit, x, y) in [(99, 0, 0), (100, 256, 0), (100, 0, -256)] {
        let crash = EuroNcap::new(Impact::Front, limit, x, y);
        assert_eq!(AdditionalData::try_from(crash), Err(EuroNcapError::OutOfRange));
    }
}

#[test]
fn other_bytes_are_not_taken_for_a_euro_ncap_block() {
    let read = |oid: &str, hex| {
        let data = hex::decode(hex).unwrap();
        EuroNcap::try_from(&AdditionalData { oid: oid.parse().unwrap(), data })
    };
    assert_eq!(read("8.2", "0832D28480"), Err(EuroNcapError::OtherOid));
    for malformed in ["0832D2", "1C32D28480", "2832D28480", "09FED28480"] {
        assert_eq!(read("8.1", malformed), Err(EuroNcapError::Malformed), "{malformed}");
    }
}
