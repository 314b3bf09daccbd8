//! TCP reassembly.

use etherparse::PacketBuilder;

use super::{RAW, message, messages, udp};

/// The sequence numbers wrap within the first message.
const FIRST: u32 = u32::MAX - 20;

fn segment(port: u16, at: usize, is_syn: bool, payload: &[u8]) -> Vec<u8> {
    let sequence = FIRST.wrapping_add(at as u32).wrapping_sub(is_syn.into());
    let tcp = PacketBuilder::ipv6([1; 16], [2; 16], 64).tcp(port, 7, sequence, 1000);
    let mut packet = Vec::new();
    if is_syn { tcp.syn() } else { tcp }.write(&mut packet, payload).unwrap();
    packet
}

fn syn(at: usize) -> Vec<u8> {
    segment(9, at, true, &[])
}

/// Bytes `from..to` of messages 1 to 3, which have 101 each.
fn data(from: usize, to: usize) -> Vec<u8> {
    let stream = [1, 2, 3].map(message).concat();
    assert_eq!(stream.len(), 303);
    segment(9, from, false, &stream[from..to])
}

#[test]
fn reordered_repeated_and_overlapping_segments_give_each_message_once() {
    let pieces = [(200, 250), (200, 303), (0, 3), (90, 210), (0, 3), (2, 18), (18, 95), (0, 303)];
    let frames = [vec![syn(0)], pieces.map(|(from, to)| data(from, to)).into()].concat();
    let (found, coverage) = messages(RAW, &frames);
    assert_eq!((found, coverage.gaps), ([1, 2, 3].map(message).into(), 0));
}

#[test]
fn a_stream_joined_in_mid_message_is_read_from_the_next() {
    assert_eq!(messages(RAW, &[data(30, 303)]).0, [2, 3].map(message));
}

#[test]
fn a_gap_costs_one_message_and_an_acknowledgement_ends_the_wait() {
    let mut frames = vec![syn(0), data(0, 150), data(160, 303), udp(&message(4))];
    let (found, coverage) = messages(RAW, &frames);
    assert_eq!((found, coverage.gaps), ([1, 4, 3].map(message).into(), 1));

    let mut ack = Vec::new();
    let reverse = PacketBuilder::ipv6([2; 16], [1; 16], 64).tcp(7, 9, 0, 1000);
    reverse.ack(FIRST.wrapping_add(303)).write(&mut ack, &[]).unwrap();
    frames.insert(3, ack);
    assert_eq!(messages(RAW, &frames).0, [1, 3, 4].map(message));
}

#[test]
fn a_new_connection_on_the_same_ports_starts_afresh() {
    let unannounced = segment(9, 1 << 30, false, &message(4));
    let frames = [syn(0), data(0, 290), syn(101), data(101, 202), unannounced];
    assert_eq!(messages(RAW, &frames).0, [1, 2, 2, 4].map(message));
}

#[test]
fn a_stream_in_use_outlives_a_flood_of_others() {
    let mut frames = vec![syn(0)];
    for at in 0..101 {
        frames.extend((0..300).map(|other| segment(10 + at * 300 + other, 0, true, &[])));
        frames.push(data(at.into(), usize::from(at) + 1));
    }
    assert_eq!(messages(RAW, &frames).0, [message(1)]);
}
