//! A codec that the program supplies, at 32 and 48 kHz, in the agent's whole voice path.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use ecall_ivs::codec::{BuiltInAmr, Codec, Decoder, Encoder, Error, Frame, Settings};
use ecall_ivs::{Agent, Config, Event, Kind, Options, Via};
use ecall_media::{Resampler, wav};
use ecall_tests::DEADLINE;
use tempfile::TempDir;

use super::psap;
use crate::call::CONFIG;

const MICROPHONE_LEVEL: i16 = 1234;

/// AMR-WB behind a resampler.
struct Supplied {
    amr: BuiltInAmr,
    resampler: Resampler,
    /// Counts an encoder's frames from the microphone, or a decoder's frames.
    count: Arc<AtomicUsize>,
}

impl Supplied {
    fn new(from: u32, to: u32, count: &Arc<AtomicUsize>) -> Result<Box<Self>, Error> {
        let (amr, resampler) = (BuiltInAmr::new(Codec::AmrWb)?, Resampler::new(from, to));
        Ok(Box::new(Self { amr, resampler, count: count.clone() }))
    }
}

impl Encoder for Supplied {
    fn encode(&mut self, audio: &[i16], settings: &Settings) -> Result<Frame, Error> {
        let is_microphone = audio.iter().all(|sample| sample.abs_diff(MICROPHONE_LEVEL) < 3);
        self.count.fetch_add(is_microphone.into(), Relaxed);
        let mut converted = Vec::new();
        self.resampler.process(audio, &mut converted);
        self.amr.encode(&converted, settings)
    }
}

impl Decoder for Supplied {
    fn decode(&mut self, frame: Option<&Frame>, audio: &mut [i16]) -> Result<(), Error> {
        let (mut decoded, mut converted) = ([0; 320], Vec::new());
        self.amr.decode(frame, &mut decoded)?;
        self.resampler.process(&decoded, &mut converted);
        audio.copy_from_slice(&converted);
        self.count.fetch_add(1, Relaxed);
        Ok(())
    }
}

async fn carries_the_msd_in_band_and_then_the_microphone(rate: u32) {
    let folder = TempDir::new().unwrap();
    let [microphone, speaker] = ["in.wav", "out.wav"].map(|name| folder.path().join(name));
    std::fs::write(&microphone, wav::write(&[MICROPHONE_LEVEL; 320], 16_000)).unwrap();
    let audio = format!("audio={{microphone={microphone:?},speaker={speaker:?}}}");
    let config = Config::parse(CONFIG, &[psap::start_legacy().await, audio]).unwrap();

    let (mut options, [spoken, decoded]) = (Options::default(), [(); 2].map(|()| Arc::default()));
    let (codecs, count) = (&mut options.codecs, Arc::clone(&spoken));
    codecs
        .supply_encoder(Codec::AmrWb, rate, move |_| Ok(Supplied::new(rate, 16_000, &count)?))
        .unwrap();
    let count = Arc::clone(&decoded);
    codecs
        .supply_decoder(Codec::AmrWb, rate, move |_| Ok(Supplied::new(16_000, rate, &count)?))
        .unwrap();

    let mut agent = Agent::start_with(config, options);
    agent.trigger(Kind::Automatic).await.unwrap();
    let call = async {
        while !matches!(
            agent.next_event().await.unwrap(),
            Event::MsdDelivered { via: Via::Inband, .. }
        ) {}
        spoken.store(0, Relaxed);
        while spoken.load(Relaxed) == 0 {
            tokio::time::sleep(std::time::Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(DEADLINE, call).await.unwrap();
    agent.shutdown().await;
    let played = wav::read(&std::fs::read(speaker).unwrap(), 16_000).unwrap();
    assert!(decoded.load(Relaxed) > 50 && played.len() > 50 * 320);
    assert!(played.iter().any(|sample| sample.unsigned_abs() > 1000), "the PSAP was never heard");
}

#[tokio::test]
async fn at_32_khz() {
    carries_the_msd_in_band_and_then_the_microphone(32_000).await;
}

#[tokio::test]
async fn at_48_khz() {
    carries_the_msd_in_band_and_then_the_microphone(48_000).await;
}
