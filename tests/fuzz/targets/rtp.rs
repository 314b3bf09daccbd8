//! A byte that picks the payload format, and then RTP and RTCP datagrams, each behind its length.

#![no_main]

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use ecall_fuzz::{SDP, corpus};
use ecall_media::{Port, Session};
use ecall_sip::Random;
use ecall_sip::sdp::{Codec, Negotiator, Stream};

/// The bit of a length byte that marks RTCP.
const RTCP: u8 = 0x80;

static STREAMS: LazyLock<[Stream; 6]> = LazyLock::new(|| {
    [(96, 0), (96, 1), (97, 0), (97, 1), (8, 0), (0, 0)].map(|(payload_type, aligned)| {
        let offer = SDP.replace("96 97 8 0", &payload_type.to_string()).replace(
            "fmtp:97 octet-align=1",
            &format!("fmtp:{payload_type} octet-align={aligned}"),
        );
        let local = "192.0.2.9:4000".parse().unwrap();
        let mut negotiator = Negotiator::new(local, Codec::ALL, &mut Random::new([1; 32]));
        negotiator.answer(offer.as_bytes()).unwrap().1
    })
});

fn start() {
    // A session contains its libraries' panics. Without libFuzzer's hook, only one that escapes
    // is a finding.
    drop(std::panic::take_hook());
    corpus::fill("rtp", (0..).zip(STREAMS.iter()).map(|(index, stream)| input(index, stream)));
}

fn input(index: u8, stream: &Stream) -> Vec<u8> {
    let (mut talker, now) = (Session::new(stream, [2; 32]), Instant::now());
    let frame = vec![1000; talker.sample_rate() as usize / 50];
    (0..3).for_each(|_| talker.send(now, &frame));
    talker.close(now);
    let mut input = vec![index];
    while let Some((port, _, datagram)) = talker.poll_transmit() {
        let length = datagram.len().min(92);
        input.push(length as u8 | if port == Port::Rtcp { RTCP } else { 0 });
        input.extend(&datagram[..length]);
    }
    input
}

fn check(mut bytes: &[u8]) {
    let Some(&index) = bytes.split_off_first() else { return };
    let stream = &STREAMS[usize::from(index) % STREAMS.len()];
    let (mut session, mut now) = (Session::new(stream, [1; 32]), Instant::now());
    for _ in 0..12 {
        let Some(&head) = bytes.split_off_first() else { break };
        let datagram = bytes.split_off(..usize::from(head & !RTCP).min(bytes.len())).unwrap();
        match head & RTCP {
            0 => session.receive(now, Port::Rtp, stream.remote, datagram),
            _ => session.receive(now, Port::Rtcp, stream.remote_rtcp, datagram),
        }
        now += Duration::from_millis(20);
        assert_eq!(session.play().len(), session.sample_rate() as usize / 50);
    }
    session.close(now);
    assert!(session.statistics().received <= 12);
}

libfuzzer_sys::fuzz_target!(init: start(), |bytes: &[u8]| check(bytes));
