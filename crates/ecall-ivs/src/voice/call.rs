//! One stream: its sockets, and the 20 ms tick that moves audio between them and the devices.

use std::sync::Arc;
use std::time::{Duration, Instant};

use ecall_core::{VoiceCommand, VoiceEvent};
use ecall_media::codec::Codecs;
use ecall_media::{Port, Session};
use ecall_sip::sdp::Stream;
use socket2::SockRef;
use tokio::time::Interval;

use super::inband::{InbandModem, Settings};
use crate::audio;
use crate::net::MediaSockets;

const FRAME: Duration = Duration::from_millis(20);
/// After a stall of up to this long, the missed frames are still sent, so that the in-band signal
/// has no gap.
const CATCH_UP: Duration = Duration::from_millis(500);
/// The receive buffer. It exceeds `Session`'s limit, so a truncated packet is refused as too long.
const MAX_PACKET_LEN: usize = 8192;
/// The most packets of an earlier call that are thrown away at the start.
const MAX_STALE: usize = 1024;
/// How long the peer may send neither RTP nor RTCP before the core is told.
pub(super) const SILENCE: Duration = Duration::from_secs(20);

/// How the peer has been silent.
#[derive(Clone, Copy)]
pub(super) enum Silence {
    /// Its media came, and has stopped.
    Stopped,
    /// No media has ever come from it.
    NeverHeard,
    /// Its media has come after a silence was reported.
    Ended,
}

pub(super) struct Call {
    session: Session,
    /// `None` if the stream's address is no longer ours. The clock still runs, to report silence.
    sockets: Option<MediaSockets>,
    ticker: Interval,
    modem: InbandModem,
    /// Whether the in-band modem had the voice path in the last frame.
    is_muted: bool,
    uplink: Vec<i16>,
    packet: Vec<u8>,
    /// When the stream last changed, or its silence was last reported.
    quiet_from: Instant,
    /// When silence was last reported, until media comes again.
    silent_at: Option<Instant>,
}

impl Call {
    pub(super) fn new(
        stream: &Stream,
        sockets: Option<MediaSockets>,
        settings: &Settings,
        codecs: Codecs,
    ) -> Self {
        tracing::debug!(codec = stream.send_format.codec.name(), peer = %stream.remote, "voice path up");
        let mut call = Self {
            session: Session::with_codecs(stream, crate::seed::fresh(), codecs),
            sockets: None,
            ticker: tokio::time::interval(FRAME),
            modem: InbandModem::new(settings),
            is_muted: false,
            uplink: Vec::new(),
            packet: vec![0; MAX_PACKET_LEN],
            quiet_from: Instant::now(),
            silent_at: None,
        };
        call.use_sockets(sockets);
        call
    }

    /// `sockets` are those of the stream that the command names.
    pub(super) fn handle_command(
        &mut self,
        command: VoiceCommand,
        sockets: Option<MediaSockets>,
        report: impl Fn(VoiceEvent),
    ) {
        match command {
            VoiceCommand::Carry(stream) => {
                self.session.update(&stream);
                self.use_sockets(sockets);
                self.quiet_from = Instant::now();
            }
            VoiceCommand::Load(identifier, msd) => self.modem.load(identifier, &msd),
            VoiceCommand::Push => self.modem.push(report),
            _ => {}
        }
    }

    fn use_sockets(&mut self, sockets: Option<MediaSockets>) {
        match (&sockets, &self.sockets) {
            (None, _) => tracing::warn!("no RTP socket; the call goes on without voice"),
            (Some(new), Some(old)) if Arc::ptr_eq(new, old) => {}
            (Some(new), _) => {
                for socket in new.iter() {
                    (0..MAX_STALE).find(|_| socket.try_recv(&mut [0]).is_err());
                }
            }
        }
        self.sockets = sockets;
    }

    /// Takes packets until the next frame is due. Cancel-safe.
    pub(super) async fn next_tick(&mut self) {
        loop {
            let readable = async {
                let Some([rtp, rtcp]) = self.sockets.as_deref() else {
                    return std::future::pending().await;
                };
                tokio::select! {
                    _ = rtp.readable() => {}
                    _ = rtcp.readable() => {}
                }
            };
            tokio::select! {
                biased;
                due = self.ticker.tick() => {
                    if due.elapsed() > CATCH_UP {
                        self.ticker.reset();
                    }
                    // What arrived in a stall goes into the buffer before its frame is played.
                    return self.receive();
                }
                () = readable => self.receive(),
            }
            // `readable` never yields while packets wait, so without this a flood would starve
            // other tasks.
            tokio::task::coop::consume_budget().await;
        }
    }

    fn receive(&mut self) {
        let Some([rtp, rtcp]) = self.sockets.as_deref() else { return };
        for (port, socket) in [(Port::Rtp, rtp), (Port::Rtcp, rtcp)] {
            for _ in 0..8 {
                let Ok((length, from)) = socket.try_recv_from(&mut self.packet) else { break };
                self.session.receive(Instant::now(), port, from, &self.packet[..length]);
            }
        }
    }

    /// Moves 20 ms of sound in each direction.
    pub(super) async fn process_frame(
        &mut self,
        audio: &mut audio::Worker,
        report: impl Fn(VoiceEvent),
    ) {
        let (now, rate) = (Instant::now(), self.session.sample_rate());
        let downlink = self.session.play();
        self.uplink.resize(downlink.len(), 0);
        audio.capture(rate, &mut self.uplink).await;
        let muted = self.modem.process(rate, downlink, &mut self.uplink, &report);
        if std::mem::replace(&mut self.is_muted, muted) != muted {
            report(VoiceEvent::CabinMuted(muted));
        }
        if muted {
            audio.play(rate, &vec![0; downlink.len()]);
        } else {
            audio.play(rate, downlink);
        }
        self.session.set_transparent(muted);
        self.session.send(now, &self.uplink);
        self.flush();
    }

    /// Says, once in each [`SILENCE`], that nothing has come from the peer for that long, and
    /// once when something has.
    pub(super) fn take_silence(&mut self) -> Option<Silence> {
        let heard = self.session.last_heard();
        if self.silent_at.take_if(|at| heard.is_some_and(|heard| heard > *at)).is_some() {
            return Some(Silence::Ended);
        }
        let since = heard.map_or(self.quiet_from, |heard| heard.max(self.quiet_from));
        (since.elapsed() >= SILENCE).then(|| {
            self.quiet_from = Instant::now();
            self.silent_at = Some(self.quiet_from);
            heard.map_or(Silence::NeverHeard, |_| Silence::Stopped)
        })
    }

    /// Sends the session's packets. One that the socket refuses counts as lost on the network.
    fn flush(&mut self) {
        while let Some((port, to, bytes)) = self.session.poll_transmit() {
            let Some([rtp, rtcp]) = self.sockets.as_deref() else { continue };
            let socket = if port == Port::Rtp { rtp } else { rtcp };
            let _ = SockRef::from(socket).send_to(&bytes, &to.into());
        }
    }

    pub(super) fn close(mut self) {
        self.session.close(Instant::now());
        self.flush();
        tracing::debug!(statistics = ?self.session.statistics(), "voice path down");
    }
}
