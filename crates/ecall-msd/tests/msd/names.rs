//! Values as people type them.

use ecall_msd::{Energy, RelativeOid, VehicleType, Vin};

#[test]
fn names_parse_in_any_letter_case() {
    assert_eq!("eca llexam-ple02020".parse::<Vin>().unwrap().as_str(), "ECALLEXAMPLE02020");
    assert_eq!("l3E".parse(), Ok(VehicleType::L3e));
    assert_eq!("CNG".parse(), Ok(Energy::Cng));
}

#[test]
fn a_wrong_vin_is_explained() {
    for (text, message) in [
        ("WVWoZZ1JZXW000001", "holds the letter O at position 4; a VIN never uses I, O or Q"),
        ("WÄ", "holds 'Ä' at position 2; a VIN has only digits and letters A to Z"),
        ("WVW", "has 3 characters; a VIN has 17"),
    ] {
        assert_eq!(text.parse::<Vin>().unwrap_err().to_string(), message);
    }
}

#[test]
fn a_wrong_vehicle_type_lists_the_right_ones() {
    let message = "car".parse::<VehicleType>().unwrap_err().to_string();
    assert!(message.starts_with("is \"car\"; it must be one of M1, M2,"), "{message}");
}

#[test]
fn an_oid_is_numbers_and_dots() {
    assert_eq!("8571.3.2".parse::<RelativeOid>().unwrap().to_string(), "8571.3.2");
    for wrong in ["", "8.", "8..1", "8.-1", "eight"] {
        assert!(wrong.parse::<RelativeOid>().is_err(), "{wrong}");
    }
}
