//! RTCP, hold and a change of codec.

use std::time::Duration;

use ecall_media::{Port, Session};
use ecall_sip::Random;
use ecall_sip::sdp::{Codec, Negotiator};

use crate::lab::{AMR_WB, Lab, PCMU, PEER_RTCP, SSRC, address, rms, rtp, stream, tone, word};

const SR: u8 = 200;
const RR: u8 = 201;

#[test]
fn a_report_tells_what_was_sent_and_what_was_lost() {
    let mut lab = Lab::new(PCMU, "");
    for n in (0..20).filter(|n| n % 4 != 1) {
        lab.receive(&rtp(SSRC, 65_530u16.wrapping_add(n), u32::from(n) * 160, &[0; 160]));
    }
    let theirs = [0x80c8_0006, SSRC, 0x1111_2222, 0x3333_4444, 0, 0, 0].map(u32::to_be_bytes);
    lab.session.receive(lab.now, Port::Rtcp, PEER_RTCP, theirs.as_flattened());
    let (start, mut sent) = (lab.now, Vec::new());
    while lab.reports.is_empty() {
        sent.extend(lab.send(&[0; 160]));
    }
    let ((at, report), last, count) = (&lab.reports[0], sent.last().unwrap(), sent.len() as u32);
    assert_eq!((report[0], report[1], word(report, 4)), (0x81, SR, word(last, 8)));
    assert_eq!([16, 20, 24].map(|at| word(report, at)), [word(last, 4), count, count * 160]);
    assert_eq!([28, 32, 36].map(|at| word(report, at)), [SSRC, 64 << 24 | 5, 65_549]);
    assert!((100..160).contains(&word(report, 40)), "the jitter of a burst");
    assert_eq!(word(report, 44), 0x2222_3333);
    assert_eq!(word(report, 48), ((*at - start).as_secs_f64() * 65_536.0) as u32);
}

#[test]
fn hold_stops_rtp_but_not_rtcp_and_the_stream_resumes_in_step() {
    let (mut lab, mut held) = (Lab::new(PCMU, ""), stream(PCMU, ""));
    (held.sending, held.receiving) = (false, false);
    let before = lab.send(&[0; 160]).unwrap();
    lab.session.update(&held);
    for n in 0..3000 {
        lab.receive(&rtp(SSRC, n, u32::from(n) * 160, &[0; 160]));
        assert_eq!((rms(&lab.play()), lab.send(&[0; 160])), (0.0, None));
    }
    assert_eq!(lab.session.statistics().concealed, 0);
    let types: Vec<u8> = lab.reports.iter().map(|(_, report)| report[1]).collect();
    assert_eq!(types[..8], [SR, SR, RR, RR, RR, RR, RR, RR]);
    for pair in lab.reports.windows(2) {
        assert!((2500..=7520).contains(&(pair[1].0 - pair[0].0).as_millis()));
    }

    lab.session.update(&stream(PCMU, ""));
    let after = lab.send(&[0; 160]).unwrap();
    assert_eq!(word(&after, 0).wrapping_sub(word(&before, 0)) as u16, 1);
    assert_eq!(word(&after, 4).wrapping_sub(word(&before, 4)), 3001 * 160);
    assert_eq!(after[1], 0x80 | 96);
}

#[test]
fn nothing_is_sent_to_the_unspecified_address() {
    let mut held = stream(PCMU, "");
    held.sending = false;
    held.remote_rtcp.set_ip([0; 4].into());
    let mut lab = Lab::of(&held);
    assert!(lab.send_all(&tone(8000, 500)).iter().all(Option::is_none) && lab.reports.is_empty());
}

#[test]
fn a_change_of_codec_keeps_the_ssrc_and_the_numbering() {
    let mut lab = Lab::new(PCMU, "");
    let before = lab.send(&[0; 160]).unwrap();
    lab.receive(&before);
    lab.session.update(&stream(AMR_WB, ""));
    assert_eq!((lab.session.sample_rate(), lab.play().len()), (16_000, 320));
    let packets = lab.send_all(&tone(16_000, 20));
    let after = packets[0].as_ref().unwrap();
    assert_eq!((word(after, 8), after.len()), (word(&before, 8), 12 + 61));
    assert_eq!(word(after, 0).wrapping_sub(word(&before, 0)) as u16, 1);
    assert!(rms(&lab.play_all(&packets)) > 4000.0);
}

#[test]
fn a_peer_that_moves_is_heard_at_its_new_address_only() {
    let (mut lab, mut moved) = (Lab::new(PCMU, ""), stream(PCMU, ""));
    lab.receive(&rtp(SSRC, 1, 0, &[0; 160]));
    moved.remote = address(6000);
    lab.session.update(&moved);
    lab.receive(&rtp(SSRC, 2, 160, &[0; 160]));
    lab.session.receive(lab.now, Port::Rtp, moved.remote, &rtp(1, 900, 0, &[0; 160]));
    let counts = lab.session.statistics();
    assert_eq!((counts.received, counts.foreign), (2, 1));
}

#[test]
fn rtp_and_rtcp_both_show_that_the_peer_is_there() {
    let mut lab = Lab::new(PCMU, "");
    assert_eq!(lab.session.last_heard(), None);
    lab.receive(&rtp(SSRC, 1, 0, &[0; 160]));
    assert_eq!(lab.session.last_heard(), Some(lab.now));
    lab.now += Duration::from_secs(9);
    lab.session.receive(lab.now, Port::Rtcp, PEER_RTCP, &[0x80, RR, 0, 1, 0, 0, 0, 1]);
    assert_eq!(lab.session.last_heard(), Some(lab.now));
}

#[test]
fn closing_says_bye_once_under_a_cname_from_the_seed() {
    let now = Lab::new(PCMU, "").now;
    let [one, other] = [1, 2].map(|seed| {
        let mut session = Session::new(&stream(PCMU, ""), [seed; 32]);
        session.send(now, &[]);
        let ssrc = word(&session.poll_transmit().unwrap().2, 8);
        session.close(now);
        let bye = session.poll_transmit().unwrap().2;
        assert_eq!([8, 4].map(|back| word(&bye, bye.len() - back)), [0x81cb_0001, ssrc]);
        session.close(now);
        session.send(now, &[]);
        assert_eq!(session.poll_transmit(), None);
        assert_eq!(bye[36..38], [1, 24]);
        bye[38..62].to_vec()
    });
    assert_ne!(one, other);

    let mut unused = Session::new(&stream(PCMU, ""), [1; 32]);
    unused.close(now);
    assert_eq!(unused.poll_transmit(), None);
}

#[test]
fn no_rtcp_is_sent_once_the_peer_has_turned_it_off() {
    let mut lab = Lab::new(PCMU, "\nb=RS:0\nb=RR:0");
    assert_eq!((0..1000).filter_map(|_| lab.send(&[0; 160])).count(), 1000);
    lab.session.close(lab.now);
    assert!(lab.reports.is_empty() && lab.session.poll_transmit().is_none());
}

#[test]
fn rtp_is_taken_from_one_port_of_the_peer_at_a_time() {
    let mut lab = Lab::new(PCMU, "");
    let mut number = 0;
    let mut is_taken = |after_ms, port| {
        let before = lab.session.statistics().foreign;
        number += 1;
        lab.now += Duration::from_millis(after_ms);
        let packet = rtp(SSRC, number, u32::from(number) * 160, &[0; 160]);
        lab.session.receive(lab.now, Port::Rtp, address(port), &packet);
        lab.session.statistics().foreign == before
    };
    assert!(!is_taken(0, 7000) && is_taken(20, 7000), "one stray packet is not a source");
    assert!(!is_taken(20, 8000) && !is_taken(20, 8000) && is_taken(20, 7000));
    assert!(
        !is_taken(500, 8000) && is_taken(20, 8000) && !is_taken(20, 7000),
        "after a silence another may take over"
    );
    assert!(
        !is_taken(20, 5000) && is_taken(20, 8000),
        "a lone packet of the negotiated port does not"
    );
    assert!(is_taken(20, 5000) && !is_taken(20, 8000), "but its stream always does");
    assert!(lab.send(&[0; 160]).is_some(), "and is still the one that we send to");
}

#[test]
fn dtmf_is_not_played_and_is_no_loss() {
    let offer = "v=0\nc=IN IP4 127.0.0.1\nm=audio 5000 RTP/AVP 96 101\na=rtpmap:96 PCMU/8000\n\
                 a=rtpmap:101 telephone-event/8000\n";
    let mut negotiator = Negotiator::new(address(4000), Codec::ALL, &mut Random::new([0; 32]));
    let mut lab = Lab::of(&negotiator.answer(offer.as_bytes()).unwrap().1);
    for number in 0..30 {
        let mut packet = rtp(SSRC, number, u32::from(number) * 160, &[0xff; 160]);
        if (10..20).contains(&number) {
            packet = rtp(SSRC, number, 1600, &[5, 10, 0, 160]);
            packet[1] = 101;
        }
        lab.receive(&packet);
        assert_eq!(rms(&lab.play()), 0.0);
    }
    let statistics = lab.session.statistics();
    assert_eq!((statistics.lost, statistics.foreign), (0, 0));
}
