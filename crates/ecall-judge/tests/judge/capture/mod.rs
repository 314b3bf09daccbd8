//! The capture reader, on frames and files that are built here.

mod compressed;
mod esp;
mod files;
mod incomplete;
mod layers;
mod samples;
mod streams;
mod tunnels;

use std::process::Command;
use std::time::Duration;

use ecall_judge::capture::{Coverage, Reader};
use ecall_judge::findings::Packet;
use etherparse::{IpNumber, Ipv4Header, PacketBuilder};

const RAW: u32 = 101;

fn message(number: u32) -> Vec<u8> {
    let head =
        format!("INFO sip:psap SIP/2.0\r\nCSeq: {number} INFO\r\nContent-Length: 42\r\n\r\n");
    [head.as_bytes(), &[0; 40], b"\r\n"].concat()
}

/// An IPv4 packet with a wrong UDP checksum.
fn udp(payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    let builder = PacketBuilder::ipv4([192, 0, 2, 1], [192, 0, 2, 2], 64).udp(40_000, 5999);
    builder.write(&mut packet, payload).unwrap();
    packet[26] ^= 0xff;
    packet
}

/// A packet between the ends of a tunnel.
fn ipv4(protocol: u8, payload: &[u8]) -> Vec<u8> {
    let (from, to) = ([198, 51, 100, 1], [198, 51, 100, 2]);
    let header = Ipv4Header::new(payload.len() as u16, 64, IpNumber(protocol), from, to).unwrap();
    [&header.to_bytes(), payload].concat()
}

fn ipv6(protocol: u8, payload: &[u8]) -> Vec<u8> {
    let [high, low] = (payload.len() as u16).to_be_bytes();
    [&[0x60, 0, 0, 0, high, low, protocol, 64][..], &[0x30; 16], &[0x31; 16], payload].concat()
}

/// A datagram between the ends of a tunnel.
fn udp_to(port: u16, payload: &[u8]) -> Vec<u8> {
    let header = [50_000, port, payload.len() as u16 + 8, 0].map(u16::to_be_bytes);
    ipv4(17, &[header.as_flattened(), payload].concat())
}

/// Says that a test lacks something from outside, which under CI is a failure.
fn skip<T>(missing: &str) -> Option<T> {
    assert!(std::env::var("CI").as_deref() != Ok("true"), "{missing} is missing");
    eprintln!("skipped: {missing} is missing");
    None
}

/// What an outside program prints, given `file` as `IN`. A `+` stands for a space within a word.
fn output_of(line: &str, file: &[u8]) -> Option<Vec<u8>> {
    let input = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&input, file).unwrap();
    let mut words = line.split(' ').map(|word| match word {
        "IN" => input.path().display().to_string(),
        _ => word.replace('+', " "),
    });
    let program = words.next().unwrap();
    let Ok(output) = Command::new(&program).args(words).output() else { return skip(&program) };
    assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    Some(output.stdout)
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
