//! gzip, and the formats that are only named.

use std::io::Write;
use std::time::Duration;

use flate2::Compression;
use flate2::write::GzEncoder;

use super::{RAW, message, output_of, pcap, read, udp};

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::best());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn capture() -> Vec<u8> {
    pcap(RAW, Duration::from_secs(1), &[udp(&message(1)), udp(&message(2))])
}

#[test]
fn gzip_is_read_in_one_member_or_several() {
    let file = capture();
    assert_eq!(read(&file).0.len(), 2);
    assert_eq!(read(&file.chunks(50).flat_map(gzip).collect::<Vec<_>>()), read(&file));
    if let Some(compressed) = output_of("gzip -c IN", &file) {
        assert_eq!(read(&compressed), read(&file));
    }
}

#[test]
fn damaged_gzip_gives_what_came_before_and_says_so() {
    let whole = gzip(&capture());
    let mut wrong_sum = whole.clone();
    wrong_sum[whole.len() - 8] ^= 1;
    for file in [&whole[..whole.len() - 4], &wrong_sum] {
        let (packets, coverage) = read(file);
        assert_eq!(packets.len(), 2);
        assert!(
            coverage.stopped.unwrap().contains("after frame 2: the gzip data is cut or damaged")
        );
    }
}

#[test]
fn a_bomb_is_given_up() {
    // Records of 1 MiB, each in a member of its own.
    let record = gzip(&pcap(RAW, Duration::ZERO, &[vec![0; 1 << 20]])[24..]);
    let (packets, coverage) = read(&[gzip(&capture()), record.repeat(300)].concat());
    assert_eq!((packets.len(), coverage.frames), (2, 2 + 255));
    assert!(coverage.stopped.unwrap().contains("expands over 500 times"));
}

#[test]
fn another_format_is_named() {
    for (start, name) in [
        (&b"\x28\xb5\x2f\xfd\0"[..], "zstd"),
        (b"\x04\x22\x4d\x18\0", "lz4"),
        (b"\xfd7zXZ\0", "xz"),
        (b"PK\x03\x04\0", "zip"),
        (&gzip(&gzip(&capture())), "gzip twice"),
    ] {
        let stopped = read(start).1.stopped.unwrap();
        assert!(stopped.contains(name) && stopped.contains("unpack it"), "{stopped}");
    }
}
