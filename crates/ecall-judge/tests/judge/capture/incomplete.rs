//! TCP messages that do not end where they say, and messages that are hard to recognise.

use std::time::Duration;

use ecall_judge::checks::Calls;
use ecall_judge::findings::Flaw;
use etherparse::PacketBuilder;

use super::{RAW, message, messages, pcap, read, udp};

const INCOMPLETE: Option<Flaw> = Some(Flaw::Incomplete);
const OK: &[u8] = b"SIP/2.0 200 OK\r\nl : 0\r\n\r\n";

enum Step<'a> {
    Ue(&'a [u8]),
    /// Sent by the UE, and not captured.
    Lost(&'a [u8]),
    Network(&'a [u8]),
    Fin,
    Reset,
    /// So many seconds with other traffic.
    Wait(usize),
}
use Step::{Fin, Lost, Network, Reset, Ue, Wait};

type Seen = (u64, Option<Flaw>, Vec<u8>);

/// The frame, flaw and bytes of each message, and the notes. Frames are a second apart.
fn play(steps: &[Step]) -> (Vec<Seen>, Vec<String>) {
    let (mut frames, mut up, mut down) = (Vec::new(), 1000, 5000);
    for step in steps {
        let ue = PacketBuilder::ipv4([1; 4], [2; 4], 64).tcp(9, 7, up, 1000).ack(down);
        let network = PacketBuilder::ipv4([2; 4], [1; 4], 64).tcp(7, 9, down, 1000).ack(up);
        let (builder, payload) = match *step {
            Ue(bytes) | Lost(bytes) => {
                up += bytes.len() as u32;
                (ue, bytes)
            }
            Network(bytes) => {
                down += bytes.len() as u32;
                (network, bytes)
            }
            Fin => (ue.fin(), &[][..]),
            Reset => (network.rst(), &[][..]),
            Wait(seconds) => {
                frames.resize(frames.len() + seconds, udp(&[0x80; 12]));
                continue;
            }
        };
        let mut frame = Vec::new();
        builder.write(&mut frame, payload).unwrap();
        frames.extend((!matches!(step, Lost(_))).then_some(frame));
    }
    let (packets, coverage) = read(&pcap(RAW, Duration::from_secs(1), &frames));
    assert!(packets.iter().all(|it| it.time.as_secs() + 1 == it.frame.unwrap()));
    (
        packets.into_iter().map(|it| (it.frame.unwrap(), it.flaw, it.bytes)).collect(),
        coverage.notes(),
    )
}

fn invite(length: &str, body: &str) -> Vec<u8> {
    format!("INVITE urn:service:sos SIP/2.0\r\nCSeq: 1 INVITE\r\n{length}\r\n{body}").into()
}

#[test]
fn a_wrong_length_flaws_its_message_and_costs_no_other() {
    let (next, long) = (message(2), "Content-Length: 9000\r\n");
    for length in [long, "l: 14\r\n", "l: 99999999999\r\n", "l: 3\r\n", "l: 0\r\n", "l: x\r\n", ""]
    {
        for body in ["v=0\r\ns=-\r\n", "no line end"] {
            let wrong = invite(length, body);
            let (seen, notes) = play(&[Ue(&wrong), Network(OK), Ue(&next)]);
            let expected = [(1, INCOMPLETE, wrong), (2, None, OK.into()), (3, None, next.clone())];
            assert_eq!((seen, notes), (expected.into(), vec![]), "{length:?} {body:?}");
        }
        let wrong = invite(length, "v=0\r\ns=-\r\n");
        let (seen, _) = play(&[Ue(&[&wrong[..], &next].concat()), Fin]);
        assert_eq!(seen, [(1, INCOMPLETE, wrong), (1, None, next.clone())], "{length:?}");
    }
}

#[test]
fn a_surplus_in_a_later_segment_belongs_to_its_message() {
    let head = invite("l: 0\r\n", "");
    let (seen, _) = play(&[Ue(&head), Network(OK), Ue(b"v=0\r\n")]);
    assert_eq!(seen[0], (1, INCOMPLETE, invite("l: 0\r\n", "v=0\r\n")));
}

#[test]
fn a_sender_that_stops_midway_leaves_an_incomplete_message() {
    let whole = message(1);
    for part in [&whole[..30], &whole[..70]] {
        for end in [Fin, Reset, Wait(5), Wait(60), Network(b"\r\n")] {
            assert_eq!(play(&[Ue(part), end]), (vec![(1, INCOMPLETE, part.into())], vec![]));
        }
        let (seen, _) = play(&[Ue(part), Network(OK), Wait(60), Network(OK)]);
        assert_eq!(seen.iter().map(|it| it.0).collect::<Vec<_>>(), [1, 2, 63]);
    }
    let ended = invite("l: 9000\r\n", "--b\r\n\r\n--b--\r\n");
    assert_eq!(play(&[Ue(&ended)]).0, [(1, INCOMPLETE, ended)]);
}

#[test]
fn what_the_capture_lost_is_a_note_and_no_flaw() {
    let (whole, next) = (message(1), message(2));
    let (first, rest) = whole.split_at(70);
    let cut = "SIP messages on TCP whose end was not captured: 1, first in frame 1";
    assert_eq!(play(&[Ue(first)]), (vec![], vec![cut.into()]));
    for end in [Fin, Network(OK), Ue(&next)] {
        let (seen, notes) = play(&[Ue(first), Lost(rest), end, Wait(60)]);
        assert!(seen.iter().all(|(_, flaw, _)| flaw.is_none()), "{seen:?}");
        assert!(notes.len() == 1 && notes[0].starts_with("gaps in TCP streams"), "{notes:?}");
    }
}

#[test]
fn a_right_stream_has_no_flaw_wherever_it_is_cut() {
    let sent = [
        invite("Content-Length:\r\n 5\r\n", "hello"),
        b"PRACK sip:a SIP/2.0\r\nReason: SIP;text=\"SIP/2.0 486 Busy\"\r\nl: 0\r\n\r\n".into(),
        invite("c: message/sipfrag\r\nl: 18\r\n", "SIP/2.0 200 OK\r\n\r\n"),
        invite("l: 22\r\n", "\r\nBYE sip:a SIP/2.0\r\nx"),
    ];
    let stream = [&sent[0][..], &sent[1], b"\r\n\r\n", &sent[2], &sent[3], b"\r\n"].concat();
    // The one cut that looks just like a wrong length: a start line first in a segment that goes on.
    let doubtful = stream.len() - 22;
    for at in (1..stream.len()).filter(|at| *at != doubtful) {
        let (seen, notes) = play(&[Ue(&stream[..at]), Ue(&stream[at..]), Fin]);
        let seen: Vec<_> = seen.into_iter().map(|(_, flaw, bytes)| (flaw, bytes)).collect();
        assert_eq!((seen, notes), (sent.clone().map(|it| (None, it)).into(), vec![]), "{at}");
    }
}

#[test]
fn a_message_over_the_limit_is_a_note_and_the_next_is_read() {
    let stream = [invite("l: 200000\r\n", &"x".repeat(200_000)), message(2)].concat();
    let (seen, notes) = play(&stream.chunks(30_000).map(Ue).collect::<Vec<_>>());
    assert_eq!(seen, [(7, None, message(2))]);
    assert_eq!(notes, ["SIP messages over the limit of 64 KiB: 1, first in frame 3"]);
}

#[test]
fn a_malformed_start_line_is_handed_up() {
    for line in [
        "INVITE urn:service:sos SIP/3.0",
        "INVITE urn:service:sos",
        "INVITE urn:service:sos HTTP/1.1",
        "invite\turn:service:sos  sip/2.0",
        "INVITE SIP/2.0",
        " INVITE urn:service:sos é SIP/2.0",
        "REINVITE urn:service:sos SIP/2.0",
        "SIP/2.0 20 OK",
        "SIP/2.0",
    ] {
        let bytes: Vec<u8> = format!("{line}\r\nVia: SIP/2.0/TCP a\r\nl: 0\r\n\r\n").into();
        assert_eq!(messages(RAW, &[udp(&bytes)]).0, std::slice::from_ref(&bytes), "{line}");
        assert_eq!(play(&[Ue(&bytes)]).0, [(1, None, bytes)], "{line}");
    }
}

#[test]
fn a_jumbled_stream_never_yields_more_than_it_held() {
    let (whole, long) = (message(1), invite("l: 90\r\n", ""));
    let parts =
        [&whole[..], &whole[..9], &whole[..40], &long, OK, b"\r\n", b"\n", b"x", b"SIP/2.0"];
    let mut seed = 1_u64;
    let mut below = |limit: usize| {
        seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (seed >> 33) as usize % limit
    };
    for _ in 0..1000 {
        let stream: Vec<u8> = (0..12).flat_map(|_| parts[below(parts.len())]).copied().collect();
        let mut steps = Vec::new();
        for segment in stream.chunks(1 + below(120)) {
            steps.push(if below(30) == 0 { Lost(segment) } else { Ue(segment) });
            steps.extend([Network(b""), Reset, Fin, Wait(33)].into_iter().nth(below(40)));
        }
        let (seen, _) = play(&steps);
        assert!(seen.iter().map(|(_, _, bytes)| bytes.len()).sum::<usize>() <= stream.len());
    }
}

#[test]
fn a_message_too_malformed_to_judge_gets_a_note() {
    let frames = [udp(OK), udp(b"SIP/2.0 OK\r\nCall-ID: 1\r\n\r\n")];
    let mut calls = Calls::default();
    for packet in read(&pcap(RAW, Duration::ZERO, &frames)).0 {
        calls.push(packet);
    }
    assert_eq!(calls.notes(), ["SIP messages too malformed to be judged: 1, first in frame 2"]);
}
