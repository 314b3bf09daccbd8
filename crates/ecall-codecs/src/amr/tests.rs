//! The known-answer check, and the installed libraries on whatever a payload can hold.

use std::sync::Arc;

use ecall_media::codec::{BuiltInAmr, Codec, Decoder, Encoder, Error, Frame, Settings};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestRunner};

use super::binding::{Binding, Library, frame_type};
use super::known_answer::{check_decoder, check_encoder, encode, known_frames};

fn installed(library: Library) -> Option<Arc<Binding>> {
    // SAFETY: the tests trust the system's libraries.
    let binding = unsafe { Binding::open(library) }.inspect_err(|refusal| {
        assert!(std::env::var("CI").as_deref() != Ok("true"), "CI must not skip: {refusal}");
        eprintln!("SKIPPED: a C codec, because {} {refusal}", library.soname());
    });
    binding.ok().map(Arc::new)
}

/// The built-in codec, with each sample changed on its way in or out.
struct Altered(BuiltInAmr, Change);
type Change = fn(usize, i16) -> i16;

impl Encoder for Altered {
    fn encode(&mut self, audio: &[i16], settings: &Settings) -> Result<Frame, Error> {
        let audio: Vec<_> = audio.iter().enumerate().map(|(at, it)| self.1(at, *it)).collect();
        self.0.encode(&audio, settings)
    }
}

impl Decoder for Altered {
    fn decode(&mut self, frame: Option<&Frame>, audio: &mut [i16]) -> Result<(), Error> {
        self.0.decode(frame, audio)?;
        audio.iter_mut().enumerate().for_each(|(at, it)| *it = self.1(at, *it));
        Ok(())
    }
}

/// So the built-in decoder is not needed to judge them. If the signal is changed, this test writes
/// the new frames to the temporary folder.
#[test]
fn the_known_frames_are_those_of_the_installed_encoders() {
    let outdated = [Library::AmrWbEncoder, Library::Amr].map(|library| {
        let codec = library.codec();
        let frames = encode(codec, &mut installed(library)?.encoder().unwrap()).unwrap();
        assert!(frames.iter().any(|frame| frame.data().len() == 5), "the pause has no SID");
        (frames != known_frames(codec)).then(|| {
            let stored = |it: &Frame| [&[it.frame_type().index() << 3 | 4], it.data()].concat();
            let name = format!("tone.{}-frames", codec.name().to_lowercase());
            let path = std::env::temp_dir().join(name);
            std::fs::write(&path, frames.iter().flat_map(stored).collect::<Vec<_>>()).unwrap();
            path
        })
    });
    assert_eq!(outdated, [None, None]);
}

#[test]
fn a_harmless_difference_passes_and_a_harmful_one_does_not() {
    let changes: [(&str, Change, bool); 9] = [
        ("none", |_, it| it, true),
        ("fewer bits", |_, it| it & !31, true),
        ("faint noise", |at, it| it + (at * at % 17) as i16 - 8, true),
        ("1 dB less", |_, it| it - it / 9, true),
        ("1 dB more", |_, it| it + it / 8, true),
        ("silence", |_, _| 0, false),
        ("18 dB less", |_, it| it / 8, false),
        ("swapped bytes", |_, it| it.swap_bytes(), false),
        ("half of each frame", |at, it| if at % 160 < 80 { it } else { 0 }, false),
    ];
    for codec in [Codec::Amr, Codec::AmrWb] {
        for (name, change, passes) in changes {
            let altered = || Altered(BuiltInAmr::new(codec).unwrap(), change);
            assert_eq!(check_encoder(codec, &mut altered()).is_ok(), passes, "{codec:?} {name}");
            assert_eq!(check_decoder(codec, &mut altered()).is_ok(), passes, "{codec:?} {name}");
        }
    }
}

#[test]
fn the_c_code_is_given_no_frame_or_mode_of_another_codec() {
    let Some(binding) = installed(Library::Amr) else { return };
    let wide = &known_frames(Codec::AmrWb)[0];
    assert!(binding.decoder().unwrap().decode(Some(wide), &mut [0; 160]).is_err());
    for mode in [wide.frame_type(), frame_type(Codec::Amr, 8), frame_type(Codec::Amr, 200)] {
        assert!(binding.encoder().unwrap().encode(&[0; 160], &Settings::new(mode, true)).is_err());
    }
}

#[test]
fn a_stream_that_starts_with_a_loss_or_a_pause_starts_quietly() {
    for library in [Library::AmrWbDecoder, Library::Amr] {
        let Some(binding) = installed(library) else { continue };
        let sid = known_frames(library.codec()).into_iter().find(|frame| frame.data().len() == 5);
        for first in [None, Some(&sid.unwrap())] {
            let (mut decoder, mut audio) = (binding.decoder().unwrap(), [0; 320]);
            for frame in [first, None, None, None] {
                decoder.decode(frame, &mut audio).unwrap();
                let peak = audio.iter().map(|sample| sample.unsigned_abs()).max().unwrap();
                assert!(peak < 300, "{library:?} {first:?}: {peak}");
            }
        }
    }
}

/// Run it under valgrind to see a stray access that does not crash. `PROPTEST_CASES` makes it longer.
#[test]
fn the_decoders_take_any_frames_and_then_play_the_tone_again() {
    for library in [Library::AmrWbDecoder, Library::Amr] {
        let Some(binding) = installed(library) else { continue };
        let codec = library.codec();
        let bits = prop_oneof![4 => vec(any::<u8>(), 60), 1 => Just(vec![0; 60]), 1 => Just(vec![255; 60])];
        // Runs of one frame drive the decoder's predictors to their limits.
        let runs = vec((0..16_u8, bits, prop_oneof![4 => Just(1), 1 => 2..12]), 1..16);
        let config = ProptestConfig {
            rng_seed: RngSeed::Fixed(4867),
            failure_persistence: None,
            ..ProptestConfig::default()
        };
        let outcome = TestRunner::new(config).run(&runs, |runs| {
            let mut decoder = binding.decoder().unwrap();
            let mut audio = vec![0; codec.sample_rate() as usize / 50];
            for (index, bits, count) in runs {
                // A reserved type stands for a lost frame.
                let frame_type = frame_type(codec, index);
                let bits = frame_type.bits().map(|length| bits[..length.div_ceil(8)].to_vec());
                let frame = bits.map(|bits| Frame::new(frame_type, bits).unwrap());
                for _ in 0..count {
                    prop_assert!(decoder.decode(frame.as_ref(), &mut audio).is_ok());
                }
            }
            let mut level = 0;
            for frame in &known_frames(codec)[..12] {
                prop_assert!(decoder.decode(Some(frame), &mut audio).is_ok());
                level = audio.iter().map(|sample| sample.unsigned_abs()).max().unwrap();
            }
            prop_assert!(level > 1000, "the decoder has fallen silent: {level}");
            Ok(())
        });
        outcome.unwrap();
    }
}
