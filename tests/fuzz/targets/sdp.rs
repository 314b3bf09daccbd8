//! A session description, taken as an answer and as an offer, over IPv4 and IPv6.

#![no_main]

use std::hint::black_box;

use ecall_fuzz::{SDP, corpus};
use ecall_sip::Random;
use ecall_sip::sdp::{Codec, Negotiator};

fn inputs() -> Vec<Vec<u8>> {
    let more = "a=curr:qos local none\r\na=des:qos mandatory local sendrecv\r\na=maxptime:40\r\n\
        m=video 6002 RTP/AVP 31\r\na=inactive\r\n";
    let evs = SDP.replace("AMR-WB/16000", "EVS/16000")
        + "a=fmtp:96 br-send=7.2-64;bw=wb-fb;hf-only=1;cmr=-1;ch-aw-recv=2;mode-set=0,2\r\n";
    vec![
        SDP.into(),
        evs.into(),
        format!("{SDP}{more}").into(),
        SDP.replace("IP4 192.0.2.1", "IP6 ::1").into(),
    ]
}

fn check(bytes: &[u8]) {
    for local in ["192.0.2.9:4000", "[2001:db8::9]:4000"] {
        let local = local.parse().unwrap();
        let codecs = [Codec::ALL, &[Codec::Evs]].concat();
        let negotiator = || Negotiator::new(local, &codecs, &mut Random::new([1; 32]));
        let mut ours = negotiator();
        black_box(ours.accept(bytes).ok());
        let Ok((answer, stream)) = ours.answer(bytes) else { continue };
        let theirs = negotiator().accept(&answer).unwrap();
        let (mut mirrored, sent) = (theirs.send_format, stream.send_format);
        // Each side sees the parameters of EVS from its own end.
        if let (Some(theirs), Some(ours)) = (mirrored.evs, sent.evs) {
            assert_eq!(theirs.header_full_only, ours.header_full_only);
            mirrored.evs = sent.evs;
        }
        assert_eq!((mirrored, theirs.remote), (sent, local));
        negotiator().answer(&ours.offer()).unwrap();
    }
}

libfuzzer_sys::fuzz_target!(init: corpus::fill("sdp", inputs()), |bytes: &[u8]| check(bytes));
