//! One call's audio stream, in both directions.

use std::collections::VecDeque;
use std::fmt;
use std::net::SocketAddr;
use std::time::Instant;

use ecall_sip::Random;
use ecall_sip::sdp::{Format, Stream};
use rtp_types::RtpPacket;

use crate::codec::Codecs;
use crate::jitter::Audio;
use crate::latch::Latch;
use crate::loss::LossWatch;
use crate::playout::{Playout, frame_length};
use crate::rtcp::{self, Report, Reporter};
use crate::sender::Sender;
use crate::source::{Order, Source};
use crate::{amr, evs, g711};

/// The longest datagram that is read: over 600 ms of G.711.
const MAX_DATAGRAM: usize = 5120;
/// Packets that wait for [`Session::poll_transmit`]. Beyond that the oldest is dropped.
const MAX_WAITING: usize = 16;

/// One of a stream's two sockets.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub enum Port {
    /// The port in the `m=` line.
    Rtp,
    /// The next one.
    Rtcp,
}

/// Counts since the start of the session.
#[derive(Clone, Copy, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub struct Statistics {
    /// RTP packets sent.
    pub sent: u64,
    /// RTP packets taken for playing.
    pub received: u64,
    /// RTP packets that never came, going by the sequence numbers.
    pub lost: u64,
    /// Frames of 20 ms in which missing or damaged audio was replaced.
    pub concealed: u64,
    /// Packets from the peer that could not be read.
    pub malformed: u64,
    /// Packets from another address or source, or of a payload type or direction not agreed.
    pub foreign: u64,
    /// RTP packets that had come before.
    pub duplicate: u64,
    /// RTP packets that came after their turn.
    pub late: u64,
}

/// RTP, RTCP, the codecs and the jitter buffer of one call.
///
/// Give every datagram to [`receive`](Self::receive). Every 20 ms, also during hold, call
/// [`play`](Self::play) and [`send`](Self::send), then drain [`poll_transmit`](Self::poll_transmit).
pub struct Session {
    stream: Stream,
    codecs: Codecs,
    sender: Sender,
    reporter: Reporter,
    latch: Latch,
    source: Option<Source>,
    playout: Option<Playout>,
    loss: LossWatch,
    frame: Vec<i16>,
    transmit: VecDeque<(Port, SocketAddr, Vec<u8>)>,
    /// `sent` is kept by the sender, and the present source's share of `lost` by the source.
    counts: Statistics,
    last_heard: Option<Instant>,
    transparent: bool,
    closed: bool,
}

impl Session {
    /// Starts a stream with the built-in codecs. The SSRC, numbering and CNAME come from `seed`,
    /// which should be random.
    pub fn new(stream: &Stream, seed: [u8; 32]) -> Self {
        Self::with_codecs(stream, seed, Codecs::default())
    }

    /// As [`new`](Self::new), with another set of codecs. A format that the set lacks gives silence.
    pub fn with_codecs(stream: &Stream, seed: [u8; 32], codecs: Codecs) -> Self {
        let mut random = Random::new(seed);
        Self {
            stream: stream.clone(),
            sender: Sender::new(stream.send_format, &codecs, &mut random),
            codecs,
            reporter: Reporter::new(random),
            latch: Latch::default(),
            source: None,
            playout: None,
            loss: LossWatch::default(),
            frame: Vec::new(),
            transmit: VecDeque::new(),
            counts: Statistics::default(),
            last_heard: None,
            transparent: false,
            closed: false,
        }
    }

    /// Follows a new offer and answer. Our SSRC and numbering go on; the sample rate may change.
    pub fn update(&mut self, stream: &Stream) {
        if stream.remote != self.stream.remote || !stream.receiving {
            self.counts.lost += self.source.take().map_or(0, |source| source.lost());
            self.latch = Latch::default();
            self.playout = None;
        }
        let rate = self.sample_rate();
        self.sender.set_format(stream.send_format, &self.codecs);
        if self.sample_rate() != rate {
            self.playout = None;
        }
        self.stream = stream.clone();
    }

    /// The rate of the audio in [`play`](Self::play) and [`send`](Self::send): 8000 or 16000,
    /// or the rate of a supplied encoder, up to 48000.
    pub fn sample_rate(&self) -> u32 {
        self.sender.sample_rate()
    }

    /// For the in-band modem: holds the delay, so that each lost packet is filled with as many
    /// samples, sends every frame, and asks for no lower mode.
    pub fn set_transparent(&mut self, transparent: bool) {
        self.transparent = transparent;
    }

    /// When valid RTP or RTCP last came from the peer.
    pub fn last_heard(&self) -> Option<Instant> {
        self.last_heard
    }

    /// What has been sent, received and dropped.
    pub fn statistics(&self) -> Statistics {
        let lost = self.counts.lost + self.source.as_ref().map_or(0, Source::lost);
        Statistics { sent: self.sender.packets, lost, ..self.counts }
    }

    /// Takes a datagram. Only those from the address in the peer's SDP are read, and RTP from only
    /// one of its ports at a time.
    pub fn receive(&mut self, now: Instant, port: Port, from: SocketAddr, bytes: &[u8]) {
        let (peer, rtp_port) = (self.peer(port), self.stream.remote.port());
        let is_right_port = match port {
            Port::Rtp => self.latch.admits(now, from.port(), rtp_port),
            Port::Rtcp => from.port() == peer.port() || self.latch.is_asymmetric(rtp_port),
        };
        if from.ip().to_canonical() != peer.ip().to_canonical() || !is_right_port {
            self.counts.foreign += 1;
            return;
        }
        let read = match port {
            _ if bytes.len() > MAX_DATAGRAM => None,
            Port::Rtp => self.receive_rtp(now, from.port(), bytes),
            Port::Rtcp => self.receive_rtcp(now, bytes),
        };
        self.counts.malformed += u64::from(read.is_none());
    }

    /// `None` if the packet is malformed.
    fn receive_rtcp(&mut self, now: Instant, bytes: &[u8]) -> Option<()> {
        if let Report::Sender { ssrc, ntp_time } = rtcp::parse(bytes)?
            && let Some(source) = &mut self.source
        {
            source.note_sender_report(now, ssrc, ntp_time);
        }
        self.last_heard = Some(now);
        Some(())
    }

    /// `None` if the packet is malformed.
    fn receive_rtp(&mut self, now: Instant, from_port: u16, bytes: &[u8]) -> Option<()> {
        let packet = RtpPacket::parse(bytes).ok()?;
        let mut formats = self.stream.receive_formats.iter().filter(|_| self.stream.receiving);
        let Some(&format) = formats.find(|format| format.payload_type == packet.payload_type())
        else {
            if !self.stream.event_payload_types.contains(&packet.payload_type()) {
                self.counts.foreign += 1;
            } else if let Some(source) = &mut self.source {
                // DTMF is not played, but it shares the numbering, and must not look like a loss.
                source.admit(&packet);
                self.last_heard = Some(now);
            }
            return Some(());
        };
        let (audio, request) = unpack(&format, packet.payload())?;
        self.latch.hold(now, from_port);
        self.last_heard = Some(now);
        let order = self.source.as_mut().map_or(Order::Restart, |source| source.admit(&packet));
        let source = self.source.get_or_insert_with(|| Source::new(&packet));
        match order {
            Order::Duplicate => self.counts.duplicate += 1,
            Order::Stale => self.counts.late += 1,
            Order::Unconfirmed => self.counts.foreign += 1,
            Order::Newest | Order::Reordered | Order::Restart => {
                source.time(now, packet.timestamp(), format.codec.sample_rate());
                if let Some(request) = request
                    && order != Order::Reordered
                    && format.codec == self.stream.send_format.codec
                {
                    self.sender.obey(request);
                }
                let in_time = self.enqueue(&format, order, packet.timestamp(), audio);
                *if in_time { &mut self.counts.received } else { &mut self.counts.late } += 1;
            }
        }
        Some(())
    }

    fn enqueue(&mut self, format: &Format, order: Order, timestamp: u32, audio: Audio) -> bool {
        let (newest, rate) = (order != Order::Reordered, self.sample_rate());
        let playout = match &mut self.playout {
            Some(playout) if playout.codec == format.codec => playout,
            _ if !newest => return false,
            other => other.insert(Playout::new(format, &self.codecs, rate)),
        };
        if order == Order::Restart {
            playout.buffer.restart();
        }
        playout.buffer.insert(timestamp, audio, newest, self.transparent)
    }

    /// The next 20 ms for the loudspeaker: speech, concealment, comfort noise or silence.
    pub fn play(&mut self) -> &[i16] {
        self.frame.clear();
        if let Some(playout) = &mut self.playout {
            self.counts.concealed += u64::from(playout.play(self.transparent, &mut self.frame));
        }
        self.frame.resize(frame_length(self.sample_rate()), 0);
        &self.frame
    }

    /// Takes 20 ms from the microphone. A frame of another length is cut, or filled with silence.
    pub fn send(&mut self, now: Instant, frame: &[i16]) {
        if self.closed {
            return;
        }
        let Statistics { received, lost, .. } = self.statistics();
        let lossy = self.loss.is_heavy(received, lost) && !self.transparent;
        if self.playout.as_ref().is_some_and(Playout::needs_io_mode) {
            self.sender.keep_to_io_mode();
        }
        if !self.stream.sending {
            self.sender.skip();
        } else if let Some(packet) = self.sender.packet(frame, !self.transparent, lossy) {
            self.queue(Port::Rtp, packet);
        }
        if self.reporter.is_due(now) {
            self.report(now);
        }
    }

    /// The next datagram to send: from which socket, to where, and its bytes.
    pub fn poll_transmit(&mut self) -> Option<(Port, SocketAddr, Vec<u8>)> {
        self.transmit.pop_front()
    }

    /// Stops sending, and queues an RTCP BYE unless nothing was ever sent (RFC 3550 6.3.7).
    pub fn close(&mut self, now: Instant) {
        let was_open = !std::mem::replace(&mut self.closed, true);
        if was_open && (self.sender.packets > 0 || self.reporter.has_reported()) {
            self.report(now);
        }
    }

    fn report(&mut self, now: Instant) {
        if !self.stream.uses_rtcp {
            return;
        }
        let block = self.source.as_mut().and_then(|source| source.report(now));
        if let Some(packet) = self.reporter.compound(now, &self.sender, block, self.closed) {
            self.queue(Port::Rtcp, packet);
        }
    }

    fn peer(&self, port: Port) -> SocketAddr {
        match port {
            Port::Rtp => self.stream.remote,
            Port::Rtcp => self.stream.remote_rtcp,
        }
    }

    fn queue(&mut self, port: Port, packet: Vec<u8>) {
        let to = self.peer(port);
        if to.ip().is_unspecified() || to.port() == 0 {
            return;
        }
        if self.transmit.len() == MAX_WAITING {
            self.transmit.pop_front();
        }
        self.transmit.push_back((port, to, packet));
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session")
            .field("stream", &self.stream)
            .field("statistics", &self.statistics())
            .finish_non_exhaustive()
    }
}

/// A payload's audio and, for AMR and EVS, its codec mode request.
fn unpack(format: &Format, payload: &[u8]) -> Option<(Audio, Option<u8>)> {
    if let Some(law) = g711::Law::of(format.codec) {
        return (!payload.is_empty()).then(|| (Audio::Pcm(law.decode(payload)), None));
    }
    let (request, frames) = match format.evs {
        Some(agreed) => evs::unpack(payload, agreed.header_full_only)?,
        None => amr::unpack(format, payload)?,
    };
    Some((Audio::Frames(frames), Some(request)))
}
