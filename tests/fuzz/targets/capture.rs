//! A pcap or pcapng file, through gzip and tunnels, down to its SIP messages.

#![no_main]

use std::io::Write;
use std::net::SocketAddr;
use std::time::Duration;

use ecall_fuzz::{OPTIONS, corpus};
use ecall_judge::capture::{self, Reader};
use ecall_judge::findings::Packet;
use ecall_sip::Transport;
use flate2::Compression;
use flate2::write::GzEncoder;

fn inputs() -> Vec<Vec<u8>> {
    let mut inputs = Vec::new();
    for address in ["192.0.2.1:5060", "[2001:db8::1]:5060"] {
        for transport in [Transport::Udp, Transport::Tcp] {
            let (from, time): (SocketAddr, _) = (address.parse().unwrap(), Duration::from_secs(1));
            let to = SocketAddr::new(from.ip(), 5070);
            let packet = Packet {
                time,
                from,
                to,
                transport,
                protected: None,
                frame: None,
                flaw: None,
                bytes: OPTIONS.into(),
            };
            let path = std::env::temp_dir().join(format!("ecall-fuzz-{}", std::process::id()));
            capture::write(&path, [&packet, &packet].into_iter()).unwrap();
            let pcap = std::fs::read(&path).unwrap();
            std::fs::remove_file(path).unwrap();
            inputs.extend([gzip(&pcap), pcapng(&pcap), pcap]);
        }
    }
    inputs.extend(wrapped());
    for input in &inputs {
        assert_eq!(Reader::new(&input[..], None).next().unwrap().bytes, OPTIONS.as_bytes());
    }
    inputs
}

/// A capture for each kind of tunnel, and for each link type that has more than a fixed header.
fn wrapped() -> Vec<Vec<u8>> {
    let join = |header: &[u8], payload: &[u8]| [header, payload].concat();
    let ip = |protocol: u8, payload: &[u8]| {
        let [high, low] = (payload.len() as u16 + 20).to_be_bytes();
        join(
            &[0x45, 0, high, low, 0, 0, 0, 0, 64, protocol, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2],
            payload,
        )
    };
    let udp = |port: u16, payload: &[u8]| {
        let header = [port, port, payload.len() as u16 + 8, 0].map(u16::to_be_bytes);
        ip(17, &join(header.as_flattened(), payload))
    };
    let sip = udp(5060, OPTIONS.as_bytes());
    let ethernet = [&[2; 12][..], &[8, 0], &sip].concat();
    let esp = [&[0, 0, 1, 0, 0, 0, 0, 1], &sip[..], &[1, 2, 2, 4], &[0xee; 12]].concat();
    let addresses = [0, 20, 0, 4, 1, 1, 1, 1, 0, 21, 0, 4, 2, 2, 2, 2, 0, 24, 0, 4, 0, 0, 0, 2];
    let frames = [
        (101, udp(2152, &join(&[0x34, 255, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0x85, 1, 0x10, 5, 0], &sip))),
        (101, ip(4, &sip)),
        (
            101,
            ip(47, &join(&[0x10, 0, 0x88, 0xbe, 0, 0, 0, 1, 0x10, 0, 0, 0, 0, 0, 0, 0], &ethernet)),
        ),
        (101, ip(47, &join(&[0, 0, 0x22, 0xeb, 0x20, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0], &ethernet))),
        (101, udp(4789, &join(&[8, 0, 0, 0, 0, 0, 1, 0], &ethernet))),
        (101, udp(6081, &join(&[0, 0, 0x65, 0x58, 0, 0, 1, 0], &ethernet))),
        (101, udp(6635, &join(&[0, 2, 1, 64, 0, 0, 0, 0], &ethernet))),
        (101, udp(37008, &join(&[1, 0, 0, 1, 0, 10, 1, 5, 1], &ethernet))),
        (101, udp(4500, &esp)),
        (51, join(&[0x11, 0, 0, 1, 0, 0, 0, 0x21], &sip)),
        (239, join(&[2, 0, 0, 0, 5, 0, 10, 0, 0, 0, 0, 0, 0, 0, 9, 0], &sip)),
        (252, join(b"\0\x0c\0\x04ip\0\0\0\0\0\0", &sip)),
        (252, [&addresses[..], &[0; 4], OPTIONS.as_bytes()].concat()),
    ];
    let file = |(link, frame): (u32, Vec<u8>)| {
        let length = frame.len() as u32;
        let words = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 1 << 18, link, 1, 0, length, length];
        join(words.map(u32::to_le_bytes).as_flattened(), &frame)
    };
    frames.map(file).into()
}

/// With no compression, so that a change to a byte is a change to the capture.
fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::none());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// The frames of a little-endian pcap.
fn pcapng(pcap: &[u8]) -> Vec<u8> {
    let block = |kind: u32, fields: &[&[u8]]| {
        let mut body = fields.concat();
        body.resize(body.len().next_multiple_of(4), 0);
        let length = (body.len() as u32 + 12).to_le_bytes();
        [&kind.to_le_bytes()[..], &length, &body, &length].concat()
    };
    let section = block(0x0A0D_0D0A, &[&0x1A2B_3C4D_u32.to_le_bytes(), &[1, 0, 0, 0], &[0xFF; 8]]);
    // Link type, snapshot length, and the option for the resolution of time.
    let interface = block(1, &[&pcap[20..24], &pcap[16..20], &[9, 0, 1, 0, 6, 0, 0, 0], &[0; 4]]);
    let (mut file, mut rest) = ([section, interface].concat(), &pcap[24..]);
    while let Some(length) = rest.get(8..12) {
        let end = 16 + u32::from_le_bytes(length.try_into().unwrap()) as usize;
        file.extend(block(6, &[&[0; 12], &rest[8..end]]));
        rest = &rest[end..];
    }
    file
}

fn check(bytes: &[u8]) {
    let mut reader = Reader::new(bytes, None);
    let messages = reader.by_ref().count();
    assert_eq!(reader.coverage().messages, messages as u64);
}

libfuzzer_sys::fuzz_target!(init: corpus::fill("capture", inputs()), |bytes: &[u8]| check(bytes));
