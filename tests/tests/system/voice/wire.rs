//! The agent's RTP at a socket of the test's, to which SIPp moves the audio by re-INVITE.

use std::f64::consts::TAU;
use std::net::{SocketAddr, UdpSocket};
use std::time::Instant;

use ecall_tests::*;
use tempfile::TempDir;

use super::{LEVEL, holds_tone, measure};
use crate::call::{Call, Plan};

const PCMU: &str = "a=rtpmap:110 PCMU/8000";

pub(super) struct Peer {
    socket: UdpSocket,
    call: Call,
    deadline: Instant,
    /// RTCP goes to the next port, which this keeps from other tests.
    _port: Port,
}

impl Peer {
    /// Offers `format`, expects `agreed` in the answer, and then asks for an MSD update.
    pub(super) fn start(format: &str, agreed: &str, settings: &[&str]) -> Option<Self> {
        let port = Port::free();
        let socket = UdpSocket::bind(("127.0.0.1", port.number())).unwrap();
        socket.set_read_timeout(Some(DEADLINE)).unwrap();
        let number = port.number().to_string();
        let values = [("rtp_port", &*number), ("format", format), ("agreed", agreed)];
        let steps = ["answer", "redirect", "request", "update", "bye-from-ue"];
        let call =
            Plan { values: &values, settings, ..Plan::new(Protocol::Udp, &steps) }.start()?;
        Some(Self { socket, call, deadline: Instant::now() + DEADLINE, _port: port })
    }

    /// The agent's next payload, and its address.
    pub(super) fn receive(&self) -> (Vec<u8>, SocketAddr) {
        assert!(Instant::now() < self.deadline, "gave up waiting for the right packet");
        let mut packet = [0; 1500];
        let (length, from) = self.socket.recv_from(&mut packet).unwrap();
        assert_eq!(packet[1] & 0x7f, 110);
        (packet[12..length].to_vec(), from)
    }

    /// Sends the packet of this number, in a stream whose clock advances by `ticks` with each.
    pub(super) fn send(&self, agent: SocketAddr, number: u16, ticks: u32, payload: &[u8]) {
        let mut packet = rtp(number, payload);
        packet[4..8].copy_from_slice(&(u32::from(number) * ticks).to_be_bytes());
        self.socket.send_to(&packet, agent).unwrap();
    }

    /// Hangs up once both MSDs have been delivered.
    pub(super) fn finish(mut self) -> Call {
        for via in ["invite", "info"] {
            assert_eq!(self.call.agent.wait_for("msd_delivered")["via"], via);
        }
        self.call.agent.process.interrupt();
        self.call.sipp.verdict().unwrap();
        assert_eq!(self.call.agent.finish(), Some(0));
        self.call
    }
}

fn rtp(number: u16, payload: &[u8]) -> Vec<u8> {
    let timestamp = u32::from(number) * 160;
    [&[0x80, 110][..], &number.to_be_bytes(), &timestamp.to_be_bytes(), b"PSAP", payload].concat()
}

/// A frame of a tone in µ-law. A multiple of 50 Hz repeats without a step.
fn tone(frequency: u32) -> Vec<u8> {
    let sample = |n| {
        let value = LEVEL * (TAU * f64::from(frequency * n) / 8000.0).sin();
        let biased = value.abs() as u32 + 132;
        let segment = biased.ilog2() - 7;
        !(u32::from(value < 0.0) << 7 | segment << 4 | biased >> (segment + 3) & 15) as u8
    };
    (0..160).map(sample).collect()
}

/// The mode starts at 7 with or without the set, so the peer asks for mode 0 to show the rest.
#[test]
fn an_offered_mode_set_is_obeyed() {
    ["audio.codec_libraries=true", "audio.codec_libraries=false"]
        .into_iter()
        .for_each(obey_mode_set);
}

fn obey_mode_set(libraries: &str) {
    let directory = TempDir::new().unwrap();
    let microphone = directory.path().join("tone.wav");
    let audio: Vec<i16> = (0..8000).map(|n| (LEVEL * (f64::from(n) * 0.4).sin()) as i16).collect();
    std::fs::write(&microphone, ecall_media::wav::write(&audio, 8000)).unwrap();
    let format = "a=rtpmap:110 AMR/8000/1\na=fmtp:110 mode-set=0,2,5,7";
    let setting = format!("audio.microphone='{}'", microphone.display());
    let Some(peer) = Peer::start(format, "mode-set=0,2,5,7", &[&setting, libraries]) else {
        return;
    };

    let mut modes = Vec::new();
    while modes.last() != Some(&0) {
        let (payload, agent) = peer.receive();
        // Bandwidth-efficient: four bits of request, one of continuation, four of frame type.
        modes.push((u16::from_be_bytes([payload[0], payload[1]]) >> 7) & 15);
        let no_data_and_mode_0 = [0x07, 0xc0];
        peer.socket.send_to(&rtp(modes.len() as u16, &no_data_and_mode_0), agent).unwrap();
    }
    modes.dedup();
    assert_eq!(modes, [7, 5, 2, 0]);
    peer.finish();
}

/// The stranger has the peer's SSRC and numbering, and gets each packet in first.
#[test]
fn rtp_from_a_stranger_is_not_played() {
    let directory = TempDir::new().unwrap();
    let speaker = directory.path().join("heard.wav");
    let setting = format!("audio.speaker='{}'", speaker.display());
    let Some(peer) = Peer::start(PCMU, "PCMU", &[&setting]) else { return };
    let stranger = UdpSocket::bind("127.0.0.1:0").unwrap();
    for number in 0.. {
        let (_, agent) = peer.receive();
        stranger.send_to(&rtp(number, &tone(1150)), agent).unwrap();
        peer.socket.send_to(&rtp(number, &tone(700)), agent).unwrap();
        if number % 25 == 0 && holds_tone(&speaker, 16_000, 700) {
            break;
        }
    }
    peer.finish();
    assert!(measure(&speaker, 16_000, 1150).iter().all(|(amplitude, _)| *amplitude < LEVEL / 10.0));
}

#[test]
fn failing_devices_leave_the_call_and_the_msd_alive() {
    let settings = ["audio.microphone=pipe:absent/in", "audio.speaker=pipe:absent/out"];
    let Some(peer) = Peer::start(PCMU, "PCMU", &settings) else { return };
    for number in 0..50 {
        let (payload, agent) = peer.receive();
        assert_eq!(payload, [0xff; 160], "silence stands in for the microphone");
        peer.socket.send_to(&rtp(number, &tone(700)), agent).unwrap();
    }
    let log = peer.finish().agent.process.stderr();
    assert!(log.contains("absent/in") && log.contains("absent/out"), "{log}");
}
