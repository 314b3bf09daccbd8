//! A pcap or pcapng file, down to its SIP messages.

#![no_main]

use std::net::SocketAddr;
use std::time::Duration;

use ecall_fuzz::{OPTIONS, corpus};
use ecall_judge::capture::{self, Reader};
use ecall_judge::findings::Packet;
use ecall_sip::Transport;

fn inputs() -> Vec<Vec<u8>> {
    let mut inputs = Vec::new();
    for address in ["192.0.2.1:5060", "[2001:db8::1]:5060"] {
        for transport in [Transport::Udp, Transport::Tcp] {
            let (from, time): (SocketAddr, _) = (address.parse().unwrap(), Duration::from_secs(1));
            let to = SocketAddr::new(from.ip(), 5070);
            let packet =
                Packet { time, from, to, transport, protected: None, frame: None, flaw: None, bytes: OPTIONS.into() };
            let path = std::env::temp_dir().join(format!("ecall-fuzz-{}", std::process::id()));
            capture::write(&path, [&packet, &packet].into_iter()).unwrap();
            let pcap = std::fs::read(&path).unwrap();
            std::fs::remove_file(path).unwrap();
            inputs.extend([pcapng(&pcap), pcap]);
        }
    }
    for input in &inputs {
        assert_eq!(Reader::new(&input[..], None).next().unwrap().bytes, OPTIONS.as_bytes());
    }
    inputs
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
