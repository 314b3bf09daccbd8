//! Modes, mode requests, DTX and damaged frames (RFC 4867).

use crate::lab::{AMR, AMR_WB, Lab, SSRC, rms, rtp, speech, stream, tone, word};

const ALIGNED: &str = "octet-align=1";

/// Of an octet-aligned packet.
fn frame_type(packet: &[u8]) -> u8 {
    packet[13] >> 3 & 15
}

fn talker(rtpmap: &str, fmtp: &str) -> Lab {
    let mut lab = Lab::new(rtpmap, fmtp);
    lab.session.set_transparent(true);
    lab
}

#[test]
fn both_packings_carry_the_same_speech() {
    for (codec, rate) in [(AMR, 8000), (AMR_WB, 16_000)] {
        let audio = speech(rate, 50);
        let [efficient, aligned] = ["", ALIGNED]
            .map(|fmtp| Lab::new(codec, fmtp).play_all(&Lab::new(codec, fmtp).send_all(&audio)));
        assert!(efficient == aligned);
        assert!((0.7..1.1).contains(&(rms(&aligned) / rms(&audio))));
    }
}

#[test]
fn a_mode_request_is_followed_step_by_step_within_the_mode_set() {
    let mut lab = talker(AMR, "octet-align=1;mode-set=0,2,5,7");
    let mut number = 0;
    let mut modes_after = |request: u8| -> Vec<u8> {
        number += 1;
        lab.receive(&rtp(SSRC, number, u32::from(number) * 160, &[request << 4, 15 << 3 | 4]));
        lab.send_all(&tone(8000, 6)).iter().flatten().map(|packet| frame_type(packet)).collect()
    };
    assert_eq!(modes_after(15), [7; 6]);
    assert_eq!(modes_after(0), [5, 5, 2, 2, 0, 0]);
    assert_eq!(modes_after(4), [0; 6], "outside the mode set");
    assert_eq!(modes_after(12), [0; 6], "no mode at all");
    assert_eq!(modes_after(15), [2, 2, 5, 5, 7, 7]);
}

#[test]
fn heavy_loss_asks_for_a_lower_mode_until_it_ends() {
    for (codec, transparent, robust) in [(AMR, false, 2), (AMR_WB, false, 1), (AMR, true, 15)] {
        let (mut peer, mut lab) = (talker(codec, ALIGNED), Lab::new(codec, ALIGNED));
        lab.session.set_transparent(transparent);
        let audio = speech(lab.session.sample_rate(), 50);
        let mut requests = Vec::new();
        for (n, frame) in audio.chunks(lab.frame()).cycle().take(400).enumerate() {
            let packet = peer.send(frame).unwrap();
            if n >= 200 || n % 5 != 1 {
                lab.receive(&packet);
            }
            lab.play();
            requests.extend(lab.send(frame).map(|packet| packet[12] >> 4));
        }
        requests.dedup();
        assert_eq!(requests, if transparent { vec![15] } else { vec![15, robust, 15] });
    }
}

#[test]
fn several_frames_in_a_packet_sound_like_one_in_each() {
    let single = talker(AMR_WB, ALIGNED).send_all(&speech(16_000, 48));
    for count in [2, 3, 12] {
        let mut bundled = vec![None; 48];
        for (n, group) in single.chunks(count).enumerate() {
            let mut payload = vec![0xf0];
            payload.extend(group.iter().flatten().map(|packet| packet[13] | 0x80));
            payload[count] &= 0x7f;
            payload.extend(group.iter().flatten().flat_map(|packet| &packet[14..]));
            bundled[n * count] = Some(rtp(SSRC, n as u16, (n * count * 320) as u32, &payload));
        }
        let [one, many] = [&single, &bundled].map(|all| Lab::new(AMR_WB, ALIGNED).play_all(all));
        assert!(one == many, "{count} frames a packet");
    }
}

#[test]
fn a_pause_is_sent_as_sid_frames_and_heard_as_comfort_noise() {
    for (codec, rate, sid) in [(AMR, 8000, 8), (AMR_WB, 16_000, 9)] {
        let (audio, frame) = (speech(rate, 110), rate as usize / 50);
        let packets = Lab::new(codec, ALIGNED).send_all(&audio);
        let pause: Vec<u8> = packets[80..96].iter().flatten().map(|p| frame_type(p)).collect();
        assert_eq!(pause, [sid, sid]);
        let first = packets[0].as_ref().unwrap();
        let sent = packets.iter().enumerate().filter_map(|(n, p)| Some((n, p.as_ref()?)));
        for (count, (n, packet)) in sent.enumerate() {
            assert_eq!(word(packet, 0).wrapping_sub(word(first, 0)) as u16, count as u16);
            assert_eq!(word(packet, 4).wrapping_sub(word(first, 4)) as usize, n * frame);
            assert_eq!(packet[1] & 0x80 != 0, n == 0 || n == 100, "the marker of frame {n}");
        }

        let mut listener = Lab::new(codec, ALIGNED);
        let heard = listener.play_all(&packets);
        for noise in heard[80 * frame..96 * frame].chunks(frame) {
            assert!((5.0..60.0).contains(&rms(noise)), "{}", rms(noise));
        }
        let counts = listener.session.statistics();
        assert_eq!((counts.lost, counts.concealed, counts.late), (0, 0, 0));
    }
}

#[test]
fn a_session_that_turns_transparent_in_a_pause_sends_every_frame() {
    for codec in [AMR, AMR_WB] {
        let mut lab = Lab::new(codec, ALIGNED);
        let silence = vec![0; 30 * lab.frame()];
        assert!(lab.send_all(&silence).contains(&None));
        lab.session.set_transparent(true);
        let highest = if codec == AMR { 7 } else { 8 };
        assert!(lab.send_all(&silence).iter().all(|p| frame_type(p.as_ref().unwrap()) == highest));
    }
}

#[test]
fn lost_damaged_and_empty_frames_are_concealed() {
    let faults: [fn(&mut Option<Vec<u8>>); 3] = [
        |packet| *packet = None,
        |packet| packet.as_mut().unwrap()[13] &= !4,
        |packet| drop(packet.as_mut().unwrap().splice(13.., [15 << 3 | 4])),
    ];
    for (codec, rate) in [(AMR, 8000), (AMR_WB, 16_000)] {
        let sent = talker(codec, ALIGNED).send_all(&speech(rate, 30));
        let clean = Lab::new(codec, ALIGNED).play_all(&sent);
        for fault in faults {
            let (mut packets, mut lab) = (sent.clone(), Lab::new(codec, ALIGNED));
            fault(&mut packets[20]);
            let (heard, gap) = (lab.play_all(&packets), 20 * lab.frame()..21 * lab.frame());
            assert_eq!(lab.session.statistics().concealed, 1);
            assert!(heard[gap.clone()] != clean[gap.clone()]);
            assert!(rms(&heard[gap.clone()]) > 0.3 * rms(&clean[gap]));
        }
    }
}

#[test]
fn the_peer_may_send_an_agreed_codec_of_another_rate() {
    for (theirs, ours) in [(AMR, AMR_WB), (AMR_WB, AMR)] {
        let (mut agreed, mut peer) = (stream(theirs, ""), talker(theirs, ""));
        agreed.send_format = stream(ours, "").send_format;
        let mut lab = Lab::of(&agreed);
        let heard = lab.play_all(&peer.send_all(&tone(peer.session.sample_rate(), 60)));
        let second = &heard[10 * lab.frame()..];
        let cycles = second.windows(2).filter(|pair| pair[0] < 0 && pair[1] >= 0).count();
        assert!((438..=442).contains(&cycles), "{cycles} Hz");
    }
}
