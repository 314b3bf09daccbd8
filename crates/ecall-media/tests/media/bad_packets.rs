//! Foreign, malformed and random packets, and a host that does not keep up.

use ecall_media::Port;
use ecall_sip::Random;

use crate::lab::{AMR, AMR_WB, Lab, PCMU, PEER, PEER_RTCP, SSRC, address, rms, rtp, speech};

#[test]
fn foreign_packets_are_counted_and_not_played() {
    let mut lab = Lab::new(PCMU, "");
    let mut packet = rtp(SSRC, 1, 0, &[0; 160]);
    for from in [address(5002), PEER_RTCP, "127.0.0.2:5000".parse().unwrap()] {
        lab.session.receive(lab.now, Port::Rtp, from, &packet);
    }
    lab.session.receive(lab.now, Port::Rtcp, PEER, &[0x80, 201, 0, 1, 0, 0, 0, 1]);
    packet[1] = 97;
    assert_eq!(rms(&lab.play_all(&[Some(packet)])), 0.0);
    assert_eq!((lab.session.statistics().foreign, lab.session.last_heard()), (5, None));
}

#[test]
fn malformed_packets_are_counted_and_not_played() {
    let good = Lab::new(AMR, "octet-align=1").send(&speech(8000, 1)).unwrap();
    let with = |at: usize, byte| [&good[..at], &[byte], &good[at + 1..]].concat();
    let bad = [
        vec![],
        good[..12].to_vec(),
        good[..good.len() - 1].to_vec(),
        [&good[..], &[0]].concat(),
        with(0, 0x40),
        with(0, 0x8f),
        with(13, 12 << 3 | 4),
        rtp(SSRC, 1, 0, &[0xfc; 40]),
    ];
    let mut lab = Lab::new(AMR, "octet-align=1");
    assert_eq!(rms(&lab.play_all(&bad.map(Some))), 0.0);
    for bad in [&[][..], &[0x80, 201, 0, 9, 0, 0, 0, 1], &[0x81, 203, 0, 1, 0, 0, 0, 1]] {
        lab.session.receive(lab.now, Port::Rtcp, PEER_RTCP, bad);
    }
    assert_eq!((lab.session.statistics().malformed, lab.session.last_heard()), (11, None));

    let mut lab = Lab::new(PCMU, "");
    lab.receive(&rtp(SSRC, 1, 0, &[]));
    lab.receive(&rtp(SSRC, 2, 0, &[0; 6000]));
    assert_eq!(lab.session.statistics().malformed, 2);
}

#[test]
fn the_voice_returns_after_any_garbage() {
    let mut random = Random::new([9; 32]);
    let mut below = |limit: usize| random.number() as usize % limit;
    for (codec, fmtp) in [(PCMU, ""), (AMR, ""), (AMR, "octet-align=1"), (AMR_WB, "")] {
        let (mut peer, mut lab) = (Lab::new(codec, fmtp), Lab::new(codec, fmtp));
        let audio = speech(lab.session.sample_rate(), 250);
        let mut samples: Vec<_> = peer.send_all(&audio).into_iter().flatten().collect();
        samples.extend(peer.reports.iter().map(|(_, report)| report.clone()));
        for n in 0..5000u16 {
            let mut packet = samples[below(samples.len())].clone();
            let (port, from) =
                if packet[1] == 200 { (Port::Rtcp, PEER_RTCP) } else { (Port::Rtp, PEER) };
            if port == Port::Rtp {
                let timestamp = u32::from(n) * lab.frame() as u32 + below(3000) as u32;
                packet = rtp(SSRC, n, timestamp, &packet[12..]);
            }
            for _ in 0..below(8) {
                let at = below(packet.len());
                packet[at] = below(256) as u8;
            }
            packet.truncate(below(2000));
            lab.session.set_transparent(n % 1000 > 800);
            lab.session.receive(lab.now, port, from, &packet);
            assert_eq!(lab.play().len(), lab.frame());
            if n % 50 == 0 {
                lab.now += std::time::Duration::from_secs(1);
                lab.send(&audio[..below(400)]);
            }
        }
        lab.session.set_transparent(false);
        let heard = lab.play_all(&peer.send_all(&audio));
        assert!(
            (0.7..1.2).contains(&(rms(&heard[heard.len() / 5..]) / rms(&audio[audio.len() / 5..])))
        );
    }
}

#[test]
fn queues_are_bounded_when_the_host_stalls() {
    let mut lab = Lab::new(PCMU, "");
    for n in 0..1000 {
        lab.receive(&rtp(SSRC, n, u32::from(n) * 160, &[0; 160]));
        lab.session.send(lab.now, &[0; 160]);
    }
    assert_eq!(std::iter::from_fn(|| lab.session.poll_transmit()).count(), 16);
    let audible = (0..1000).filter(|_| rms(&lab.play()) > 0.0).count();
    assert!((1..30).contains(&audible), "{audible} frames");
}
