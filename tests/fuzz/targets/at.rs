//! An AT command on the first line, and then all that the module says.

#![no_main]

use ecall_fuzz::corpus;

fn inputs() -> Vec<Vec<u8>> {
    let ours = [
        ("AT+CGCONTRDP=1", "+CGCONTRDP: 1,5,\"sos\",\"10.0.0.2.255.0.0.0\",\"::1\",,,\"10.0.0.9\""),
        ("AT+CLCC", "RING\r\n+CLCC: 1,1,4,0,0,\"112\",129\r\n+CGEV: NW PDN DEACT 1"),
        ("AT+CSIM=10,\"00B0000002\"", "+CEREG: 1,\"0001\",\"00000101\",7\r\n+CSIM: 8,\"01029000\""),
        ("AT+CGSN", "RDY\r\n+CMEE: 1\r\nOK\r\n490154203237518"),
    ];
    let shared = corpus::shared_entries("modem");
    let shared = shared.iter().filter_map(|entry| {
        Some((entry["command"].as_str().unwrap_or("AT"), entry["reply"].as_str()?))
    });
    shared
        .chain(ours)
        .map(|(command, reply)| format!("{command}\n{reply}\r\nOK\r\n").into())
        .collect()
}

fn check(bytes: &[u8]) {
    // Commands come from the code and from profiles, and both give only printable ASCII.
    let length = bytes.iter().take_while(|byte| byte.is_ascii_graphic()).count();
    let (command, said) = bytes.split_at(length);
    if command.starts_with(b"AT") {
        ecall_modem::fuzzing::at(str::from_utf8(command).unwrap(), said);
    }
}

libfuzzer_sys::fuzz_target!(init: corpus::fill("at", inputs()), |bytes: &[u8]| check(bytes));
