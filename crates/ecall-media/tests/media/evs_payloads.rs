//! EVS payloads that are laid out here from the tables of TS 26.445 A.2, read and written.

use ecall_media::codec::FrameType::{AmrWb, Evs};
use ecall_media::codec::{Frame, FrameType};
use ecall_sip::Random;

use crate::evs_lab::{EvsLab, IO_BITS, PRIMARY_BYTES, RATES, frame};
use crate::lab::word;

fn data(frame_type: FrameType) -> Vec<u8> {
    frame(frame_type).data().to_vec()
}

/// Three bits of request, the frame from its second bit on, its first bit, and zeros.
fn compact_io(request: &str, mode: u8) -> Vec<u8> {
    let bits: String = data(AmrWb(mode)).iter().map(|byte| format!("{byte:08b}")).collect();
    let text = format!("{request}{}{}0000000", &bits[1..IO_BITS[usize::from(mode)]], &bits[..1]);
    (0..text.len() / 8).map(|at| u8::from_str_radix(&text[8 * at..][..8], 2).unwrap()).collect()
}

fn read(fmtp: &str, payload: &[u8], count: usize) -> Vec<Option<Frame>> {
    let mut evs = EvsLab::new(fmtp);
    evs.receive(payload);
    evs.decode(count)
}

#[test]
fn every_primary_frame_is_read_in_both_formats() {
    for (index, bytes) in (0..).zip(PRIMARY_BYTES) {
        let (data, expected) = (data(Evs(index)), [Some(frame(Evs(index)))]);
        assert_eq!(data.len(), bytes);
        assert_eq!(read("", &data, 1), expected);
        assert_eq!(read("hf-only=1", &[&[index], &data[..]].concat(), 1), expected);
        assert_eq!(
            read("", &[&[0xff, index], &data[..], &[0; 2][..usize::from(index == 1)]].concat(), 1),
            expected
        );
    }
}

#[test]
fn every_io_frame_is_read_in_both_formats() {
    for mode in 0..=9 {
        let expected = [Some(frame(AmrWb(mode)))];
        let header_full = [&[0xff, 0x30 | mode], &data(AmrWb(mode))[..]].concat();
        assert_eq!(read("hf-only=1", &header_full, 1), expected);
        // The silence descriptor has seven bytes, like a frame of 2.8 kbit/s, and no compact form.
        let shortest = if mode == 9 { header_full } else { compact_io("111", mode) };
        assert_eq!(read("", &shortest, 1), expected);
    }
}

#[test]
fn a_packet_may_hold_frames_of_both_modes_and_gaps() {
    // 13.2, SPEECH_LOST, a damaged IO frame of 6.6, NO_DATA, a silence descriptor and NO_DATA.
    let header = [0xff, 0x44, 0x4e, 0x60, 0x4f, 0x4c, 0x0f];
    let payload = [&header[..], &data(Evs(4)), &data(AmrWb(0)), &data(Evs(12))].concat();
    let seen: Vec<_> = read("", &payload, 6)
        .iter()
        .map(|it| it.as_ref().map(|it| (it.frame_type(), it.data().to_vec(), it.is_damaged())))
        .collect();
    let got = |frame_type, is_damaged| Some((frame_type, data(frame_type), is_damaged));
    let expected = [
        got(Evs(4), false),
        None,
        got(AmrWb(0), true),
        None,
        got(Evs(12), false),
        got(Evs(15), false),
    ];
    assert_eq!(seen, expected);
}

#[test]
fn malformed_payloads_are_counted_and_not_decoded() {
    let frames = |count: usize| [vec![0x4f; count - 1], vec![0x0f]].concat();
    let mut evs = EvsLab::new("hf-only=1");
    let short = [&[0x04], &data(Evs(4))[1..]].concat();
    // Empty, with no entry, with no last entry, with two requests, and with reserved types.
    let bad: [&[u8]; 8] =
        [&[], &[0xff], &[0x4f], &[0xff, 0x8f], &[0x0d], &[0xff, 0x3a], &short, &frames(33)];
    bad.iter().for_each(|payload| evs.receive(payload));
    assert_eq!((evs.decode(8), evs.lab.session.statistics().malformed), (vec![], 8));
    evs.receive(&frames(32));
    assert_eq!(evs.lab.session.statistics().received, 1);
}

#[test]
fn every_primary_rate_is_sent_in_both_formats_under_a_clock_of_16_khz() {
    for (index, rate) in (0..).zip(RATES) {
        let data = data(Evs(index));
        let mut compact = EvsLab::new(&format!("br={rate}"));
        let (first, second) = (compact.talk(), compact.talk());
        assert_eq!((&first[12..], first[1], second[1]), (&data[..], 0x80 | 96, 96));
        assert_eq!(word(&second, 4).wrapping_sub(word(&first, 4)), 320);
        let header_full = EvsLab::new(&format!("br={rate};hf-only=1")).talk();
        assert_eq!(header_full[12..], [&[index], &data[..]].concat());
    }
}

#[test]
fn every_io_mode_is_sent_in_both_formats() {
    for mode in 0..9 {
        let fmtp = format!("evs-mode-switch=1;mode-set={mode}");
        assert_eq!(EvsLab::new(&fmtp).talk()[12..], compact_io("111", mode));
        let header_full = EvsLab::new(&format!("{fmtp};hf-only=1")).talk();
        assert_eq!(header_full[12..], [&[0xff, 0x30 | mode], &data(AmrWb(mode))[..]].concat());
    }
    let sid = EvsLab::new("evs-mode-switch=1").pause();
    assert_eq!(sid[12..], [&[0xff, 0x39], &data(AmrWb(9))[..]].concat());
}

#[test]
fn a_header_full_payload_of_a_compact_size_is_padded_unless_no_other_format_is_in_use() {
    // A frame of 7.2 kbit/s with a request has the 20 bytes of a compact one of 8 kbit/s.
    let bare = [&[0xff, 0x01], &data(Evs(1))[..]].concat();
    assert_eq!(EvsLab::new("br=7.2;cmr=1").talk()[12..], [&bare[..], &[0]].concat());
    assert_eq!(EvsLab::new("br=7.2;cmr=1;hf-only=1").talk()[12..], bare);
    assert_eq!(EvsLab::new("hf-only=1").pause()[12..], [&[0x0c], &data(Evs(12))[..]].concat());
    assert_eq!(read("hf-only=1", &bare, 1), [Some(frame(Evs(1)))]);
}

#[test]
fn no_payload_causes_a_panic_or_a_mode_that_was_not_agreed() {
    let mut random = Random::new([5; 32]);
    for fmtp in ["", "hf-only=1"] {
        let mut evs = EvsLab::new(&format!("br=7.2-13.2;bw=wb-swb;mode-set=1,2;{fmtp}"));
        for length in (0..6000).map(|n| n % 400) {
            let payload: Vec<u8> = (0..length).map(|_| random.number() as u8).collect();
            evs.receive(&payload);
            assert_eq!(evs.lab.play().len(), 640);
            let settings = evs.next_settings();
            let allowed = matches!(
                (settings.mode, settings.bandwidth),
                (Evs(1..=4) | AmrWb(1 | 2), 8000) | (Evs(3 | 4), 16_000)
            );
            assert!(allowed, "{settings:?}");
        }
        let counts = evs.lab.session.statistics();
        assert!(counts.received > 500 && counts.malformed > 500, "{counts:?}");
    }
}
