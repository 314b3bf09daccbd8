//! Whatever arrives, the call goes on.

use ecall_sip::Method;

use crate::lab::{Lab, address};
use crate::psap::SEND_MSD;

#[test]
fn what_we_cannot_serve_gets_its_status() {
    let mut lab = Lab::new();
    let mut psap = lab.connect();
    let late = psap.info(SEND_MSD);
    lab.ask(&psap.request("BREW".into()), 501);
    assert!(lab.ask(&psap.request(Method::Message), 405).headers.contains("Allow", "INFO"));
    let required = lab.ask(&psap.request(Method::Update).with("Require", "100rel, magic"), 420);
    assert_eq!(required.headers.get("Unsupported"), Some("magic"));
    lab.ask(&psap.request(Method::Options), 200);
    lab.ask(&late, 500);
    psap.tag = "other";
    lab.ask(&psap.request(Method::Bye), 481);
    assert!(lab.events().is_empty());
}

#[test]
fn a_stranger_can_neither_end_the_call_nor_draw_an_msd() {
    let mut lab = Lab::new();
    let mut psap = lab.connect();
    lab.back.remote = address("192.0.2.66:5060");
    lab.deliver(psap.info(SEND_MSD).to_bytes());
    lab.deliver(psap.request(Method::Bye).to_bytes());
    lab.expect_silence();
    assert!(lab.events().is_empty());
}

#[test]
fn no_truncation_or_damaged_byte_of_an_info_ends_the_call() {
    let mut lab = Lab::new();
    let mut psap = lab.connect();
    for at in 0..psap.info(SEND_MSD).to_bytes().len() {
        lab.deliver(&psap.info(SEND_MSD).to_bytes()[..at]);
        for byte in [0, b'\n', b'"', 0xff] {
            let mut bytes = psap.info(SEND_MSD).to_bytes();
            bytes[at] = byte;
            lab.deliver(bytes);
        }
        lab.wait(0.5);
    }
    assert!(!lab.events().iter().any(|event| event.starts_with("ended")));
    lab.sent.clear();
    lab.ask(&psap.request(Method::Bye), 200);
    assert_eq!(lab.events(), ["ended psap_released true"]);
}
