//! Byte orders, time stamps, sections, and damage.

use std::time::Duration;

use super::{RAW, message, output_of, pcap, read, udp};

type Order = fn(u32) -> [u8; 4];

/// Two 16-bit fields as one word.
fn halves(order: Order, first: u32, second: u32) -> u32 {
    if order(1)[0] == 1 { second << 16 | first } else { first << 16 | second }
}

fn block(order: Order, kind: u32, words: &[u32], data: &[u8]) -> Vec<u8> {
    let mut body: Vec<u8> = words.iter().flat_map(|word| order(*word)).collect();
    body.extend(data);
    body.resize(body.len().next_multiple_of(4), 0);
    let length = order(body.len() as u32 + 12);
    [&order(kind), &length, &body[..], &length].concat()
}

/// One frame at 1002.5 s, on the second interface, which counts in 1/1024 s from 1000 s.
fn section(order: Order, number: u32) -> Vec<u8> {
    let resolution = [&order(halves(order, 9, 1))[..], &[0x8a, 0, 0, 0]].concat();
    let offset = if order(1)[0] == 1 { 1000_u64.to_le_bytes() } else { 1000_u64.to_be_bytes() };
    let options = [&resolution[..], &order(halves(order, 14, 8)), &offset, &[0; 4]].concat();
    let frame = udp(&message(number));
    let length = frame.len() as u32;
    [
        block(order, 0x0a0d_0d0a, &[0x1a2b_3c4d, halves(order, 1, 0), !0, !0], &[]),
        block(order, 1, &[halves(order, 1, 0), 0], &[]),
        block(order, 1, &[halves(order, RAW, 0), 0], &options),
        block(order, 0x7777, &[1, 2], &[]),
        block(order, 6, &[1, 0, 2560, length, length], &frame),
    ]
    .concat()
}

#[test]
fn pcap_is_read_in_both_byte_orders_and_both_precisions() {
    let frame = udp(&message(1));
    let length = frame.len() as u32;
    for order in [u32::to_le_bytes as Order, u32::to_be_bytes] {
        for (magic, nanos) in [(0xa1b2_c3d4, 5000), (0xa1b2_3c4d, 5)] {
            let words = [magic, halves(order, 2, 4), 0, 0, 65_535, RAW, 9, 5, length, length];
            let (packets, coverage) = read(&[&words.map(order).concat(), &frame[..]].concat());
            assert_eq!(coverage.notes(), [""; 0]);
            assert_eq!(
                (packets[0].time, &packets[0].bytes),
                (Duration::new(9, nanos), &message(1))
            );
        }
    }
}

#[test]
fn each_pcapng_section_has_its_own_byte_order_and_interfaces() {
    let (packets, coverage) =
        read(&[section(u32::to_be_bytes, 1), section(u32::to_le_bytes, 2)].concat());
    assert_eq!(coverage.notes(), [""; 0]);
    let found: Vec<_> = packets.into_iter().map(|packet| (packet.time, packet.bytes)).collect();
    assert_eq!(found, [1, 2].map(|number| (Duration::from_millis(1_002_500), message(number))));
}

#[test]
fn frames_are_numbered_as_in_wireshark() {
    let order: Order = u32::to_le_bytes;
    let frame = udp(&message(2));
    let length = frame.len() as u32;
    let file = [
        section(order, 1),
        // Two custom blocks, a journal entry, statistics, and a packet in the obsolete block.
        block(order, 0xbad, &[32_473, 0], &[]),
        block(order, 0x4000_0bad, &[32_473, 0], &[]),
        block(order, 9, &[], b"__REALTIME_TIMESTAMP=1000000\nMESSAGE=x\n"),
        block(order, 5, &[0, 0, 0], &[]),
        block(order, 2, &[halves(order, 1, 3), 0, 5120, length, length], &frame),
        section(order, 3),
    ]
    .concat();
    let frames: Vec<_> = read(&file).0.iter().filter_map(|packet| packet.frame).collect();
    assert_eq!(frames, [1, 5, 6]);
    if let Some(output) = output_of("tshark -n -r IN -Y sip -T fields -e frame.number", &file) {
        assert_eq!(String::from_utf8(output).unwrap(), "1\n5\n6\n");
    }
}

#[test]
fn a_file_cut_anywhere_gives_what_came_before_and_says_where() {
    let file = pcap(RAW, Duration::from_secs(1), &[udp(&message(1)), udp(&message(2))]);
    let second = 24 + (file.len() - 24) / 2;
    for end in second + 1..file.len() {
        let (packets, coverage) = read(&file[..end]);
        assert_eq!(packets.len(), 1);
        assert!(coverage.stopped.unwrap().contains(&format!("at byte {second}, after frame 1")));
    }
}

#[test]
fn no_damaged_byte_makes_the_reader_panic_or_invent_a_message() {
    for file in [section(u32::to_be_bytes, 1), pcap(RAW, Duration::ZERO, &[udp(&message(1))])] {
        for (at, value) in
            (0..file.len()).flat_map(|at| [0, 1, 0x60, 0xff].map(|value| (at, value)))
        {
            let mut file = file.clone();
            file[at] = value;
            assert!(read(&file).0.len() <= 1);
        }
    }
}

#[test]
fn a_block_shorter_than_its_own_framing_is_damage() {
    let order: Order = u32::to_le_bytes;
    for (kind, length) in [0x8000_0001, 0x7777].into_iter().flat_map(|it| [(it, 4), (it, 11)]) {
        let short = [kind, length, 0].map(order).concat();
        let (packets, coverage) = read(&[section(order, 1), short].concat());
        assert_eq!(packets.len(), 1);
        assert!(coverage.stopped.unwrap().ends_with("the record there is damaged"));
    }
}
