//! A session on virtual time, packets made by hand, and test signals.

use std::f64::consts::TAU;
use std::net::{Ipv4Addr, SocketAddr};
use std::process::Command;
use std::time::{Duration, Instant};

use ecall_media::{Port, Session};
use ecall_sip::Random;
use ecall_sip::sdp::{Codec, Negotiator, Stream};

use crate::codec_sets::CODECS;

pub(crate) const PEER: SocketAddr = address(5000);
pub(crate) const PEER_RTCP: SocketAddr = address(5001);
pub(crate) const SSRC: u32 = 0x5053_4150;

pub(crate) const PCMU: &str = "PCMU/8000";
pub(crate) const AMR: &str = "AMR/8000";
pub(crate) const AMR_WB: &str = "AMR-WB/16000";

pub(crate) const fn address(port: u16) -> SocketAddr {
    SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), port)
}

/// What is agreed when the peer offers one format, as payload type 96.
pub(crate) fn stream(rtpmap: &str, fmtp: &str) -> Stream {
    stream_of(Codec::ALL, rtpmap, fmtp)
}

/// As [`stream`], when we run these codecs.
pub(crate) fn stream_of(codecs: &[Codec], rtpmap: &str, fmtp: &str) -> Stream {
    let offer = format!(
        "v=0\nc=IN IP4 127.0.0.1\nm=audio 5000 RTP/AVP 96\na=rtpmap:96 {rtpmap}\na=fmtp:96 {fmtp}\n"
    );
    let mut negotiator = Negotiator::new(address(4000), codecs, &mut Random::new([0; 32]));
    negotiator.answer(offer.as_bytes()).unwrap().1
}

pub(crate) fn rtp(ssrc: u32, number: u16, timestamp: u32, payload: &[u8]) -> Vec<u8> {
    let head = [0x80, 96];
    [&head[..], &number.to_be_bytes(), &timestamp.to_be_bytes(), &ssrc.to_be_bytes(), payload]
        .concat()
}

/// The big-endian word at an offset.
pub(crate) fn word(packet: &[u8], offset: usize) -> u32 {
    u32::from_be_bytes(packet[offset..offset + 4].try_into().unwrap())
}

pub(crate) struct Lab {
    pub(crate) session: Session,
    pub(crate) now: Instant,
    /// The RTCP that the session has sent, and when.
    pub(crate) reports: Vec<(Instant, Vec<u8>)>,
}

impl Lab {
    pub(crate) fn new(rtpmap: &str, fmtp: &str) -> Self {
        Self::of(&stream(rtpmap, fmtp))
    }

    pub(crate) fn of(stream: &Stream) -> Self {
        Self {
            session: Session::with_codecs(stream, [7; 32], CODECS.clone()),
            now: Instant::now(),
            reports: Vec::new(),
        }
    }

    pub(crate) fn frame(&self) -> usize {
        self.session.sample_rate() as usize / 50
    }

    pub(crate) fn receive(&mut self, packet: &[u8]) {
        self.session.receive(self.now, Port::Rtp, PEER, packet);
    }

    pub(crate) fn play(&mut self) -> Vec<i16> {
        self.session.play().to_vec()
    }

    /// Sends a frame and lets 20 ms pass. Gives the RTP packet, if there is one.
    pub(crate) fn send(&mut self, frame: &[i16]) -> Option<Vec<u8>> {
        self.session.send(self.now, frame);
        let mut packet = None;
        while let Some(transmit) = self.session.poll_transmit() {
            match transmit {
                (Port::Rtp, PEER, bytes) => assert!(packet.replace(bytes).is_none()),
                (Port::Rtcp, PEER_RTCP, bytes) => self.reports.push((self.now, bytes)),
                other => panic!("misdirected: {other:?}"),
            }
        }
        self.now += Duration::from_millis(20);
        packet
    }

    /// What is sent for each frame of a recording.
    pub(crate) fn send_all(&mut self, audio: &[i16]) -> Vec<Option<Vec<u8>>> {
        audio.chunks(self.frame()).map(|frame| self.send(frame)).collect()
    }

    /// What is heard of one packet, or none, each 20 ms, without the 60 ms of the buffer.
    pub(crate) fn play_all(&mut self, packets: &[Option<Vec<u8>>]) -> Vec<i16> {
        let mut heard = Vec::new();
        for packet in packets.iter().chain(&[None, None, None]) {
            packet.iter().for_each(|packet| self.receive(packet));
            heard.extend(self.play());
        }
        heard.split_off(3 * self.frame())
    }
}

pub(crate) fn tone(rate: u32, frames: usize) -> Vec<i16> {
    let sample = |n| (8000.0 * (TAU * 440.0 * n as f64 / f64::from(rate)).sin()) as i16;
    (0..frames * rate as usize / 50).map(sample).collect()
}

/// Gliding vowels over faint noise: in every two seconds, one of voice and one of pause.
pub(crate) fn speech(rate: u32, frames: usize) -> Vec<i16> {
    let (mut random, mut phase) = (Random::new([3; 32]), 0.0);
    let sample = |n| {
        let time = n as f64 / f64::from(rate);
        let pitch = 140.0 + 40.0 * (TAU * 1.3 * time).sin();
        let formant = 900.0 + 500.0 * (TAU * 2.1 * time).sin();
        phase += TAU * pitch / f64::from(rate);
        let harmonic = |k: f64| (k * phase).sin() / (1.0 + ((k * pitch - formant) / 300.0).powi(2));
        let voice: f64 = (1..20).map(f64::from).map(harmonic).sum();
        let level = if time % 2.0 < 1.0 { 2000.0 + 1200.0 * (TAU * 4.0 * time).sin() } else { 0.0 };
        (level * voice) as i16 + (random.number() % 101) as i16 - 50
    };
    (0..frames * rate as usize / 50).map(sample).collect()
}

pub(crate) fn rms(audio: &[i16]) -> f64 {
    (audio.iter().map(|&sample| f64::from(sample).powi(2)).sum::<f64>() / audio.len() as f64).sqrt()
}

/// The ratio of `reference` to its difference from `other`, in decibels; infinite if they are equal.
pub(crate) fn snr(reference: &[i16], other: &[i16]) -> f64 {
    assert_eq!(reference.len(), other.len());
    let error: Vec<i16> = reference.iter().zip(other).map(|(a, b)| a.saturating_sub(*b)).collect();
    20.0 * (rms(reference) / rms(&error)).log10()
}

pub(crate) fn skip(what: &str, why: &str) {
    assert!(std::env::var("CI").as_deref() != Ok("true"), "CI must not skip: {why}");
    eprintln!("SKIPPED: {what}, because {why}");
}

/// Runs an outside tool, and gives what it prints. `None` if it is not installed.
pub(crate) fn run(command: &mut Command) -> Option<Vec<u8>> {
    let output = command.output().ok()?;
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    Some(output.stdout)
}
