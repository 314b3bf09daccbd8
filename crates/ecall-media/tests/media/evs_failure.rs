//! An EVS codec that stops working leaves the call to AMR-WB, which the AMR-WB IO mode carries.

use ecall_media::Session;
use ecall_media::codec::{Codec, Decoder, Encoder, Error, Frame, FrameType, Settings};

use crate::codec_sets::CODECS;
use crate::evs_lab::frame;
use crate::lab::{Lab, SSRC, rms, rtp, stream_of, tone};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Health {
    Works,
    Fails,
    Panics,
    DoesNotStart,
    /// The decoder fails on frames of 7.2 kbit/s alone.
    FailsOnSomeFrames,
}

impl Health {
    fn start(self) -> Result<Box<Self>, Error> {
        if self == Self::DoesNotStart { Err("no licence".into()) } else { Ok(self.into()) }
    }

    fn work(self) -> Result<(), Error> {
        assert_ne!(self, Self::Panics);
        if self == Self::Fails { Err("no licence".into()) } else { Ok(()) }
    }
}

impl Encoder for Health {
    fn encode(&mut self, _: &[i16], settings: &Settings) -> Result<Frame, Error> {
        self.work().map(|()| frame(settings.mode))
    }
}

impl Decoder for Health {
    fn decode(&mut self, frame: Option<&Frame>, audio: &mut [i16]) -> Result<(), Error> {
        let is_7_2 = frame.is_some_and(|it| it.frame_type() == FrameType::Evs(1));
        if *self == Self::FailsOnSomeFrames && is_7_2 {
            return Err("bad bits".into());
        }
        self.work().map(|()| audio.fill(1000))
    }
}

fn lab(fmtp: &str, encoder: Health, decoder: Health) -> Lab {
    let mut codecs = CODECS.clone();
    codecs.supply_encoder(Codec::Evs, 32_000, move |_| Ok(encoder.start()?)).unwrap();
    codecs.supply_decoder(Codec::Evs, 32_000, move |_| Ok(decoder.start()?)).unwrap();
    let stream = stream_of(&[Codec::Evs], "EVS/16000", fmtp);
    Lab { session: Session::with_codecs(&stream, [7; 32], codecs), ..Lab::of(&stream) }
}

#[test]
fn sound_passes_both_ways_between_two_ends_whose_codecs_have_failed() {
    let tone = tone(32_000, 1);
    for fault in [Health::Fails, Health::Panics, Health::DoesNotStart] {
        for fmtp in ["bw=swb", "hf-only=1", "cmr=-1", "evs-mode-switch=1", "mode-set=0,1,2"] {
            let (mut one, mut other) = (lab(fmtp, fault, fault), lab(fmtp, fault, fault));
            let mut heard = [Vec::new(), Vec::new()];
            for _ in 0..25 {
                one.send(&tone).inspect(|packet| other.receive(packet));
                other.send(&tone).inspect(|packet| one.receive(packet));
                heard = [one.play(), other.play()];
            }
            for audio in heard {
                let level = rms(&audio) / rms(&tone);
                assert!((0.5..1.5).contains(&level), "{fault:?} {fmtp}: {level}");
            }
        }
    }
}

#[test]
fn a_failed_encoder_keeps_to_the_mode_set_whatever_the_peer_asks_for() {
    let mut lab = lab("hf-only=1;mode-set=0,1,2", Health::Fails, Health::Works);
    let tone = tone(32_000, 1);
    assert_eq!(lab.send_all(&tone.repeat(5)), [const { None }; 5]);
    for number in 0..4 {
        // A request for the primary mode at 13.2 kbit/s.
        lab.receive(&rtp(SSRC, number, u32::from(number) * 320, &[0xa4, 0x0f]));
        assert_eq!(lab.send(&tone).unwrap()[12..14], [0x92, 0x32]);
    }
}

#[test]
fn a_failed_decoder_asks_for_the_io_mode_and_still_serves_a_peer_that_does_not_follow() {
    for fmtp in ["hf-only=1", "hf-only=1;cmr=-1"] {
        let mut lab = lab(fmtp, Health::Works, Health::FailsOnSomeFrames);
        let packet = |number: u16| {
            let index = if number < 5 { 1 } else { 4 };
            let payload = [&[index], frame(FrameType::Evs(index)).data()].concat();
            Some(rtp(SSRC, number, u32::from(number) * 320, &payload))
        };
        assert_eq!(lab.send(&[1000; 640]).unwrap()[12], 0x06, "{fmtp}");
        let heard = lab.play_all(&(0..10).map(packet).collect::<Vec<_>>());
        assert_eq!(heard[9 * 640..], [1000; 640], "{fmtp}");
        assert_eq!(lab.send(&[1000; 640]).unwrap()[12..14], [0x98, 0x38], "{fmtp}");
    }
}
