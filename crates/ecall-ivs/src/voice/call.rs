//! One stream: its sockets, and the 20 ms tick that moves audio between them and the devices.

#[cfg(test)]
#[cfg(feature = "echo-canceller")]
mod echo_tests;

use std::sync::Arc;
use std::time::{Duration, Instant};

use ecall_core::{VoiceCommand, VoiceEvent};
use ecall_media::codec::Codecs;
use ecall_media::{Port, Session};
use ecall_sip::sdp::Stream;

use super::inband::{InbandModem, Settings};
use super::reception::Reception;
use super::ticker::Ticker;
use crate::audio;
use crate::net::MediaSockets;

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
    reception: Option<Reception>,
    ticker: Ticker,
    modem: InbandModem,
    /// Whether the in-band modem had the voice path in the last frame.
    is_muted: bool,
    uplink: Vec<i16>,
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
            reception: None,
            ticker: Ticker::new(),
            modem: InbandModem::new(settings),
            is_muted: false,
            uplink: Vec::new(),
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
        match (sockets, &self.reception) {
            (Some(new), Some(old)) if Arc::ptr_eq(&new, old.sockets()) => {}
            (Some(new), _) => self.reception = Some(Reception::new(new)),
            (None, _) => {
                tracing::warn!("no RTP socket; the call goes on without voice");
                self.reception = None;
            }
        }
    }

    /// Waits until the next frame is due, and takes the packets that have come. Cancel-safe.
    pub(super) async fn next_tick(&mut self) {
        let Some(reception) = &mut self.reception else { return self.ticker.tick().await };
        let mut take = |at, port, from, bytes: &[u8]| self.session.receive(at, port, from, bytes);
        let flood = async {
            loop {
                reception.read_flood(&mut take).await;
                // Reading never yields while packets wait, so without this a flood would starve
                // the tick and other tasks.
                tokio::task::yield_now().await;
            }
        };
        tokio::select! {
            biased;
            () = self.ticker.tick() => {}
            () = flood => {}
        }
        reception.read_for_frame(take);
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
        let signal = self.modem.process(rate, downlink, &report);
        let muted = signal.is_some();
        if std::mem::replace(&mut self.is_muted, muted) != muted {
            report(VoiceEvent::CabinMuted(muted));
        }
        let played = if muted { &vec![0; downlink.len()] } else { downlink };
        let capture = if muted { audio::Capture::Raw } else { audio::Capture::WithoutEcho };
        audio.exchange(rate, played, capture, &mut self.uplink, self.ticker.capture_limit()).await;
        if let Some(signal) = signal {
            self.uplink.clear();
            self.uplink.extend_from_slice(signal);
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
            let Some(reception) = &self.reception else { continue };
            let [rtp, rtcp] = &**reception.sockets();
            let _ = if port == Port::Rtp { rtp } else { rtcp }.send_to(&bytes, to);
        }
    }

    pub(super) fn close(mut self) {
        self.session.close(Instant::now());
        self.flush();
        tracing::debug!(statistics = ?self.session.statistics(), "voice path down");
    }
}
