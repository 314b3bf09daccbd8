//! The encoder and the decoder of a stream, each at a sample rate that holds even if another codec
//! takes over.

use ecall_sip::sdp::{Codec, Format};

use super::frame::{Frame, FrameType};
use super::guard::Guard;
use super::interface::{Decoder, Encoder, Settings};
use super::set::Codecs;
use crate::resampler::Resampler;

/// The AMR-WB format whose codec can run the AMR-WB IO mode of `format`, if that is EVS.
fn io_format(format: &Format) -> Option<Format> {
    let mut io = *format;
    (io.codec, io.evs) = (Codec::AmrWb, None);
    (format.codec == Codec::Evs).then_some(io)
}

/// Turns audio into frames.
pub(crate) struct Encoding {
    guard: Guard<dyn Encoder>,
    /// For EVS, the encoder of the AMR-WB IO mode once `guard` has failed.
    spare: Option<Guard<dyn Encoder>>,
    /// The sample rate of the audio that it takes.
    pub(crate) rate: u32,
    converter: Converter,
}

impl Encoding {
    pub(crate) fn new(format: &Format, codecs: &Codecs) -> Self {
        let guard = Guard::new(format, "encoder", codecs.encoders(format.codec));
        let spare =
            io_format(format).map(|io| Guard::new(&io, "encoder", codecs.encoders(io.codec)));
        Self { rate: guard.rate(), guard, spare, converter: Converter::default() }
    }

    /// Whether the EVS encoder has failed, so that only the AMR-WB IO mode can be sent.
    pub(crate) fn needs_io_mode(&self) -> bool {
        self.spare.is_some() && self.guard.has_failed()
    }

    /// The frame for 20 ms, which is of a type that `settings` allow. `None` if there is nothing to
    /// send.
    pub(crate) fn encode(&mut self, audio: Vec<i16>, settings: &Settings) -> Option<Frame> {
        let is_spares = self.guard.has_failed() && matches!(settings.mode, FrameType::AmrWb(_));
        let guard = self.spare.as_mut().filter(|_| is_spares).unwrap_or(&mut self.guard);
        let frame = guard.run(|encoder, rate| {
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
    /// For EVS, the decoder of the AMR-WB IO mode once `guard` has failed. Frames of the primary
    /// mode still go to `guard`, since nothing else could play them.
    spare: Option<Guard<dyn Decoder>>,
    /// Whether the latest frame was of AMR-WB, which decides who conceals a loss.
    is_amr_wb: bool,
    /// The sample rate of the audio that it gives.
    pub(crate) rate: u32,
    converter: Converter,
    /// The type of the latest silence descriptor, until speech comes again.
    pause: Option<FrameType>,
}

impl Decoding {
    pub(crate) fn new(format: &Format, codecs: &Codecs) -> Self {
        let guard = Guard::new(format, "decoder", codecs.decoders(format.codec));
        let spare =
            io_format(format).map(|io| Guard::new(&io, "decoder", codecs.decoders(io.codec)));
        let converter = Converter::default();
        Self { rate: guard.rate(), guard, spare, is_amr_wb: false, converter, pause: None }
    }

    /// Whether the EVS decoder has failed, so that only the AMR-WB IO mode is sure to be played.
    pub(crate) fn needs_io_mode(&self) -> bool {
        self.spare.is_some() && self.guard.has_failed()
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
        if let Some(frame) = &frame {
            self.is_amr_wb = matches!(frame.frame_type(), FrameType::AmrWb(_));
        }
        let is_spares = self.guard.has_failed() && self.is_amr_wb;
        let guard = self.spare.as_mut().filter(|_| is_spares).unwrap_or(&mut self.guard);
        let audio = guard.run(|decoder, rate| {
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
