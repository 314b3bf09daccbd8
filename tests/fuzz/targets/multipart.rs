//! A Content-Type on the first line, and then a body.

#![no_main]

use ecall_fuzz::{CONTROL, corpus};
use ecall_sip::{MAX_PARTS, Method, Random, Request};

fn inputs() -> Vec<Vec<u8>> {
    let flat =
        format!("--b\r\nContent-Type: a/b\r\nContent-ID:\r\n <1@h>\r\n\r\n{CONTROL}\r\n--b--");
    let nested = format!("--a\nc: multipart/related;boundary=b\n\n{flat}\n--a\nc: a/b\n<a/>\n--a");
    vec![
        format!("multipart/mixed;boundary=b\n{flat}").into(),
        format!("Multipart/Mixed; boundary=\"a\"\n{nested}").into(),
    ]
}

fn check(bytes: &[u8]) {
    let Some(end) = bytes.iter().position(|&byte| byte == b'\n') else { return };
    let info = || Request::new(Method::Info, "sip:p");
    let received = info().with_body(&String::from_utf8_lossy(&bytes[..end]), &bytes[end + 1..]);
    let Ok(mut parts) = received.parts() else { return };
    assert!(parts.len() <= MAX_PARTS);
    // It is never written.
    parts.iter_mut().for_each(|part| part.headers.remove("Content-Length"));
    let again = info().with_parts(&parts, &mut Random::new([1; 32])).parts().unwrap();
    assert_eq!(again.len(), parts.len());
    for (again, part) in again.iter().zip(&parts) {
        assert_eq!((&again.content, again.id()), (&part.content, part.id()));
    }
}

libfuzzer_sys::fuzz_target!(init: corpus::fill("multipart", inputs()), |bytes: &[u8]| check(bytes));
