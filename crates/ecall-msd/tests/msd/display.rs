//! The text for people.

use ecall_msd::{AdditionalData, EuroNcap, Impact, Msd, Propulsion, VehicleType};

use crate::example;

#[test]
fn an_msd_reads_as_degrees_a_date_and_words() {
    let mut msd = example();
    msd.additional_data = EuroNcap::new(Impact::Front, 125, -45, 10).try_into().ok();
    let expected = "\
MSD version        3
Message            1
Activation         automatic
Call               emergency
Vehicle type       M1 (passenger car)
VIN                ECALLEXAMPLE02020
Propulsion         gasoline, electric
Time               2020-01-25 22:45:31 UTC
Position           52.221230° N, 5.238700° E
Position trusted   yes
Direction          90° (east)
Recent location 1  52.221230° N, 5.238978° E
Recent location 2  52.221230° N, 5.239811° E
Occupants          2
Additional data    Euro NCAP (OID 8.1)
  Impact           front
  Rollover         not sensed
  Delta-v          -45 along, 10 across (sensor limit 125)";
    assert_eq!(msd.to_string(), expected);
}

#[test]
fn unknown_values_are_never_shown_as_numbers() {
    let mut msd = Msd::new(example().vin, VehicleType::M1, Propulsion::default());
    msd.occupants = Some(255);
    let text = Msd::decode(&msd.encode().unwrap()).unwrap().to_string();
    assert_eq!(text.lines().filter(|line| line.ends_with(" unknown")).count(), 7, "{text}");
}

#[test]
fn a_block_that_does_not_fit_its_oid_is_shown_as_bytes() {
    let mut msd = example();
    msd.additional_data = Some(AdditionalData { oid: "8.1".parse().unwrap(), data: vec![0xCA] });
    assert!(msd.to_string().ends_with("OID 8.1: CA (not a valid Euro NCAP block)"));
}
