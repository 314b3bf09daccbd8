//! A control block, and the refusal that quotes it.

#![no_main]

use ecall_fuzz::{CONTROL, corpus};
use ecall_sip::control::{ControlBlock, Refusal, refusal_block};

fn inputs() -> Vec<Vec<u8>> {
    [vec![CONTROL.into()], corpus::shared("control", "xml")].concat()
}

fn check(bytes: &[u8]) {
    let Ok(block) = ControlBlock::parse(bytes) else { return };
    let reference = block.acks.first().map_or("a@b".into(), |ack| ack.reference.clone());
    for request in block.requests {
        let refusal = refusal_block(&reference, &[(request.action, Refusal::Unsupported)]);
        let acks = ControlBlock::parse(refusal.as_bytes()).unwrap().acks;
        assert!(matches!(&acks[..], [ack] if !ack.confirms(&reference)));
        if reference.to_string().bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'@') {
            assert_eq!(acks[0].reference, reference);
        }
    }
}

libfuzzer_sys::fuzz_target!(init: corpus::fill("control", inputs()), |bytes: &[u8]| check(bytes));
