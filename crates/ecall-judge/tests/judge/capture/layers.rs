//! Links, IP fragments, and frames that were captured twice.

use std::time::Duration;

use etherparse::{IpNumber, Ipv4Header};

use super::{RAW, message, messages, pcap, read, udp};

#[test]
fn every_link_type_leads_to_the_message() {
    let tags = [0x88, 0xa8, 0, 1, 0x81, 0, 0, 2, 8, 0];
    let links = [
        (0, vec![2, 0, 0, 0]),
        (108, vec![0, 0, 0, 2]),
        (1, [&[0; 12][..], &[8, 0]].concat()),
        (1, [&[0; 12][..], &tags].concat()),
        (113, [&[0; 14][..], &tags].concat()),
        (276, [&[8, 0][..], &[0; 18]].concat()),
        (228, vec![]),
    ];
    for (link, header) in links {
        let frame = [header, udp(&message(1)), vec![0xfc; 4]].concat();
        assert_eq!(messages(link, &[frame]).0, [message(1)], "link type {link}");
    }
    let notes = messages(105, &[udp(&message(1))]).1.notes();
    assert_eq!(notes, ["frames of an unknown link type (105): 1, first in frame 1"]);
}

#[test]
fn only_a_start_line_makes_a_datagram_sip() {
    let broken = b"INVITE urn:service:sos SIP/2.0\r\nContent-Length: 9\r\n".to_vec();
    let frames = [&b"\r\n\r\n"[..], b"NOTIFY * HTTP/1.1\r\n\r\n", &[0x80; 172], &broken].map(udp);
    assert_eq!(messages(RAW, &frames).0, [broken]);
}

#[test]
fn a_copy_counts_once_and_a_retransmission_twice() {
    let frames = [udp(&message(1)), udp(&message(1))];
    assert_eq!(messages(RAW, &frames).0.len(), 1);
    assert_eq!(read(&pcap(RAW, Duration::from_millis(500), &frames)).0.len(), 2);
}

fn v4_fragment(offset: u16, more: bool, piece: &[u8]) -> Vec<u8> {
    let mut header =
        Ipv4Header::new(piece.len() as u16, 64, IpNumber::UDP, [1; 4], [2; 4]).unwrap();
    (header.fragment_offset, header.more_fragments) = ((offset / 8).try_into().unwrap(), more);
    [&header.to_bytes(), piece].concat()
}

/// With a hop-by-hop header before the fragment header, and destination options after it.
fn v6_fragment(offset: u16, more: bool, piece: &[u8]) -> Vec<u8> {
    let header = [0x60, 0, 0, 0, 0, piece.len() as u8 + 16, 0, 64];
    let [high, low] = (offset | u16::from(more)).to_be_bytes();
    let extensions = [[44, 0, 1, 4, 0, 0, 0, 0], [60, 0, high, low, 0, 0, 0, 7]];
    [&header[..], &[1; 16], &[2; 16], extensions.as_flattened(), piece].concat()
}

#[test]
fn fragments_are_joined_in_any_order() {
    let v4 = udp(&message(1))[20..].to_vec();
    let v6 = [&[17, 0, 1, 4, 0, 0, 0, 0], &v4[..]].concat();
    for (fragment, whole) in [(v4_fragment as fn(_, _, &[u8]) -> _, v4), (v6_fragment, v6)] {
        let first = fragment(0, true, &whole[..48]);
        let middle = fragment(40, true, &whole[40..80]);
        let last = fragment(80, false, &whole[80..]);
        let (found, coverage) =
            messages(RAW, &[last.clone(), first.clone(), middle.clone(), middle]);
        assert_eq!((found, coverage.unassembled), (vec![message(1)], 0));
        let (found, coverage) = messages(RAW, &[first, last]);
        assert_eq!((found.len(), coverage.unassembled), (0, 1));
    }
}
