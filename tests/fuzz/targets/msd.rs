//! An encoded MSD, with its Euro NCAP data.

#![no_main]

use ecall_fuzz::corpus;
use ecall_msd::{AdditionalData, EuroNcap, Msd, Propulsion, VehicleType};

fn inputs() -> Vec<Vec<u8>> {
    let vin = "ECALLEXAMPLE02020".parse().unwrap();
    let mut msd = Msd::new(vin, VehicleType::M1, Propulsion::default());
    let plain = msd.encode().unwrap();
    let crash = EuroNcap::new("front".parse().unwrap(), 125, -45, 10);
    msd.additional_data = Some(crash.try_into().unwrap());
    let published = corpus::shared_entries("msd");
    let published = published.iter().filter_map(|entry| hex::decode(entry["hex"].as_str()?).ok());
    published.chain([plain, msd.encode().unwrap()]).collect()
}

fn check(bytes: &[u8]) {
    let Ok(msd) = Msd::decode(bytes) else { return };
    assert!(msd.to_string().contains(msd.vin.as_str()));
    if let Some(Ok(crash)) = msd.additional_data.as_ref().map(EuroNcap::try_from)
        && let Ok(data) = AdditionalData::try_from(crash)
    {
        assert_eq!(EuroNcap::try_from(&data), Ok(crash));
    }
    // Version 1 and values out of range are read, but not written.
    if let Ok(again) = msd.encode() {
        assert_eq!(Msd::decode(&again), Ok(msd));
    }
}

libfuzzer_sys::fuzz_target!(init: corpus::fill("msd", inputs()), |bytes: &[u8]| check(bytes));
