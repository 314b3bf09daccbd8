//! A response APDU: an AKA result, or one of the card's files.

#![no_main]

use ecall_fuzz::corpus;
use ecall_modem::fuzzing::apdu as check;

fn inputs() -> Vec<Vec<u8>> {
    let key = "11".repeat(16);
    let data = [
        &format!("DB080102030405060708 10{key} 10{key}"),
        &format!("DC0E{}", "22".repeat(14)),
        "6207 82054221001C02",
        "6208 82024121 80020009",
        "000000386F3B040011F0220102011C",
        "6109 4F07A0000000871004 FFFF",
        "8008 7369703A614062FF",
        "039111F2FFFFFFFFFFFFFFFFFFFF",
    ];
    data.map(|data| hex::decode(data.replace(' ', "") + "9000").unwrap()).into()
}

libfuzzer_sys::fuzz_target!(init: corpus::fill("apdu", inputs()), |bytes: &[u8]| check(bytes));
