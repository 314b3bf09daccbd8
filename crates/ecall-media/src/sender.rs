//! Our RTP stream: one packet for each 20 ms of speech (RFC 3550 5.1).

use ecall_sip::Random;
use ecall_sip::sdp::Format;
use rtp_types::RtpPacketBuilder;

use crate::codec::{Codecs, Encoding};
use crate::playout::frame_length;
use crate::{amr, evs, g711};

/// What makes the payloads of a format.
enum Coder {
    G711(g711::Law),
    Amr(Box<Encoding>, amr::Packer),
    Evs(Box<Encoding>, evs::Packer),
    /// The format is one that we cannot send.
    Silent,
}

impl Coder {
    fn new(format: &Format, codecs: &Codecs) -> Self {
        if let Some(law) = g711::Law::of(format.codec) {
            Self::G711(law)
        } else if let Some(packer) = amr::Packer::new(format) {
            Self::Amr(Encoding::new(format, codecs).into(), packer)
        } else if let Some(packer) = evs::Packer::new(format) {
            Self::Evs(Encoding::new(format, codecs).into(), packer)
        } else {
            tracing::error!("there is no {} encoder; silence takes its place", format.codec.name());
            Self::Silent
        }
    }
}

pub(crate) struct Sender {
    format: Format,
    coder: Coder,
    pub(crate) ssrc: u32,
    sequence: u16,
    /// That of the latest frame, sent or not.
    pub(crate) timestamp: u32,
    talking: bool,
    pub(crate) packets: u64,
    pub(crate) octets: u64,
}

impl Sender {
    pub(crate) fn new(format: Format, codecs: &Codecs, random: &mut Random) -> Self {
        Self {
            format,
            coder: Coder::new(&format, codecs),
            ssrc: random.number(),
            sequence: random.number() as u16,
            timestamp: random.number(),
            talking: false,
            packets: 0,
            octets: 0,
        }
    }

    pub(crate) fn set_format(&mut self, format: Format, codecs: &Codecs) {
        if format != self.format {
            self.coder = Coder::new(&format, codecs);
            self.format = format;
            self.talking = false;
        }
    }

    /// The rate of the audio that it takes, which need not be the rate of the RTP clock.
    pub(crate) fn sample_rate(&self) -> u32 {
        match &self.coder {
            Coder::Amr(encoding, _) | Coder::Evs(encoding, _) => encoding.rate,
            Coder::G711(_) | Coder::Silent => self.format.codec.sample_rate(),
        }
    }

    /// Takes the peer's codec mode request.
    pub(crate) fn obey(&mut self, request: u8) {
        match &mut self.coder {
            Coder::Amr(_, packer) => packer.obey(request),
            Coder::Evs(_, packer) => packer.obey(request),
            Coder::G711(_) | Coder::Silent => {}
        }
    }

    /// Has an EVS stream send the AMR-WB IO mode, and ask the peer for it.
    pub(crate) fn keep_to_io_mode(&mut self) {
        if let Coder::Evs(_, packer) = &mut self.coder {
            packer.keep_to_io_mode();
        }
    }

    /// Lets 20 ms pass with nothing sent.
    pub(crate) fn skip(&mut self) {
        let ticks = frame_length(self.format.codec.sample_rate());
        self.timestamp = self.timestamp.wrapping_add(ticks as u32);
        self.talking = false;
    }

    /// The packet for a frame, unless DTX leaves it out. `lossy` asks the peer for a lower mode.
    pub(crate) fn packet(&mut self, frame: &[i16], dtx: bool, lossy: bool) -> Option<Vec<u8>> {
        let was_talking = self.talking;
        self.skip();
        let mut pcm = frame.to_vec();
        pcm.resize(frame_length(self.sample_rate()), 0);
        let (payload, speech) = match &mut self.coder {
            Coder::G711(law) => (law.encode(&pcm), true),
            Coder::Amr(encoding, packer) => {
                let frame = encoding.encode(pcm, &packer.next_settings(dtx))?;
                (packer.pack(&frame, lossy)?, frame.frame_type().is_speech())
            }
            Coder::Evs(encoding, packer) => {
                if encoding.needs_io_mode() {
                    packer.keep_to_io_mode();
                }
                let frame = encoding.encode(pcm, &packer.next_settings(dtx))?;
                (packer.pack(&frame, lossy), frame.frame_type().is_speech())
            }
            Coder::Silent => return None,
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
