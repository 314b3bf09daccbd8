//! What a module sends over QMI: a stream of frames, and the content of any message.

#![no_main]

use ecall_fuzz::corpus;
use ecall_qmi::fuzzing::{content, stream};

fn inputs() -> Vec<Vec<u8>> {
    let inputs = [
        "011700800000010122000c00020400000000000102000301",
        "0124008003010201004d001800020400000000001403000202002901000144040001000000",
        "011a0080010202010020000e000204000000000001040034120000",
        // TLVs alone: an LTE cell, an NR cell, IPv4 settings, and a list of calls.
        "140300020200191d00010301030100010000ffff01d0a20100000000013030313031ff010100",
        "2f0e0062f2100102037856341209000000",
        "1e04000200007f230500010100007f290400dc050000",
        "0108000101030901020000",
    ];
    inputs.map(|input| hex::decode(input).unwrap()).into()
}

libfuzzer_sys::fuzz_target!(init: corpus::fill("qmi", inputs()), |bytes: &[u8]| {
    stream(bytes, bytes.last().map_or(1, |&byte| byte.into()));
    content(bytes);
});
