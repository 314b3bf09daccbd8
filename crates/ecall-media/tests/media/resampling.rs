//! Rate conversion, against tones computed at the other rate.

use std::f64::consts::TAU;

use ecall_media::Resampler;

/// 200 ms of a tone that is `delay` seconds late.
fn tone(hertz: f64, rate: u32, delay: f64) -> Vec<i16> {
    let at = |n| (TAU * hertz * (f64::from(n) / f64::from(rate) - delay)).sin();
    (0..rate / 5).map(|n| (20_000.0 * at(n)).round() as i16).collect()
}

fn in_frames(input: &[i16], from: u32, to: u32) -> Vec<i16> {
    let (mut resampler, mut output) = (Resampler::new(from, to), Vec::new());
    for (index, frame) in input.chunks(from as usize / 50).enumerate() {
        resampler.process(frame, &mut output);
        assert_eq!(output.len(), (index + 1) * to as usize / 50);
    }
    output
}

#[test]
fn a_tone_up_to_3600_hz_is_only_delayed() {
    for (from, to) in [(8000, 16_000), (16_000, 8000), (48_000, 8000), (8000, 44_100)] {
        for hertz in [100.0, 500.0, 800.0, 2100.0, 3600.0] {
            let output = in_frames(&tone(hertz, from, 0.0), from, to);
            let pairs = output.iter().zip(tone(hertz, to, 0.006)).skip(to as usize / 50);
            let error = pairs.map(|(got, wanted)| got.abs_diff(wanted)).max().unwrap();
            assert!(error < 20, "{hertz} Hz from {from} to {to} is off by {error}");
        }
    }
}

#[test]
fn what_the_lower_rate_cannot_hold_is_60_db_down() {
    for hertz in [4010.0, 5000.0, 7900.0] {
        let output = in_frames(&tone(hertz, 16_000, 0.0), 16_000, 8000);
        assert!(output[160..].iter().all(|sample| sample.abs() < 20), "{hertz} Hz");
    }
}

#[test]
fn equal_rates_copy() {
    let input = tone(3990.0, 8000, 0.0);
    assert_eq!(in_frames(&input, 8000, 8000), input);
}

#[test]
fn the_size_of_the_pieces_does_not_matter() {
    let input = tone(700.0, 44_100, 0.0);
    let (mut resampler, mut output) = (Resampler::new(44_100, 16_000), Vec::new());
    input.chunks(7).for_each(|piece| resampler.process(piece, &mut output));
    assert_eq!(output, in_frames(&input, 44_100, 16_000));
}
