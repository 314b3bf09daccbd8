//! Reordering, loss, drift and jumps, on G.711 frames that each bear their number.

use codec_core::codecs::g711::{ulaw_compress, ulaw_expand};

use crate::lab::{Lab, PCMU, SSRC, rms, rtp, snr, tone};

const SILENT: [u8; 160] = [0xff; 160];

/// A loud, constant frame. The number shows modulo 64.
fn marked(n: u32) -> [u8; 160] {
    [n as u8 % 64; 160]
}

/// Both counters wrap early in each test.
fn numbered(n: u32, payload: &[u8]) -> Vec<u8> {
    rtp(SSRC, (n as u16).wrapping_sub(5), (n * 160).wrapping_sub(1000), payload)
}

fn packet(n: u32) -> Vec<u8> {
    numbered(n, &marked(n))
}

/// Plays `ticks` frames while packets arrive at their ticks. Gives the mark of each frame that was
/// neither silent nor concealed, with its tick.
fn listen(
    lab: &mut Lab,
    ticks: u32,
    packets: impl IntoIterator<Item = (u32, Vec<u8>)>,
) -> Vec<(u32, u32)> {
    let mut packets: Vec<_> = packets.into_iter().collect();
    packets.sort_by_key(|(tick, _)| *tick);
    let mut packets = packets.into_iter().peekable();
    let tick = |tick| {
        while let Some((_, packet)) = packets.next_if(|(due, _)| *due == tick) {
            lab.receive(&packet);
        }
        let concealed = lab.session.statistics().concealed;
        let mark = u32::from(ulaw_compress(lab.play()[159]));
        (mark < 64 && lab.session.statistics().concealed == concealed).then_some((tick, mark))
    };
    (0..ticks).filter_map(tick).collect()
}

fn marks(heard: &[(u32, u32)]) -> Vec<u32> {
    heard.iter().map(|(_, mark)| *mark).collect()
}

fn delayed(numbers: impl Iterator<Item = u32>, delay: u32) -> Vec<(u32, u32)> {
    numbers.map(|n| (n + delay, n % 64)).collect()
}

#[test]
fn packets_out_of_order_are_played_in_order_after_60_ms() {
    let mut lab = Lab::new(PCMU, "");
    let heard = listen(&mut lab, 53, (0..50).map(|n| (n + n % 2 * 3, packet(n))));
    assert_eq!(heard, delayed(0..50, 3));
    let counts = lab.session.statistics();
    assert_eq!((counts.received, counts.lost, counts.late, counts.concealed), (50, 0, 0, 0));
}

#[test]
fn duplicate_late_and_lost_packets_are_counted_and_not_played() {
    let mut lab = Lab::new(PCMU, "");
    let punctual = (0..50).filter(|n| ![20, 30].contains(n)).map(|n| (n, packet(n)));
    let odd = [(10, numbered(10, &marked(63))), (40, packet(12)), (28, packet(20))];
    let heard = listen(&mut lab, 53, punctual.chain(odd));
    assert_eq!(heard, delayed((0..50).filter(|n| ![20, 30].contains(n)), 3));
    let counts = lab.session.statistics();
    assert_eq!((counts.duplicate, counts.late, counts.lost, counts.concealed), (2, 1, 1, 2));
}

#[test]
fn g711_comes_through_at_any_packet_time() {
    let bytes: Vec<u8> = tone(8000, 120).into_iter().map(ulaw_compress).collect();
    let expected: Vec<i16> = bytes.iter().copied().map(ulaw_expand).collect();
    for length in [40, 80, 100, 160, 240, 480, 1920] {
        let mut lab = Lab::new(PCMU, "");
        let mut packets = bytes.chunks(length).enumerate().peekable();
        let mut heard = Vec::new();
        for tick in 0..123 {
            while let Some((n, payload)) = packets.next_if(|(n, _)| n * length <= tick * 160) {
                lab.receive(&rtp(SSRC, n as u16, (n * length) as u32, payload));
            }
            heard.extend(lab.play());
        }
        assert!(heard[480..] == expected, "{length} samples a packet");
    }
}

#[test]
fn a_lost_g711_frame_is_replaced_by_its_like_and_a_long_gap_fades() {
    let audio = tone(8000, 30);
    let mut packets = Lab::new(PCMU, "").send_all(&audio);
    packets[10] = None;
    packets[20..].fill(None);
    let heard = Lab::new(PCMU, "").play_all(&packets);
    assert!(snr(&audio[1600..1920], &heard[1600..1920]) > 15.0);
    assert_eq!(rms(&heard[23 * 160..]), 0.0);
}

#[test]
fn an_underrun_lengthens_the_delay_and_loses_nothing() {
    let mut lab = Lab::new(PCMU, "");
    let heard = listen(&mut lab, 60, (0..50).map(|n| (if n < 20 { n } else { n + 8 }, packet(n))));
    assert_eq!(heard, [delayed(0..20, 3), delayed(20..50, 8)].concat());
}

/// The first packets come in a burst, which leaves 200 ms too many in the buffer.
fn after_a_burst(lab: &mut Lab, silence: std::ops::Range<u32>) -> Vec<(u32, u32)> {
    let packet = |n| if silence.contains(&n) { numbered(n, &SILENT) } else { packet(n) };
    listen(lab, 520, (0..500).map(|n: u32| (n.saturating_sub(10), packet(n))))
}

#[test]
fn the_delay_shrinks_in_silence_only() {
    let heard = after_a_burst(&mut Lab::new(PCMU, ""), 400..450);
    assert_eq!(heard[..400], delayed(0..400, 3));
    assert_eq!(heard[400..], (450..500).map(|n| (n - 7, n % 64)).collect::<Vec<_>>());
}

#[test]
fn a_pause_within_an_inband_message_is_not_silence() {
    let heard = after_a_burst(&mut Lab::new(PCMU, ""), 400..406);
    assert_eq!(heard, delayed((0..400).chain(406..500), 3));
}

#[test]
fn late_packets_lengthen_the_delay_in_the_next_silence() {
    let mut lab = Lab::new(PCMU, "");
    let packet = |n| if (50..100).contains(&n) { numbered(n, &SILENT) } else { packet(n) };
    let heard = listen(&mut lab, 210, (0..200).map(|n| (n + n % 10 / 9 * 6, packet(n))));
    assert_eq!(heard[..45], delayed((0..50).filter(|n| n % 10 != 9), 3));
    assert_eq!(heard[45..], delayed(100..200, 8));
}

#[test]
fn a_transparent_session_keeps_its_delay_through_silence_loss_and_a_stall() {
    let mut lab = Lab::new(PCMU, "");
    lab.session.set_transparent(true);
    assert_eq!(after_a_burst(&mut lab, 400..450), delayed((0..400).chain(450..500), 3));

    let mut lab = Lab::new(PCMU, "");
    lab.session.set_transparent(true);
    let arrival = |n| if (20..28).contains(&n) { 28 } else { n };
    let heard = listen(&mut lab, 53, (0..50).filter(|n| *n != 10).map(|n| (arrival(n), packet(n))));
    assert_eq!(heard, delayed((0..10).chain(11..20).chain(25..50), 3));
}

#[test]
fn a_transparent_session_recovers_when_every_packet_is_late() {
    let mut lab = Lab::new(PCMU, "");
    lab.session.set_transparent(true);
    let heard = listen(&mut lab, 70, (0..50).map(|n| (if n < 20 { n } else { n + 8 }, packet(n))));
    assert_eq!(heard, [delayed(0..20, 3), delayed(30..50, 11)].concat());
}

#[test]
fn ten_minutes_of_clock_drift_lose_no_speech() {
    let talks = |n: &u32| n % 256 < 192;
    for per_mille in [998, 1002] {
        let mut lab = Lab::new(PCMU, "");
        let packet = |n| if talks(&n) { packet(n) } else { numbered(n, &SILENT) };
        let arrival = |n| n * per_mille / 1000;
        let heard = listen(&mut lab, 30_100, (0..30_000).map(|n| (arrival(n), packet(n))));
        let spoken: Vec<u32> = (0..30_000).filter(talks).collect();
        assert_eq!(heard.len(), spoken.len());
        for (n, (tick, mark)) in spoken.into_iter().zip(heard) {
            assert!(mark == n % 64 && tick - arrival(n) <= 5, "frame {n} at tick {tick}");
        }
    }
}

#[test]
fn a_fast_peer_that_never_pauses_is_at_most_half_a_second_behind() {
    let mut lab = Lab::new(PCMU, "");
    let heard = listen(&mut lab, 4000, (0..3000).map(|n| (n * 9 / 10, packet(n))));
    let (tick, mark) = *heard.last().unwrap();
    assert!(mark == 2999 % 64 && tick <= 2699 + 25, "{mark} at tick {tick}");
    assert!(heard.len() >= 2700 - 3);
}

#[test]
fn a_jump_in_timestamps_loses_nothing() {
    for jump in [8000, 1 << 31, 0u32.wrapping_sub(8000), 123_457] {
        let jumped =
            |n: u32| rtp(SSRC, n as u16, (n * 160).wrapping_add(n / 25 * jump), &marked(n));
        let heard = listen(&mut Lab::new(PCMU, ""), 53, (0..50).map(|n| (n, jumped(n))));
        assert_eq!(heard, delayed(0..50, 3), "by {jump}");
    }
}

#[test]
fn a_new_ssrc_or_numbering_is_followed_from_its_second_packet() {
    for (ssrc, jump) in [(1, 0), (SSRC, 20_000), (SSRC, 50_000), (SSRC, 0u16.wrapping_sub(10))] {
        let mut lab = Lab::new(PCMU, "");
        let packet = |n: u32| match n {
            ..25 => rtp(SSRC, n as u16, n * 160, &marked(n)),
            _ => rtp(ssrc, (n as u16).wrapping_add(jump), n * 160, &marked(n)),
        };
        let heard = listen(&mut lab, 53, (0..50).map(|n| (n, packet(n))));
        assert_eq!(marks(&heard), (0..25).chain(26..50).collect::<Vec<_>>(), "{ssrc}, {jump}");
        assert_eq!(lab.session.statistics().lost, 0);
    }
}

#[test]
fn a_second_source_does_not_displace_one_that_is_sending() {
    let mut lab = Lab::new(PCMU, "");
    let both = |n: u32| [(n, packet(n)), (n, rtp(1, n as u16, n * 160, &marked(63)))];
    assert_eq!(listen(&mut lab, 53, (0..50).flat_map(both)), delayed(0..50, 3));
    assert_eq!(lab.session.statistics().foreign, 50);
}
