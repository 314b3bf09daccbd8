//! From the jitter buffer to audio: decoding, concealment, and changes of delay in silence.

use ecall_sip::sdp::{Codec, Format};

use crate::codec::{Codecs, Decoding};
use crate::jitter::{JitterBuffer, Slot};
use crate::{Resampler, g711};

/// Audio below this RMS level, about -44 dBFS, is silence.
const QUIET_LEVEL: i64 = 200;
/// The delay changes only after 200 ms of silence, longer than any pause within an in-band message.
const QUIET_FRAMES: u32 = 10;
/// After a second with no frame the peer has stopped, and concealment and comfort noise end.
const MAX_GAP: u32 = 50;

/// The samples in 20 ms, or the ticks of an RTP clock.
pub(crate) fn frame_length(rate: u32) -> usize {
    rate as usize / 50
}

enum Decoder {
    Frames(Box<Decoding>),
    G711(g711::Concealer),
}

/// The receiving path of one codec.
pub(crate) struct Playout {
    pub(crate) codec: Codec,
    pub(crate) buffer: JitterBuffer,
    decoder: Decoder,
    /// The decoder's sample rate, which need not be the rate of the RTP clock.
    rate: u32,
    /// The peer may send with one agreed codec while we send with another, of another rate.
    resampler: Resampler,
    /// Empty slots in a row.
    gap: u32,
    /// Silent frames in a row.
    quiet: u32,
}

impl Playout {
    pub(crate) fn new(format: &Format, codecs: &Codecs, output_rate: u32) -> Self {
        let codec = format.codec;
        let (rate, decoder) = if g711::Law::of(codec).is_some() {
            (codec.sample_rate(), Decoder::G711(g711::Concealer::new()))
        } else {
            let decoding = Decoding::new(format, codecs);
            (decoding.rate, Decoder::Frames(decoding.into()))
        };
        let buffer = JitterBuffer::new(frame_length(codec.sample_rate()));
        let resampler = Resampler::new(rate, output_rate);
        Self { codec, buffer, decoder, rate, resampler, gap: MAX_GAP, quiet: 0 }
    }

    /// Appends the next 20 ms to `output`. True if they conceal a loss.
    pub(crate) fn play(&mut self, fixed: bool, output: &mut Vec<i16>) -> bool {
        let (pcm, concealed) = self.next(fixed);
        self.resampler.process(&pcm, output);
        concealed
    }

    /// Whether the EVS decoder has failed.
    pub(crate) fn needs_io_mode(&self) -> bool {
        matches!(&self.decoder, Decoder::Frames(decoder) if decoder.needs_io_mode())
    }

    fn next(&mut self, fixed: bool) -> (Vec<i16>, bool) {
        let adapt = |playout: &Self| !fixed && playout.quiet >= QUIET_FRAMES;
        if adapt(self) && self.buffer.is_short() {
            self.buffer.stretched(1);
            return (self.decode(Slot::Empty).0, false);
        }
        let frame = self.advance();
        if adapt(self) && self.buffer.is_long() {
            self.buffer.stretched(-1);
            return self.advance();
        }
        frame
    }

    fn advance(&mut self) -> (Vec<i16>, bool) {
        let slot = self.buffer.pop();
        self.gap = if matches!(slot, Slot::Empty) { self.gap.saturating_add(1) } else { 0 };
        let (pcm, concealed) = self.decode(slot);
        let energy: i64 = pcm.iter().map(|&sample| i64::from(sample).pow(2)).sum();
        let paused = matches!(&self.decoder, Decoder::Frames(decoder) if decoder.is_paused());
        let quiet = paused || energy < QUIET_LEVEL.pow(2) * pcm.len() as i64;
        self.quiet = if quiet { self.quiet.saturating_add(1) } else { 0 };
        (pcm, concealed)
    }

    fn decode(&mut self, slot: Slot) -> (Vec<i16>, bool) {
        match (&mut self.decoder, slot) {
            _ if self.gap > MAX_GAP => (vec![0; frame_length(self.rate)], false),
            (Decoder::Frames(decoder), Slot::Frame(frame)) => decoder.decode(Some(frame)),
            (Decoder::Frames(decoder), _) => decoder.decode(None),
            (Decoder::G711(concealer), slot) => {
                let samples = if let Slot::Pcm(held) = slot { *held } else { [None; g711::FRAME] };
                (samples.map(|sample| concealer.next(sample)).to_vec(), samples.contains(&None))
            }
        }
    }
}
