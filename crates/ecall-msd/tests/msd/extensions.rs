//! What a later edition might add is skipped.

use ecall_msd::{AdditionalData, EncodeError, VehicleType};

use crate::{decode, example};

#[test]
fn additions_to_the_message_the_structure_and_the_propulsion_are_skipped() {
    for extended in [
        "0327901A01C614A2873C52ABA870010010089AF166285C59A4C86408FE29C16C01054010F010080D58",
        "0328301A01C614A2873C52ABA870010010089AF166285C59A4C86408FE29C16C01054010F010081091A0",
        "0327101A01C614A2873C52ABA8700100101898080C02F166285C59A4C86408FE29C16C01054010F010",
    ] {
        assert_eq!(decode(extended), Ok(example()), "{extended}");
    }
}

#[test]
fn additional_data_is_found_behind_an_addition() {
    let mut expected = example();
    expected.additional_data =
        Some(AdditionalData { oid: "99.1".parse().unwrap(), data: vec![0xCA, 0xFE] });
    let extended = "032E701A01C614A2873C52ABA870010010089AF166285C59A4C86408FE29C16C01054010F010\
                    081091A01318081657F0";
    assert_eq!(decode(extended), Ok(expected));
}

#[test]
fn an_added_vehicle_type_decodes_but_does_not_encode() {
    let mut expected = example();
    expected.vehicle_type = VehicleType::Unknown(0);
    let extended = "0324101B00718528A1CF14AAEA1C0040040226BC598A1716693219023F8A705B004150043C04";
    assert_eq!(decode(extended).as_ref(), Ok(&expected));
    assert!(matches!(expected.encode(), Err(EncodeError::VehicleType { .. })));
}
