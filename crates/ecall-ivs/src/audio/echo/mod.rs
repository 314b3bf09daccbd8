//! Takes the speaker's sound out of the microphone's, with Sonora's port of WebRTC's AEC3.
//!
//! It sits next to the devices, so it sees exactly what they play and hear, and what it has learnt
//! of the cabin outlasts a change of codec.

#[cfg(test)]
pub(crate) mod cabin;
#[cfg(test)]
pub(crate) mod tests;

use std::panic::{AssertUnwindSafe, catch_unwind};

use ecall_media::Resampler;
use sonora_aec3::block::Block;
use sonora_aec3::block_processor::BlockProcessor;
use sonora_aec3::common::BLOCK_SIZE;
use sonora_aec3::config::{EchoCanceller3Config, TransparentModeType};

use crate::config::{Audio, Echo};

/// The one rate at which AEC3's filter works.
const RATE: u32 = 16_000;
/// A microphone whose sample reaches this level is taken to be clipping.
const CLIPPING: u16 = 32_700;
/// The pole of the filter that removes the microphone's DC offset. It cuts off at 25 Hz.
const DC_POLE: f32 = 0.99;

/// The canceller's place between the devices. It holds no memory and does no work outside a call.
pub(super) struct Stage {
    /// The devices' rate, or `None` if the configuration wants no canceller.
    rate: Option<u32>,
    is_on: bool,
    canceller: Option<Canceller>,
}

impl Stage {
    pub(super) fn new(config: &Audio) -> Self {
        let rate = (config.echo == Echo::Cancelled).then_some(config.rate);
        Self { rate, is_on: false, canceller: None }
    }

    /// Runs or bypasses the canceller. While it is bypassed, it keeps what it has learnt.
    pub(super) fn switch(&mut self, is_on: bool) {
        self.is_on = is_on;
    }

    /// Ends a call. The devices' delay may differ in the next, so the canceller is not kept.
    pub(super) fn reset(&mut self) {
        self.is_on = false;
        self.canceller = None;
    }

    /// Notes 20 ms that the speaker has taken.
    pub(super) fn note_played(&mut self, frame: &[i16]) {
        if let Some(canceller) = self.running() {
            canceller.note_played(frame);
        }
    }

    /// Gives 20 ms of the microphone without the echo, and their new rate. `None` means that the
    /// microphone is to be used as it is.
    pub(super) fn clean(&mut self, captured: &[i16]) -> Option<(u32, &[i16])> {
        Some((RATE, self.running()?.clean(captured)?))
    }

    fn running(&mut self) -> Option<&mut Canceller> {
        let rate = self.rate.filter(|_| self.is_on)?;
        Some(self.canceller.get_or_insert_with(|| Canceller::new(rate)))
    }
}

/// The echo canceller of one call.
struct Canceller {
    /// `None` once it has failed.
    filter: Option<Filter>,
    speaker_converter: Resampler,
    microphone_converter: Resampler,
    /// The frame that the speaker has taken since the last one was captured. Empty if it took none.
    played: Vec<i16>,
    cleaned: Vec<i16>,
}

impl Canceller {
    fn new(device_rate: u32) -> Self {
        let converter = Resampler::new(device_rate, RATE);
        Self {
            filter: contain(|| Some(Filter::new())),
            speaker_converter: converter.clone(),
            microphone_converter: converter,
            played: Vec::new(),
            cleaned: Vec::new(),
        }
    }

    fn note_played(&mut self, frame: &[i16]) {
        self.played.clear();
        self.speaker_converter.process(frame, &mut self.played);
    }

    /// After a failure it gives `None` for the rest of the call.
    fn clean(&mut self, captured: &[i16]) -> Option<&[i16]> {
        let filter = self.filter.as_mut()?;
        self.cleaned.clear();
        self.microphone_converter.process(captured, &mut self.cleaned);
        self.played.resize(self.cleaned.len(), 0);
        if contain(|| filter.process(&self.played, &mut self.cleaned)).is_none() {
            self.filter = None;
            return None;
        }
        self.played.clear();
        Some(&self.cleaned)
    }
}

/// Runs the library's code. A panic gives `None`, and either kind of failure is logged.
fn contain<T>(work: impl FnOnce() -> Option<T>) -> Option<T> {
    let outcome = catch_unwind(AssertUnwindSafe(work)).ok().flatten();
    if outcome.is_none() {
        tracing::error!("the echo canceller has failed; the call goes on without it");
    }
    outcome
}

/// AEC3, with what the microphone's sound needs before it.
struct Filter {
    aec: BlockProcessor,
    block: Block,
    /// The microphone is held back by one block, 4 ms. AEC3 cannot find an echo that has no delay
    /// at all, which the program behind two FIFOs may well give.
    held: [i16; BLOCK_SIZE],
    dc_offset: f32,
}

impl Filter {
    fn new() -> Self {
        let aec = BlockProcessor::new(&tuning(), RATE as usize, 1, 1);
        Self { aec, block: Block::new(1, 1), held: [0; BLOCK_SIZE], dc_offset: 0.0 }
    }

    /// Removes the echo from `heard`, a whole number of blocks. Gives `None` if the arithmetic has
    /// broken down, which would otherwise silence the occupants for good.
    fn process(&mut self, played: &[i16], heard: &mut [i16]) -> Option<()> {
        for (played, heard) in played.chunks(BLOCK_SIZE).zip(heard.chunks_mut(BLOCK_SIZE)) {
            for (to, from) in self.block.view_mut(0, 0).iter_mut().zip(played) {
                *to = f32::from(*from);
            }
            self.aec.buffer_render(&self.block);

            heard.swap_with_slice(&mut self.held);
            for (to, from) in self.block.view_mut(0, 0).iter_mut().zip(&*heard) {
                *to = f32::from(*from) - self.dc_offset;
                self.dc_offset += (1.0 - DC_POLE) * *to;
            }
            let is_clipping = heard.iter().any(|sample| sample.unsigned_abs() >= CLIPPING);
            self.aec.process_capture(false, is_clipping, None, &mut self.block);

            for (to, from) in heard.iter_mut().zip(self.block.view(0, 0)) {
                *to = from.is_finite().then_some(*from as i16)?;
            }
        }
        Some(())
    }
}

/// AEC3 subtracts the echo that it can predict, and then turns down the bands in which some may be
/// left. Its own settings turn the occupants down too when the operator talks over them, by up to
/// 11 dB in the tests' cabins. In an eCall a little echo is the lesser harm.
fn tuning() -> EchoCanceller3Config {
    let mut config = EchoCanceller3Config::default();
    // Believe that the subtraction removes up to 18 dB where it is seen to, and not just 2 to 6.
    config.erle.max_l = 64.0;
    config.erle.max_h = 64.0;
    // Until the cabin has been learnt, expect an echo 6 dB below the speaker, and not as loud.
    config.ep_strength.default_gain = 0.5;
    // Notice an occupant sooner, and then turn down only the bands in which the echo is far louder.
    let suppressor = &mut config.suppressor;
    suppressor.dominant_nearend_detection.enr_threshold = 0.5;
    for mask in [&mut suppressor.nearend_tuning.mask_lf, &mut suppressor.nearend_tuning.mask_hf] {
        mask.enr_transparent = 2.0;
        mask.enr_suppress = 4.0;
    }
    // Where there is no echo to find, stop guarding against it after 2 s of speech, and not 6.
    config.echo_removal_control.transparent_mode = TransparentModeType::Hmm;
    // Without this, the echo passes for an occupant after a device's delay has changed.
    suppressor.dominant_nearend_detection.use_unbounded_echo_spectrum = false;
    // The search for an echo ahead of the strongest one slows the first two seconds.
    config.delay.detect_pre_echo = false;
    config
}
