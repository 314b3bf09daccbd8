//! What one end writes the other reads, over seeded random input.

use ecall_media::{Port, wav};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use crate::lab::{AMR, AMR_WB, Lab, PCMU, PEER_RTCP, SSRC, rms, rtp, word};

const G711: &[&str] = &[PCMU, "PCMA/8000"];

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 32,
        rng_seed: RngSeed::Fixed(3550),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn both_amr_packings_give_the_same_audio_in_any_mode(
        (codec, mode) in prop_oneof![(Just(AMR), 0..8), (Just(AMR_WB), 0..9)],
        audio in vec(-8000..8000_i16, 5 * 320),
    ) {
        let [efficient, aligned] = [0, 1].map(|aligned| {
            let fmtp = format!("mode-set={mode};octet-align={aligned}");
            let mut listener = Lab::new(codec, &fmtp);
            let heard = listener.play_all(&Lab::new(codec, &fmtp).send_all(&audio));
            (heard, listener.session.statistics().malformed)
        });
        prop_assert!(efficient == aligned && aligned.1 == 0 && rms(&aligned.0) > 100.0);
    }

    #[test]
    fn g711_keeps_each_sample_within_its_step_and_loses_no_more_a_second_time(
        codec in select(G711),
        audio in vec((any::<i16>(), 0..16).prop_map(|(sample, shift)| sample >> shift), 320),
    ) {
        let pass = |audio| Lab::new(codec, "").play_all(&Lab::new(codec, "").send_all(audio));
        let once = pass(&audio);
        prop_assert_eq!(once.len(), audio.len());
        for (&sent, &heard) in audio.iter().zip(&once) {
            prop_assert!(sent.abs_diff(heard) <= 8 + sent.unsigned_abs() / 30, "{sent} {heard}");
        }
        prop_assert_eq!(&pass(&once), &once);
    }

    #[test]
    fn a_report_counts_any_losses_and_its_time_comes_back_in_the_next(
        first: u16,
        arrives in vec(any::<bool>(), 0..50),
    ) {
        let (mut near, mut far) = (Lab::new(PCMU, ""), Lab::new(PCMU, ""));
        let arrives = [&[true][..], &arrives, &[true]].concat();
        for (n, _) in (0..).zip(&arrives).filter(|(_, arrives)| **arrives) {
            near.receive(&rtp(SSRC, first.wrapping_add(n), u32::from(n) * 160, &[0; 160]));
        }
        while near.reports.is_empty() {
            far.receive(&near.send(&[0; 160]).unwrap());
        }
        let report = &near.reports[0].1;
        let (expected, lost) = (arrives.len(), arrives.iter().filter(|it| !**it).count());
        prop_assert_eq!(word(report, 32) as usize, (lost * 256 / expected) << 24 | lost);
        prop_assert_eq!(word(report, 36) as usize, usize::from(first) + expected - 1);

        far.session.receive(far.now, Port::Rtcp, PEER_RTCP, report);
        while far.reports.is_empty() {
            far.send(&[0; 160]);
        }
        prop_assert_eq!(word(&far.reports[0].1, 44), word(report, 10));
    }

    #[test]
    fn a_wav_file_is_read_as_it_was_written(
        samples in vec(any::<i16>(), 0..500),
        rate in select(&[4000, 8000, 11_025, 16_000, 44_100, 384_000][..]),
    ) {
        prop_assert_eq!(wav::read(&wav::write(&samples, rate), rate), Ok(samples));
    }
}
