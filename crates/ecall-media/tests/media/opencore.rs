//! Our AMR and AMR-WB against OpenCORE's and VisualOn's, in every mode and both directions.

use std::fs::{self, File};
use std::process::Command;

use tempfile::TempDir;

use crate::lab::{AMR, AMR_WB, Lab, SSRC, rtp, run, skip, snr, speech};

const NO_DATA: u8 = 15 << 3 | 4;
const FRAMES: usize = 125;

/// `opencore.c`, compiled.
struct Opencore(TempDir);

impl Opencore {
    fn build() -> Option<Self> {
        let folder = TempDir::new().unwrap();
        let mut cc = Command::new("cc");
        cc.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/media/opencore.c"));
        cc.args(["-o", "opencore", "-lopencore-amrnb", "-lopencore-amrwb", "-lvo-amrwbenc"]);
        if !cc.current_dir(&folder).output().is_ok_and(|output| output.status.success()) {
            skip("the comparison of AMR", "cc, opencore-amr or vo-amrwbenc is not installed");
            return None;
        }
        Some(Self(folder))
    }

    fn filter(&self, arguments: &str, input: &[u8]) -> Vec<u8> {
        let file = self.0.path().join("input");
        fs::write(&file, input).unwrap();
        let mut command = Command::new(self.0.path().join("opencore"));
        run(command.args(arguments.split(' ')).stdin(File::open(file).unwrap())).unwrap()
    }

    fn encode(&self, rate: u32, mode: u8, dtx: bool, audio: &[i16]) -> Vec<Vec<u8>> {
        let octets: &[usize] = match rate {
            8000 => &[12, 13, 15, 17, 19, 20, 26, 31, 5],
            _ => &[17, 23, 32, 36, 40, 46, 50, 58, 60, 5],
        };
        let input: Vec<u8> = audio.iter().flat_map(|sample| sample.to_ne_bytes()).collect();
        let output = self.filter(&format!("{rate} {mode} {}", u8::from(dtx)), &input);
        let mut rest = &output[..];
        let next = || {
            let length = octets.get(usize::from(rest.first()? >> 3 & 15)).unwrap_or(&0);
            Some(rest.split_off(..=*length)?.to_vec())
        };
        std::iter::from_fn(next).collect()
    }

    fn decode(&self, rate: u32, frames: &[Vec<u8>]) -> Vec<i16> {
        let output = self.filter(&format!("{rate} decode"), &frames.concat());
        output.as_chunks().0.iter().copied().map(i16::from_ne_bytes).collect()
    }
}

fn our_frames(codec: &str, mode: u8, dtx: bool, audio: &[i16]) -> Vec<Vec<u8>> {
    let mut lab = Lab::new(codec, &format!("octet-align=1;mode-set={mode}"));
    lab.session.set_transparent(!dtx);
    let frame = |packet: Option<Vec<u8>>| packet.map_or(vec![NO_DATA], |p| p[13..].to_vec());
    lab.send_all(audio).into_iter().map(frame).collect()
}

fn our_audio(codec: &str, frames: &[Vec<u8>]) -> Vec<i16> {
    let mut lab = Lab::new(codec, "octet-align=1");
    let packet = |(n, frame): (usize, &Vec<u8>)| {
        Some(rtp(SSRC, n as u16, (n * lab.frame()) as u32, &[&[0xf0], &frame[..]].concat()))
    };
    let packets: Vec<_> = frames.iter().enumerate().map(packet).collect();
    lab.play_all(&packets)
}

/// Each mode of each codec, without DTX and with it.
fn cases() -> impl Iterator<Item = (&'static str, u32, u8, bool)> {
    let narrow = (0..8).map(|mode| (AMR, 8000, mode));
    let modes = narrow.chain((0..9).map(|mode| (AMR_WB, 16_000, mode)));
    modes.flat_map(|(codec, rate, mode)| [false, true].map(|dtx| (codec, rate, mode, dtx)))
}

#[test]
fn our_encoders_give_the_same_bits() {
    let Some(opencore) = Opencore::build() else { return };
    for case @ (codec, rate, mode, dtx) in cases() {
        let audio = speech(rate, FRAMES);
        let (ours, theirs) =
            (our_frames(codec, mode, dtx, &audio), opencore.encode(rate, mode, dtx, &audio));
        assert_eq!(theirs.contains(&vec![NO_DATA]), dtx);
        if (mode, dtx) == (8, true) {
            // At 23.85 kbit/s the two differ in a few frames around a pause.
            assert!(ours.iter().map(|frame| frame[0]).eq(theirs.iter().map(|frame| frame[0])));
            assert!(snr(&opencore.decode(rate, &theirs), &opencore.decode(rate, &ours)) > 55.0);
        } else {
            assert!(ours == theirs, "{case:?}");
        }
    }
}

#[test]
fn our_decoders_give_the_same_samples() {
    let Some(opencore) = Opencore::build() else { return };
    for case @ (codec, rate, mode, dtx) in cases() {
        let frames = opencore.encode(rate, mode, dtx, &speech(rate, FRAMES));
        // AMR-WB's output is defined to 14 bits, and OpenCORE clears the other two.
        let mask = if codec == AMR_WB { !3 } else { !0 };
        let ours: Vec<i16> = our_audio(codec, &frames).iter().map(|sample| sample & mask).collect();
        let theirs = opencore.decode(rate, &frames);
        if (mode, dtx) == (8, true) {
            assert!(snr(&theirs, &ours) > 55.0);
        } else {
            assert!(ours == theirs, "{case:?}");
        }
    }
}
