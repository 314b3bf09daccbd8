//! Our RTP stream: one packet for each 20 ms of speech (RFC 3550 5.1).

use ecall_sip::Random;
use ecall_sip::sdp::Format;
use rtp_types::RtpPacketBuilder;

use crate::playout::frame_length;
use crate::{amr, g711};

pub(crate) struct Sender {
    format: Format,
    /// `None` for G.711.
    amr: Option<amr::Encoder>,
    pub(crate) ssrc: u32,
    sequence: u16,
    /// That of the latest frame, sent or not.
    pub(crate) timestamp: u32,
    talking: bool,
    pub(crate) packets: u64,
    pub(crate) octets: u64,
}

impl Sender {
    pub(crate) fn new(format: Format, random: &mut Random) -> Self {
        Self {
            format,
            amr: amr::Encoder::new(&format),
            ssrc: random.number(),
            sequence: random.number() as u16,
            timestamp: random.number(),
            talking: false,
            packets: 0,
            octets: 0,
        }
    }

    pub(crate) fn set_format(&mut self, format: Format) {
        if format != self.format {
            (self.format, self.amr, self.talking) = (format, amr::Encoder::new(&format), false);
        }
    }

    /// Takes the peer's codec mode request.
    pub(crate) fn obey(&mut self, request: u8) {
        if let Some(encoder) = &mut self.amr {
            encoder.obey(request);
        }
    }

    /// Lets 20 ms pass with nothing sent.
    pub(crate) fn skip(&mut self) {
        self.timestamp = self.timestamp.wrapping_add(frame_length(self.format.codec) as u32);
        self.talking = false;
    }

    /// The packet for a frame, unless DTX leaves it out. `lossy` asks the peer for a lower mode.
    pub(crate) fn packet(&mut self, frame: &[i16], dtx: bool, lossy: bool) -> Option<Vec<u8>> {
        let was_talking = self.talking;
        self.skip();
        let mut pcm = frame.to_vec();
        pcm.resize(frame_length(self.format.codec), 0);
        let (payload, speech) = match &mut self.amr {
            Some(encoder) => encoder.encode(&pcm, dtx, lossy)?,
            None => (g711::encode(self.format.codec, &pcm), true),
        };
        self.talking = speech;
        let packet = RtpPacketBuilder::<&[u8], &[u8]>::new()
            .marker_bit(speech && !was_talking)
            .payload_type(self.format.payload_type)
            .sequence_number(self.sequence)
            .timestamp(self.timestamp)
            .ssrc(self.ssrc)
            .payload(payload.as_slice())
            .write_vec()
            .ok()?;
        self.sequence = self.sequence.wrapping_add(1);
        self.packets += 1;
        self.octets += payload.len() as u64;
        Some(packet)
    }
}
