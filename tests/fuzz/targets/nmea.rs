//! A receiver's bytes, as they are and with each line's checksum put right.

#![no_main]

use ecall_fuzz::corpus;
use ecall_modem::nmea::Receiver;

fn inputs() -> Vec<Vec<u8>> {
    let epoch = "GPRMC,120000.50,A,3330.000,S,07030.000,W,10.0,90.0,010624,,,A\n\
        GNGGA,120000.50,3330.000,S,07030.000,W,1,08,0.9,545.4,M,46.9,M,,\n\
        GPGST,120001,1.0,2.0,1.5,30.0,1.8,1.7,3.0\n\
        GNGNS,120001,3330.000,S,07030.000,W,ASN,08,0.9,545.4,46.9,,,V\n\
        GPGLL,3330.000,S,07030.000,W,120001,A,A\n\
        GPVTG,90.0,T,,M,10.0,N,18.5,K,A\n\
        GNGSA,A,3,27,08,07,15,,,,,,,,,2.5,1.7,1.8,1\n\
        GPZDA,120001,01,06,2024,00,00\n";
    vec![epoch.into(), checksummed(epoch.as_bytes())]
}

fn checksummed(bytes: &[u8]) -> Vec<u8> {
    let sentence = |body: &[u8]| {
        let sum = body.iter().fold(0, |sum, byte| sum ^ byte);
        [b"$", body, format!("*{sum:02X}\r\n").as_bytes()].concat()
    };
    bytes.split(|&byte| byte == b'\n').flat_map(sentence).collect()
}

fn check(bytes: &[u8]) {
    let mut receiver = Receiver::default();
    for fix in checksummed(bytes).iter().chain(bytes).filter_map(|&byte| receiver.push(byte)) {
        assert!(fix.latitude_mas.abs() <= 90 * 3_600_000, "{fix:?}");
        assert!(fix.longitude_mas.abs() <= 180 * 3_600_000, "{fix:?}");
        assert!(fix.course.is_none_or(|course| (0.0..=360.0).contains(&course)), "{fix:?}");
        for value in [fix.speed, fix.accuracy].into_iter().flatten() {
            assert!(value.is_finite() && value >= 0.0, "{fix:?}");
        }
    }
}

libfuzzer_sys::fuzz_target!(init: corpus::fill("nmea", inputs()), |bytes: &[u8]| check(bytes));
