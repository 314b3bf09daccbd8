//! Codecs that the program supplies: at other sample rates, and with every kind of fault.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use ecall_media::codec::{
    BuiltInAmr, Codec, Codecs, Decoder, Encoder, Error, Frame, FrameType, Settings,
};
use ecall_media::{Resampler, Session};

use crate::lab::{AMR_WB, Lab, rms, stream, tone, word};

type Fault = fn() -> Result<Frame, Error>;

/// Panics without the usual report, of which hundreds would hide a real failure in the tests' output.
fn panic_quietly(message: &'static str) -> ! {
    std::panic::resume_unwind(Box::new(message))
}

/// The first two suit a decoder too.
const FAULTS: [Fault; 7] = [
    || Err("a bad frame".into()),
    || panic_quietly("a bad frame"),
    || Frame::new(FrameType::AmrWb(8), vec![0; 59]),
    || Frame::new(FrameType::AmrWb(11), Vec::new()),
    || Frame::new(FrameType::AmrWb(0), vec![0; 17]),
    || Frame::new(FrameType::Amr(8), vec![0; 5]),
    || Frame::new(FrameType::AmrWb(14), Vec::new()),
];

/// AMR-WB at any sample rate, with a fault on some frames. It panics when it is dropped.
struct Supplied {
    amr: BuiltInAmr,
    resampler: Resampler,
    /// The frames that all instances have been given.
    calls: Arc<AtomicUsize>,
    fails_on: fn(usize) -> bool,
    fault: Fault,
}

impl Supplied {
    fn fault(&self) -> Option<Result<Frame, Error>> {
        (self.fails_on)(self.calls.fetch_add(1, Relaxed)).then(self.fault)
    }
}

impl Encoder for Supplied {
    fn encode(&mut self, audio: &[i16], settings: &Settings) -> Result<Frame, Error> {
        let mut converted = Vec::new();
        self.resampler.process(audio, &mut converted);
        let frame = self.amr.encode(&converted, settings);
        self.fault().unwrap_or(frame)
    }
}

impl Decoder for Supplied {
    fn decode(&mut self, frame: Option<&Frame>, audio: &mut [i16]) -> Result<(), Error> {
        let (mut decoded, mut converted) = ([0; 320], Vec::new());
        self.amr.decode(frame, &mut decoded)?;
        self.resampler.process(&decoded, &mut converted);
        audio.copy_from_slice(&converted);
        self.fault().transpose().map(drop)
    }
}

impl Drop for Supplied {
    fn drop(&mut self) {
        panic_quietly("a bad end");
    }
}

fn lab_with(codecs: Codecs) -> Lab {
    let session = Session::with_codecs(&stream(AMR_WB, ""), [7; 32], codecs);
    Lab { session, ..Lab::new(AMR_WB, "") }
}

/// A session whose encoder and decoder have these rates, and the count of their frames.
fn lab(rates: [u32; 2], fails_on: fn(usize) -> bool, fault: Fault) -> (Lab, Arc<AtomicUsize>) {
    let (mut codecs, calls) = (Codecs::default(), Arc::<AtomicUsize>::default());
    let counted = calls.clone();
    let make = move |from, to| {
        let (amr, resampler) = (BuiltInAmr::new(Codec::AmrWb).unwrap(), Resampler::new(from, to));
        Box::new(Supplied { amr, resampler, calls: counted.clone(), fails_on, fault })
    };
    let ([input, output], make_too) = (rates, make.clone());
    codecs.supply_encoder(Codec::AmrWb, input, move |_| Ok(make(input, 16_000))).unwrap();
    codecs.supply_decoder(Codec::AmrWb, output, move |_| Ok(make_too(16_000, output))).unwrap();
    (lab_with(codecs), calls)
}

fn packets(frames: usize) -> Vec<Option<Vec<u8>>> {
    Lab::new(AMR_WB, "").send_all(&tone(16_000, frames))
}

/// Checks the level and the pitch of the last 200 ms.
#[track_caller]
fn assert_ends_in_the_tone(heard: &[i16], rate: u32) {
    let end = &heard[heard.len() - rate as usize / 5..];
    let periods = end.windows(2).filter(|pair| pair[0] < 0 && pair[1] >= 0).count();
    assert!((4500.0..6500.0).contains(&rms(end)) && (87..=90).contains(&periods), "{periods}");
}

fn unsent(packets: &[Option<Vec<u8>>]) -> Vec<usize> {
    (0..packets.len()).filter(|&number| packets[number].is_none()).collect()
}

#[test]
fn a_codec_runs_at_its_own_sample_rate_under_the_formats_rtp_clock() {
    for rates @ [rate, _] in [[32_000; 2], [48_000; 2], [48_000, 8000], [8000, 32_000]] {
        let (mut lab, calls) = lab(rates, |_| false, FAULTS[0]);
        assert_eq!(lab.session.sample_rate(), rate);
        let sent = lab.send_all(&tone(rate, 25));
        let times: Vec<_> = sent.iter().map(|packet| word(packet.as_ref().unwrap(), 4)).collect();
        assert!(times.windows(2).all(|pair| pair[1].wrapping_sub(pair[0]) == 320));
        assert_ends_in_the_tone(&Lab::new(AMR_WB, "").play_all(&sent), 16_000);
        let heard = lab.play_all(&packets(25));
        assert_eq!((heard.len(), calls.load(Relaxed)), (rate as usize / 2, 50));
        assert_ends_in_the_tone(&heard, rate);
    }
}

#[test]
fn a_fault_costs_one_frame() {
    for fault in FAULTS {
        let (mut lab, calls) = lab([16_000; 2], |number| number == 4, fault);
        assert_eq!(unsent(&lab.send_all(&tone(16_000, 10))), [4]);
        assert_eq!(calls.load(Relaxed), 10);
    }
    for fault in &FAULTS[..2] {
        let (mut lab, calls) = lab([16_000; 2], |number| number == 4, *fault);
        let heard = lab.play_all(&packets(25));
        assert_eq!(heard[4 * 320..5 * 320], [0; 320]);
        assert_eq!((lab.session.statistics().concealed, calls.load(Relaxed)), (1, 25));
        assert_ends_in_the_tone(&heard, 16_000);
    }
}

#[test]
fn a_codec_that_keeps_failing_gives_way_to_the_built_in_one_at_the_same_sample_rate() {
    for fault in FAULTS {
        let (mut lab, calls) = lab([48_000; 2], |number| number >= 3, fault);
        let sent = lab.send_all(&tone(48_000, 35));
        assert_eq!((unsent(&sent), calls.load(Relaxed)), (vec![3, 4, 5, 6, 7], 8));
        assert_ends_in_the_tone(&Lab::new(AMR_WB, "").play_all(&sent), 16_000);
    }
    for fault in &FAULTS[..2] {
        let (mut lab, calls) = lab([48_000; 2], |number| number % 3 == 0, *fault);
        assert_ends_in_the_tone(&lab.play_all(&packets(40)), 48_000);
        assert_eq!((lab.session.statistics().concealed, calls.load(Relaxed)), (5, 13));
    }
}

#[test]
fn a_codec_that_cannot_start_costs_no_frame() {
    let mut codecs = Codecs::default();
    codecs.supply_encoder(Codec::AmrWb, 32_000, |_| Err("no licence".into())).unwrap();
    codecs.supply_decoder(Codec::AmrWb, 48_000, |_| panic_quietly("no licence")).unwrap();
    let mut lab = lab_with(codecs);
    let sent = lab.send_all(&tone(32_000, 25));
    assert_ends_in_the_tone(&lab.play_all(&sent), 32_000);
    assert_eq!((lab.session.statistics().sent, lab.session.statistics().concealed), (25, 0));
}

#[test]
fn a_format_with_no_codec_is_silent_and_is_not_taken_for_g711() {
    let mut stream = stream(AMR_WB, "");
    stream.send_format.codec = Codec::Evs;
    stream.receive_formats = vec![stream.send_format];
    let mut lab = Lab::of(&stream);
    assert_eq!(unsent(&lab.send_all(&tone(16_000, 5))).len(), 5);
    assert_eq!(lab.play_all(&packets(5)), [0; 5 * 320]);
}

#[test]
fn g711_and_odd_sample_rates_are_refused() {
    for (codec, rate) in [(Codec::Pcma, 8000), (Codec::Amr, 0), (Codec::AmrWb, 44_100)] {
        assert!(Codecs::default().supply_encoder(codec, rate, |_| Err("".into())).is_err());
        assert!(Codecs::default().supply_decoder(codec, rate, |_| Err("".into())).is_err());
    }
}

#[test]
fn a_session_can_be_shared_and_unwound_whatever_its_codecs() {
    fn check<T: Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe>() {}
    check::<Session>();
}
