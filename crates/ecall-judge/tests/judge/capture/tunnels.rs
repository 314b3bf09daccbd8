//! Tunnels, further link types and exported PDUs, with tshark as the witness.

use std::time::Duration;

use ecall_judge::findings::Packet;
use ecall_sip::Transport;
use etherparse::PacketBuilder;

use super::{RAW, ipv4, ipv6, message, messages, output_of, pcap, read, udp, udp_to};

const ETHERNET: u32 = 1;
const EXPORTED_PDU: u32 = 252;
const SECOND: Duration = Duration::from_secs(1);

fn sip_v6(number: u32) -> Vec<u8> {
    let mut packet = Vec::new();
    let builder = PacketBuilder::ipv6([0x20; 16], [0x21; 16], 64).udp(5060, 5060);
    builder.write(&mut packet, &message(number)).unwrap();
    packet
}

fn ethernet(ether_type: u16, payload: &[u8]) -> Vec<u8> {
    [&[2; 12][..], &ether_type.to_be_bytes(), payload].concat()
}

/// A G-PDU, less its IP and UDP headers.
fn g_pdu(flags: u8, optional: &[u8], packet: &[u8]) -> Vec<u8> {
    let length = (optional.len() + packet.len()) as u16;
    [&[flags, 255][..], &length.to_be_bytes(), &[0, 0, 0, 9], optional, packet].concat()
}

fn gtp(packet: &[u8]) -> Vec<u8> {
    udp_to(2152, &g_pdu(0x30, &[], packet))
}

/// An IPv4 packet in two fragments.
fn halves(packet: &[u8], id: u8) -> [Vec<u8>; 2] {
    [(0x2000_u16, &packet[20..84]), (8, &packet[84..])].map(|(place, piece)| {
        let mut fragment = [&packet[..20], piece].concat();
        fragment[2..4].copy_from_slice(&(20 + piece.len() as u16).to_be_bytes());
        fragment[5] = id;
        fragment[6..8].copy_from_slice(&place.to_be_bytes());
        fragment
    })
}

fn null_esp(protocol: u8, payload: &[u8]) -> Vec<u8> {
    let pad_len = (4 - (payload.len() + 2) % 4) as u8 % 4;
    let padding: Vec<u8> = (1..=pad_len).collect();
    [&[0, 0, 1, 0, 0, 0, 0, 1], payload, &padding, &[pad_len, protocol], &[0xee; 12]].concat()
}

/// The frame, ends and CSeq of each message, as tshark prints them.
fn summary(packet: &Packet) -> String {
    let text = String::from_utf8_lossy(&packet.bytes);
    let cseq = text.lines().find_map(|line| line.strip_prefix("CSeq: ")).unwrap();
    format!("{}\t{}\t{}\t{cseq}", packet.frame.unwrap(), packet.from.port(), packet.to.port())
}

/// Reads `count` messages with no note, and in the same frames as tshark does.
fn witnessed(file: &[u8], count: usize, ports: [&str; 2]) -> Vec<Packet> {
    let (packets, coverage) = read(file);
    assert_eq!(coverage.notes(), [""; 0]);
    assert_eq!(packets.len(), count);
    let [from, to] = ports;
    let line = format!(
        "tshark -n -r IN -o esp.enable_null_encryption_decode_heuristic:TRUE -Y sip -T fields \
         -E occurrence=l -e frame.number -e {from} -e {to} -e sip.CSeq"
    );
    if let Some(output) = output_of(&line, file) {
        let expected: Vec<_> = str::from_utf8(&output).unwrap().lines().collect();
        assert_eq!(packets.iter().map(summary).collect::<Vec<_>>(), expected);
    }
    packets
}

const UDP_PORTS: [&str; 2] = ["udp.srcport", "udp.dstport"];

#[test]
fn every_tunnel_gives_its_message_in_the_frame_that_tshark_names() {
    type Wrap = fn(&[u8]) -> Vec<u8>;
    let over_ip: [Wrap; 21] = [
        gtp,
        // A sequence number, with a next type that means nothing without the flag E.
        |ip| udp_to(2152, &g_pdu(0x32, &[0, 1, 0, 0x85], ip)),
        // N3: a PDU session container, and a PDCP PDU number after it.
        |ip| udp_to(2152, &g_pdu(0x34, &[0, 0, 0, 0x85, 1, 0x10, 5, 0xc0, 1, 0, 7, 0], ip)),
        |ip| ipv6(17, &gtp(ip)[20..]),
        |ip| ipv4(if ip[0] == 0x45 { 4 } else { 41 }, ip),
        |ip| ipv6(if ip[0] == 0x45 { 4 } else { 41 }, ip),
        |ip| ipv4(47, &[&[0, 0], &framed(ip)[12..]].concat()),
        |ip| ipv4(47, &[&[0xb0, 0], &framed(ip)[12..14], &[0; 12], ip].concat()),
        |ip| ipv4(47, &[&[0x20, 0, 0x65, 0x58, 0, 0, 0, 1], &framed(ip)[..]].concat()),
        // ERSPAN of the types I, II and III.
        |ip| ipv4(47, &[&[0, 0, 0x88, 0xbe], &framed(ip)[..]].concat()),
        |ip| {
            ipv4(47, &[&[0x10, 0, 0x88, 0xbe, 0, 0, 0, 1, 0x10][..], &[0; 7], &framed(ip)].concat())
        },
        |ip| ipv4(47, &[&[0, 0, 0x22, 0xeb, 0x20][..], &[0; 11], &framed(ip)].concat()),
        |ip| udp_to(4789, &[&[8, 0, 0, 0, 0, 0, 1, 0], &framed(ip)[..]].concat()),
        |ip| {
            udp_to(
                4790,
                &[&[0x0c, 0, 0, if ip[0] == 0x45 { 1 } else { 2 }, 0, 0, 1, 0], ip].concat(),
            )
        },
        |ip| udp_to(6081, &[&[1, 0, 0x65, 0x58, 0, 0, 1, 0, 0, 0, 1, 0], &framed(ip)[..]].concat()),
        |ip| udp_to(6635, &[&[0, 1, 1, 64], ip].concat()),
        |ip| udp_to(37008, &[&[1, 0, 0, 1, 0, 10, 1, 5, 1], &framed(ip)[..]].concat()),
        |ip| ipv4(50, &null_esp(if ip[0] == 0x45 { 4 } else { 41 }, ip)),
        |ip| udp_to(4500, &null_esp(if ip[0] == 0x45 { 4 } else { 41 }, ip)),
        // Backhaul, behind a security gateway.
        |ip| ipv4(50, &null_esp(4, &gtp(ip))),
        |ip| udp_to(4789, &[&[8, 0, 0, 0, 0, 0, 1, 0], &framed(&gtp(ip))[..]].concat()),
    ];
    let over_ethernet: [Wrap; 3] = [
        |ip| ethernet(0x8847, &[&[0, 1, 0, 64, 0, 2, 1, 64], ip].concat()),
        |ip| ethernet(0x8847, &[&[0, 2, 1, 64, 0, 0, 0, 0], &framed(ip)[..]].concat()),
        |ip| {
            let [high, low] = (ip.len() as u16 + 2).to_be_bytes();
            let protocol = if ip[0] == 0x45 { 0x21 } else { 0x57 };
            ethernet(0x8864, &[&[0x11, 0, 0, 1, high, low, 0, protocol], ip].concat())
        },
    ];
    let mut frames = Vec::new();
    for (number, wrap) in (1..).zip(over_ip) {
        frames.extend([udp(&message(number)), sip_v6(number)].map(|ip| framed(&wrap(&ip))));
    }
    for (number, wrap) in (50..).zip(over_ethernet) {
        frames.extend([udp(&message(number)), sip_v6(number)].map(|ip| wrap(&ip)));
    }
    let packets = witnessed(&pcap(ETHERNET, SECOND, &frames), frames.len(), UDP_PORTS);
    for pair in packets.chunks(2) {
        assert_eq!(
            (pair[0].from, pair[1].to.ip()),
            (([192, 0, 2, 1], 40_000).into(), [0x21; 16].into())
        );
        assert!(pair.iter().all(|packet| packet.protected != Some(true)), "{pair:?}");
    }
}

fn framed(ip: &[u8]) -> Vec<u8> {
    ethernet(if ip[0] == 0x45 { 0x0800 } else { 0x86dd }, ip)
}

#[test]
fn fragments_are_joined_outside_and_inside_gtp_u() {
    let outer = halves(&gtp(&udp(&message(1))), 1);
    let inner = halves(&udp(&message(2)), 2).map(|fragment| gtp(&fragment));
    let both = halves(&udp(&message(3)), 3);
    let both = [halves(&gtp(&both[0]), 4), halves(&gtp(&both[1]), 5)].concat();
    witnessed(&pcap(RAW, SECOND, &[&outer[..], &inner, &both].concat()), 3, UDP_PORTS);
}

#[test]
fn gtp_u_is_known_on_another_port_by_its_length() {
    let frame = udp_to(2153, &g_pdu(0x30, &[], &udp(&message(1))));
    assert_eq!(messages(RAW, &[frame]).0, [message(1)]);
}

#[test]
fn a_packet_on_two_legs_counts_once_and_its_retransmission_again() {
    let (sgi, s1_u) = (udp(&message(1)), gtp(&udp(&message(1))));
    let frames = [sgi.clone(), s1_u.clone(), sgi.clone(), s1_u];
    let (packets, _) = read(&pcap(RAW, Duration::from_millis(250), &frames));
    assert_eq!(packets.iter().map(|it| it.frame).collect::<Vec<_>>(), [Some(1), Some(3)]);

    let [first, second] = halves(&sgi, 1);
    let (found, coverage) = messages(RAW, &[gtp(&first), first, gtp(&second), second]);
    assert_eq!((found, coverage.notes()), (vec![message(1)], vec![]));
}

#[test]
fn eight_tunnels_are_opened_and_nine_are_not() {
    let nested = |depth| (0..depth).fold(udp(&message(depth)), |packet, _| ipv4(4, &packet));
    let (found, coverage) = messages(RAW, &[nested(8), nested(9), nested(2000)]);
    assert_eq!(found, [message(8)]);
    assert_eq!(coverage.notes(), ["packets in more than 8 tunnels: 2, first in frame 2"]);
}

#[test]
fn the_link_types_of_modems_and_firewalls_lead_to_the_message() {
    let packet = udp(&message(1));
    let [high, low] = (packet.len() as u16 + 4).to_be_bytes();
    for (link, header) in [
        (9, &[0xff, 3, 0, 0x21][..]),
        (9, &[0x21]),
        (50, &[0xff, 3, 0, 0x21]),
        (104, &[0x0f, 0, 8, 0]),
        (204, &[1, 0xff, 3, 0, 0x21]),
        (239, &[2, 0, 0, 0, 5, 0, 10, 0, 0, 0, 0, 0, low, high, 9, 0]),
    ] {
        let mut frame = [header, &packet].concat();
        frame.resize(frame.len().next_multiple_of(4), 0);
        witnessed(&pcap(link, SECOND, &[frame]), 1, UDP_PORTS);
    }
    witnessed(&pcap(229, SECOND, &[sip_v6(1)]), 1, UDP_PORTS);
    let big_endian =
        [&[2, 0, 0, 0, 0, 5, 0, 10, 0, 0, 0, 0, high, low, 0, 9], &packet[..]].concat();
    assert_eq!(messages(239, &[big_endian]).0, [message(1)]);
}

#[test]
fn pdus_that_tshark_exports_give_the_messages_of_the_capture() {
    let stream = [message(3), message(4)].concat();
    let segment = |from: usize, to: usize| {
        let mut packet = Vec::new();
        let builder = PacketBuilder::ipv4([1; 4], [2; 4], 64).tcp(5070, 5060, from as u32, 1000);
        builder.write(&mut packet, &stream[from..to]).unwrap();
        packet
    };
    let frames = [udp(&message(1)), gtp(&sip_v6(2)), segment(0, 70), segment(70, stream.len())];
    let file = pcap(RAW, SECOND, &frames);
    let essence = |it: Packet| (it.time, it.from, it.to, it.transport, it.bytes);
    let original: Vec<_> = read(&file).0.into_iter().map(essence).collect();
    assert_eq!(original.last().unwrap().3, Transport::Tcp);
    for tap in ["OSI+layer+7", "IP"] {
        let Some(exported) = output_of(&format!("tshark -n -r IN -U {tap} -w -"), &file) else {
            return;
        };
        let (packets, coverage) = read(&exported);
        assert_eq!(coverage.notes(), [""; 0], "{tap}");
        assert_eq!(packets.into_iter().map(essence).collect::<Vec<_>>(), original, "{tap}");
    }
}

#[test]
fn an_exported_pdu_needs_addresses_and_says_nothing_of_ipsec() {
    let name = [0, 12, 0, 4, b's', b'i', b'p', 0];
    let addresses = [0, 20, 0, 4, 1, 1, 1, 1, 0, 21, 0, 4, 2, 2, 2, 2];
    let frames = [&name[..], &[&name[..], &addresses].concat()]
        .map(|tags| [tags, &[0; 4], &message(1)].concat());
    let (packets, coverage) = read(&pcap(EXPORTED_PDU, SECOND, &frames));
    assert_eq!(
        (packets.len(), packets[0].to, packets[0].protected),
        (1, ([2; 4], 5060).into(), None)
    );
    let note = "exported PDUs that lack the tags for their addresses: 1, first in frame 1";
    assert_eq!(coverage.notes(), [note]);
}

#[test]
fn what_could_hide_sip_is_named_with_its_first_frame() {
    let mut tls = Vec::new();
    let builder = PacketBuilder::ipv4([1; 4], [2; 4], 64).tcp(40_000, 5061, 1, 1000);
    builder.write(&mut tls, &[23, 3, 3, 0, 1, 0]).unwrap();
    let frames = [
        udp(&[0x80; 172]),
        // ICMP quotes the message that it refuses.
        ipv4(1, &[&[3, 3, 0, 0, 0, 0, 0, 0], &udp(&message(1))[..]].concat()),
        tls,
        ipv4(132, &[0; 28]),
        gtp(&ipv4(132, &[1; 28])),
        udp_to(5060, &[0xf8, 0, 0]),
        ipv4(115, &[0; 28]),
        udp_to(9060, &[b"HEP3\0\0", &message(1)[..]].concat()),
    ];
    let notes = [
        "TLS segments, which are not decrypted: 1, first in frame 3",
        "SCTP packets, which are not read: 2, first in frame 4",
        "SigComp messages, which are not decompressed: 1, first in frame 6",
        "packets of an unknown IP protocol (115): 1, first in frame 7",
        "packets with SIP text in an unknown wrapping or with no start line: 1, first in frame 8",
    ];
    let (found, coverage) = messages(RAW, &frames);
    assert_eq!((found.len(), coverage.notes()), (0, notes.map(String::from).into()));
}

#[test]
fn no_damaged_byte_of_a_tunnel_makes_the_reader_panic() {
    let n3 = udp_to(2152, &g_pdu(0x34, &[0, 0, 0, 0x85, 1, 0x10, 5, 0], &udp(&message(1))));
    let mpls = ethernet(0x8847, &[&[0, 2, 1, 64, 0, 0, 0, 0], &framed(&n3)[..]].concat());
    let erspan = ipv4(47, &[&[0, 0, 0x22, 0xeb, 0x20][..], &[0; 11], &mpls].concat());
    let frame = udp_to(37008, &[&[1, 0, 0, 1, 0, 10, 1, 5, 1], &framed(&erspan)[..]].concat());
    assert_eq!(messages(RAW, std::slice::from_ref(&frame)).0, [message(1)]);
    for (at, value) in (0..frame.len()).flat_map(|at| [0, 1, 0x60, 0xff].map(|value| (at, value))) {
        let mut frame = frame.clone();
        frame[at] = value;
        assert!(messages(RAW, &[frame]).0.len() <= 1);
    }
}
