//! The capture reader, on frames and files that are built here.

mod files;
mod layers;
mod streams;

use std::time::Duration;

use ecall_judge::capture::{Coverage, Reader};
use ecall_judge::findings::Packet;
use etherparse::PacketBuilder;

const RAW: u32 = 101;

fn message(number: u32) -> Vec<u8> {
    let head =
        format!("INFO sip:psap SIP/2.0\r\nCSeq: {number} INFO\r\nContent-Length: 42\r\n\r\n");
    [head.as_bytes(), &[0; 40], b"\r\n"].concat()
}

/// An IPv4 packet with a wrong UDP checksum.
fn udp(payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    let builder = PacketBuilder::ipv4([192, 0, 2, 1], [192, 0, 2, 2], 64).udp(40_000, 7);
    builder.write(&mut packet, payload).unwrap();
    packet[26] ^= 0xff;
    packet
}

/// A little-endian pcap whose frames are `step` apart.
fn pcap(link: u32, step: Duration, frames: &[Vec<u8>]) -> Vec<u8> {
    let mut file = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 1 << 18, link].map(u32::to_le_bytes).concat();
    for (index, frame) in (0..).zip(frames) {
        let (time, length) = (step * index, frame.len() as u32);
        let header = [time.as_secs() as u32, time.subsec_micros(), length, length];
        file.extend(header.map(u32::to_le_bytes).as_flattened().iter().chain(frame));
    }
    file
}

fn read(file: &[u8]) -> (Vec<Packet>, Coverage) {
    let mut reader = Reader::new(file, None);
    (reader.by_ref().collect(), reader.coverage().clone())
}

/// The messages in frames that came a millisecond apart.
fn messages(link: u32, frames: &[Vec<u8>]) -> (Vec<Vec<u8>>, Coverage) {
    let (packets, coverage) = read(&pcap(link, Duration::from_millis(1), frames));
    (packets.into_iter().map(|packet| packet.bytes).collect(), coverage)
}
