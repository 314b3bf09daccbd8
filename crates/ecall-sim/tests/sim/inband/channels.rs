//! The MSD through SoX's codecs and effects, and through loss.

use std::process::Command;

use super::{Desk, Random};
use crate::serve::skip;

/// A file name and the options that make SoX write it in that codec.
const A_LAW: &str = "-e a-law line.wav";
const GSM: &str = "line.gsm";
const AMR_12_2: &str = "-C 7 line.amr-nb";
const AMR_4_75: &str = "-C 0 line.amr-nb";

fn has_sox() -> bool {
    let help = Command::new("sox").arg("-h").output();
    let found = help.is_ok_and(|help| String::from_utf8_lossy(&help.stdout).contains("amr-nb"));
    if !found {
        skip("SoX with AMR (sox, libsox-fmt-all) is not installed");
    }
    found
}

/// Sends a random MSD through `codec`, SoX's `effects` and `harm`, into `heard.wav`.
fn send(
    desk: &Desk,
    random: &mut Random,
    [mode, codec, effects]: [&str; 3],
    harm: impl Fn(&mut Random, &mut [i16]),
) -> String {
    let sox = |line: String| {
        let run = desk.run("sox", &line);
        assert_eq!(run.status, 0, "sox {line}: {}", run.stderr);
    };
    let msd = random.msd();
    desk.inband(&format!("encode {msd} sent.wav {mode}"), 0);
    sox(format!("-R sent.wav {codec} pad {}s {effects}", random.below(160)));
    sox(format!("-R {} -e signed -b 16 heard.wav", codec.rsplit(' ').next().unwrap()));
    let mut samples = desk.samples("heard.wav");
    harm(random, &mut samples);
    desk.write_samples("heard.wav", &samples);
    msd + "\n"
}

fn survives(codecs: &[&str], effects: &str, harm: impl Fn(&mut Random, &mut [i16])) {
    if !has_sox() {
        return;
    }
    let (desk, mut random) = (Desk::new(), Random(1));
    for codec in codecs {
        for mode in ["", "--robust"] {
            let msd = send(&desk, &mut random, [mode, codec, effects], &harm);
            assert_eq!(desk.inband("decode heard.wav", 0).stdout, msd, "{codec} {mode}");
        }
    }
}

/// Silences `percent` of the packets.
fn lose(percent: u16) -> impl Fn(&mut Random, &mut [i16]) {
    move |random, samples| {
        let lost = samples.chunks_mut(160).filter(|_| random.below(100) < percent);
        lost.for_each(|packet| packet.fill(0));
    }
}

#[test]
fn the_msd_survives_each_codec() {
    survives(&[A_LAW, GSM, AMR_12_2, AMR_4_75], "", |_, _| {});
}

#[test]
fn the_msd_survives_inversion() {
    survives(&[A_LAW, AMR_12_2], "vol -1", |_, _| {});
}

#[test]
fn the_msd_survives_20_db_less() {
    survives(&[A_LAW, GSM, AMR_12_2], "gain -20", |_, _| {});
}

#[test]
fn the_msd_survives_a_gap_of_60_ms_in_the_tone_the_preamble_or_the_data() {
    for start in [80, 1100, 3000] {
        survives(&[AMR_12_2], "", |_, samples| samples[start..start + 480].fill(0));
    }
}

#[test]
fn the_msd_survives_3_percent_packet_loss() {
    survives(&[A_LAW, GSM, AMR_12_2, AMR_4_75], "", lose(3));
}

#[test]
fn a_hopeless_line_gives_no_msd_rather_than_a_wrong_one() {
    if !has_sox() {
        return;
    }
    let (desk, mut random) = (Desk::new(), Random(2));
    let mut decoded = Vec::new();
    for percent in [10, 30, 50, 70, 90] {
        let after_sync = |random: &mut _, all: &mut [i16]| lose(percent)(random, &mut all[3200..]);
        let msd = send(&desk, &mut random, ["", AMR_4_75, ""], after_sync);
        let run = desk.run(env!("CARGO_BIN_EXE_ecall-sim"), "inband decode heard.wav");
        assert!([(0, &*msd), (1, "")].contains(&(run.status, &run.stdout)), "{percent}%");
        decoded.push(run.status == 0);
    }
    assert!(decoded.contains(&true) && decoded.contains(&false), "{decoded:?}");
}
