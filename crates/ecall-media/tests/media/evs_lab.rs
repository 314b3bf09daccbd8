//! An EVS session whose codec is a stand-in. It codes no speech: it notes what it is given.

use std::sync::{Arc, Mutex};

use ecall_media::Session;
use ecall_media::codec::{Codec, Codecs, Decoder, Encoder, Error, Frame, FrameType, Settings};

use crate::lab::{Lab, SSRC, rtp, stream_of};

/// The bytes of each primary frame, and last of its silence descriptor (TS 26.445 table A.1).
pub(crate) const PRIMARY_BYTES: [usize; 13] =
    [7, 18, 20, 24, 33, 41, 61, 80, 120, 160, 240, 320, 6];
/// The bits of each AMR-WB IO frame, and last of its silence descriptor.
pub(crate) const IO_BITS: [usize; 10] = [132, 177, 253, 285, 317, 365, 397, 461, 477, 40];
/// The bit rates as SDP names them.
pub(crate) const RATES: [&str; 12] =
    ["5.9", "7.2", "8", "9.6", "13.2", "16.4", "24.4", "32", "48", "64", "96", "128"];

/// The stand-in's frame of a type. Its first bit is 1 only in the AMR-WB IO mode.
pub(crate) fn frame(frame_type: FrameType) -> Frame {
    let first = if matches!(frame_type, FrameType::Evs(_)) { 0x05_u8 } else { 0xa5 };
    let bytes = std::iter::successors(Some(first), |byte| Some(byte.wrapping_add(0x3b)));
    Frame::new(frame_type, bytes.take(frame_type.bits().unwrap().div_ceil(8)).collect()).unwrap()
}

#[derive(Default)]
struct Notes {
    settings: Option<Settings>,
    decoded: Vec<Option<Frame>>,
}

#[derive(Clone, Default)]
struct StandIn(Arc<Mutex<Notes>>);

impl Encoder for StandIn {
    fn encode(&mut self, audio: &[i16], settings: &Settings) -> Result<Frame, Error> {
        self.0.lock().unwrap().settings = Some(*settings);
        Ok(frame(match settings.mode {
            speech if audio[0] != 0 || !settings.dtx => speech,
            FrameType::Evs(_) => FrameType::Evs(12),
            _ => FrameType::AmrWb(9),
        }))
    }
}

impl Decoder for StandIn {
    fn decode(&mut self, frame: Option<&Frame>, audio: &mut [i16]) -> Result<(), Error> {
        self.0.lock().unwrap().decoded.push(frame.cloned());
        audio.fill(1000);
        Ok(())
    }
}

pub(crate) struct EvsLab {
    pub(crate) lab: Lab,
    stand_in: StandIn,
    /// The sequence number of the peer's next packet.
    number: u16,
}

impl EvsLab {
    /// The peer has offered EVS with these parameters.
    pub(crate) fn new(fmtp: &str) -> Self {
        let (mut codecs, stand_in) = (Codecs::default(), StandIn::default());
        let (encoder, decoder) = (stand_in.clone(), stand_in.clone());
        codecs.supply_encoder(Codec::Evs, 32_000, move |_| Ok(Box::new(encoder.clone()))).unwrap();
        codecs.supply_decoder(Codec::Evs, 32_000, move |_| Ok(Box::new(decoder.clone()))).unwrap();
        let stream = stream_of(&[Codec::Evs], "EVS/16000", fmtp);
        let session = Session::with_codecs(&stream, [7; 32], codecs);
        Self { lab: Lab { session, ..Lab::of(&stream) }, stand_in, number: 0 }
    }

    /// The RTP packet for 20 ms of speech.
    pub(crate) fn talk(&mut self) -> Vec<u8> {
        self.lab.send(&[1000; 640]).unwrap()
    }

    /// The RTP packet for 20 ms of silence.
    pub(crate) fn pause(&mut self) -> Vec<u8> {
        self.lab.send(&[0; 640]).unwrap()
    }

    /// Talks for 20 ms, and gives what the encoder was asked for.
    pub(crate) fn next_settings(&mut self) -> Settings {
        self.talk();
        self.stand_in.0.lock().unwrap().settings.unwrap()
    }

    pub(crate) fn receive(&mut self, payload: &[u8]) {
        self.lab.receive(&rtp(SSRC, self.number, u32::from(self.number) * 320, payload));
        self.number += 1;
    }

    /// The peer sends a mode request, with no frame.
    pub(crate) fn ask(&mut self, request: u8) {
        self.receive(&[request, 0x0f]);
    }

    /// A hundred packets of the peer's come, or only every second one.
    pub(crate) fn receive_many(&mut self, lossy: bool) {
        for _ in 0..100 {
            self.receive(&[0; 33]);
            self.number += u16::from(lossy);
        }
    }

    /// Plays the 60 ms of the buffer and `count` frames, and gives what the decoder got for those.
    pub(crate) fn decode(&mut self, count: usize) -> Vec<Option<Frame>> {
        (0..3 + count).for_each(|_| assert_eq!(self.lab.play().len(), 640));
        std::mem::take(&mut self.stand_in.0.lock().unwrap().decoded)
    }
}
