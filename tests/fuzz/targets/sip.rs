//! A TCP stream, cut into messages and read down to the header values.

#![no_main]

use std::hint::black_box;

use ecall_fuzz::{OPTIONS, corpus};
use ecall_sip::syntax::{Field, SipUri, Via};
use ecall_sip::{Framer, Message};

fn inputs() -> Vec<Vec<u8>> {
    let ours = format!("\r\n\r\n{OPTIONS}SIP/2.0 200 OK\r\nl: 0\r\n\r\n");
    [vec![ours.into()], corpus::shared("rfc4475", "dat")].concat()
}

fn check(bytes: &[u8]) {
    let whole = frames(bytes, usize::MAX);
    assert_eq!(frames(bytes, 1 + bytes.len() % 23), whole);
    for frame in whole.iter().map(Vec::as_slice).chain([bytes]) {
        let Ok(message) = Message::parse(frame) else { continue };
        for (_, value) in message.headers().iter() {
            let uri = SipUri::parse(Field::new(value).uri());
            black_box(uri.map(|uri| (uri.host_port.address(), uri.params.iter().count())));
            black_box((Via::parse(value), Field::authentication(value).params().iter().count()));
        }
        let written = write(&message);
        assert_eq!(write(&Message::parse(&written).unwrap()), written);
        assert_eq!(frames(&written, usize::MAX), [written]);
    }
}

fn frames(bytes: &[u8], segment_len: usize) -> Vec<Vec<u8>> {
    let (mut framer, mut frames) = (Framer::default(), Vec::new());
    for segment in bytes.chunks(segment_len) {
        framer.push(segment);
        frames.extend(std::iter::from_fn(|| framer.next_frame()));
    }
    frames
}

fn write(message: &Message) -> Vec<u8> {
    match message {
        Message::Request(request) => request.to_bytes(),
        Message::Response(response) => response.to_bytes(),
    }
}

libfuzzer_sys::fuzz_target!(init: corpus::fill("sip", inputs()), |bytes: &[u8]| check(bytes));
