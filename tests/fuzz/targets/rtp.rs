//! A byte that picks the payload format, and then RTP and RTCP datagrams, each behind its length.

#![no_main]

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use ecall_fuzz::{SDP, corpus};
use ecall_media::codec::{Codecs, Decoder, Encoder, Error, Frame, Settings};
use ecall_media::{Port, Session};
use ecall_sip::Random;
use ecall_sip::sdp::{Codec, Negotiator, Stream};

/// The bit of a length byte that marks RTCP.
const RTCP: u8 = 0x80;

static STREAMS: LazyLock<Vec<Stream>> = LazyLock::new(|| {
    let built_in =
        [(96, 0), (96, 1), (97, 0), (97, 1), (8, 0), (0, 0)].map(|(payload_type, aligned)| {
            SDP.replace("96 97 8 0", &payload_type.to_string()).replace(
                "fmtp:97 octet-align=1",
                &format!("fmtp:{payload_type} octet-align={aligned}"),
            )
        });
    let evs = ["hf-only=0", "hf-only=1", "evs-mode-switch=1"].map(|parameter| {
        format!("{}a=fmtp:96 br=13.2;{parameter}\r\n", SDP.replace("AMR-WB/16000", "EVS/16000"))
    });
    let codecs = [Codec::ALL, &[Codec::Evs]].concat();
    let streams = built_in.iter().chain(&evs).map(|offer| {
        let local = "192.0.2.9:4000".parse().unwrap();
        let mut negotiator = Negotiator::new(local, &codecs, &mut Random::new([1; 32]));
        negotiator.answer(offer.as_bytes()).unwrap().1
    });
    streams.collect()
});

/// Stands in for an EVS codec, so that the payload format runs. It codes no speech.
struct StandIn;

impl Encoder for StandIn {
    fn encode(&mut self, _: &[i16], settings: &Settings) -> Result<Frame, Error> {
        Frame::new(settings.mode, vec![1; settings.mode.bits().unwrap().div_ceil(8)])
    }
}

impl Decoder for StandIn {
    fn decode(&mut self, _: Option<&Frame>, _: &mut [i16]) -> Result<(), Error> {
        Ok(())
    }
}

fn session(stream: &Stream, seed: u8) -> Session {
    let mut codecs = Codecs::default();
    codecs.supply_encoder(Codec::Evs, 16_000, |_| Ok(Box::new(StandIn))).unwrap();
    codecs.supply_decoder(Codec::Evs, 16_000, |_| Ok(Box::new(StandIn))).unwrap();
    Session::with_codecs(stream, [seed; 32], codecs)
}

fn start() {
    // A session contains its libraries' panics. Without libFuzzer's hook, only one that escapes
    // is a finding.
    drop(std::panic::take_hook());
    corpus::fill("rtp", (0..).zip(STREAMS.iter()).map(|(index, stream)| input(index, stream)));
}

fn input(index: u8, stream: &Stream) -> Vec<u8> {
    let (mut talker, now) = (session(stream, 2), Instant::now());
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
    let (mut session, mut now) = (session(stream, 1), Instant::now());
    for _ in 0..12 {
        let Some(&head) = bytes.split_off_first() else { break };
        let datagram = bytes.split_off(..usize::from(head & !RTCP).min(bytes.len())).unwrap();
        match head & RTCP {
            0 => session.receive(now, Port::Rtp, stream.remote, datagram),
            _ => session.receive(now, Port::Rtcp, stream.remote_rtcp, datagram),
        }
        now += Duration::from_millis(20);
        assert_eq!(session.play().len(), session.sample_rate() as usize / 50);
        // A mode request takes effect in the next frame. The AMR encoders are too slow to run here.
        if stream.send_format.codec == Codec::Evs {
            session.send(now, &[]);
        }
    }
    session.close(now);
    assert!(session.statistics().received <= 12);
}

libfuzzer_sys::fuzz_target!(init: start(), |bytes: &[u8]| check(bytes));
