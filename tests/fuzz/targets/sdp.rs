//! A session description, taken as an answer and as an offer, over IPv4 and IPv6.

#![no_main]

use std::hint::black_box;

use ecall_fuzz::{SDP, corpus};
use ecall_sip::Random;
use ecall_sip::sdp::{Codec, Negotiator};

fn inputs() -> Vec<Vec<u8>> {
    let more = "a=curr:qos local none\r\na=des:qos mandatory local sendrecv\r\na=maxptime:40\r\n\
        m=video 6002 RTP/AVP 31\r\na=inactive\r\n";
    vec![SDP.into(), format!("{SDP}{more}").into(), SDP.replace("IP4 192.0.2.1", "IP6 ::1").into()]
}

fn check(bytes: &[u8]) {
    for local in ["192.0.2.9:4000", "[2001:db8::9]:4000"] {
        let local = local.parse().unwrap();
        let negotiator = || Negotiator::new(local, Codec::ALL, &mut Random::new([1; 32]));
        let mut ours = negotiator();
        black_box(ours.accept(bytes).ok());
        let Ok((answer, stream)) = ours.answer(bytes) else { continue };
        let theirs = negotiator().accept(&answer).unwrap();
        assert_eq!((theirs.send_format, theirs.remote), (stream.send_format, local));
        negotiator().answer(&ours.offer()).unwrap();
    }
}

libfuzzer_sys::fuzz_target!(init: corpus::fill("sdp", inputs()), |bytes: &[u8]| check(bytes));
