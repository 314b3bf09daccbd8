//! The encoder and the decoder of a stream, each at a sample rate that holds even if another codec
//! takes over.

use ecall_sip::sdp::Format;

use super::frame::{Frame, FrameType};
use super::guard::Guard;
use super::interface::{Decoder, Encoder, Settings};
use super::set::Codecs;
use crate::resampler::Resampler;

/// Turns audio into frames.
pub(crate) struct Encoding {
    guard: Guard<dyn Encoder>,
    /// The sample rate of the audio that it takes.
    pub(crate) rate: u32,
    converter: Converter,
}

impl Encoding {
    pub(crate) fn new(format: &Format, codecs: &Codecs) -> Self {
        let guard = Guard::new(format, "encoder", codecs.encoders(format.codec));
        Self { rate: guard.rate(), guard, converter: Converter::default() }
    }

    /// The frame for 20 ms, which is of a type that `settings` allow. `None` if there is nothing to
    /// send.
    pub(crate) fn encode(&mut self, audio: Vec<i16>, settings: &Settings) -> Option<Frame> {
        let frame = self.guard.run(|encoder, rate| {
            let frame =
                encoder.encode(&self.converter.convert(self.rate, rate, audio), settings)?;
            if !settings.allow(frame.frame_type()) {
                let (asked, given) = (settings.mode, frame.frame_type());
                return Err(format!("it gave a frame of type {given:?} for {asked:?}").into());
            }
            Ok(frame)
        });
        frame.filter(|frame| !frame.frame_type().is_no_data())
    }
}

/// Turns frames, and the gaps between them, into audio.
pub(crate) struct Decoding {
    guard: Guard<dyn Decoder>,
    /// The sample rate of the audio that it gives.
    pub(crate) rate: u32,
    converter: Converter,
    /// The type of the latest silence descriptor, until speech comes again.
    pause: Option<FrameType>,
}

impl Decoding {
    pub(crate) fn new(format: &Format, codecs: &Codecs) -> Self {
        let guard = Guard::new(format, "decoder", codecs.decoders(format.codec));
        Self { rate: guard.rate(), guard, converter: Converter::default(), pause: None }
    }

    /// Whether the peer is in a DTX pause, in which a missing frame is no loss.
    pub(crate) fn is_paused(&self) -> bool {
        self.pause.is_some()
    }

    /// 20 ms of audio, and whether it conceals a lost or damaged frame.
    pub(crate) fn decode(&mut self, frame: Option<Frame>) -> (Vec<i16>, bool) {
        let is_damaged = frame.as_ref().is_some_and(Frame::is_damaged);
        let frame = frame.filter(|frame| !frame.data().is_empty());
        match frame.as_ref().map(Frame::frame_type) {
            Some(sid) if sid.is_sid() => self.pause = Some(sid),
            Some(_) if !is_damaged => self.pause = None,
            _ => {}
        }
        let frame = frame.or(self.pause.map(Frame::no_data));
        let audio = self.guard.run(|decoder, rate| {
            let mut audio = vec![0; rate as usize / 50];
            decoder.decode(frame.as_ref(), &mut audio)?;
            Ok(self.converter.convert(rate, self.rate, audio))
        });
        match audio {
            Some(audio) => (audio, frame.is_none() || is_damaged),
            None => (vec![0; self.rate as usize / 50], true),
        }
    }
}

/// Bridges to the rate of a codec that has taken over.
#[derive(Default)]
struct Converter(Option<([u32; 2], Resampler)>);

impl Converter {
    fn convert(&mut self, from: u32, to: u32, audio: Vec<i16>) -> Vec<i16> {
        if from == to {
            return audio;
        }
        self.0.take_if(|(rates, _)| *rates != [from, to]);
        let (_, resampler) = self.0.get_or_insert_with(|| ([from, to], Resampler::new(from, to)));
        let mut converted = Vec::new();
        resampler.process(&audio, &mut converted);
        converted
    }
}
