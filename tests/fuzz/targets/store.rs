//! A state file, and a UE that resumes from it.

#![no_main]

use std::time::Duration;

use ecall_core::Input;
use ecall_fuzz::corpus;
use ecall_fuzz::vehicle::Vehicle;

fn inputs() -> Vec<Vec<u8>> {
    let file = include_str!("../../../crates/ecall-ivs/src/store/sample-v1.state");
    vec![file.into(), file.split_once('\n').unwrap().1.into()]
}

fn check(bytes: &[u8]) {
    let Some(record) = ecall_ivs::fuzzing::store(bytes) else { return };
    let mut vehicle = Vehicle::default();
    vehicle.input(Input::Resume(record.aged(Duration::from_secs(1))));
    vehicle.wait(Duration::from_secs(1));
}

libfuzzer_sys::fuzz_target!(init: corpus::fill("store", inputs()), |bytes: &[u8]| check(bytes));
