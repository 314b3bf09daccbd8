//! WAV files, against SoX.

use std::process::Command;

use ecall_media::wav;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn has_sox() -> bool {
    let found = Command::new("sox").arg("--version").output().is_ok();
    if !found {
        assert!(std::env::var("CI").as_deref() != Ok("true"), "sox is not installed");
        eprintln!("SKIPPED: the comparison of WAV files, because sox is not installed");
    }
    found
}

/// What SoX prints, given a file called `in.wav`.
fn sox(input: &[u8], arguments: &str) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("in.wav"), input).unwrap();
    let mut command = Command::new("sox");
    let output =
        command.current_dir(&folder).arg("-D").args(arguments.split(' ')).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

fn read_by_sox(file: &[u8]) -> Vec<i16> {
    let raw = sox(file, "in.wav -t s16 -L -c 1 -r 8000 -");
    raw.as_chunks().0.iter().copied().map(i16::from_le_bytes).collect()
}

/// SoX writes these to a pipe, so their lengths are not filled in.
#[test]
fn every_usual_kind_reads_as_sox_reads_it() {
    if !has_sox() {
        return;
    }
    for kind in [
        "-r 8000 -c 1 -b 8",
        "-r 8000 -c 1 -e a-law",
        "-r 8000 -c 2 -e u-law",
        "-r 11025 -c 1 -b 16",
        "-r 16000 -c 6 -b 16",
        "-r 22050 -c 2 -b 32 -e signed",
        "-r 44100 -c 2 -b 24",
        "-r 48000 -c 2 -b 32 -e float",
        "-r 96000 -c 1 -b 64 -e float",
    ] {
        let file = sox(&[], &format!("-n {kind} -t wav - synth 0.2 sine 440 sine 3000 vol 0.7"));
        let (ours, theirs) = (wav::read(&file, 8000).unwrap(), read_by_sox(&file));
        assert!(ours.len().abs_diff(1600) <= 1, "{kind}: {} samples", ours.len());
        let error = (100..1500).map(|n| ours[n].abs_diff(theirs[n])).max().unwrap();
        assert!(error < 12, "{kind} is off by {error}");
    }
    let file = sox(&[], "-n -r 8000 -e ima-adpcm -t wav - synth 0.2 sine 440");
    assert!(wav::read(&file, 8000).unwrap_err().to_string().starts_with("holds ADPCM"));
}

#[test]
fn sox_reads_what_we_write() {
    let samples = [0, 1, -1, i16::MAX, i16::MIN];
    if has_sox() {
        assert_eq!(read_by_sox(&wav::write(&samples, 8000)), samples);
    }
}

#[test]
fn other_chunks_and_a_length_of_zero_do_no_harm() {
    let file = wav::write(&[1, 2, 3], 8000);
    let odd = b"LIST\x03\0\0\0abc\0";
    assert_eq!(wav::read(&[&file[..12], odd, &file[12..], odd].concat(), 8000).unwrap(), [1, 2, 3]);
    assert_eq!(wav::read(&[&file[..40], &[0; 4], &file[44..]].concat(), 8000).unwrap(), [1, 2, 3]);
}

#[test]
fn a_refusal_names_the_cause() {
    let file = wav::write(&[1, 2, 3], 8000);
    for (bytes, cause) in [
        (Vec::new(), "it is empty"),
        (b"ID3\x04 and so on".to_vec(), "it is MP3"),
        (file[..30].to_vec(), "no whole \"fmt \" chunk"),
        (file[..40].to_vec(), "no whole \"data\" chunk"),
        ([&file[..22], &[0; 2], &file[24..]].concat(), "0 channels"),
        (wav::write(&[], 0), "rate of 0 Hz"),
        (vec![0; wav::MAX_LEN + 1], "limit of 64 MiB"),
    ] {
        let message = wav::read(&bytes, 8000).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
    let long = wav::write(&vec![0; 6 << 20], 4000);
    let message = wav::read(&long, 48_000).unwrap_err().to_string();
    assert_eq!(message, "is too long; at 48000 Hz the limit is 23 minutes");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_header_never_panics_or_inflates(at in 0..44_usize, byte: u8, len in 40..108_usize) {
        let mut file = wav::write(&[1000; 32], 8000);
        file[at] = byte;
        prop_assert!(wav::read(&file[..len], 8000).unwrap_or_default().len() <= 64);
    }
}
